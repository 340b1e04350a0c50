"""`python -m fullchip`."""

from fullchip.cli import main

if __name__ == "__main__":
    main()

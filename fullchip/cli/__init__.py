"""The command line: parse, call, print."""

import io
import logging
import math
import os
import signal
import sys
import time

from fullchip.errors import IncompleteRunError, InputError

INCOMPLETE, BAD_INPUT, FAILED_VERIFICATION = 1, 2, 3

_CLOSING_SECONDS = 10
_interrupted_at = -math.inf


def _interrupt(number: int, frame: object) -> None:
    """A second signal soon after the first must not cut short the closing of the workers."""
    global _interrupted_at
    if time.monotonic() > _interrupted_at + _CLOSING_SECONDS:
        _interrupted_at = time.monotonic()
        raise KeyboardInterrupt


def main() -> None:
    # Before numpy loads: idle BLAS threads spin, and each worker has one core.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    logging.getLogger("distributed.client").disabled = True  # a lost scheduler is reported once, below
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack µ, Δ, or the letters of a cell's name
        sys.stdout.reconfigure(errors="replace")
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, _interrupt)
    from fullchip.cli.commands import app

    try:
        app(prog_name="fullchip")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except IncompleteRunError as error:
        print(f"The run is incomplete: {error}. The same command goes on from the finished tiles.", file=sys.stderr)
        sys.exit(INCOMPLETE)

"""The command line: parse, call, print."""

import logging
import os
import signal
import sys

from fullchip.errors import IncompleteRunError, InputError

INCOMPLETE, BAD_INPUT, FAILED_VERIFICATION = 1, 2, 3


def main() -> None:
    # Before numpy loads: idle BLAS threads spin, and each worker has one core.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    logging.getLogger("distributed.client").disabled = True  # a lost scheduler is reported once, below
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    from fullchip.cli.commands import app

    try:
        app(prog_name="fullchip")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except IncompleteRunError as error:
        print(f"The run is incomplete: {error}. The same command goes on from the finished tiles.", file=sys.stderr)
        sys.exit(INCOMPLETE)

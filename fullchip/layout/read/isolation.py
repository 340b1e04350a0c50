"""Calling a function in a process of its own, so that a reader's memory and crashes stay out of the caller."""

import ctypes
import faulthandler
import gc
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TextIO, TypeVar

import psutil

from fullchip.collector import collect_rarely
from fullchip.errors import IncompleteRunError, InputError

R = TypeVar("R")

_PR_SET_PDEATHSIG = 1


def isolated(call: Callable[[], R], what: str) -> tuple[R, str]:
    """The result of a picklable call, and what it printed. `what` names the files that it reads."""
    with tempfile.TemporaryDirectory(prefix="fullchip-") as folder:
        answer, log = Path(folder, "answer"), Path(folder, "log")
        with log.open("w", buffering=1, encoding="utf-8", errors="replace") as output:
            status = (_forked if _may_fork() else _spawned)(call, answer, output)
        printed = log.read_bytes().decode(errors="replace").strip()
        if status == -signal.SIGPROF:  # see `limits.unpacking`
            raise InputError(
                f"unpacking {what} takes longer than the limit for a file of its size; if it is not damaged, "
                "write it again without compression"
            )
        if status < 0:
            raise InputError(
                f"the reader died on {what} (signal {-status}): the file is damaged, or needs more memory "
                "than this machine has"
            )
        if status:
            raise IncompleteRunError(f"the reader failed on {what}: {printed.rpartition(os.linesep)[2]}")
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, InputError):
        raise result
    return result, printed


def die_with_parent() -> None:
    """Have Linux kill this process when its parent ends, since one that is busy in KLayout would never notice."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _may_fork() -> bool:
    """A fork has its libraries loaded already. It would hang on a lock that another thread held."""
    return sys.platform == "linux" and bool(psutil.Process().num_threads() == 1)


def _spawned(call: Callable[[], object], answer: Path, output: TextIO) -> int:
    return subprocess.run(
        [sys.executable, "-P", "-m", __name__, str(answer)],
        input=pickle.dumps(call),
        stdout=output,
        stderr=output,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
        check=False,
    ).returncode


def _forked(call: Callable[[], object], answer: Path, output: TextIO) -> int:
    if not (child := os.fork()):
        try:
            _part_from_parent(output)
            _serve(call, answer)
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    try:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except BaseException:
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
        raise


def _part_from_parent(output: TextIO) -> None:
    """Leave its garbage and its signals to it, and print elsewhere."""
    gc.freeze()
    faulthandler.disable()
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGPROF):
        signal.signal(number, signal.SIG_DFL)
    for stream in (1, 2):
        os.dup2(output.fileno(), stream)
    sys.stdout = sys.stderr = output


def _serve(call: Callable[[], object], answer: Path) -> None:
    die_with_parent()
    try:
        result = call()
    except InputError as error:
        result = error
    answer.write_bytes(pickle.dumps(result))
    ctypes.CDLL(None).fflush(None)  # what KLayout has printed


if __name__ == "__main__":
    collect_rarely()
    _serve(lambda: pickle.load(sys.stdin.buffer)(), Path(sys.argv[1]))

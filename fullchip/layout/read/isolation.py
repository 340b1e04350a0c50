"""Calling a function in a process of its own, so that a reader's memory and crashes stay out of the caller."""

import ctypes
import faulthandler
import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from multiprocessing.connection import Connection
from typing import IO, Any, TypeVar

import psutil

from fullchip.collector import collect_rarely
from fullchip.errors import IncompleteRunError, InputError
from fullchip.layout.read.limits import is_reader

R = TypeVar("R")
Steps = Callable[[], Iterable[object]]

_PR_SET_PDEATHSIG = 1


def isolated(call: Callable[[], R], what: str) -> tuple[R, str]:
    """The result of a picklable call, and what it printed. `what` names the files that it reads."""
    with closing(Reader(partial(_once, call), what)) as reader:
        return reader.answer(), reader.printed()


class Reader:
    """A process that runs through a picklable generator, and gives each value as an answer while it goes on."""

    def __init__(self, steps: Steps, what: str) -> None:
        self._what, self._log = what, tempfile.TemporaryFile("w", 1, "utf-8", errors="replace")  # noqa: SIM115
        self._answers, pipe = multiprocessing.Pipe(duplex=False)
        with pipe:
            self._process = (
                _Fork(steps, pipe, self._answers, self._log) if _may_fork() else _spawn(steps, pipe, self._log)
            )

    def has_answer(self) -> bool:
        return self._answers.poll()

    def answer(self) -> Any:
        """Wait for the next one."""
        try:
            answer = self._answers.recv()
        except (EOFError, OSError):
            raise self._failure(self._process.wait()) from None
        if isinstance(answer, InputError):
            raise answer
        return answer

    def printed(self) -> str:
        log = self._log.fileno()
        return os.pread(log, os.fstat(log).st_size, 0).decode(errors="replace").strip()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._answers.close()
        self._log.close()

    def _failure(self, status: int | None) -> Exception:
        if status == -signal.SIGPROF:  # see `limits.unpacking`
            return InputError(
                f"unpacking {self._what} takes longer than the limit for a file of its size; if it is not damaged, "
                "write it again without compression"
            )
        if status and status < 0:
            return InputError(
                f"the reader died on {self._what} (signal {-status}): the file is damaged, or needs more memory "
                "than this machine has"
            )
        return IncompleteRunError(f"the reader failed on {self._what}: {self.printed().rpartition(os.linesep)[2]}")


def die_with_parent() -> None:
    """Have Linux kill this process when its parent ends, since one that is busy in KLayout would never notice."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _may_fork() -> bool:
    """A fork has its libraries loaded already. It would hang on a lock that another thread held."""
    is_alone = psutil.Process().num_threads() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and bool(is_alone)


def _spawn(steps: Steps, pipe: Connection, log: IO[str]) -> "subprocess.Popen[bytes]":
    """multiprocessing's own would run the user's script again, and cannot start from a daemon."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryFile() as call:
        pickle.dump(steps, call)
        call.seek(0)
        command = [sys.executable, "-P", "-m", __name__, str(pipe.fileno())]
        return subprocess.Popen(command, stdin=call, stdout=log, stderr=log, env=environment, pass_fds=[pipe.fileno()])


class _Fork(multiprocessing.context.ForkProcess):
    def __init__(self, steps: Steps, pipe: Connection, answers: Connection, log: IO[str]) -> None:
        super().__init__(target=self._serve_apart, args=(steps, pipe, answers, log))
        self.start()

    def wait(self) -> int | None:
        self.join()
        return self.exitcode

    @staticmethod
    def _serve_apart(steps: Steps, pipe: Connection, answers: Connection, log: IO[str]) -> None:
        """Leave the parent its garbage, its signals and its end of the pipe, and print elsewhere."""
        gc.freeze()
        faulthandler.disable()
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGPROF):
            signal.signal(number, signal.SIG_DFL)
        answers.close()
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
        sys.stdout = sys.stderr = log
        _serve(steps, pipe)


def _once(call: Callable[[], R]) -> Iterator[R]:
    yield call()


def _serve(steps: Steps, pipe: Connection) -> None:
    die_with_parent()
    is_reader.set()
    try:
        for answer in steps():
            sys.stdout.flush()
            ctypes.CDLL(None).fflush(None)  # what KLayout has printed
            pipe.send(answer)
    except InputError as error:
        pipe.send(error)


if __name__ == "__main__":
    collect_rarely()
    _serve(lambda: pickle.load(sys.stdin.buffer)(), Connection(int(sys.argv[1]), readable=False))

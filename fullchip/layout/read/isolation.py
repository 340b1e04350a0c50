"""Calling a function in a process of its own, so that a reader's memory and crashes stay out of the caller."""

import atexit
import ctypes
import faulthandler
import gc
import multiprocessing
import os
import pickle
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from multiprocessing.context import ForkProcess
from pathlib import Path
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
                _Fork(steps, pipe, self._answers, self._log) if _may_fork() else _ServedFork(steps, pipe, self._log)
            )

    def has_answer(self) -> bool:
        return self._answers.poll()

    def answer(self) -> Any:
        """Wait for the next one."""
        try:
            answer = self._answers.recv()
        except (EOFError, OSError):
            raise self._failure(self._process.end()) from None
        if isinstance(answer, InputError):
            raise answer
        return answer

    def printed(self) -> str:
        log = self._log.fileno()
        return os.pread(log, os.fstat(log).st_size, 0).decode(errors="replace").strip()

    def close(self) -> None:
        self._process.end()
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


class _Fork(ForkProcess):
    """A reader that this process forks. `own` is an end of a pipe that the reader must not hold open."""

    def __init__(self, steps: Steps, pipe: Connection, own: Connection, log: IO[str]) -> None:
        super().__init__(target=self._serve, args=(steps, pipe, own, log))
        self.start()

    def end(self) -> int | None:
        """Kill it, unless it has ended, and give its status."""
        self.kill()
        self.join()
        return self.exitcode

    @staticmethod
    def _serve(steps: Steps, pipe: Connection, own: Connection, log: IO[str]) -> None:
        """Leave the parent its garbage and its signals, and print elsewhere."""
        gc.freeze()
        faulthandler.disable()
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGPROF):
            signal.signal(number, signal.SIG_DFL)
        own.close()
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
        sys.stdout = sys.stderr = log
        die_with_parent()
        is_reader.set()
        try:
            for answer in steps():
                sys.stdout.flush()
                ctypes.CDLL(None).fflush(None)  # what KLayout has printed
                pipe.send(answer)
        except InputError as error:
            pipe.send(error)


class _ServedFork:
    """A reader that the fork server forks, for a process that may not."""

    def __init__(self, steps: Steps, pipe: Connection, log: IO[str]) -> None:
        call = Path.cwd(), sys.path, pickle.dumps(steps)
        self._keeper, far = multiprocessing.Pipe()
        self._status: int | None = None
        with far:
            _server.request(far.fileno(), pipe.fileno(), log.fileno())
        self._keeper.send(call)

    def end(self) -> int | None:
        with suppress(EOFError, OSError), self._keeper:
            self._keeper.send("end")
            self._status = self._keeper.recv()
        return self._status

    @staticmethod
    def keep(client_fd: int, pipe_fd: int, log_fd: int) -> None:
        """In a fork of the server: be the reader's parent, until the client ends it or is gone."""
        with (
            suppress(EOFError, OSError),
            Connection(client_fd) as client,
            open(log_fd, "w", 1, "utf-8", "replace") as log,
        ):
            folder, sys.path[:], steps = client.recv()
            os.chdir(folder)
            with Connection(pipe_fd, readable=False) as pipe:
                reader = _Fork(lambda: pickle.loads(steps)(), pipe, client, log)
            with suppress(EOFError):
                client.recv()
            client.send(reader.end())


class _ForkServer:
    """A process that loads the readers' libraries once. A notebook would otherwise wait for them at every call.

    multiprocessing's own would run the user's script again, and cannot start from a daemon.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._renew_lock()
        os.register_at_fork(after_in_child=self._renew_lock)

    def request(self, *descriptors: int) -> None:
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                self._start()
            socket.send_fds(self._requests, [b"."], descriptors)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    def _start(self) -> None:
        """In a session of its own, since a Ctrl-C that is meant for one cell must not end another thread's reader."""
        folders = (folder for folder in sys.path if isinstance(folder, str))  # `import` skips the others too
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(folders)}
        self._requests, far = socket.socketpair()
        with far:
            command = [sys.executable, "-P", "-m", __name__]
            self._process = subprocess.Popen(
                command, stdin=far.fileno(), stdout=subprocess.DEVNULL, env=environment, start_new_session=True
            )
        atexit.register(self._process.wait)
        atexit.register(self._process.kill)

    @staticmethod
    def serve(requests: socket.socket) -> None:
        """Until the client is gone."""
        import_module("fullchip.layout.read.drawing")
        while descriptors := socket.recv_fds(requests, 1, 3)[1]:
            ForkProcess(target=_ServedFork.keep, args=descriptors).start()
            for descriptor in descriptors:
                os.close(descriptor)


_server = _ForkServer()


def _once(call: Callable[[], R]) -> Iterator[R]:
    yield call()


if __name__ == "__main__":
    collect_rarely()
    _ForkServer.serve(socket.socket(fileno=os.dup(0)))

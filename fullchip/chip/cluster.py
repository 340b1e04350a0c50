"""Running stages on Dask: on worker processes of this machine, or on a scheduler's."""

import logging
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from types import ModuleType
from typing import Any, TypeVar

import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from fullchip.chip.job import Cost, Job, algorithm_version
from fullchip.chip.runner import Arguments, Runner, Stage, run_batch
from fullchip.errors import IncompleteRunError, InputError

R = TypeVar("R")

_BATCHES_AHEAD = 8  # in flight, for each worker thread
_LARGEST_BATCH = 16  # tiles; Dask spends some 3 ms on a task
_CONNECT_SECONDS = 10
_POLL_SECONDS = 5
_DESERTED_SECONDS = 300  # without any worker, before a run gives up

# A terminal sends it to every process. The client alone answers, and closes the workers.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
_QUIET_AND_CHEAP = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",  # KLayout holds the GIL
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    # Dask has glibc give freed memory back at once. Every image would then start with thousands of page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 30,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    "distributed.scheduler.active-memory-manager.start": False,
}


@contextmanager
def dask_runner(workers: int, scheduler: str | None, announce: Callable[[str], None]) -> Iterator[Runner]:
    """On the scheduler if one is named, or else on that many local workers."""
    with ExitStack() as stack:
        client = stack.enter_context(_connect(scheduler) if scheduler else _local_client(workers))
        if link := client.dashboard_link:
            announce(f"Dashboard: {link}")
        yield partial(_run_on, client, _run_remote_batch if scheduler else run_batch, announce)


def _run_remote_batch(stage: Stage[R], job: Job, tasks: list[Arguments]) -> list[tuple[R, Cost]]:
    """Checks the worker each time, since one may join at any moment."""
    if job.version != algorithm_version():
        raise InputError("a worker runs another version of fullchip; install the same one everywhere and restart it")
    if not job.store.path.is_dir():
        raise InputError(f"a worker cannot see {job.store.path}; put --out on a file system that all workers share")
    return run_batch(stage, job, tasks)


def _connect(scheduler: str) -> Client:
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {scheduler} cannot be reached ({error}); give a running one's address, as tcp://HOST:PORT"
        ) from None


@contextmanager
def _local_client(workers: int) -> Iterator[Client]:
    with (
        dask.config.set(_QUIET_AND_CHEAP),
        _main_module_hidden(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,  # results live in the store, so pausing or spilling would free nothing
            silence_logs=logging.CRITICAL,
            preload=[_IGNORE_CTRL_C],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A spawned worker imports its parent's script, and would start the run again if that has no main guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _run_on(
    client: Client,
    work: Callable[..., object],
    announce: Callable[[str], None],
    stage: Stage[R],
    job: Job,
    tasks: Iterable[Arguments],
    count: int,
) -> Iterator[tuple[R, Cost]]:
    """A bounded number of batches is in flight, so that neither client nor scheduler grows with the chip."""
    waiting = iter(tasks)
    flying: deque[Future[Any]] = deque()
    threads, counted_at = 1, -float("inf")
    while True:
        if time.monotonic() > counted_at + _POLL_SECONDS:  # workers come and go
            threads, counted_at = max(_threads(client), 1), time.monotonic()
        size = min(1 + count // (threads * _BATCHES_AHEAD**2), _LARGEST_BATCH)
        while len(flying) < threads * _BATCHES_AHEAD and (batch := list(islice(waiting, size))):
            key = f"{stage.__name__}-{uuid.uuid4().hex}"
            # Hidden in a partial, the arguments are not searched for Dask's own tuples and keys.
            flying.append(client.submit(partial(work, stage, job, batch), key=key))
        if not flying:
            return
        yield from _result(client, flying.popleft(), stage.__name__, announce)


def _result(client: Client, future: "Future[Any]", stage: str, announce: Callable[[str], None]) -> Any:
    deserted = 0
    while deserted < _DESERTED_SECONDS:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            if future.status == "error" and isinstance(future.exception(), TimeoutError):
                raise
            deserted = 0 if _threads(client) else deserted + _POLL_SECONDS
            if deserted == _POLL_SECONDS:
                announce(f"Waiting up to {_DESERTED_SECONDS} s for a worker to join")
        except KilledWorker:
            raise IncompleteRunError(
                f"workers keep dying in the {stage} stage; if memory is short, lower --tile or --workers"
            ) from None
        except CancelledError:
            raise IncompleteRunError(f"the scheduler was lost in the {stage} stage") from None
    raise IncompleteRunError(f"no worker was left in the {stage} stage")


def _threads(client: Client) -> int:
    return sum(client.nthreads().values())

"""Whether a worker is fit for a run: it runs the client's code, sees the client's store, and can write there."""

import pickle
import socket
import uuid
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import Any

import cloudpickle
from distributed import Client, get_worker

from fullchip.chip.execution.tasks import Context, Report, Task, algorithm_version
from fullchip.chip.memory import machine_bytes
from fullchip.chip.store.storage import Storage, StorageError
from fullchip.errors import IncompleteRunError

_NAMED = 5  # workers, in one message


class UnfitWorkerError(IncompleteRunError):
    """Names the workers, and what is wrong with each."""


def packed(payload: Task | Context) -> tuple[str, bytes]:
    """As bytes, a task costs the scheduler little, and a worker of another version can refuse it unopened."""
    return algorithm_version(), cloudpickle.dumps(payload)


def run_packed(version: str, payload: bytes, work: bytes, *earlier: Report) -> Report:
    """Do a task, which comes apart from its `work`. The worker is checked first, since one may join at any moment."""
    try:
        task: Task = _opened(version, payload)
        _check_store(task.context)
    except UnfitWorkerError as error:
        raise UnfitWorkerError(f"worker {get_worker().address} {error}") from None
    calls, missing = pickle.loads(work)
    return replace(task, calls=calls, missing=missing)(*earlier)


def admit_workers(client: Client, context: Context) -> int | None:
    """Check every worker. Gives the least memory in bytes that a thread has, or None if no worker answers."""
    answers = client.run(_examine, *packed(context), on_error="return")
    unfit = [
        f"worker {address} {answer if isinstance(answer, UnfitWorkerError) else _cannot_load(answer)}"
        for address, answer in sorted(answers.items())
        if isinstance(answer, Exception) and not isinstance(answer, OSError)  # one that has just left does no harm
    ]
    if unfit:
        raise UnfitWorkerError("; ".join(unfit[:_NAMED]) + f"; and {len(unfit) - _NAMED} more" * (len(unfit) > _NAMED))
    fit = [answer for answer in answers.values() if not isinstance(answer, Exception)]
    host_threads = Counter(host for host, threads, _, _ in fit for _ in range(threads))
    return min((limit // threads or total // host_threads[host] for host, threads, limit, total in fit), default=None)


def leave_sign(context: Context) -> None:
    """A worker that finds this sees the client's store, and not just a path of the same name."""
    context.store.storage.put(f"{context.scratch}/sign", b"")


def _examine(version: str, payload: bytes, dask_worker: Any) -> tuple[str, int, int, int]:
    _check_store(_opened(version, payload))
    limit = dask_worker.memory_manager.memory_limit or 0
    return socket.gethostname(), dask_worker.state.nthreads, limit, machine_bytes()


def _opened(version: str, payload: bytes) -> Any:
    if version != algorithm_version():
        raise UnfitWorkerError(
            f"runs another version of fullchip (algorithm {algorithm_version()}, not {version}): "
            "install the same everywhere and restart it"
        )
    return pickle.loads(payload)


def _cannot_load(error: Exception) -> str:
    return f"cannot run this fullchip ({type(error).__name__}: {error}): install the same everywhere and restart it"


def _check_store(context: Context) -> None:
    if problem := _store_problem(context.store.storage, context.scratch):
        raise UnfitWorkerError(f"{problem}: give a --store that every worker can read and write")


@lru_cache(maxsize=64)
def _store_problem(storage: Storage, scratch: str) -> str | None:
    """Asked once in each process for each layer of a run."""
    try:
        if storage.get(f"{scratch}/sign") is None:
            return f"cannot see the store {storage}"
        storage.put(f"{scratch}/probe-{uuid.uuid4().hex}", b"")
    except StorageError as error:
        return f"cannot use the store, as {error}"
    return None

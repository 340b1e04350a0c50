"""Tasks on Dask, while workers come, go and die."""

import math
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any

from dask.task_spec import TaskRef
from distributed import Client, Future, KilledWorker
from distributed.client import ClosedClientError

from fullchip.chip.execution.admission import UnfitWorkerError, admit_workers, leave_sign, packed
from fullchip.chip.execution.entry import UniqueTask, run_task
from fullchip.chip.execution.pool import Loss
from fullchip.chip.execution.tasks import Context, Report, Task
from fullchip.chip.stage import Stage
from fullchip.errors import IncompleteRunError, InputError

_POLL_SECONDS = 2
_SILENT_SECONDS = 120  # after which a scheduler counts as lost
_DESERTED_SECONDS = 3600  # without any worker, before a run gives up; a batch queue can be slow
_REMINDER_SECONDS = 60
_SENT_AT_ONCE, _GATHERED_AT_ONCE = 32, 256  # tasks, at most
_LINGER_SECONDS_EACH, _LONGEST_LINGER_SECONDS = 0.002, 0.5  # for each thread, and in all


class Cancellation(KeyboardInterrupt):
    """Ends a run as Ctrl-C does."""


class DaskPool:
    """A task's handle is its key, which bears its stage's name for the dashboard."""

    def __init__(self, client: Client, announce: Callable[[str], None], cancelled: Event) -> None:
        self.client, self._announce, self._cancelled = client, announce, cancelled
        self._heads: dict[tuple[Stage, str], tuple[Context, str, bytes]] = {}
        self._unsent: dict[str, UniqueTask] = {}
        self._flying: set[Future[Any]] = set()
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        self._threads, self._counted_at = 0, -math.inf
        self._deserted_at: float | None = None
        self._reminded_at = -math.inf

    def admit(self, context: Context) -> int:
        self._context = context
        leave_sign(context)
        # An adaptive cluster starts no worker until it sees a task.
        first = self.client.submit(int, key=f"start-{uuid.uuid4().hex}")
        try:
            with _scheduler_watched():
                while not self.threads() or (memory_bytes := admit_workers(self.client, context)) is None:
                    time.sleep(0.2)
        except UnfitWorkerError as error:
            raise InputError(str(error)) from None
        finally:
            first.release()
        return memory_bytes

    def threads(self) -> int:
        """Also says when there is no worker, and gives up in the end. Every wait looks here for a cancellation."""
        if self._cancelled.is_set():
            raise Cancellation
        if (now := time.monotonic()) < self._counted_at + _POLL_SECONDS:
            return self._threads
        with _scheduler_watched():
            if (scheduler := self.client.scheduler) is None or self.client.status != "running":
                raise ClosedClientError
            self._threads = sum(self.client.sync(scheduler.ncores, callback_timeout=_SILENT_SECONDS).values())
        self._counted_at = now
        if self._threads:
            self._deserted_at, self._reminded_at = None, -math.inf
        elif self._deserted_at is None:
            self._deserted_at = now  # a nanny may be restarting the only worker
        elif now > self._deserted_at + _DESERTED_SECONDS:
            raise IncompleteRunError(f"there was no worker for {_DESERTED_SECONDS // 60} minutes")
        elif now > self._reminded_at + _REMINDER_SECONDS:
            self._reminded_at = now
            self._announce(f"Waiting for a worker to join {scheduler.address}")
        return self._threads

    def submit(self, task: Task, after: Sequence[str]) -> str:
        """As a producer of data, a task stays in the scheduler until a thread is free for it. Otherwise Dask would
        queue it at once on a worker that holds one of the reports that it waits for, however busy that is.
        """
        key = f"{task.stage.family}-{uuid.uuid4().hex}"
        self._unsent[key] = UniqueTask(key, run_task, *self._packed(task), *map(TaskRef, after), _data_producer=True)
        if len(self._unsent) == _SENT_AT_ONCE:
            self._send()
        return key

    def ended(self) -> Iterator[tuple[str, Report | Loss]]:
        self._send()
        while not (futures := self._next_done()):
            self.threads()
        gathered = self._gathered([future for future in futures if future.status == "finished"])
        for future in futures:
            with _scheduler_watched():
                report = gathered.pop(future, None) or self._report(future)
            self._flying.remove(future)
            future.release()
            yield str(future.key), report

    def drop(self) -> None:
        self._unsent.clear()
        while self._flying:
            self._flying.pop().release()

    def _packed(self, task: Task) -> tuple[str, bytes, bytes]:
        """What a stage's tasks share is packed once, as that takes longer than all else that is done for a task."""
        shared = task.stage, task.context.scratch  # the layers of a mask set may have one stage in common
        if shared not in self._heads or self._heads[shared][0] is not task.context:
            self._heads[shared] = task.context, *packed(replace(task, calls=(), missing=frozenset()))
        return *self._heads[shared][1:], pickle.dumps((task.calls, task.missing))

    def _send(self) -> None:
        tasks, self._unsent = self._unsent, {}
        with _scheduler_watched():
            for future in self.client.get(tasks, list(tasks), sync=False, fifo_timeout=0) if tasks else ():
                self._flying.add(future)
                future.add_done_callback(self._done.put)

    def _next_done(self) -> list["Future[Any]"]:
        """With many threads it waits a little for more, as messages cost much the same for one task or several."""
        try:
            futures = [self._done.get(timeout=_POLL_SECONDS)]
        except Empty:
            return []
        if len(self._flying) > self._threads:
            time.sleep(min(_LINGER_SECONDS_EACH * self._threads, _LONGEST_LINGER_SECONDS))
        futures += [self._done.get() for _ in range(min(self._done.qsize(), _GATHERED_AT_ONCE - 1))]
        return [future for future in futures if future in self._flying]

    def _gathered(self, futures: list["Future[Any]"]) -> dict["Future[Any]", Report]:
        """The reports in one call, or else none: `_report` then finds what is wrong with which."""
        with suppress(Exception):
            gather = partial(self.client.gather, futures, asynchronous=True)
            return dict(zip(futures, self.client.sync(gather, callback_timeout=_POLL_SECONDS), strict=True))
        return {}

    def _report(self, future: "Future[Any]") -> Report | Loss:
        while True:
            try:
                report: Report = future.result(timeout=_POLL_SECONDS)
            except KilledWorker as error:
                return Loss.KILLED if error.task == future.key else Loss.ORPHANED
            except (InputError, IncompleteRunError, CancelledError):
                raise
            except Exception as error:
                # A timeout may be the task's own, or that of our wait while a lost result is made again.
                if future.status == "error" and isinstance(future.exception(), type(error)):
                    admit_workers(self.client, self._context)  # names a newcomer that cannot even open a task
                    raise IncompleteRunError(f"a worker failed with {type(error).__name__}: {error}") from error
                if not isinstance(error, TimeoutError):
                    raise
                self.threads()
            else:
                return report


@contextmanager
def _scheduler_watched() -> Iterator[None]:
    try:
        yield
    except (CancelledError, ClosedClientError, OSError) as error:
        raise IncompleteRunError("the scheduler was lost") from error

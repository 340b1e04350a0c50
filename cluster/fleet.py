"""The jobs of one launcher: it submits as many as are wanted, replaces those that fail, and gives up in the end.

dask-jobqueue's own clusters never ask the queue about a job, so they wait for ever for one that has died.
"""

import itertools
import math
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from queues import Listed, Phase, Queue, QueueError, Submitted

_LONGEST_PAUSE_SECONDS = 300
_SPARE_SECONDS = 120  # for which a job is kept, so that the lull between two stages costs no place in the queue
_PROBES = 8  # jobs at a time, while attempts keep failing
_UNLISTED = Listed(Phase.ENDED, "no longer in the queue")


class NoWorkerError(RuntimeError):
    """Every attempt to start a worker has failed. The message gives the last cause."""


@dataclass(frozen=True)
class Patience:
    attempts: int = 6  # that may fail in a row while there is no worker
    pause_seconds: float = 5  # after the first failure; it doubles with each further one
    join_seconds: float = 300  # for which a job may run without its worker


@dataclass
class _Job:
    submitted: Submitted
    has_joined: bool = False
    absent_since: float | None = None  # while it runs without its worker


class Fleet:
    """A job is known by its worker's name. All that fail within one pause count as one failed attempt."""

    def __init__(
        self, queue: Queue, patience: Patience, tell: Callable[[str], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._queue, self._patience, self._tell, self._clock = queue, patience, tell, clock
        self.stopped = threading.Event()
        self._jobs: dict[str, _Job] = {}
        self._names = map(f"fullchip-{uuid.uuid4().hex[:6]}-{{}}".format, itertools.count())
        self._told: dict[str, str] = {}  # the last notice on each subject
        self._needed_at = clock()  # when no job was spare
        self._cause = ""
        self._forgive()

    def adjust(self, wanted: int, workers: Collection[str]) -> None:
        """Check each job against the queue and the workers that have joined, and submit those that are missing."""
        self._check(workers)
        if not wanted:
            self._forgive()
        if workers:
            self._failed_attempts = 0
        if self._failed_attempts < self._patience.attempts:
            self._submit(min(wanted, _PROBES) if self._failed_attempts > 1 else wanted)
        elif all(job.absent_since is None for job in self._jobs.values()):  # else one may be about to join
            raise NoWorkerError(f"no worker joined in {self._failed_attempts} attempts; the last cause: {self._cause}")

    def spare(self, wanted: int, busy: Collection[str]) -> list[str]:
        """The jobs to give back, once there have long been too many. Those that still wait go first."""
        if len(self._jobs) <= wanted:
            self._needed_at = self._clock()
        if self._clock() < self._needed_at + _SPARE_SECONDS:
            return []
        idle = [name for name in reversed(self._jobs) if name not in busy]
        return sorted(idle, key=lambda name: self._jobs[name].has_joined)[: len(self._jobs) - wanted]

    def cancel(self, names: Iterable[str]) -> None:
        try:
            self._queue.cancel([self._jobs.pop(name).submitted.id for name in names])
        except QueueError as error:
            self._notice("cancel", str(error))

    def close(self) -> None:
        self.cancel(list(self._jobs))

    def _check(self, workers: Collection[str]) -> None:
        absent = {name: job for name, job in self._jobs.items() if name not in workers}
        for job in (self._jobs[name] for name in workers if name in self._jobs):
            if not job.has_joined:
                self._forgive()
            job.has_joined, job.absent_since = True, None
        listing = self._listing(absent.values()) if absent else {}
        stuck, now = [], self._clock()  # one moment for all that this listing shows, as their logs may be slow to read
        for name, job in absent.items():
            listed = listing.get(job.submitted.id, _UNLISTED)
            if not (fault := self._fault(job, listed)):
                continue
            if not job.has_joined:  # others have retired, or reached their wall time
                self._fail(f"Job {job.submitted.id} {fault}: {listed}. {job.submitted.last_output()}", now)
            if listed.phase is Phase.RUNNING or listed.state == "PENDING":  # it will not leave the queue by itself
                stuck.append(name)
            else:
                del self._jobs[name]
        self.cancel(stuck)
        own = [listing[job.submitted.id] for job in self._jobs.values() if job.submitted.id in listing]
        if not workers and own and all(listed.phase is Phase.WAITING for listed in own):
            self._notice("wait", f"The jobs wait in the queue: {Counter(own).most_common(1)[0][0]}")

    def _listing(self, jobs: Iterable[_Job]) -> dict[str, Listed]:
        """While the queue does not answer, no job counts as ended, and one that has a log counts as running."""
        try:
            return self._queue.listed()
        except QueueError as error:
            self._notice("list", str(error))
        phases = {job.submitted.id: Phase.RUNNING if job.submitted.has_output() else Phase.WAITING for job in jobs}
        return {number: Listed(phase, "state unknown") for number, phase in phases.items()}

    def _fault(self, job: _Job, listed: Listed) -> str | None:
        """What is wrong with a job whose worker is absent."""
        if listed.phase is Phase.ENDED:
            return "ended before its worker joined"
        if listed.phase is Phase.WAITING:
            job.absent_since = None
        elif job.absent_since is None:
            job.absent_since = self._clock()
        elif self._clock() > job.absent_since + self._patience.join_seconds:
            return f"ran for {self._patience.join_seconds:g} s and its worker did not join"
        return None

    def _submit(self, wanted: int) -> None:
        while len(self._jobs) < wanted and self._clock() >= self._paused_until and not self.stopped.is_set():
            name = next(self._names)
            try:
                self._jobs[name] = _Job(self._queue.submit(name))
            except QueueError as error:
                # A queue that limits a user's jobs refuses further ones, and still runs those that it has.
                self._fail(str(error), self._clock(), is_attempt=not self._jobs)

    def _fail(self, cause: str, now: float, is_attempt: bool = True) -> None:
        if is_attempt:
            self._cause = cause
        if now >= self._paused_until:
            self._notice("fail", cause)
            self._paused_until, self._is_counted = now + self._pause_seconds, False
            self._pause_seconds = max(self._pause_seconds, min(2 * self._pause_seconds, _LONGEST_PAUSE_SECONDS))
        if is_attempt and not self._is_counted:
            self._failed_attempts, self._is_counted = self._failed_attempts + 1, True

    def _forgive(self) -> None:
        self._failed_attempts, self._is_counted = 0, False
        self._pause_seconds, self._paused_until = self._patience.pause_seconds, -math.inf

    def _notice(self, subject: str, text: str) -> None:
        if self._told.get(subject) != text:
            self._told[subject] = text
            self._tell(text)

"""The time that a run has left: the work that its stages have left, over the workers' speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

HEAVY = 0.2  # the least weight of a stage whose times say something about other stages

_GUESS_TILES = 4  # a guess at a stage's cost counts as much as so many reused tiles
_MEMORY_SECONDS = 600  # how long ago the workers' speed still counts
_GUESS_SECONDS = 10  # that they are all busy counts as much as so long a time of measuring


@dataclass(eq=False)
class Work:
    """A stage of one layer. Its cost is that of an average tile, so a tile that repeats another lowers it."""

    family: str
    total: int
    weight: float  # the usual cost of one of its tiles, against other stages'
    computed: int = 0
    reused: int = 0
    failed: int = 0
    blocked: int = 0  # by the failure of something that they need

    def __post_init__(self) -> None:
        self.timed_tiles, self.timed_seconds = 0, 0.0
        self._ended_before = self._computed_before = self._blocks = 0

    @property
    def left(self) -> int:
        return self.total - self.computed - self.reused - self.failed - self.blocked

    @property
    def is_measured(self) -> bool:
        return self._blocks > 1

    def timed(self, seconds: float) -> None:
        """A block has ended. The first that computes anything is left out, as it pays for compiling and loading.

        So is all before it, which an earlier run has stored.
        """
        self.timed_tiles += self.total - self.left - self._ended_before
        self.timed_seconds += seconds
        self._blocks += self.computed > self._computed_before
        if self._blocks == 1 and not self._computed_before:
            self.forget()
        self._ended_before, self._computed_before = self.total - self.left, self.computed

    def forget(self) -> None:
        self.timed_tiles, self.timed_seconds = 0, 0.0


class Forecast:
    """Seconds of work are those of one thread. `now` is a time in seconds on any clock."""

    def __init__(self) -> None:
        self.works: list[Work] = []
        self.threads = 1
        self._timed_at: float | None = None  # of the last block; None until a heavy stage has been measured
        self._worked = self._offered = 0.0  # seconds of work: done, and what the threads could have done
        self._block_seconds = 0.0  # of a heavy stage's last

    def staffed(self, threads: int, now: float) -> None:
        self._pass_time(now)
        self.threads = threads

    def timed(self, work: Work, seconds: float, now: float) -> None:
        work.timed(seconds)
        if work.is_measured and work.weight >= HEAVY:
            self._block_seconds = seconds
        if self._timed_at is not None:
            self._pass_time(now)
            self._worked += seconds
        elif work.is_measured and work.weight >= HEAVY:
            self._timed_at = now
        elif not work.is_measured:
            work.forget()

    def outlook(self, now: float) -> tuple[float, float] | None:
        """The seconds that all stages take from start to end, and those that are left. None if that cannot be told."""
        heavy = [work for work in self.works if work.is_measured and work.weight >= HEAVY]
        if self._timed_at is None or not heavy or not self.threads:
            return None
        costs = [(work, _tile_seconds(work, self.works, heavy)) for work in self.works]
        guess = _GUESS_SECONDS * self.threads
        speed = self.threads * min((self._worked + guess) / (self._offered + guess), 1)
        busy = min(speed, max(sum(work.left for work in self.works if work.weight >= HEAVY), 1))
        left = sum(work.left * seconds for work, seconds in costs) / busy
        whole = sum(work.total * seconds for work, seconds in costs) / speed
        in_flight = min(now - self._timed_at, self._block_seconds, left)  # the running blocks have come so far
        return whole, left - in_flight

    def _pass_time(self, now: float) -> None:
        if self._timed_at is not None:
            passed, self._timed_at = now - self._timed_at, now
            fading = math.exp(-passed / _MEMORY_SECONDS) if self.threads else 1
            self._worked, self._offered = self._worked * fading, (self._offered + passed * self.threads) * fading


def _tile_seconds(work: Work, works: Sequence[Work], heavy: Sequence[Work]) -> float:
    """A stage that is not measured yet is judged by others, and the less so the longer it goes on reusing."""
    if work.is_measured:
        return work.timed_seconds / max(work.timed_tiles, 1)
    models = [one for one in works if one.is_measured and one.family == work.family] or heavy
    unit = sum(one.timed_seconds for one in models) / sum(max(one.timed_tiles, 1) * one.weight for one in models)
    return (_GUESS_TILES * unit * work.weight + work.timed_seconds) / (_GUESS_TILES + work.timed_tiles)

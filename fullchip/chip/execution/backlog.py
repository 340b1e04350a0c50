"""What is left of one stage: which of its units can be planned, and how many of them go into one task."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from fullchip.chip.execution.graph import Node
from fullchip.chip.execution.tasks import Outcome

_SPARE_BLOCKS = 12  # a stage's remaining tiles make one block for each thread and these, so that the tail is short
_LONGEST_SECONDS = 60  # of a block, so that progress shows
_SHORTEST_SECONDS_EACH = 0.02  # times the threads: Dask spends some 3 ms on a task, and must keep up with them all
_UNTIMED_TILES, _MOST_TILES = 16, 64  # in a block
_FIRST_TILES = 4  # the least batch, so that a small chip's first notice does not wait behind later stages
_SLOW_START = 8  # a few threads' first blocks are small, so that the next stage soon has something to do


class Backlog:
    """A unit is ready once the keys of all that it needs are known."""

    def __init__(self, node: Node) -> None:
        self.node, self.left, self.has_started, self.failures_in_a_row = node, int(node.wanted.sum()), False, 0
        self.open_calls = np.zeros(len(node.wanted), np.int32)
        self._rank = np.argsort(node.order).astype(np.int32)
        counts = (reads @ other.wanted.astype(np.int32) for other, reads in node.links())
        self._unknown = sum(counts, np.zeros(len(node.wanted), np.int32))
        self._first = np.sort(self._rank[node.wanted & (self._unknown == 0)])  # the ranks that need nothing
        self._released: list[int] = []  # a heap of the other ready ranks
        self._readers: list[tuple[Backlog, np.ndarray, np.ndarray]] = []  # and the units that read each of this one's
        self._seconds, self._computed, self._taken = 0.0, 0, 0
        self._early, self._turn = dict[int, Outcome](), 0

    def follow(self, earlier: Sequence["Backlog"]) -> None:
        """Have those whose records this stage reads tell it of their keys."""
        for other, reads in self.node.links():
            by_source = reads.tocsc()
            source = next(backlog for backlog in earlier if backlog.node is other)
            source._readers.append((self, by_source.indptr, by_source.indices))

    @property
    def ready(self) -> int:
        return len(self._first) + len(self._released)

    def take(self) -> int:
        """The ready unit that comes first in the order of work."""
        self.left, self._taken = self.left - 1, self._taken + 1
        if len(self._first) and not (self._released and self._released[0] < self._first[0]):
            rank, self._first = self._first[0], self._first[1:]
            return int(self.node.order[rank])
        return int(self.node.order[heapq.heappop(self._released)])

    def release(self, unit: int) -> None:
        """The unit's key is known, so those that need it may become ready."""
        for backlog, starts, readers in self._readers:
            for reader in readers[starts[unit] : starts[unit + 1]].tolist():
                backlog._unknown[reader] -= 1
                if not backlog._unknown[reader] and backlog.node.wanted[reader]:
                    heapq.heappush(backlog._released, int(backlog._rank[reader]))

    def in_turn(self, unit: int, outcome: Outcome) -> Iterator[Outcome]:
        """The outcomes that this one makes due. Each waits for those of all earlier units."""
        self._early[unit] = outcome
        while self._turn in self._early:
            self._turn += 1
            yield self._early.pop(self._turn - 1)

    def timed(self, seconds: float, computed: int) -> None:
        """Calls that were found in the store say nothing of what the next ones will take."""
        if computed:
            self._seconds, self._computed = self._seconds + seconds, self._computed + computed

    def block_size(self, threads: int) -> int:
        """Blocks are large while much is left, as tasks cost the scheduler time, and shrink towards the end."""
        if self.node.batches is not None or self.node.is_split:
            return 1
        share = 1 + self.left // (threads + _SPARE_BLOCKS)
        if not self._seconds:
            return min(share, _UNTIMED_TILES, _FIRST_TILES + (threads + self._taken) // _SLOW_START)
        rate = self._computed / self._seconds
        size = max(min(share, rate * _LONGEST_SECONDS), rate * threads * _SHORTEST_SECONDS_EACH, 1)
        return int(min(size, _MOST_TILES))

"""The executor: it submits a graph's calls in blocks of neighbouring tiles, and takes the results as they complete.

A block is submitted as soon as the keys of all that it needs are known, and waits in the pool for the tasks that make
them. So no stage waits for another as a whole. A layer's calls with equal keys run once. Few tasks are in flight at a
time, and old outcomes are forgotten, so that neither the client nor the scheduler grows much with the chip.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from cachetools import LRUCache

from fullchip.arrays import Ints
from fullchip.chip.execution.backlog import Backlog
from fullchip.chip.execution.graph import Graph, Node
from fullchip.chip.execution.pool import Loss, Pool
from fullchip.chip.execution.tasks import Call, ForeignReference, Outcome, Reference, Report, State, Task
from fullchip.chip.stage import Stage
from fullchip.chip.store.records import Record
from fullchip.errors import IncompleteRunError
from fullchip.stopwatch import Cost

_RUNNABLE_EACH = 3  # tasks in flight for each thread that wait for nothing but a thread
_WAITING_EACH = 16  # and those that wait for others
_OUTCOMES_KEPT = 16_384  # a worker finds the repeat of an older call in the store
_FAILURES_IN_A_ROW = 25  # then the fault is not in the tiles
_KILLER = "it keeps killing its worker; if memory is short, lower --tile", ""


class Watcher(Protocol):
    def planned(self, stage: Stage, tiles: Ints) -> None:
        """Before any work: the tiles that `ended` will be told of."""

    def started(self, stage: Stage) -> None: ...

    def ended(self, stage: Stage, tile: int, outcome: Outcome) -> None: ...

    def timed(self, stage: Stage, seconds: float) -> None:
        """What a block took its worker, once its tiles have been told of."""

    def announce(self, text: str) -> None: ...


@dataclass(eq=False)
class _Block:
    """Some calls of one stage, which go to one worker."""

    backlog: Backlog
    calls: list[Call]
    strikes: int = 0  # how often workers have kept dying with these calls
    handle: Hashable = None
    awaited: int = 0  # blocks that it waits for
    awaiting: list["_Block"] = field(default_factory=list)


class Executor:
    """Watchers, costs and the tiles that are set aside go by the layer's name."""

    def __init__(self, graph: Graph, pool: Pool, watchers: Mapping[str, Watcher]) -> None:
        self._graph, self._pool, self._watchers = graph, pool, watchers
        self._backlogs = [Backlog(node) for node in graph.nodes]
        for backlog in self._backlogs:
            backlog.follow(self._backlogs)
        # Notices go first, and then later stages, which finish tiles.
        self._by_urgency = sorted(self._backlogs, key=lambda backlog: bool(backlog.node.stage.notice))[::-1]
        self._recent = LRUCache[str, Outcome](_OUTCOMES_KEPT)  # the good outcomes, by the call's `_address`
        self._bad: dict[str, Outcome] = {}
        self._notices: dict[str, str] = {}  # the last that each stage has given
        self._makers: dict[str, _Block] = {}  # of the calls that have no outcome yet
        self._units: dict[str, list[tuple[Backlog, int]]] = {}  # that wait for those calls
        self._flying: dict[Hashable, _Block] = {}
        self._runnable = 0
        self._lost: list[_Block] = []
        self._results = deque[tuple[Node, Outcome]]()
        self.costs = defaultdict[str, Cost](Cost)
        self.set_aside = defaultdict[str, set[int]](set)  # tiles that kept failing

    def results(self) -> Iterator[tuple[Node, Record]]:
        """The records of the whole chip as they complete, and the pieces of each file in their order."""
        for node in filter(_is_shown, self._graph.nodes):
            self._watchers[node.layer.name].planned(node.stage, _all_tiles(node))
        try:
            while self._refill():
                for handle, report in self._pool.ended():
                    self._end(self._flying.pop(handle), report)
                    while self._results:
                        yield self._result(*self._results.popleft())
        finally:
            self._pool.drop()  # the scheduler may outlive the run

    def _result(self, node: Node, outcome: Outcome) -> tuple[Node, Record]:
        store = node.layer.context.store
        if node.stage.file:
            return node, outcome.brief | {"data": store.require_bulk(node.kind, outcome.key)}
        return node, store.require(node.kind, outcome.key)

    def _refill(self) -> bool:
        """Gives whether any task is in flight."""
        if self._retry_lost():
            return True
        threads = max(self._pool.threads(), 1)
        while self._runnable < _RUNNABLE_EACH * threads and len(self._flying) < _WAITING_EACH * threads + 64:
            sizes = {backlog: backlog.block_size(threads) for backlog in self._by_urgency if backlog.ready}
            full = [backlog for backlog, size in sizes.items() if backlog.ready >= size]
            if not (choice := full or (list(sizes) if self._runnable < threads else [])):
                break
            self._plan_block(choice[0], sizes[choice[0]])
        return bool(self._flying)

    def _plan_block(self, backlog: Backlog, size: int) -> None:
        node, new, known = backlog.node, list[Call](), []
        if not backlog.has_started and _is_shown(node):
            self._watchers[node.layer.name].started(node.stage)
        backlog.has_started = True
        while backlog.ready and len(new) < size:
            unit = backlog.take()
            calls = node.layer.calls(node, unit)
            backlog.open_calls[unit] = max(len(calls), 1)
            if not node.is_late:
                backlog.release(unit)
            known += [] if calls else [(unit, Outcome(State.REUSED, ""))]
            for call in calls:
                address = _address(node, call)
                if outcome := self._recent.get(address) or self._bad.get(address):
                    known.append((unit, outcome))
                    continue
                if address not in self._units:
                    new.append(call)
                self._units.setdefault(address, []).append((backlog, unit))
        for start in range(0, len(new), size):
            self._submit(_Block(backlog, new[start : start + size]))
        for unit, outcome in known:
            self._end_unit(backlog, unit, _repeated(outcome))

    def _submit(self, block: _Block) -> None:
        node = block.backlog.node
        needed = {_address(node, reference): reference.key for call in block.calls for reference in call.references()}
        after = list(dict.fromkeys(self._makers[address] for address in needed if address in self._makers))
        missing = frozenset(needed[address] for address in self._bad.keys() & needed)
        task = Task(node.layer.context, node.stage, node.kind, block.calls, missing)
        block.handle, block.awaited = self._pool.submit(task, [other.handle for other in after]), len(after)
        for other in after:
            other.awaiting.append(block)
        self._flying[block.handle], self._runnable = block, self._runnable + (not after)
        self._makers |= dict.fromkeys((_address(node, call) for call in block.calls), block)

    def _end(self, block: _Block, report: Report | Loss) -> None:
        self._runnable -= not block.awaited
        block.awaited = -1  # its own end may be told before that of a block that it waited for
        for other in block.awaiting:
            other.awaited -= 1
            self._runnable += not other.awaited
        block.awaiting.clear()
        if report is Loss.KILLED and block.strikes == 2:
            report = Report([Outcome(State.FAILED, block.calls[0].key, _KILLER)])
        if isinstance(report, Loss):
            self._lose(block, report)
            return
        node = block.backlog.node
        self.costs[node.layer.name].add(report.cost)
        block.backlog.timed(report.seconds, sum(outcome.state is State.COMPUTED for outcome in report.outcomes))
        for call, outcome in zip(block.calls, report.outcomes, strict=True):
            self._count_failures(block.backlog, outcome)
            address = _address(node, call)
            del self._makers[address]
            if not outcome.is_good:
                self._bad[address] = outcome
            elif node.batches is None:  # no batch repeats another
                self._recent[address] = outcome
            for rank, (backlog, unit) in enumerate(self._units.pop(address)):
                self._end_unit(backlog, unit, _repeated(outcome) if rank else outcome)
        if _is_shown(node):
            self._watchers[node.layer.name].timed(node.stage, report.seconds)

    def _end_unit(self, backlog: Backlog, unit: int, outcome: Outcome) -> None:
        node, stage = backlog.node, backlog.node.stage
        backlog.open_calls[unit] -= 1
        if backlog.open_calls[unit]:
            return
        if node.is_late:
            node.ended(unit, outcome)
            backlog.release(unit)
        if stage.notice and outcome.is_good:
            self._notify(node, outcome.brief)
        for tile in _tiles(node, unit) if _is_shown(node) else ():
            self._watchers[node.layer.name].ended(stage, tile, outcome)
            if outcome.state is State.FAILED:
                self.set_aside[node.layer.name].add(tile)
        if outcome.is_good and stage.file:
            self._results += [(node, due) for due in backlog.in_turn(unit, outcome)]
        elif outcome.is_good and node.is_for_chip and (stage.merge or stage.figures):
            self._results.append((node, outcome))

    def _notify(self, node: Node, notice: str) -> None:
        """The first batch that has a notice gives it at once. The whole chip's follows, if it says more."""
        given = self._notices.get(node.title)
        if notice and notice != given and (node.is_for_chip or not given):
            self._notices[node.title] = notice
            self._watchers[node.layer.name].announce(notice)

    def _count_failures(self, backlog: Backlog, outcome: Outcome) -> None:
        name, is_of_tiles = backlog.node.title, _is_shown(backlog.node) and not backlog.node.is_split
        backlog.failures_in_a_row = (backlog.failures_in_a_row + 1) * (outcome.state is State.FAILED)
        if backlog.failures_in_a_row and not is_of_tiles:  # no one tile is at fault
            raise IncompleteRunError(f"the {name} stage failed: {outcome.brief[0]}") from RuntimeError(outcome.brief[1])
        if backlog.failures_in_a_row == _FAILURES_IN_A_ROW:
            raise IncompleteRunError(
                f"{_FAILURES_IN_A_ROW} tiles in a row failed in the {name} stage: {outcome.brief[0]}"
            )

    def _lose(self, block: _Block, loss: Loss) -> None:
        """Dask blames every task that a dead worker held. Only a call that kills workers all alone is set aside."""
        if loss is Loss.ORPHANED:
            self._lost.append(_Block(block.backlog, block.calls, block.strikes))
            return
        if not block.strikes:
            node = block.backlog.node
            text = f"Workers keep dying in the {node.stage.name} stage; trying their tiles one by one"
            self._watchers[node.layer.name].announce(text)
        self._lost += [_Block(block.backlog, [call], 1 if len(block.calls) > 1 else 2) for call in block.calls]

    def _retry_lost(self) -> bool:
        """Earlier stages go first. Gives whether a last try, which must run alone, holds back all else."""
        self._lost.sort(key=lambda block: self._backlogs.index(block.backlog))
        while not any(block.strikes == 2 for block in self._flying.values()):
            if not self._lost:
                return False
            if self._lost[0].strikes == 2 and self._flying:
                break
            self._submit(self._lost.pop(0))
        return True


def _address(node: Node, record: Call | Reference | ForeignReference) -> str:
    """A key with its layer. Two layers may have equal keys, but each needs the record in its own store."""
    return (record.layer if isinstance(record, ForeignReference) else node.layer.name) + record.key


def _is_shown(node: Node) -> bool:
    return node.batches is None or bool(node.stage.file)


def _tiles(node: Node, unit: int) -> list[int]:
    return [unit] if node.batches is None else node.batches[unit].tolist()


def _all_tiles(node: Node) -> Ints:
    units = np.flatnonzero(node.wanted)
    return units if node.batches is None else np.concatenate([units[:0], *(node.batches[unit] for unit in units)])


def _repeated(outcome: Outcome) -> Outcome:
    return outcome._replace(state=State.REUSED) if outcome.is_good else outcome

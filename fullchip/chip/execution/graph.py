"""Each layer's stages, laid over its plan: which records each call needs, and the key of what it makes."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy.sparse import csr_array

from fullchip.arrays import Bools, Ints
from fullchip.chip.execution.keys import Keys, KeySet
from fullchip.chip.execution.tasks import (
    Argument,
    Call,
    Context,
    ForeignReference,
    Outcome,
    Reference,
    Value,
    algorithm_version,
)
from fullchip.chip.stage import (
    Across,
    Batches,
    Each,
    Files,
    Given,
    Job,
    Need,
    Neighbours,
    Own,
    Placed,
    Stage,
    WholeChip,
)
from fullchip.chip.store.records import Record
from fullchip.chip.store.tiles import key_of
from fullchip.chip.tiling.plan import Plan

_BATCH_TILES = (4, 64)  # the fewest and the most; a batch grows with the chip, and never with the workers
_BATCHES = 64  # on a chip between those limits
_MERGED = 16  # sums in one merge


@dataclass(eq=False)
class Node:
    """A stage on a chip. Its units are the tiles, or else batches of tiles or of an earlier node's units."""

    layer: "LayerGraph"
    stage: Stage
    kind: str  # where its records go
    order: Ints  # of the units, for work
    exists: Bools  # for each unit
    inputs: list[list[tuple["Node", csr_array]]] = field(default_factory=list)  # for each need: [unit, other's unit]
    batches: list[Ints] | None = None  # the other's units that each of these stands for, unless they are tiles
    is_late: bool = False  # whether a unit must have ended before those that need it can be planned
    salt: str = ""

    def __post_init__(self) -> None:
        self.wanted = self.exists
        self.is_split = any(isinstance(need, Each) for need in self.stage.needs)
        self.keys = Keys(len(self.exists))  # of each planned unit's record
        self.split_keys: dict[int, list[str]] = {}  # of its records, under `Each`
        self.briefs: dict[int, Any] = {}  # by unit, for `Each`

    def ended(self, unit: int, outcome: Outcome) -> None:
        """Note what only the outcome of a late node's unit can tell."""
        if not self.is_split:
            self.keys[unit] = outcome.key
        if outcome.is_good and outcome.brief is not None:
            self.briefs[unit] = outcome.brief

    @property
    def is_for_chip(self) -> bool:
        """Whether its one record stands for the whole chip."""
        return self.batches is not None and len(self.batches) == 1 and not self.stage.file

    @property
    def title(self) -> str:
        return f"{self.layer.name} {self.stage.name}".lstrip()

    def links(self) -> Iterator[tuple["Node", csr_array]]:
        return (link for links in self.inputs for link in links)


class Graph:
    """The nodes of one layer or of a mask set's, each after all that it needs.

    The executor takes later nodes first, so the first layer's come last. Workers thus keep to one recipe at a time.
    """

    def __init__(self, *layers: "LayerGraph") -> None:
        self.nodes: list[Node] = []
        self._layers, self._added = {layer.name: layer for layer in layers}, dict.fromkeys(layers, 0)
        self._waiting: set[LayerGraph] = set()  # whose next stage waits for another layer's
        for layer in reversed(layers):
            self._extend(layer, len(layer.stages))
        if any(layer.only for layer in layers):
            self._prune()

    def _extend(self, layer: "LayerGraph", stages: int) -> None:
        """Until so many of the layer's stages have their nodes."""
        while self._added[layer] < stages:
            stage, known = layer.stages[self._added[layer]], len(layer.nodes)
            if layer in self._waiting:
                raise ValueError(f"the stage {stage.name} of {layer.name} needs itself, by way of another layer")
            self._waiting.add(layer)
            foreign = {need: self._maker(need) for need in stage.needs if isinstance(need, Across)}
            self._waiting.remove(layer)
            layer.add(stage, foreign)
            self.nodes += layer.nodes[known:]
            self._added[layer] += 1

    def _maker(self, need: Across) -> Node:
        layer = self._layers[need.layer]
        if not (numbers := [n for n, stage in enumerate(layer.stages) if need.of in (stage.name, stage.kind)]):
            raise ValueError(f"no stage of {need.layer} makes {need.of}")
        self._extend(layer, numbers[-1] + 1)
        node = next(node for node in layer.nodes if node.stage is layer.stages[numbers[-1]])
        if node.batches is not None or node.is_split:
            raise ValueError(f"the stage {node.title} makes no one record for each tile")
        return node

    def _prune(self) -> None:
        needed = {other for node in self.nodes for other, _ in node.links()}
        for node in self.nodes:
            node.wanted = node.exists & (node not in needed if node.batches is not None else node.layer.chosen)
        for node in reversed(self.nodes):
            for other, reads in node.links():
                other.wanted |= reads.T @ node.wanted


class LayerGraph:
    """One layer's part of a `Graph`. With `only`, that holds just the work that those tiles' last stages depend on.

    Without `reuse`, each tile's keys are its own, so that no two tiles share any work. Only a set's layers have names.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        plan: Plan,
        context: Context,
        reuse: bool = True,
        only: Sequence[int] = (),
        name: str = "",
    ) -> None:
        self.name, self.stages, self.plan, self.context = name, stages, plan, context
        self.only, self._reuse = only, reuse
        self.nodes: list[Node] = []
        self._corners = plan.boxes("frame")[:, :2]
        self.chosen = np.isin(np.arange(len(plan)), only) if only else np.ones(len(plan), bool)
        first = np.argsort(~self.chosen[plan.order], kind="stable")  # their own errors come first
        self._order = plan.order[first].astype(np.int32)

    def add(self, stage: Stage, foreign: Mapping[Across, Node]) -> None:
        """The stage's node, and those that merge its records."""
        self._add(stage, [[foreign[n]] if isinstance(n, Across) else self._sources(stage, n) for n in stage.needs])
        while stage.merge and len(self.nodes[-1].exists) > 1:
            merging = replace(stage, run=partial(_merged, stage.merge), needs=(Batches(stage.name),))
            self._add(merging, [self.nodes[-1:]])

    def calls(self, node: Node, unit: int) -> list[Call]:
        """Plan a unit's call or, under `Each`, its calls, and note their keys. All that it needs has been planned."""
        arguments = [
            self._argument(need, links, unit) for need, links in zip(node.stage.needs, node.inputs, strict=True)
        ]
        if node.is_split:
            place = next(n for n, need in enumerate(node.stage.needs) if isinstance(need, Each))
            values = node.inputs[place][0][0].briefs.get(unit) or ()
            every = [(*arguments[:place], Value(value), *arguments[place + 1 :]) for value in values]
            calls = [Call(sys.intern(key_of(node.salt, repr(each))), each) for each in every]
            node.split_keys[unit] = [call.key for call in calls]
            return calls
        own = None if self._reuse or node.batches else self.plan.tiles[unit].core
        node.keys[unit] = key = key_of(node.salt, repr(arguments), own)
        return [Call(key, tuple(arguments))]

    def tile_keys(self, *kinds: str) -> Record:
        """For the stored plan, as bytes: each tile's last key of these and the usual kinds, and its inlays' keys."""
        none = Keys(len(self.plan)).rows
        columns = dict.fromkeys(("windows", "corrections", "results", *kinds), none)
        for node in self.nodes:
            if node.kind in columns or node.kind == "inlays":
                name = node.kind if node.kind in columns else f"inlays.{node.stage.family}"
                columns[name] = np.where(node.wanted[:, None], node.keys.rows, columns.get(name, none))
        return columns

    def used_keys(self) -> dict[str, KeySet]:
        """By kind, all that a rerun would look for."""
        rows = defaultdict[str, list[np.ndarray]](list)
        for node in self.nodes:
            split = Keys(len(distinct := set().union(*node.split_keys.values())))
            for number, key in enumerate(distinct):
                split[number] = key
            rows[node.kind] += [node.keys.rows, split.rows]
        return {kind: KeySet(each) for kind, each in rows.items()}

    def _add(self, stage: Stage, sources: list[list[Node]]) -> None:
        pooled = [(n, s) for n, s in zip(stage.needs, sources, strict=True) if isinstance(n, WholeChip | Batches)]
        if pooled:
            batches = self._batches(*pooled[0])
            kind = self.context.scratch if isinstance(pooled[0][0], Batches) else stage.kind
            node = Node(self, stage, kind, np.arange(len(batches)), np.ones(len(batches), bool), batches=batches)
        else:
            exists = stage.where(self.plan) if stage.where else np.ones(len(self.plan), bool)
            node = Node(self, stage, stage.kind, self._order, exists.copy())
        for need, others in zip(stage.needs, sources, strict=True):
            node.inputs.append([(other, self._reads(node, need, other)) for other in others])
            for other in others:
                other.is_late |= isinstance(need, Each)
                node.exists &= other.exists if isinstance(need, Own | Each) and other.batches is None else True
        node.is_late = stage.by_content
        settings = {key: _dumped(attrgetter(key)(self.context.recipe)) for key in stage.settings}
        node.salt = key_of(algorithm_version(), stage.family, _identity(stage.run), stage.version, settings)
        self.nodes.append(node)

    def _sources(self, stage: Stage, need: Need) -> list[Node]:
        if isinstance(need, Given | Files):
            return []
        makers = [node for node in self.nodes if need.of in (node.stage.name, node.stage.kind)]
        if not makers and isinstance(need, Batches):  # of all the passes of one round
            return [node for node in self.nodes if need.of == node.stage.family]
        if not makers and not isinstance(need, Neighbours):
            raise ValueError(f"the stage {stage.name} needs {need.of}, which no earlier stage makes")
        return makers if isinstance(need, Neighbours) else makers[-1:]

    def _batches(self, need: WholeChip | Batches, others: list[Node]) -> list[Ints]:
        other = others[0]
        units = other.order[np.any([one.exists for one in others], 0)[other.order]]
        if isinstance(need, WholeChip):
            return [np.sort(units)]
        size = _MERGED if other.batches else int(np.clip(len(units) // _BATCHES, *_BATCH_TILES))
        units = units if other.batches else units[self.chosen[units]]
        return [units[start : start + size] for start in range(0, len(units), size)]

    def _reads(self, node: Node, need: Need, other: Node) -> csr_array:
        """[unit, other's unit]."""
        if isinstance(need, WholeChip | Batches):
            assert node.batches is not None
            rows = np.repeat(np.arange(len(node.batches)), list(map(len, node.batches)))
            columns = np.concatenate([rows[:0], *node.batches])
        elif isinstance(need, Neighbours):
            if other.exists.all():
                return self.plan.neighbours
            rows, columns = self.plan.neighbours.nonzero()
        elif isinstance(need, Across):
            rows, columns = self.plan.overlaps(other.layer.plan).nonzero()
        else:
            rows = np.arange(len(node.exists))
            columns = 0 * rows if other.batches else rows
        rows, columns = rows[other.exists[columns]], columns[other.exists[columns]]
        starts = np.searchsorted(rows, np.arange(len(node.exists) + 1))  # this keeps each row in its order
        entries = np.ones(len(rows), bool), columns.astype(np.int32), starts.astype(np.int32)
        return csr_array(entries, (len(node.exists), len(other.exists)))

    def _argument(self, need: Need, links: list[tuple[Node, csr_array]], unit: int) -> Argument:
        if isinstance(need, Given):
            return Value(need.value(self.plan, unit))
        if isinstance(need, Files):
            store, scratch = self.context.store, self.context.scratch
            return [Reference(scratch, key) for key in need.keys(self.plan, unit, store, scratch)]
        found = [(other, reads.indices[reads.indptr[unit] : reads.indptr[unit + 1]]) for other, reads in links]
        if isinstance(need, Own | Each):
            ((other, (n,)),) = found
            if other.is_split:
                return [Reference(other.kind, key) for key in other.split_keys[n]]
            return Reference(other.kind, other.keys[int(n)])
        if isinstance(need, Across):
            return self._foreign(*found[0], unit)
        asking = unit if isinstance(need, Neighbours) else None
        return [reference for other, units in found for reference in self._placed(other, units, asking)]

    def _placed(self, node: Node, units: Ints, asking: int | None) -> list[Reference]:
        """Some records, with their places in the asking tile's frame, or else on the chip."""
        kind, keys = node.kind, node.keys
        if node.batches:
            return [Reference(kind, keys[n], (0, 0)) for n in units.tolist()]
        if asking is None:
            return [Reference(kind, keys[n], (tile := self.plan.tiles[n]).frame[:2], tile, n) for n in units.tolist()]
        offsets = (self._corners[units] - self._corners[asking]).tolist()
        return [Reference(kind, keys[n], (x, y)) for n, (x, y) in zip(units.tolist(), offsets, strict=True)]

    def _foreign(self, node: Node, units: Ints, asking: int) -> list[ForeignReference]:
        layer = node.layer
        corners_nm = layer._corners[units] * layer.plan.grid_nm - self._corners[asking] * self.plan.grid_nm
        offsets_nm = (corners_nm.round(6) + 0).tolist()  # equal at equal places, whatever the floats' noise
        return [
            ForeignReference(layer.name, node.kind, node.keys[n], (x, y))
            for n, (x, y) in zip(units.tolist(), offsets_nm, strict=True)
        ]


def _merged(merge: Callable[[Sequence[Record]], Record], job: Job, sums: Sequence[Placed]) -> Record:
    return merge([one.record for one in sums])


def _dumped(setting: object) -> object:
    """Ready kernels count by their hash, wherever their file lies."""
    return setting.model_dump(mode="json", exclude={"kernel_file"}) if isinstance(setting, BaseModel) else setting


def _identity(value: object) -> object:
    """Of a function, with the arguments that are bound to it."""
    if isinstance(value, partial):
        return [
            _identity(value.func),
            list(map(_identity, value.args)),
            {k: _identity(v) for k, v in value.keywords.items()},
        ]
    return f"{value.__module__}.{value.__qualname__}" if hasattr(value, "__qualname__") else repr(value)

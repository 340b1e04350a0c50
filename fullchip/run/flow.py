"""The flow: each layer's stages, run over its tiles. A run, a mask set, `--dry-run` and `--only-tile` go through it."""

import errno
import math
import socket
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from fullchip.arrays import Floats, Ints
from fullchip.cache import cache_folder
from fullchip.chip.execution.executor import Executor, Watcher
from fullchip.chip.execution.graph import Graph, LayerGraph
from fullchip.chip.execution.pool import Pool
from fullchip.chip.execution.tasks import Context, Outcome, State
from fullchip.chip.extracts import Extracts
from fullchip.chip.memory import MemoryLimit, TooDenseError, no_images
from fullchip.chip.stage import Figures, Stage
from fullchip.chip.stages.cells import cell_stages
from fullchip.chip.stages.encode import contour_stages, encode_stage
from fullchip.chip.stages.methods import method_stages
from fullchip.chip.stages.own import followed
from fullchip.chip.stages.partition import densest_stage, partition_stage
from fullchip.chip.stages.verify import totals_stage
from fullchip.chip.stitch import Stitcher, stitching
from fullchip.chip.store.records import Record
from fullchip.chip.store.storage import Folder, Storage, StorageError
from fullchip.chip.store.tiles import TileStore, key_of
from fullchip.chip.tiling.plan import Plan
from fullchip.chip.tiling.reader import LayoutRead, read_and_plan
from fullchip.correct.opc.assemble import mask_reach_nm
from fullchip.errors import IncompleteRunError, InputError
from fullchip.geometry.boxes import Box
from fullchip.layout.read.isolation import Reader
from fullchip.litho.process import Process
from fullchip.run.folder import STORE, RunFolder
from fullchip.run.request import Request
from fullchip.stopwatch import Cost


@dataclass(frozen=True)
class Chip:
    """A layout that has been read, and what is to be done to it."""

    read: LayoutRead
    plan: Plan
    stages: list[Stage]
    remarks: str  # what the reader printed
    extracts: Extracts


@dataclass(frozen=True)
class LayerRun:
    """A layer that is ready for the flow. A run has one, and a mask set has one for each of its layers."""

    request: Request
    chip: Chip
    context: Context
    watcher: Watcher
    out: Path  # where its layout files are written


@dataclass(frozen=True)
class Done:
    """What a flow leaves of a layer besides its layout files and its store."""

    graph: LayerGraph
    cost: Cost
    sums: dict[str, Record] = field(default_factory=dict)  # of the whole chip, by stage

    def figures(self) -> list[Figures]:
        return [stage.figures(self.sums[stage.name]) for stage in self.graph.stages if stage.figures]


def run_flow(layers: Sequence[LayerRun], pool: Pool, only: Sequence[int] = ()) -> dict[str, Done]:
    """Take the layers' tiles, or `only` some, through their stages in one graph. The results go by layer name."""
    stores = {layer.request.name: layer.context.store for layer in layers}
    graphs = [_layer_graph(layer, stores, pool, only) for layer in layers]
    executor = Executor(Graph(*graphs), pool, {layer.request.name: layer.watcher for layer in layers})
    done = {graph.name: Done(graph, executor.costs[graph.name]) for graph in graphs}
    for layer in layers:
        with done[layer.request.name].cost.timing("model"):
            _prepare_workers(layer.context, layer.watcher)
    if not any(cache_folder().rglob("*.nbi")):  # numba keeps an index for each compiled function
        layers[0].watcher.announce("Compiling the inner loops on the first tiles; later runs reuse them")
    with ExitStack() as files:
        stitchers = {layer.request.name: _stitchers(layer, files) for layer in layers}
        try:
            for node, record in executor.results():
                name, stage = node.layer.name, node.stage
                if stage.file:
                    with done[name].cost.timing("stitch"):
                        stitchers[name][stage].append(record)
                else:
                    done[name].sums[stage.name] = record
        except TooDenseError:
            raise _densest_refused(layers, graphs, pool) from None
    for layer in layers:
        if count := len(executor.set_aside[layer.request.name]):
            tiles, log = len(layer.chip.plan), RunFolder(layer.request.out).log_file
            raise IncompleteRunError(f"{count} of {tiles} tiles kept failing (see {log} for places and errors)")
    return done


def _layer_graph(layer: LayerRun, stores: Mapping[str, TileStore], pool: Pool, only: Sequence[int]) -> LayerGraph:
    request, limit_bytes = layer.request, pool.admit(layer.context)
    memory = replace(layer.context.memory, limit_bytes=request.resources.memory_bytes or limit_bytes)
    context = replace(layer.context, memory=memory, stores=stores)
    return LayerGraph(layer.chip.stages, layer.chip.plan, context, request.reuse, only, request.name)


def _stitchers(layer: LayerRun, files: ExitStack) -> dict[Stage, Stitcher]:
    open_file = partial(stitching, grid_nm=layer.chip.plan.grid_nm, top_cell=layer.chip.read.inputs[0].cell)
    return {stage: files.enter_context(open_file(layer.out / stage.file)) for stage in layer.chip.stages if stage.file}


@contextmanager
def read_chip(request: Request, folder: RunFolder) -> Iterator[Chip]:
    with reading(request, folder) as reader, chip_of(request, reader, folder) as chip:
        yield chip


def reading(request: Request, folder: RunFolder) -> closing[Reader]:
    """Start a process that reads the layer and plans the tiles, and goes on to write extracts to the folder."""
    recipe, files = request.recipe, dict.fromkeys(str(source.path) for source in request.sources)
    folder.extracts.mkdir()
    tiling = request.tiling(mask_reach_nm(recipe) if request.output else 0)
    steps = partial(read_and_plan, request.all_sources, recipe.mask.grid_nm, tiling, folder.extracts)
    return closing(Reader(steps, " and ".join(files)))


@contextmanager
def chip_of(request: Request, reader: Reader, folder: RunFolder) -> Iterator[Chip]:
    """Wait for the reader's plan."""
    try:
        read: LayoutRead = reader.answer()
    except InputError as error:
        raise InputError(request.said(error)) from None
    plan = Plan(read.tiles, request.recipe.mask.grid_nm)
    with closing(Extracts(reader, read, folder.extracts)) as extracts:
        stages = [partition_stage(read.inputs, read.unit_nm, extracts), *later_stages(request, plan)]
        yield Chip(read, plan, followed(stages, request.stages), reader.printed(), extracts)


def later_stages(request: Request, plan: Plan) -> list[Stage]:
    """Those after `partition`."""
    recipe, output, layer = request.recipe, request.output, request.sources[0].layers[0][0]
    own = (
        []
        if request.is_drawn
        else [
            *method_stages(plan, recipe, layer, makes_mask=output is not None),
            totals_stage(plan, recipe, request.waivers),
            *([encode_stage("encode", "results", "mask", output)] if output else []),
            *(contour_stages(layer) if request.contours else []),
        ]
    )
    if not request.checks:
        return own
    from fullchip.chip.stages.checks import check_stages, protect_stages

    among = request.name, request.checks, request.recipes
    return [*protect_stages(*among), *own, *check_stages(*among, request.check_waivers)]


def cells_at_places(chip: Chip, context: Context, pool: Pool, points_um: Floats) -> dict[int, str]:
    """The name of the cell at each point, by the point's number, where one can be told. The workers look them up."""
    plan, stages = cell_stages(chip.plan, points_um, chip.extracts, context.scratch)
    if not len(plan):
        return {}
    found = _sum_of(stages, plan, context, pool, _Strict())["found"]
    return {place: chip.read.cell_names[cell] for place, cell in found.tolist()}


class _Strict:
    """A watcher that tells nothing, and sets nothing aside."""

    def planned(self, stage: Stage, tiles: Ints) -> None: ...

    def started(self, stage: Stage) -> None: ...

    def timed(self, stage: Stage, seconds: float) -> None: ...

    def announce(self, text: str) -> None: ...

    def ended(self, stage: Stage, tile: int, outcome: Outcome) -> None:
        if outcome.state is State.FAILED:
            raise IncompleteRunError(f"the {stage.name} stage failed: {outcome.brief[0]}")


@contextmanager
def opened_store(request: Request, chip: Chip, folder: RunFolder) -> Iterator[Context]:
    """Its scratch space is named after the folder, so that a dead run's is found and cleared."""
    storage = request.storage or Folder(folder.path / STORE)
    scratch = f".scratch-{key_of(socket.gethostname(), str(folder.path))[:16]}"
    try:
        store = TileStore.create(storage, {stage.kind for stage in chip.stages if not (stage.file or stage.merge)})
    except StorageError as error:
        if request.storage is None or getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"--store {error}; give a folder or a bucket that you can write to") from None
    _clear(storage, scratch, folder)
    try:
        yield Context(request.recipe, store, f"{scratch}/{uuid.uuid4().hex}", memory_of(request, chip.stages))
    finally:
        chip.extracts.stop_uploads()
        _clear(storage, scratch, folder)


def _clear(storage: Storage, scratch: str, folder: RunFolder) -> None:
    """What stays there takes room, but misleads no run."""
    try:
        storage.remove(scratch)
    except StorageError as error:
        folder.announce(f"{error}; files are left in its {scratch}")


def memory_of(request: Request, stages: Sequence[Stage]) -> MemoryLimit:
    return MemoryLimit(request.recipe, list({no_images, *(stage.peak_bytes for stage in stages)}), math.inf)


def _prepare_workers(context: Context, watcher: Watcher) -> None:
    context.share_kernel_file()
    Process.from_recipe(context.recipe, watcher.announce)  # once, here: the workers then find its kernels in the cache


def _densest_refused(layers: Sequence[LayerRun], graphs: Sequence[LayerGraph], pool: Pool) -> InputError:
    """Some window does not fit. The advice must hold for all, so look at each."""
    refusals = []
    for layer, graph in zip(layers, graphs, strict=True):
        memory, chip = graph.context.memory, layer.chip
        densest = _sum_of([chip.stages[0], densest_stage(memory)], chip.plan, layer.context, pool, layer.watcher)
        fitting_nm, core = densest["fitting_nm"].item(), Box(*densest["core"].tolist())
        refusals.append((fitting_nm, layer.request.said(memory.refusal(core, fitting_nm))))
    return TooDenseError(min(refusals)[1])


def _sum_of(stages: Sequence[Stage], plan: Plan, context: Context, pool: Pool, watcher: Watcher) -> Record:
    ((_, record),) = Executor(Graph(LayerGraph(stages, plan, context)), pool, {"": watcher}).results()
    return record

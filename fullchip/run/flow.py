"""The flow: a request's stages, run over its tiles. A whole run, `--dry-run` and `--only-tile` all go through it."""

import errno
import math
import socket
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from fullchip.arrays import Floats, Ints
from fullchip.cache import cache_folder
from fullchip.chip.execution.executor import Executor, Watcher
from fullchip.chip.execution.graph import Graph
from fullchip.chip.execution.pool import Pool
from fullchip.chip.execution.tasks import Context, Outcome, State
from fullchip.chip.extracts import Extracts
from fullchip.chip.memory import MemoryLimit, TooDenseError
from fullchip.chip.stage import Figures, Stage
from fullchip.chip.stages.cells import cell_stages
from fullchip.chip.stages.encode import contour_stages, encode_stage
from fullchip.chip.stages.methods import method_stages
from fullchip.chip.stages.partition import densest_stage, partition_stage
from fullchip.chip.stages.verify import totals_stage
from fullchip.chip.stitch import stitching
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
class Done:
    """What a flow leaves besides its layout files and its store."""

    graph: Graph
    cost: Cost
    sums: dict[str, Record] = field(default_factory=dict)  # of the whole chip, by stage

    def figures(self) -> list[Figures]:
        stages = {node.stage.name: node.stage for node in self.graph.nodes}
        return [stage.figures(self.sums[name]) for name, stage in stages.items() if stage.figures]


def run_flow(
    request: Request, chip: Chip, context: Context, pool: Pool, watcher: Watcher, out: Path, only: Sequence[int] = ()
) -> Done:
    """Take the chip's tiles, or `only` some, through its stages. The layout files are written to `out`."""
    limit_bytes = pool.admit(context)
    memory = replace(context.memory, limit_bytes=request.resources.memory_bytes or limit_bytes)
    done = Done(Graph(chip.stages, chip.plan, replace(context, memory=memory), request.reuse, only), Cost())
    with done.cost.timing("model"):
        _prepare_workers(context, watcher)
    executor, stitch = Executor(done.graph, pool, watcher, done.cost), partial(done.cost.timing, "stitch")
    with ExitStack() as files:
        open_file = partial(stitching, grid_nm=chip.plan.grid_nm, top_cell=chip.read.inputs[0].cell)
        stitchers = {stage: files.enter_context(open_file(out / stage.file)) for stage in chip.stages if stage.file}
        try:
            for stage, record in executor.results():
                if stage.file:
                    with stitch():
                        stitchers[stage].append(record)
                else:
                    done.sums[stage.name] = record
        except TooDenseError:
            raise _densest_refused(chip, context, memory, pool, watcher) from None
    if count := len(executor.set_aside):
        log = RunFolder(request.out).log_file
        raise IncompleteRunError(f"{count} of {len(chip.plan)} tiles kept failing (see {log} for places and errors)")
    return done


@contextmanager
def read_chip(
    request: Request, folder: RunFolder, meanwhile: Callable[[Callable[[], bool]], None] | None = None
) -> Iterator[Chip]:
    """Read the layout in a process of its own, which plans the tiles and goes on to write extracts to the folder.

    `meanwhile` is called while it reads, with a test of whether the plan is ready.
    """
    recipe, files = request.recipe, dict.fromkeys(str(source.path) for source in request.sources)
    folder.extracts.mkdir()
    tiling = request.tiling(mask_reach_nm(recipe) if request.output else 0)
    steps = partial(read_and_plan, request.sources, recipe.mask.grid_nm, tiling, folder.extracts)
    with closing(Reader(steps, " and ".join(files))) as reader:
        if meanwhile:
            meanwhile(reader.has_answer)
        read: LayoutRead = reader.answer()
        plan = Plan(read.tiles, recipe.mask.grid_nm)
        with closing(Extracts(reader, read, folder.extracts)) as extracts:
            stages = [partition_stage(read.inputs, read.unit_nm, extracts), *later_stages(request, plan)]
            yield Chip(read, plan, stages, reader.printed(), extracts)


def later_stages(request: Request, plan: Plan) -> list[Stage]:
    """Those after `partition`."""
    recipe, output, layer = request.recipe, request.output, request.sources[0].layers[0][0]
    return [
        *method_stages(plan, recipe, layer, makes_mask=output is not None),
        totals_stage(plan, recipe, request.waivers),
        *([encode_stage("encode", "results", "mask", output)] if output else []),
        *(contour_stages(layer) if request.contours else []),
    ]


def cells_at_places(chip: Chip, context: Context, pool: Pool, points_um: Floats) -> dict[int, str]:
    """The name of the cell at each point, by the point's number, where one can be told. The workers look them up."""
    plan, stages = cell_stages(chip.plan, points_um, chip.extracts, context.scratch)
    if not len(plan):
        return {}
    sums = [record for _, record in Executor(Graph(stages, plan, context), pool, _Strict(), Cost()).results()]
    return {place: chip.read.cell_names[cell] for place, cell in sums[0]["found"].tolist()}


class _Strict:
    """A watcher that tells nothing, and sets nothing aside."""

    def planned(self, stage: Stage, tiles: Ints) -> None: ...

    def started(self, stage: Stage) -> None: ...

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
    return MemoryLimit(request.recipe, list({stage.peak_bytes for stage in stages}), math.inf)


def _prepare_workers(context: Context, watcher: Watcher) -> None:
    context.share_kernel_file()
    Process.from_recipe(context.recipe, watcher.announce)  # once, here: the workers then find its kernels in the cache
    if not any(cache_folder().rglob("*.nbi")):  # numba keeps an index for each compiled function
        watcher.announce("Compiling the inner loops on the first tiles; later runs reuse them")


def _densest_refused(chip: Chip, context: Context, memory: MemoryLimit, pool: Pool, watcher: Watcher) -> InputError:
    """Some window does not fit. The advice must hold for all, so look at each."""
    graph = Graph([chip.stages[0], densest_stage(memory)], chip.plan, context)
    ((_, densest),) = Executor(graph, pool, watcher, Cost()).results()
    return memory.refusal(Box(*densest["core"].tolist()), densest["fitting_nm"].item())

"""A whole run of one layer or several: claim the folders, read the layout, find workers, run the flow, and publish."""

import logging
import platform
import traceback
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any, Protocol

from fullchip.chip.execution.monitor import Monitor
from fullchip.chip.execution.pool import Pool
from fullchip.chip.execution.tasks import algorithm_version
from fullchip.chip.store.tiles import LostRecordError
from fullchip.errors import IncompleteRunError, InputError
from fullchip.recipe.files import load_recipe, recipe_text
from fullchip.recipe.notices import notices_of
from fullchip.run.flow import Chip, LayerRun, chip_of, opened_store, reading, run_flow
from fullchip.run.folder import METRICS, RECIPE, UNFINISHED_RECIPE, RunFolder, claimed
from fullchip.run.outputs import Finished, write_outputs
from fullchip.run.progress import Progress, RunWatcher, monitored, on_dashboard, verdict_of
from fullchip.run.request import Request
from fullchip.run.workers import Workers
from fullchip.threads import one_thread
from fullchip.version import __version__

_PASSES = 3  # over the chip, when records are lost while the run goes on
_LIBRARIES = ("numpy", "scipy", "numba", "klayout", "zarr", "dask", "distributed")


class Overall(Protocol):
    """What a mask set makes of its layers together."""

    metrics: dict[str, Any]  # once it has written its outputs

    def start(self) -> RunFolder:
        """The layout has been read. Gives the set's folder."""

    def write(self, layers: Sequence[Finished]) -> None:
        """Its own outputs, while the workers are still there."""

    def publishing(self) -> AbstractContextManager[None]:
        """Within this, the layers' outputs are published."""


def execute(requests: Sequence[Request], progress: Progress, overall: Overall | None = None) -> list[Finished]:
    """Fill the folder of a run, or those of a mask set's layers."""
    inputs = [source.path for request in requests for source in request.sources]
    with ExitStack() as held:
        folders = [held.enter_context(claimed(request.out, request.command, inputs)) for request in requests]
        for request, folder in zip(requests, folders, strict=True):
            held.enter_context(folder.keeping(request.snapshots, request.out, inputs))
        workers = held.enter_context(closing(Workers(requests)))
        with ExitStack() as hidden:
            for folder in folders:
                hidden.enter_context(folder.earlier_status_hidden(back_after=BaseException))
            recipes = list(map(_recipe_bytes, requests, folders))
            readers = [held.enter_context(one) for one in map(reading, requests, folders)]
            workers.start_early(lambda: all(reader.has_answer() for reader in readers))
            chips = [held.enter_context(one) for one in map(chip_of, requests, readers, folders)]
        for request, folder, recipe in reversed(list(zip(requests, folders, recipes, strict=True))):
            held.enter_context(_explained(request, folder))
            held.enter_context(folder.attempt(recipe))
        for request, chip, folder in zip(requests, chips, folders, strict=True):
            _log_start(request, chip, folder)
        top, plans = overall.start() if overall else folders[0], [chip.plan for chip in chips]
        with (
            monitored(top, requests, plans, folders) as monitor,
            _ready(requests, chips, folders, workers, progress, monitor) as (layers, pool),
        ):
            finished = _until_whole(layers, folders, pool, overall)
            with overall.publishing() if overall else nullcontext():
                for folder in folders:
                    folder.publish()
            _tell_verdicts(monitor, finished, top, overall)
            for request, done in ((layer.request, layer.done) for layer in finished):
                if request.storage is None and request.region_um is None:  # a region uses few of the chip's records
                    done.graph.context.store.prune(done.graph.used_keys())
        for folder in folders:
            folder.log("Done")
    return finished


@contextmanager
def _ready(
    requests: Sequence[Request],
    chips: Sequence[Chip],
    folders: Sequence[RunFolder],
    workers: Workers,
    progress: Progress,
    monitor: Monitor,
) -> Iterator[tuple[list[LayerRun], Pool]]:
    """The layers with their stores open and their progress watched, and the workers."""
    with ExitStack() as held:
        contexts = [held.enter_context(one) for one in map(opened_store, requests, chips, folders)]
        held.enter_context(one_thread())
        pool, layers = held.enter_context(workers.pool(chips, folders[0].announce)), []
        if pool.client:
            held.enter_context(on_dashboard(monitor, requests[0], pool.client, folders[0].announce))
        for request, chip, context, folder in zip(requests, chips, contexts, folders, strict=True):
            watcher = RunWatcher(request, chip.plan, folder, progress, monitor)
            layers.append(LayerRun(request, chip, context, watcher, folder.scratch))
        yield layers, pool


def _tell_verdicts(monitor: Monitor, finished: Sequence[Finished], top: RunFolder, overall: Overall | None) -> None:
    judged = [layer for layer in finished if not layer.request.is_drawn]
    for layer in judged:
        monitor.judged(layer.folder.path, verdict_of(layer.metrics))
    if overall:
        monitor.judged(top.path, verdict_of(overall.metrics, [layer.metrics for layer in judged]))


@contextmanager
def _explained(request: Request, folder: RunFolder) -> Iterator[None]:
    """Log why a run stopped, and turn an unforeseen error into one that leads to the log."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        with suppress(OSError):  # the disk may be full
            folder.log(f"Stopped: {traceback.format_exc()}")
        if (folder.path / METRICS).exists() and folder.recipe_file.name == UNFINISHED_RECIPE:
            logging.getLogger("fullchip").warning(f"The outputs in {request.out} are still those of the earlier run")
        if isinstance(error, Exception) and not isinstance(error, IncompleteRunError):
            log = RunFolder(request.out).log_file
            raise IncompleteRunError(f"{type(error).__name__}: {error} (see {log})") from error
        raise


def _until_whole(
    layers: Sequence[LayerRun], folders: Sequence[RunFolder], pool: Pool, overall: Overall | None, passes: int = _PASSES
) -> list[Finished]:
    """A new pass checks every record as a resumed run would, and redoes only the bad ones."""
    try:
        done = run_flow(layers, pool)
        finished = [
            write_outputs(layer, done[layer.request.name], folder, pool)
            for layer, folder in zip(layers, folders, strict=True)
        ]
        if overall:
            overall.write(finished)
        return finished
    except LostRecordError as error:
        if passes == 1:
            raise
        folders[0].announce(f"{error}; checking every tile again")
    again = [replace(one, context=replace(one.context, scratch=f"{one.context.scratch}-again")) for one in layers]
    return _until_whole(again, folders, pool, overall, passes - 1)


def _recipe_bytes(request: Request, folder: RunFolder) -> bytes:
    """The text of the run's recipe. A run can be repeated from the folder's own, which then keeps its text."""
    for own in (folder.path / RECIPE, folder.path / UNFINISHED_RECIPE):
        if request.recipe_file and own.exists() and own.samefile(request.recipe_file):
            if load_recipe(own) != request.recipe:
                raise InputError(
                    f"--out {request.out} would overwrite the input {request.recipe_file} with changed settings; "
                    "give a copy of that file, or another folder"
                )
            return own.read_bytes()
    return recipe_text(request.recipe).encode()


def _log_start(request: Request, chip: Chip, folder: RunFolder) -> None:
    folder.log(f"fullchip {__version__} {request.command}, algorithm {algorithm_version()}")
    folder.log(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    folder.log(", ".join(f"{name} {version(name)}" for name in _LIBRARIES))
    for given in chip.read.inputs:
        role = f"Hotspot {given.source.marker}" if given.source.marker else "Input"
        folder.log(f"{role}: {given.source}, cell {given.cell}, sha256 {given.sha256}")
    if request.region_um:
        folder.log(f"Region: {','.join(map(str, request.region_um))} um")
    for waiver in request.waivers:
        folder.log(f"Waiver: {waiver.model_dump_json(exclude_none=True)}")
    for line in chip.remarks.splitlines()[:20]:
        folder.announce(f"Reader: {line}")
    for notice in notices_of(request.recipe):
        folder.log(f"Notice: {notice}")
    count, side_um = len(chip.read.tiles), request.recipe.tiles.core_nm / 1000
    folder.announce(request.said(f"{chip.read.inputs[0].source}: {count} tile{'s' * (count != 1)} of {side_um:.3g} um"))

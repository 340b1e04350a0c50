"""A whole run: claim its folder, read the layout, find workers, run the flow, and publish the outputs."""

import logging
import platform
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

from threadpoolctl import threadpool_limits

from fullchip.chip.execution.monitor import Monitor
from fullchip.chip.execution.pool import Pool
from fullchip.chip.execution.tasks import Context, algorithm_version
from fullchip.chip.store.tiles import LostRecordError
from fullchip.chip.tiling.plan import Plan
from fullchip.errors import IncompleteRunError, InputError
from fullchip.recipe.files import load_recipe, recipe_text
from fullchip.recipe.notices import notices_of
from fullchip.run.flow import Chip, Done, cells_at_places, opened_store, read_chip, run_flow
from fullchip.run.folder import METRICS, RECIPE, UNFINISHED_RECIPE, RunFolder, claimed
from fullchip.run.outputs import write_outputs
from fullchip.run.progress import Progress, RunWatcher
from fullchip.run.request import Request
from fullchip.run.workers import Workers
from fullchip.version import __version__

_PASSES = 3  # over the chip, when records are lost while the run goes on
_LIBRARIES = ("numpy", "scipy", "numba", "klayout", "zarr", "dask", "distributed")


def execute(request: Request, progress: Progress) -> dict[str, Any]:
    """Fill the run's folder, and give its metrics."""
    with (
        claimed(request.out, request.command, [source.path for source in request.sources]) as folder,
        ExitStack() as reading,
        closing(Workers(request)) as workers,
    ):
        with folder.earlier_status_hidden(back_after=BaseException):
            recipe = _recipe_bytes(request, folder)
            chip = reading.enter_context(read_chip(request, folder, meanwhile=workers.start_early))
        with _explained(request, folder), folder.attempt(recipe):
            _log_start(request, chip, folder)
            with (
                opened_store(request, chip, folder) as context,
                threadpool_limits(1),
                workers.pool(chip, folder.announce) as pool,
                _monitored(folder, chip.plan, pool) as monitor,
            ):
                watcher = RunWatcher(request, chip.plan, folder, progress, monitor)
                done, metrics = _until_whole(request, chip, context, pool, watcher, folder)
                folder.publish()
                if request.storage is None and request.region_um is None:  # a region uses few of the chip's records
                    context.store.prune(done.graph.used_keys())
            folder.log("Done")
    return metrics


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
    request: Request,
    chip: Chip,
    context: Context,
    pool: Pool,
    watcher: RunWatcher,
    folder: RunFolder,
    passes: int = _PASSES,
) -> tuple[Done, dict[str, Any]]:
    """A new pass checks every record as a resumed run would, and redoes only the bad ones."""
    try:
        done = run_flow(request, chip, context, pool, watcher, folder.scratch)
        return done, write_outputs(request, chip, done, folder, partial(cells_at_places, chip, context, pool))
    except LostRecordError as error:
        if passes == 1:
            raise
        folder.announce(f"{error}; checking every tile again")
    again = replace(context, scratch=f"{context.scratch}-again")
    return _until_whole(request, chip, again, pool, watcher, folder, passes - 1)


@contextmanager
def _monitored(folder: RunFolder, plan: Plan, pool: Pool) -> Iterator[Monitor]:
    monitor, outcome = Monitor(folder.path, plan.boxes("core") * (plan.grid_nm / 1000), pool.client), "failed"
    try:
        yield monitor
        outcome = "finished"
    except KeyboardInterrupt:
        outcome = "interrupted"
        raise
    finally:
        monitor.close(outcome)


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
    folder.announce(f"{chip.read.inputs[0].source}: {count} tile{'s' * (count != 1)} of {side_um:.3g} um")

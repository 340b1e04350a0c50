"""A run from end to end: read, take the tiles through the stages, and write the folder."""

import json
import platform
import shutil
import traceback
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from threadpoolctl import threadpool_limits

from fullchip import __version__
from fullchip.api.folder import STORE, RunFolder, claimed
from fullchip.api.request import Request
from fullchip.cache import cache_folder
from fullchip.chip.flow import Flow, Progress
from fullchip.chip.job import Job, algorithm_version
from fullchip.chip.runner import Runner, run_here
from fullchip.chip.stitch import stitching
from fullchip.chip.store import TileStore
from fullchip.chip.survey import Survey, survey_files
from fullchip.correct.assemble import mask_reach_nm
from fullchip.errors import IncompleteRunError, InputError
from fullchip.layout.isolation import isolated
from fullchip.layout.markers import write_markers
from fullchip.layout.sources import layers_text
from fullchip.litho.model import load_model
from fullchip.recipe.files import load_recipe, recipe_text
from fullchip.report.html import write_report

METRICS_FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "numba", "klayout", "zarr", "dask", "distributed")


def execute(request: Request, progress: Progress) -> dict[str, Any]:
    """Fill the run's folder, and give its metrics."""
    with claimed(request.out, request.command, [source.path for source in request.sources]) as folder:
        keeps_recipe = _reads_own_recipe(request, folder)
        survey, remarks = _survey(request, folder)
        try:
            job = Job(request.recipe, TileStore.create(folder.path / STORE))
            folder.clear(keep=["recipe.toml"] if keeps_recipe else [])
            if not keeps_recipe:
                (folder.path / "recipe.toml").write_text(recipe_text(request.recipe), "utf-8")
            _log_start(request, survey, remarks, folder)
            with threadpool_limits(1), _runner(request, survey, folder) as runner:
                metrics = _run_stages(request, Flow(job, survey, runner, progress), folder)
            folder.publish()
            folder.log("Done")
        except BaseException as error:
            with suppress(OSError):  # the disk may be full
                folder.log(f"Stopped: {traceback.format_exc()}")
            if isinstance(error, Exception) and not isinstance(error, InputError | IncompleteRunError):
                raise IncompleteRunError(f"{type(error).__name__}: {error} (see {request.out / 'run.log'})") from error
            raise
    return metrics


def _run_stages(request: Request, flow: Flow, folder: RunFolder) -> dict[str, Any]:
    recipe, output, target = request.recipe, request.output, flow.survey.inputs[0]
    flow.cost.cpu_seconds["read"] = flow.survey.cpu_seconds
    windows = flow.partition(folder.scratch / "extracts")
    shutil.rmtree(folder.scratch / "extracts", ignore_errors=True)
    with flow.cost.timing("model"):
        load_model(recipe, folder.announce)  # once, here: the workers then find it in the cache
    if not any(cache_folder().rglob("*.nbi")):  # numba keeps an index for each compiled function
        folder.announce("Compiling the inner loops on the first tiles; later runs reuse them")
    corrections, convergence_nm = flow.correct(windows) if output else (None, None)
    results = flow.verify(windows, corrections)
    with (
        stitching(folder.scratch / f"mask.{output.suffix}", output, recipe.mask.grid_nm, target.cell)
        if output
        else nullcontext()
    ) as stitcher:
        statistics, shots = flow.stitch(results, output, stitcher)

    metrics = {"format": METRICS_FORMAT, **statistics.metrics(), "shots": shots, **_run_metrics(request, flow)}
    if convergence_nm is not None:
        metrics["convergence_nm"] = convergence_nm
    hotspots = statistics.hotspots()
    write_markers(folder.scratch / "markers.lyrdb", hotspots, target.cell)
    title = f"{target.source.path.name}, layer {layers_text(target.source.layers)}"
    write_report(folder.scratch / "report.html", title, metrics, hotspots, recipe)
    (folder.scratch / "metrics.json").write_text(json.dumps(metrics, indent=2, allow_nan=False) + "\n")
    return metrics


def _run_metrics(request: Request, flow: Flow) -> dict[str, Any]:
    counts, tiles = flow.cost.counts, flow.survey.tiles
    computed = int(counts.get("corrected" if request.output else "verified", 0))
    covered = [box for tile in tiles if not (box := tile.scope & flow.survey.bounds).is_empty]
    return {
        "tiles": {"total": len(tiles), "computed": computed, "reused": len(tiles) - computed},
        "area_um2": round(sum(box.width * box.height for box in covered) * (request.recipe.mask.grid_nm / 1e3) ** 2, 6),
        "convolutions": int(counts.get("correct_convolutions" if request.output else "verify_convolutions", 0)),
        "convolutions_by_stage": {name: int(counts.get(f"{name}_convolutions", 0)) for name in ("correct", "verify")},
        "cpu_seconds": {stage: round(seconds, 3) for stage, seconds in flow.cost.cpu_seconds.items()},
        "correct_cpu_seconds": {part: round(counts.get(f"{part}_seconds", 0), 3) for part in ("seeding", "simulation")},
    }


def _survey(request: Request, folder: RunFolder) -> tuple[Survey, str]:
    """Also gives the reader's warnings."""
    (extracts := folder.scratch / "extracts").mkdir()
    tiling = request.tiling(mask_reach_nm(request.recipe) if request.output else 0)
    files = " and ".join(str(source.path) for source in request.sources)
    return isolated(partial(survey_files, request.sources, request.recipe.mask.grid_nm, tiling, extracts), files)


def _runner(request: Request, survey: Survey, folder: RunFolder) -> AbstractContextManager[Runner]:
    if len(survey.tiles) == 1 and request.scheduler is None:
        return nullcontext(run_here)
    from fullchip.chip.cluster import dask_runner  # importing Dask costs as much as a small tile

    return dask_runner(request.local_workers(len(survey.tiles)), request.scheduler, folder.announce)


def _reads_own_recipe(request: Request, folder: RunFolder) -> bool:
    """A run can be repeated from its own recipe.toml, which is then an input and is left as it is."""
    own = folder.path / "recipe.toml"
    if request.recipe_file is None or not own.exists() or not own.samefile(request.recipe_file):
        return False
    if load_recipe(own) != request.recipe:
        raise InputError(
            f"--out {request.out} would overwrite the input {request.recipe_file} with changed settings; "
            "edit that file instead, or give another folder"
        )
    return True


def _log_start(request: Request, survey: Survey, remarks: str, folder: RunFolder) -> None:
    folder.log(f"fullchip {__version__} {request.command}, algorithm {algorithm_version()}")
    folder.log(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    folder.log(", ".join(f"{name} {version(name)}" for name in _LIBRARIES))
    for given in survey.inputs:
        folder.log(f"Input: {given.source}, cell {given.cell}, sha256 {given.sha256}")
    if request.region_um:
        folder.log(f"Region: {','.join(map(str, request.region_um))} um")
    for line in remarks.splitlines()[:20]:
        folder.announce(f"Reader: {line}")
    count, side_um = len(survey.tiles), request.recipe.tiles.core_nm / 1000
    folder.announce(f"{survey.inputs[0].source}: {count} tile{'s' * (count != 1)} of {side_um:.3g} um")

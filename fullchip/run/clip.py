"""A clip's correction: a run's flow in this process, with its store in memory and no outputs."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

from fullchip.arrays import Floats
from fullchip.chip.execution.pool import InProcess
from fullchip.chip.stages.encode import verified_tile
from fullchip.chip.stages.verify import Totals
from fullchip.chip.store.finished import StoredRun, plan_record
from fullchip.chip.store.records import from_record
from fullchip.chip.store.storage import Memory
from fullchip.geometry.booleans import from_region
from fullchip.geometry.polygons import Role
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.layout.write.streams import without_holes
from fullchip.litho.process import Process
from fullchip.metrology.sites import owned_sites, site_rows
from fullchip.recipe.settings import Recipe
from fullchip.run.flow import LayerRun, opened_store, read_chip, run_flow
from fullchip.run.folder import claimed
from fullchip.run.outputs import judged
from fullchip.run.progress import RunWatcher
from fullchip.run.request import Request
from fullchip.threads import one_thread
from fullchip.verify.process_window import is_lost


@dataclass(frozen=True)
class Clip:
    stored: StoredRun
    mask: dict[str, list[Floats]]
    sites: dict[str, NDArray[Any]]
    metrics: dict[str, Any]
    hotspots: list[Hotspot]


def correct_clip(request: Request) -> Clip:
    """`request.out` is not touched. The reader and the stitcher work in a private folder, which is gone afterwards."""
    request = replace(request, storage=Memory())
    with (
        tempfile.TemporaryDirectory(prefix="fullchip-") as place,
        claimed(Path(place), request.command, []) as folder,
        read_chip(request, folder) as chip,
        opened_store(request, chip, folder) as context,
        one_thread(),
    ):
        watcher = RunWatcher(request, chip.plan, folder, lambda stage, done, total: None)
        layer = LayerRun(request, chip, context, watcher, folder.scratch)
        (done,) = run_flow([layer], InProcess(sets_aside=False)).values()
        statistics, metrics = judged(layer, from_record(Totals, done.sums["statistics"]), done.figures(), done.cost)
        stored = StoredRun(context.store, plan_record(chip.plan, done.graph.tile_keys(), None))
        mask = _mask_in(folder.scratch / "mask.oas", request)
        return Clip(stored, mask, _site_table(stored, request.recipe), metrics, statistics.hotspots())


def _mask_in(file: Path, request: Request) -> dict[str, list[Floats]]:
    """By role, with the tiles' patches merged."""
    (layout := db.Layout()).read(str(file))
    recipe, mask = request.recipe, {}
    for role in Role:
        if role.mask < recipe.split.masks and (role != Role.SHIFTER or recipe.method == "altpsm"):
            shapes = db.Region(layout.top_cell().begin_shapes_rec(layout.layer(request.sources[0].layers[0][0], role)))
            mask[role.name.lower()] = without_holes(from_region(shapes.merged(True, 0))).rings_um(recipe.mask.grid_nm)
    return mask


def _site_table(stored: StoredRun, recipe: Recipe) -> dict[str, NDArray[Any]]:
    """Verification keeps only sums of its sites, so they are read again."""
    plan, process, parts = stored.plan, Process.from_recipe(recipe), []
    for number in np.flatnonzero(plan["results"].any(1)).tolist():
        window, mask = verified_tile(stored.of_tile("windows", number), stored.of_tile("results", number))
        sites = owned_sites(window, site_rows(window, recipe))
        points_nm = sites.points * window.unit_nm
        printed = process.printed(window, mask, process.corners)
        errors_nm = printed.epe_nm(points_nm, sites.normals, recipe.verify.search_nm).astype(float)
        band_nm = np.where(is_lost(errors_nm, recipe), np.nan, np.ptp(errors_nm, axis=0))
        points_um = (points_nm + plan["frame"][number, :2] * plan["grid_nm"]) / 1000
        parts.append((*points_um.T, *sites.normals.T + 0.0, sites.is_end, errors_nm[0], band_nm))
    names = "x_um", "y_um", "normal_x", "normal_y", "is_line_end", "epe_nm", "pv_band_nm"
    return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))

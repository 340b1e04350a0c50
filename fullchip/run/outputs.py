"""What a run leaves beside its mask: the stored plan, the metrics, the report, markers, layer properties and tables."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from PIL.Image import Image

from fullchip.arrays import Floats
from fullchip.chip.execution.pool import Pool
from fullchip.chip.stage import Cycles, Figures
from fullchip.chip.stages.encode import BAND, PRINT
from fullchip.chip.stages.verify import TILE_FIGURES, Totals, chip_maps
from fullchip.chip.store.datasets import write_maps, write_tiles
from fullchip.chip.store.finished import StoredRun, plan_record
from fullchip.chip.store.records import Record, from_record
from fullchip.chip.store.storage import Folder
from fullchip.chip.store.tiles import TileStore
from fullchip.chip.tiling.reader import LayoutRead
from fullchip.cost.writing import writing_metrics
from fullchip.geometry.polygons import Role
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.litho.process import Process
from fullchip.recipe.settings import Recipe
from fullchip.report.html import write_report
from fullchip.report.klayout import Shown, write_for_klayout
from fullchip.report.pictures import FILLS, key_colours, place_picture
from fullchip.report.plots import Row, write_csv
from fullchip.report.review import Listing, Review, ranked
from fullchip.run.flow import Chip, Done, LayerRun, cells_at_places
from fullchip.run.folder import STORE, RunFolder
from fullchip.run.request import Request
from fullchip.run.review import (
    CONTEXT_NM,
    PICTURE_PIXELS,
    CellsAt,
    head_of,
    in_their_cells,
    listing_of,
    waiver_uses,
    worst_places,
)
from fullchip.stopwatch import Cost
from fullchip.verify.hotspots.register import Group, HotspotRegister
from fullchip.verify.statistics.chip import ChipStatistics

METRICS_FORMAT = 1
HOTSPOT_COLUMNS = ("kind", "severity", "x_um", "y_um", "x0_um", "y0_um", "x1_um", "y1_um", "pattern", "cell", "note")

_CORNERS_TOLD = 9  # of a cycle, in a note
_PICTURES = 60, 80  # at most, in a small run and in a large one
_VIEW_NM = 1000  # scaled


@dataclass(frozen=True)
class Finished:
    """A layer whose outputs lie in its folder's scratch space."""

    request: Request
    chip: Chip
    done: Done
    folder: RunFolder
    stored: StoredRun
    cells_at: CellsAt
    metrics: dict[str, Any]  # of a layer that is taken as drawn, only what it cost
    hotspots: Sequence[Hotspot] = ()
    review: Review | None = None


def write_outputs(layer: LayerRun, done: Done, folder: RunFolder, pool: Pool) -> Finished:
    """Write the plan and every file to the folder's scratch space. A layer taken as drawn has only a plan."""
    request, chip, cells_at = layer.request, layer.chip, partial(cells_at_places, layer.chip, layer.context, pool)
    own_kinds = [stage.kind for stage in request.stages if not stage.figures]  # those that run for each tile
    plan = plan_record(chip.plan, done.graph.tile_keys(*own_kinds), request.storage)
    stored = StoredRun(TileStore.create(Folder(folder.path / STORE), ["plans"]), new_plan=plan)
    finished = partial(Finished, request, chip, done, folder, stored, cells_at)
    if request.is_drawn:
        stored.own.write("plans", "latest", plan)
        return finished(_run_metrics(request, chip, done.cost))
    recipe, totals, figures = request.recipe, from_record(Totals, done.sums["statistics"]), done.figures()
    statistics, metrics = judged(layer, totals, figures, done.cost)
    metrics["recipe_sha256"] = hashlib.sha256(folder.recipe_file.read_bytes()).hexdigest()
    maps = chip_maps(chip.plan, recipe).arrays(totals.maps)
    aside = TileStore.create(Folder(folder.scratch / STORE), ["plans"])
    aside.write("plans", "latest", plan)
    aside.write("plans", "maps", maps)
    write_maps(aside.storage, maps)
    write_tiles(aside.storage, tiles := _tile_table(totals), plan, chip.read.unit_nm)
    rows = (dict(zip(tiles, row.tolist(), strict=True)) for row in np.column_stack([*tiles.values()]))
    write_csv(folder.scratch / "tiles.csv", rows, digits=8)
    cycles_um = {box: corners for one in figures for box, corners in one.cycles_um.items()}
    hotspots, review = _write_review(request, chip.read, statistics, metrics, maps, folder, stored, cells_at, cycles_um)
    (folder.scratch / "metrics.json").write_text(json.dumps(metrics, indent=2, allow_nan=False) + "\n")
    for notice in statistics.register.waiver_notices(request.waivers):
        folder.announce(request.said(notice))
    return finished(metrics, hotspots, review)


def judged(
    layer: LayerRun, totals: Totals, figures: Sequence[Figures], cost: Cost
) -> tuple[ChipStatistics, dict[str, Any]]:
    """A layer's statistics, and those of its metrics that need no folder."""
    request, recipe = layer.request, layer.request.recipe
    statistics = ChipStatistics(totals.sums, recipe, request.waivers, [one.hotspots for one in figures])
    metrics = {"format": METRICS_FORMAT, **statistics.metrics(), **writing_metrics(totals.shots, recipe.writer)}
    metrics |= _run_metrics(request, layer.chip, cost)
    metrics |= {key: value for one in figures for key, value in one.metrics.items()}
    return statistics, metrics | totals.complexity.metrics(metrics["area_um2"], recipe) | _extent(request, layer.chip)


def _extent(request: Request, chip: Chip) -> dict[str, Any]:
    """Which part of the layout the figures belong to."""
    region, bounds = request.tiling(0).region, chip.read.bounds
    is_partial = region and (region & bounds != bounds or (chip.plan.boxes("scope") != chip.plan.boxes("core")).any())
    return {
        "region_um": request.region_um and list(map(float, request.region_um)),
        "partial": bool(is_partial),
    }


def _run_metrics(request: Request, chip: Chip, cost: Cost) -> dict[str, Any]:
    counts, tiles = cost.counts, chip.read.tiles
    made = [counts.get(name, 0) for name in (["corrected", request.recipe.method] if request.output else ["verified"])]
    computed = min(int(max(made)), len(tiles))
    covered = chip.plan.boxes("scope").clip(chip.read.bounds[:2] * 2, chip.read.bounds[2:] * 2)
    area = float((covered[:, 2:] - covered[:, :2]).clip(0).prod(1, float).sum())
    return {
        "tiles": {"total": len(tiles), "computed": computed, "reused": len(tiles) - computed},
        "area_um2": round(area * (request.recipe.mask.grid_nm / 1e3) ** 2, 6),
        "convolutions": int(counts.get("correct_convolutions" if request.output else "verify_convolutions", 0)),
        "convolutions_by_stage": {name: int(counts.get(f"{name}_convolutions", 0)) for name in ("correct", "verify")},
        "cpu_seconds": {
            stage: round(seconds, 3)
            for stage, seconds in ({"read": chip.extracts.cpu_seconds} | cost.cpu_seconds).items()
        },
        "correct_cpu_seconds": {part: round(counts.get(f"{part}_seconds", 0), 3) for part in ("seeding", "simulation")},
    }


def _write_review(
    request: Request,
    read: LayoutRead,
    statistics: ChipStatistics,
    metrics: dict[str, Any],
    maps: dict[str, Floats],
    folder: RunFolder,
    stored: StoredRun,
    cells_at: CellsAt,
    cycles_um: Cycles,
) -> tuple[list[Hotspot], Review]:
    target, scratch, recipe, register = read.inputs[0], folder.scratch, request.recipe, statistics.register
    hotspots, groups = statistics.hotspots(), ranked(statistics.groups())
    named = in_their_cells([*hotspots, *(group.worst for group in groups)], target.cell, cells_at)
    named = {key: _with_cycle(hotspot, cycles_um) for key, hotspot in named.items()}
    hotspots, groups = [named[hotspot] for hotspot in hotspots], [g._replace(worst=named[g.worst]) for g in groups]
    write_csv(scratch / "hotspots.csv", map(hotspot_row, hotspots), HOTSPOT_COLUMNS, digits=10)
    command = write_for_klayout(scratch, request.out, shown_layers(request), hotspots, target.cell)

    listing = _listing([*groups, *worst_places(hotspots)], register, recipe, stored, len(read.tiles))
    head, waivers = head_of(request, read.inputs, command), waiver_uses(request.waivers, [register])
    write_report(scratch / "report.html", review := Review(head, metrics, recipe, listing, maps, waivers))
    return hotspots, review


def _listing(groups: list[Group], register: HotspotRegister, recipe: Recipe, stored: StoredRun, tiles: int) -> Listing:
    process = Process.from_recipe(recipe)

    def draw(view_nm: Floats) -> Image | None:
        place = stored.around(view_nm, CONTEXT_NM * recipe.scale)
        return place_picture(place, process, PICTURE_PIXELS) if place else None

    listing = listing_of(groups, register, draw, _VIEW_NM * recipe.scale, tiles, _PICTURES)
    return replace(listing, key=key_colours(recipe.split.masks))


def _with_cycle(hotspot: Hotspot, cycles_um: Cycles) -> Hotspot:
    if hotspot.kind != "split_conflict" or hotspot.box_um not in cycles_um:
        return hotspot
    corners = tuple((x, y) for x, y in cycles_um[hotspot.box_um].round(4).tolist())
    places = " ".join(f"{x:.3f},{y:.3f}" for x, y in corners[:_CORNERS_TOLD]) + " …" * (len(corners) > _CORNERS_TOLD)
    return hotspot._replace(note=f"{hotspot.note}; a cycle of {len(corners)} gaps, at {places}", cycle_um=corners)


def hotspot_row(hotspot: Hotspot) -> Row:
    values = (
        hotspot.kind,
        hotspot.severity,
        *hotspot.centre_um,
        *hotspot.box_um,
        hotspot.pattern,
        hotspot.cell,
        hotspot.note,
    )
    return dict(zip(HOTSPOT_COLUMNS, values, strict=True))


def shown_layers(request: Request) -> list[Shown]:
    target, out = request.sources[0], request.out
    number, shown = target.layers[0][0], [Shown(target.path, layer, "target") for layer in target.layers]
    if request.output:
        roles = [role for role in Role if role.mask < request.recipe.split.masks]
        roles = [role for role in roles if role != Role.SHIFTER or request.recipe.method == "altpsm"]
        shown += [Shown(out / f"mask.{request.output.suffix}", (number, role), FILLS[role]) for role in roles]
        if request.recipe.method == "dsa":
            shown.append(Shown(out / "guides.oas", (number, 0), "target", "guide"))
            shown.append(Shown(out / "guides.oas", (number, 1), "print", "predicted contact"))
    for mask in filter(lambda source: source.is_mask, request.sources):
        role = Role.SHIFTER if mask.is_shifter else Role.MAIN.on_mask(mask.mask_number)
        shown += [Shown(mask.path, layer, FILLS[role]) for layer in mask.layers]
    if request.contours:
        shown += [
            Shown(out / "contours.oas", (number, kind), name) for kind, name in ((BAND, "PV band"), (PRINT, "print"))
        ]
    return shown


def _tile_table(totals: Totals) -> Record:
    names = ("tile", "x0_um", "y0_um", "x1_um", "y1_um", *TILE_FIGURES)
    rows = np.column_stack([totals.by_tile[:, 0], totals.scopes_nm / 1000, totals.by_tile[:, 1:].round(4)])
    table = dict(zip(names, rows[np.argsort(rows[:, 0])].T, strict=True))
    return table | {name: table[name].astype(np.int64) for name in ("tile", "sites", "shots")}

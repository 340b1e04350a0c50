"""Multiple patterning on a chip: survey the tiles, colour the chip once, and give each window its masks' shares."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fullchip.arrays import Floats, offsets_of
from fullchip.chip.stage import Figures, Job, Neighbours, Own, Placed, Stage, WholeChip
from fullchip.chip.stages.colouring import OTHER_CORES, TILE_NUMBER, colours_from, colours_record, origins_of
from fullchip.chip.store.records import (
    Record,
    from_record,
    layers_from,
    layers_record,
    mask_from,
    record_of,
    window_from,
    window_record,
)
from fullchip.chip.tiling.plan import Plan
from fullchip.correct.split.assignment import assigned
from fullchip.correct.split.pieces import Survey, surveyed
from fullchip.correct.split.shares import Paint, shared_by_masks, shared_by_paint
from fullchip.correct.split.stitches import Stitches
from fullchip.geometry.boxes import Box, refined
from fullchip.recipe.settings import Recipe
from fullchip.verify.hotspots.findings import Finding, Hotspots
from fullchip.verify.hotspots.patterns import patterns_at
from fullchip.verify.hotspots.register import box_um

_SETTINGS = "mask.grid_nm", "split.masks", "split.space_nm", "split.stitches", "split.overlap_nm"
_SCALE = "optics.wavelength_nm", "optics.na"


def split_stages(plan: Plan, recipe: Recipe, makes_mask: bool) -> list[Stage]:
    """They give the windows their `parts`. A given mask is not coloured anew, but shows its own colours."""
    drawn = Own("windows")
    if not makes_mask:
        return [Stage("split", split_as_given, (drawn,), (*_SETTINGS, "verify.min_neck_nm"), makes="windows")]
    scopes_nm = plan.boxes("scope")[plan.is_written] * plan.grid_nm
    figures = partial(_figures, recipe, scopes_nm[:, :2].min(0), scopes_nm[:, 2:].max(0))
    return [
        Stage("survey", survey, (drawn, OTHER_CORES), (*_SETTINGS, *_SCALE), makes="surveys"),
        Stage("colour", colour, (WholeChip("surveys"),), _SETTINGS, makes="colours", figures=figures),
        Stage(
            "paint", paint, (Own("surveys"), Own("colours"), TILE_NUMBER), _SETTINGS, makes="paints", by_content=True
        ),
        Stage("split", split, (drawn, Neighbours("paints")), _SETTINGS, makes="windows", by_content=True),
    ]


def survey(job: Job, stored: Record, neighbours: Sequence[Box]) -> Record:
    window = window_from(stored)
    step = window.units(job.recipe.mask.grid_nm)
    pieces, found = surveyed(window, [refined(core, step) for core in neighbours], job.recipe)
    middles_nm = (found.gaps.boxes[:, :2] + found.gaps.boxes[:, 2:]) / 2 * window.unit_nm
    found = replace(found, gaps=replace(found.gaps, patterns=patterns_at(middles_nm, window, job.recipe)))
    return record_of(found) | layers_record({0: pieces}) | {name: stored[name] for name in ("core", "unit_nm")}


def colour(job: Job, tiles: Sequence[Placed]) -> Record:
    """The mask of each piece of each tile, and the chip's conflicts."""
    origins, unit_nm = origins_of(tiles, job.recipe.mask.grid_nm)
    found = assigned([from_record(Survey, tile.record) for tile in tiles], origins, job.recipe.split.masks)
    gaps = found.conflicts
    conflicts = Hotspots.of(Finding.SPLIT_CONFLICT, gaps.boxes * unit_nm, np.sqrt(gaps.squares) * unit_nm)
    return {
        **colours_record([masks.astype(np.int8) for masks in found.masks]),
        **record_of(replace(conflicts, pattern=gaps.patterns)),
        "cycles_nm": np.vstack([np.empty((0, 2)), *found.cycles]) * unit_nm,
        "cycle_starts": offsets_of(np.array(list(map(len, found.cycles)), np.int64)),
        "areas": found.areas,
        "counts": np.array([found.shapes, found.stitches, found.unproven_shapes]),
    }


def paint(job: Job, stored: Record, colours: Record, number: int) -> Record:
    core, pieces, found = Box(*stored["core"].tolist()), layers_from(stored)[0], from_record(Survey, stored)
    painted = Paint.of(core, pieces, found, colours_from(colours, number), job.recipe.split.masks)
    return {"core": stored["core"], **layers_record(dict(enumerate(painted.free))), **record_of(painted.stitches)}


def split(job: Job, stored: Record, paints: Sequence[Placed]) -> Record:
    window = window_from(stored)
    step = window.units(job.recipe.mask.grid_nm)
    placed = [_paint_from(one.record).shifted(one.offset[0] * step, one.offset[1] * step) for one in paints]
    return stored | window_record(shared_by_paint(window, placed, job.recipe))


def split_as_given(job: Job, stored: Record) -> Record:
    return stored | window_record(shared_by_masks(window_from(stored), mask_from(stored), job.recipe))


def _paint_from(record: Record) -> Paint:
    free = [pieces for _, pieces in sorted(layers_from(record).items())]
    return Paint(Box(*record["core"].tolist()), free, from_record(Stitches, record))


def _figures(recipe: Recipe, low_nm: Floats, high_nm: Floats, colours: Record) -> Figures:
    """A conflict counts if it touches what is written, which lies between the two corners."""
    conflicts, (shapes, stitches, unproven) = from_record(Hotspots, colours), colours["counts"].tolist()
    counted = conflicts[np.asarray(((conflicts.box_nm[:, 2:] >= low_nm) & (conflicts.box_nm[:, :2] <= high_nm)).all(1))]
    metrics = {
        "masks": recipe.split.masks,
        "shapes": shapes,
        "conflicts": len(counted),
        "stitches": stitches,
        "area_shares": (colours["areas"] / max(colours["areas"].sum(), 1)).round(4).tolist(),
        "unproven_shapes": unproven,
    }
    rings_um = np.split(colours["cycles_nm"] / 1000, colours["cycle_starts"][1:-1])
    cycles = {box_um(box, recipe): ring for box, ring in zip(conflicts.box_nm, rings_um, strict=False) if len(ring) > 1}
    return Figures({"split": metrics}, counted, cycles)

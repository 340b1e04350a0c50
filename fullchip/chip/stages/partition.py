"""The stages that make each tile's target: its window of the drawing, and that window retargeted and sized."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fullchip.chip.extracts import Extracts
from fullchip.chip.memory import MemoryLimit
from fullchip.chip.stage import Batches, Files, Given, Job, Own, Placed, Stage
from fullchip.chip.stages.opc import FRAGMENT_SETTINGS
from fullchip.chip.store.records import Record, mask_from, mask_record, window_from, window_record
from fullchip.chip.tiling.plan import Plan, Tile
from fullchip.chip.tiling.reader import Input
from fullchip.correct.opc.retarget import retargeted
from fullchip.correct.resist_target import sized_for_etch
from fullchip.geometry.booleans import given_mask, snapped
from fullchip.geometry.boxes import Box, refined
from fullchip.geometry.gaps import closed_gaps
from fullchip.geometry.polygons import Polygons, stacked
from fullchip.geometry.thinning import thinned
from fullchip.geometry.window import Window
from fullchip.layout.read.extracts import cut_window
from fullchip.recipe.settings import Recipe

_SHORT = 1 / 8  # of the mask's least width: a curve of shorter edges is thinned
_STRAY = 1 / 4  # of the mask grid: how far that may move it


def partition_stage(inputs: Sequence[Input], unit_nm: float, extracts: Extracts) -> Stage:
    """Windows are keyed by their content. Resume, repeats and design changes all follow from that."""
    needs = Given(_tile), Files(extracts.keys)
    run = partial(partition, inputs=inputs, unit_nm=unit_nm)
    settings = "mask.grid_nm", "mask.min_width_nm", "cleanup"
    return Stage("partition", run, needs, settings, makes="windows", by_content=True)


def partition(job: Job, tile: Tile, extracts: Sequence[Record], inputs: Sequence[Input], unit_nm: float) -> Record:
    """Cut the tile's window out of its extracts, and clean it. A given mask is cut too, and stays as it is."""
    step, masks, markers = round(job.recipe.mask.grid_nm / unit_nm), dict[int, dict[str, Polygons]](), {}
    frame, core = refined(tile.frame, step), refined(tile.core, step)
    for given, extract in zip(inputs, extracts, strict=True):
        source, shapes = given.source, cut_window(extract["bytes"].tobytes(), frame, given.units_per_dbu)
        if source.is_mask:
            # If the file's unit is on the grid, only the crossings of slanted edges can lie off it.
            is_rounded = given.units_per_dbu % step == 0 and (shapes.vertices % step).any()
            part = "assists" if source.is_assist else "shifters" if source.is_shifter else "plain"
            masks.setdefault(source.mask_number, {})[part] = snapped(shapes, step) if is_rounded else shapes
        elif source.marker is None:
            drawn = shapes
        elif len(shapes):
            markers[source.marker] = shapes
    window = replace(cleaned(drawn, frame, core, unit_nm, job.recipe), markers=markers)
    mask = stacked(given_mask(**layers) for layers in masks.values())
    if (fitting_nm := job.memory.fitting_core_nm(window, mask.values())) < math.inf:
        raise job.memory.refusal(tile.core, fitting_nm)
    return window_record(window) | mask_record(mask)


def cleaned(drawn: Polygons, frame: Box, core: Box, unit_nm: float, recipe: Recipe) -> Window:
    """The window of shapes that were cut along a frame on the chip, with fine curves thinned and hairlines closed."""
    short, step = _SHORT * recipe.mask.min_width_nm / unit_nm, round(recipe.mask.grid_nm / unit_nm)
    target, gaps = closed_gaps(thinned(drawn, short, _STRAY * step, frame[:2]), recipe.cleanup.gap_nm / unit_nm)
    frame, core = (box.shifted(-frame.x0, -frame.y0) for box in (frame, core))
    return Window(target, frame, core, unit_nm, {}, gaps, max(len(drawn.vertices) - len(target.vertices), 0))


def retarget(job: Job, drawn: Record) -> Record:
    return drawn | window_record(retargeted(window_from(drawn), job.recipe))


RETARGET = Stage("retarget", retarget, (Own("windows"),), ("retarget", *FRAGMENT_SETTINGS), makes="windows")


def etch_stages(recipe: Recipe) -> list[Stage]:
    """They make the resist's pattern the target of correction."""
    settings = "etch", "optics.wavelength_nm", "optics.na", "mask.grid_nm"
    return [Stage("size", size, (Own("windows"),), settings, makes="windows")] if recipe.etch.most_nm else []


def size(job: Job, drawn: Record) -> Record:
    """The masks of a split layer are etched one by one, so each one's share is sized alone."""
    window = window_from(drawn)
    parts = tuple(sized_for_etch(part, job.recipe) for part in window.parts)
    return drawn | window_record(replace(window, parts=parts) if parts else sized_for_etch(window, job.recipe))


def densest_stage(memory: MemoryLimit) -> Stage:
    """Finds the core of the tile that is farthest from fitting in memory, and the side of one that would fit."""
    return Stage("densest", partial(_densest, memory), (Batches("windows"),), merge=_least)


def _densest(memory: MemoryLimit, job: Job, windows: Sequence[Placed]) -> Record:
    records = ((one.record, one.tile) for one in windows)
    fitting = ((memory.fitting_core_nm(window_from(one), mask_from(one).values()), tile) for one, tile in records)
    return _least([{"fitting_nm": np.array(nm), "core": np.array(tile.core)} for nm, tile in fitting if tile])


def _least(records: Sequence[Record]) -> Record:
    return min(records, key=lambda record: record["fitting_nm"].item())


def _tile(plan: Plan, number: int) -> Tile:
    return plan.tiles[number]

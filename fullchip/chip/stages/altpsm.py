"""Alternating phases on a chip: summarise the tiles, colour the chip once, then synthesize in coloured passes."""

from collections.abc import Sequence
from functools import partial

from fullchip.chip.stage import Figures, Given, Job, Own, Placed, Stage, WholeChip
from fullchip.chip.stages.colouring import OTHER_CORES, TILE_NUMBER, colours_from, colours_record, origins_of
from fullchip.chip.stages.inlays import DRAW, drawing_inlay
from fullchip.chip.stages.passes import later_cores, passes, solved_in_crop
from fullchip.chip.store.records import Record, from_record, record_of, window_from
from fullchip.chip.tiling.plan import Plan
from fullchip.correct.altpsm.assignment import Summary, assigned, summarised
from fullchip.correct.altpsm.synthesis import synthesize_window
from fullchip.geometry.boxes import Box, refined
from fullchip.recipe.settings import Recipe
from fullchip.verify.hotspots.findings import Finding, Hotspots


def altpsm_stages(plan: Plan, recipe: Recipe) -> list[Stage]:
    settings, drawn = ("mask.grid_nm", "altpsm"), Own("windows")
    phases = [
        Stage("summarise", summarise, (drawn, OTHER_CORES), settings, makes="gaps"),
        Stage("phases", assign_phases, (WholeChip("gaps"),), settings, figures=_conflicts),
        Stage("draw", draw_phases, (drawn, Own("phases"), TILE_NUMBER), settings, makes="inlays", by_content=True),
    ]
    solver = partial(solved_in_crop, synthesize_window)
    synthesis = passes("altpsm", solver, ["altpsm"], [Given(later_cores)], plan, recipe)
    return (phases if recipe.altpsm.assign_phases else [DRAW]) + synthesis


def summarise(job: Job, stored: Record, neighbours: Sequence[Box]) -> Record:
    window = window_from(stored)
    step = window.units(job.recipe.mask.grid_nm)
    summary = summarised(window, [refined(core, step) for core in neighbours], job.recipe.altpsm)
    return record_of(summary) | {"unit_nm": stored["unit_nm"]}


def assign_phases(job: Job, tiles: Sequence[Placed]) -> Record:
    """Which shapes of each tile's window are at 180°, and the chip's conflicts."""
    origins, unit_nm = origins_of(tiles, job.recipe.mask.grid_nm)
    found = assigned([from_record(Summary, tile.record) for tile in tiles], origins, unit_nm, job.recipe.altpsm)
    conflicts = Hotspots.of(Finding.PHASE_CONFLICT, found.conflicts_nm, found.conflict_distances)
    return colours_record(found.shifted) | record_of(conflicts)


def draw_phases(job: Job, stored: Record, phases: Record, number: int) -> Record:
    return drawing_inlay(window_from(stored), job.recipe.mask.grid_nm, colours_from(phases, number))


def _conflicts(phases: Record) -> Figures:
    conflicts = from_record(Hotspots, phases)
    return Figures({"phase_conflicts": len(conflicts)}, conflicts)

"""Inverse lithography on a chip: of every tile, from the mask of edge OPC."""

from collections.abc import Sequence

import klayout.db as db

from fullchip.chip.stage import Job, Stage
from fullchip.chip.stages.opc import FRAGMENT_SETTINGS
from fullchip.chip.stages.passes import Reworked, on_grid, passes, solved_in_crop
from fullchip.chip.tiling.plan import Plan
from fullchip.correct.ilt.window import invert_window
from fullchip.geometry.booleans import to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Mask, Polygons, by_mask, stacked
from fullchip.geometry.window import Window
from fullchip.layout.sources import KEEP, NO_ASSIST
from fullchip.recipe.settings import Recipe


def ilt_stages(plan: Plan, recipe: Recipe) -> list[Stage]:
    return passes("ilt", invert, FRAGMENT_SETTINGS, (), plan, recipe)


def invert(job: Job, window: Window, start: Mask, free: Sequence[Box]) -> Reworked:
    """Each mask of a split layer is inverted alone. One with nothing to print here stays as it is."""
    free, masks = clear_of_markers(free, window, job), by_mask(start)
    found = [solved_in_crop(invert_window, job, *one, free) for one in zip(window.by_mask(), masks, strict=True)]
    mask = stacked(one.mask or old for one, old in zip(found, masks, strict=True))
    return Reworked(mask if any(one.mask for one in found) else None, sum(one.convolutions for one in found))


def clear_of_markers(free: Sequence[Box], window: Window, job: Job) -> Sequence[Box]:
    """Under a keep or no-assist marker, and as near it as an edge moves, the mask stays as edge OPC made it."""
    if not (markers := [window.markers[name] for name in (KEEP, NO_ASSIST) if name in window.markers]):
        return free
    marked, grid = db.Region(), window.units(job.recipe.mask.grid_nm)
    for marker in markers:
        for piece in to_region(marker).decompose_trapezoids_to_region().each():
            marked.insert(piece.bbox())
    marked = marked.sized(on_grid(job.recipe, window, job.recipe.opc.max_move_nm) + grid).snapped(grid, grid)
    rest = (to_region(Polygons.from_boxes(free)) - marked).decompose_trapezoids_to_region()
    return [Box(box.left, box.bottom, box.right, box.top) for box in (piece.bbox() for piece in rest.each())]

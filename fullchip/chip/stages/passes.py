"""Coloured passes, for a solver whose result depends on the tiling.

No two neighbours share a colour, and a pass reworks the tiles of one colour. Each sees the mask as the earlier passes
left it, and may change it a little way past its own core, so a seam is last worked on with both sides in view.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fullchip.arrays import Bools
from fullchip.chip.memory import descending
from fullchip.chip.stage import Given, Job, Need, Placed, Stage
from fullchip.chip.stages.inlays import MASK_NEEDS, Inlay, window_mask
from fullchip.chip.stages.opc import MRC_SETTINGS
from fullchip.chip.store.records import Record
from fullchip.chip.tiling.plan import Plan
from fullchip.geometry.booleans import clipped
from fullchip.geometry.boxes import Box, hull, refined
from fullchip.geometry.polygons import Mask, Polygons
from fullchip.geometry.window import DRAWN, Window
from fullchip.layout.sources import CONTACTS
from fullchip.litho.process import PROCESS_SETTINGS, Process
from fullchip.recipe.settings import Recipe

_OVERLAP = 0.2  # how far past its scope a tile may change the mask, in halos
_MARGIN = 0.05  # of unchanged mask round that, along which an inlay is cut
_CONTEXT = 0.6  # of the kernels' reach: what lies farther off hardly moves an edge
_DESCENT_SETTINGS = (
    *PROCESS_SETTINGS,
    *MRC_SETTINGS,
    *("ilt", "method", "opc.min_jog_nm", "tiles.halo_nm", "assist.enabled", "assist.print_margin"),
    *("verify.site_step_nm", "verify.corner_zone_nm", "verify.end_length_nm", "verify.least_end_nm", "verify.stray_nm"),
)


class Reworked(NamedTuple):
    """What a solver gives."""

    mask: Mask | None  # of the whole frame, and as it was outside the free boxes; None if nothing changed
    convolutions: int
    tallies: tuple[int, ...] = ()


Solver = Callable[..., Reworked]  # takes the job, the window, its mask so far, the free boxes, and its extra needs
Descent = Callable[[Window, Recipe, Process, Mask, Sequence[Box], Sequence[Box]], tuple[Mask, int]]


def passes(
    name: str, solver: Solver, settings: Sequence[str], extras: Sequence[Need], plan: Plan, recipe: Recipe
) -> list[Stage]:
    """One stage for each colour. `settings` are those beyond a descent's."""
    count, overlap = int(plan.colours.max()) + 1, round(_OVERLAP * recipe.tiles.halo_nm / plan.grid_nm)
    run, needs = partial(rework, name, solver), (*MASK_NEEDS, Given(partial(_free, overlap)), *extras)
    declared = (*_DESCENT_SETTINGS, *settings)
    return [
        Stage(f"{name} {n + 1}/{count}", run, needs, declared, descending, makes="inlays", where=partial(_coloured, n))
        for n in range(count)
    ]


def rework(
    name: str,
    solver: Solver,
    job: Job,
    stored: Record,
    corrections: Sequence[Placed],
    inlays: Sequence[Placed],
    free: Sequence[Box],
    *extras: Any,
) -> Record:
    """The solver's tallies and, if it changed the mask, an inlay."""
    (window, start), grid_nm = window_mask(job, stored, corrections, inlays), job.recipe.mask.grid_nm
    step = window.units(grid_nm)
    mask, convolutions, tallies = solver(job, window, start, [refined(box, step) for box in free], *extras)
    job.cost.count(correct_convolutions=convolutions, **{name: 1})
    box = hull(free).grown(round(_MARGIN * job.recipe.tiles.halo_nm / grid_nm))
    return {"tallies": np.array(tallies, np.int64)} | ({} if mask is None else Inlay.cut(mask, box, step).record())


def later_cores(plan: Plan, number: int) -> list[Box]:
    """Those of a tile's neighbours whose turn is still to come, in its own grid steps."""
    tiles, colours = plan.tiles, plan.colours
    return [tiles[number].local(tiles[near].core) for near in plan.nearby(number) if colours[near] > colours[number]]


def solved_in_crop(
    descent: Descent, job: Job, window: Window, start: Mask, free: Sequence[Box], later: Sequence[Box] = ()
) -> Reworked:
    """A solver that simulates only the free boxes and their surroundings. `later` is as `later_cores` gives it."""
    if not free:
        return Reworked(None, 0)
    crop, shapes, (x, y) = cropped(job.recipe, window, start, hull(free))
    if not len(crop.target):
        return Reworked(None, 0)
    pending = [refined(core, window.units(job.recipe.mask.grid_nm)).shifted(-x, -y) for core in later]
    mask, convolutions = descent(crop, job.recipe, job.process, shapes, [box.shifted(-x, -y) for box in free], pending)
    return Reworked({role: polygons.shifted(x, y) for role, polygons in mask.items()}, convolutions)


def cropped(recipe: Recipe, window: Window, mask: Mask, core: Box) -> tuple[Window, Mask, tuple[int, int]]:
    """A smaller window round a core, its mask, and where its origin lies in the larger one."""
    frame = core.grown(on_grid(recipe, window, _CONTEXT * recipe.model.reach_nm)) & window.frame
    shift = -frame.x0, -frame.y0

    def cut(polygons: Polygons) -> Polygons:
        return clipped(polygons, frame).shifted(*shift)

    # An etched print is judged by the drawing, and a guide by its contacts.
    drawn = {name: cut(window.markers[name]) for name in (DRAWN, CONTACTS) if name in window.markers}
    crop = Window(cut(window.target), frame.shifted(*shift), core.shifted(*shift), window.unit_nm, drawn)
    return crop, {role: cut(polygons) for role, polygons in mask.items()}, frame[:2]


def on_grid(recipe: Recipe, window: Window, length_nm: float) -> int:
    """A length in the window's units, rounded to the mask grid."""
    return round(length_nm / recipe.mask.grid_nm) * window.units(recipe.mask.grid_nm)


def _coloured(colour: int, plan: Plan) -> Bools:
    coloured: Bools = plan.is_written & (plan.colours == colour)
    return coloured


def _free(overlap: int, plan: Plan, number: int) -> list[Box]:
    """Where a tile may change the mask, in its own coordinates. What lies in no core would never be written."""
    tiles, box = plan.tiles, plan.tiles[number].scope.grown(overlap)
    parts = [part for near in plan.nearby(number) if not (part := tiles[near].core & box).is_empty]
    is_whole = sum(part.area for part in parts) == hull(parts).area
    return [tiles[number].local(part) for part in ([hull(parts)] if is_whole else parts)]

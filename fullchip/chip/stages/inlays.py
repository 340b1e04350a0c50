"""A window's mask, put together from what the stages have made of it.

It starts as the corrections of the tile and its neighbours. ILT, repair, phases and DSA then add *inlays*: boxes of
reworked mask, each of which replaces all that was in its box.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Bools
from fullchip.chip.stage import Job, Neighbours, Own, Placed, Stage
from fullchip.chip.stages.opc import corrections_from
from fullchip.chip.store.records import Record, mask_from, mask_record, window_from
from fullchip.correct.opc.assemble import assemble_mask
from fullchip.geometry.booleans import merged, snapped
from fullchip.geometry.boxes import Box, covering
from fullchip.geometry.clipping import part_in, shapes_meeting
from fullchip.geometry.polygons import Mask, Polygons, Role, stacked
from fullchip.geometry.window import Window


@dataclass(frozen=True, eq=False)
class Inlay:
    """In steps of the mask grid, so that parting a slanted edge puts no point off it."""

    box: Box
    mask: Mask

    @classmethod
    def cut(cls, mask: Mask, box: Box, step: int) -> "Inlay":
        """From a mask that has `step` units to a step. Along the box's rim, it must still be as it was."""
        return cls(box, {role: part_in(_in_steps(shapes, step), box) for role, shapes in mask.items()})

    @classmethod
    def from_record(cls, record: Record, dx: int, dy: int) -> "Inlay":
        mask = {role: shapes.shifted(dx, dy) for role, shapes in mask_from(record).items()}
        return cls(Box(*record["box"].tolist()).shifted(dx, dy), mask)

    def record(self) -> Record:
        return {"box": np.array(self.box), **mask_record(self.mask)}

    def laid_into(self, mask: Mask, frame: Box, step: int) -> Mask:
        """The frame is in steps too."""
        x0, y0, x1, y1 = box = self.box & frame
        around = (
            frame._replace(y1=y0),
            frame._replace(y0=y1),
            Box(frame.x0, y0, x0, y1),
            Box(x1, y0, frame.x1, y1),
        )
        laid = {}
        for role, new in self.mask.items():
            if not (len(new) or len(mask.get(role, ()))):
                laid[role] = new
                continue
            old = _in_steps(mask.get(role, Polygons.from_rings([])), step)
            meeting, within = shapes_meeting(old, box.grown(1))[0], shapes_meeting(old, box)[1]
            crossing = old.selected(meeting & ~within)
            pieces = [new if box == self.box else part_in(new, frame), *(part_in(crossing, side) for side in around)]
            whole = Polygons.joined([old.selected(~meeting), merged(Polygons.joined(pieces))])
            laid[role] = Polygons(whole.vertices * np.int32(step), whole.offsets)
        return laid


MASK_NEEDS = Own("windows"), Neighbours("corrections"), Neighbours("inlays")  # the arguments of `window_mask`


def window_mask(
    job: Job, stored: Record, corrections: Sequence[Placed], inlays: Sequence[Placed]
) -> tuple[Window, Mask]:
    """The window, and its frame's mask. Without corrections, that starts as the given mask in the window's record."""
    window = window_from(stored)
    step = window.units(job.recipe.mask.grid_nm)
    placed = [(corrections_from(one.record), (one.offset[0] * step, one.offset[1] * step)) for one in corrections]
    assembled = (
        assemble_mask(part, [(own[number], shift) for own, shift in placed], job.recipe)
        for number, part in enumerate(window.by_mask())
    )
    mask = stacked(assembled) if placed else mask_from(stored)
    frame = Box(0, 0, window.frame.x1 // step, window.frame.y1 // step)
    for inlay in inlays:
        if "box" in inlay.record:  # else its pass changed nothing
            mask = Inlay.from_record(inlay.record, *inlay.offset).laid_into(mask, frame, step)
    return window, mask


def drawing_inlay(window: Window, grid_nm: float, shifted: Bools | None = None) -> Record:
    """The core's target as a first mask. `shifted` says which of the window's shapes are at 180°."""
    step = window.units(grid_nm)
    is_shifted = np.zeros(len(window.target), bool) if shifted is None else shifted[window.target.shape]
    parts = {Role.MAIN: ~is_shifted, Role.SHIFTER: is_shifted}
    mask = {role: snapped(window.target.selected(rings), step) for role, rings in parts.items()}
    return Inlay.cut(mask, covering(window.core, step), step).record()


def draw(job: Job, stored: Record) -> Record:
    return drawing_inlay(window_from(stored), job.recipe.mask.grid_nm)


DRAW = Stage("draw", draw, (Own("windows"),), ("mask.grid_nm",), makes="inlays")


def _in_steps(polygons: Polygons, step: int) -> Polygons:
    return Polygons(polygons.vertices // step, polygons.offsets)

"""Each mask's share of a window's target: by the colours that the cores round it were given, or by a given mask."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import klayout.db as db

from fullchip.arrays import Ints
from fullchip.correct.split.pieces import Survey, cut_and_sorted
from fullchip.correct.split.stitches import Stitches
from fullchip.geometry.booleans import clipped, from_region, to_region
from fullchip.geometry.boxes import Box, hull
from fullchip.geometry.polygons import Mask, Polygons, Role, by_mask
from fullchip.geometry.window import DRAWN, Window
from fullchip.recipe.settings import Recipe


class Paint(NamedTuple):
    """The colours of one core."""

    core: Box
    free: list[Polygons]  # by mask: the pieces that the designer left free, cut to the core
    stitches: Stitches  # those that are made, if they touch the core

    @classmethod
    def of(cls, core: Box, pieces: Polygons, survey: Survey, colours: Ints, masks: int) -> "Paint":
        chosen = (((colours == number) & (survey.fixed < 0))[pieces.shape] for number in range(masks))
        slits, (first, second) = survey.stitches.slits, colours[survey.sides].T
        is_made = (first != second) & ((slits[:, :2] <= core[2:]) & (slits[:, 2:] >= core[:2])).all(1)
        return cls(core, [clipped(pieces.selected(rings), core) for rings in chosen], survey.stitches[is_made])

    def shifted(self, dx: int, dy: int) -> "Paint":
        free = [pieces.shifted(dx, dy) for pieces in self.free]
        return Paint(self.core.shifted(dx, dy), free, self.stitches.shifted(dx, dy))


def shared_by_paint(window: Window, paints: Sequence[Paint], recipe: Recipe) -> Window:
    """The window with its parts. They are cut from its own target, so that no seam bends a slanted edge."""
    stitches = Stitches.joined(paint.stitches for paint in paints)
    painted = hull(paint.core for paint in paints) & window.frame  # beyond a region's tiles, nothing has a colour
    free, *coloured = cut_and_sorted(window, stitches, painted, recipe)
    overlaps, shares = to_region(Polygons.from_boxes(stitches.overlaps)), []
    for number, share in enumerate(coloured):
        free.merged_semantics = False
        own, free = free.split_overlapping(to_region(Polygons.joined(paint.free[number] for paint in paints)))
        shares.append(share + own + (overlaps.overlapping(own) & db.Region(db.Box(*painted))))
    return _with_parts(window, shares)


def shared_by_masks(window: Window, masks: Mask, recipe: Recipe) -> Window:
    """The window with the parts that some masks' main shapes cover. One that just grazes a shape has no share in it."""
    target, graze = to_region(window.target), window.units(recipe.verify.min_neck_nm / 2)
    covered = ((target & to_region(mask[Role.MAIN])).sized(-graze) for mask in by_mask(masks))
    return _with_parts(window, (target & one.sized(graze + window.units(recipe.split.space_nm / 4)) for one in covered))


def _with_parts(window: Window, shares: Iterable[db.Region]) -> Window:
    markers = {name: marker for name, marker in window.markers.items() if name != DRAWN}
    targets = (from_region(share.merged(True, 0)) for share in shares)
    return replace(
        window, parts=tuple(Window(one, window.frame, window.core, window.unit_nm, markers) for one in targets)
    )

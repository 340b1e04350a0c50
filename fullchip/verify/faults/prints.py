"""Print faults, everywhere and not only at sites.

Too much print and too little are one problem with the tones swapped. What prints at some corner is held against the
drawn shapes; what fails to print at some corner is held against the spaces between them.
"""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Floats
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.litho.etch import EtchedExposure
from fullchip.litho.exposure import Exposure
from fullchip.litho.process import Process
from fullchip.metrology.sites import real_edges
from fullchip.recipe.settings import Recipe
from fullchip.verify.faults.contours import above_zero, trace_contour
from fullchip.verify.faults.raster import Raster
from fullchip.verify.faults.topology import Blobs, Leftover, grown_into, leftovers
from fullchip.verify.hotspots.findings import Finding, Hotspots, pixel_nm

GROWTH_STEPS = 50  # pixels; a fault depends on nothing farther away than this
_MARGIN = GROWTH_STEPS + 10


class Prints(NamedTuple):
    """The nominal print and the extremes of the process corners, as fields that are positive where they hold."""

    raster: Raster
    nominal: Floats
    ever_printed: Floats
    ever_unprinted: Floats
    band_area_nm2: float  # of the core, where both hold

    def after_etch(self, exposure: Exposure) -> "Prints":
        """The band's area stays the resist's."""
        if not isinstance(exposure, EtchedExposure):
            return self
        fields = self.nominal, self.ever_printed, -self.ever_unprinted
        nominal, most, least = (exposure.after_etch(field, *self.raster.centres_nm) for field in fields)
        return self._replace(nominal=nominal, ever_printed=most, ever_unprinted=-least)


class _Names(NamedTuple):
    stray: Finding
    cut: Finding
    plug: Finding
    neck: Finding


_TOO_MUCH = _Names(Finding.EXTRA, Finding.BRIDGED, Finding.BRIDGED, Finding.NEAR_BRIDGE)
_TOO_LITTLE = _Names(Finding.HOLE, Finding.BROKEN, Finding.MISSING, Finding.PINCH)


def corner_prints(window: Window, exposure: Exposure, recipe: Recipe, process: Process) -> Prints:
    raster = Raster.around(window, pixel_nm(recipe), _MARGIN)
    first, second, *others = exposure.under(process.through_focus()).latent_on(*raster.centres_nm)
    nominal = first
    if others:  # only the brightest and the darkest count
        first, second = np.max([first, second, *others], 0), np.min([first, second, *others], 0)
    low, high = (process.latent_at_edge(way) for way in (1, -1))
    printed, unprinted = np.maximum(first, second), np.minimum(first, second)
    printed -= low
    np.subtract(high, unprinted, out=unprinted)
    return Prints(raster, nominal, printed, unprinted, raster.band_area_nm2(first, second, low, high))


def print_faults(prints: Prints, recipe: Recipe, displaced: Iterable[Prints] = ()) -> Hotspots:
    """Every print fault on the raster, in the core or not. `displaced` are the same prints under overlay."""
    raster, window = prints.raster, prints.raster.window
    drawn = _parted_at_corners(raster.covered(window.target))
    distance = raster.distances(window.target.edges[real_edges(window)], recipe.verify.stray_nm / raster.pixel_nm + 2)
    found = []
    for one in chain([prints], displaced):
        found += _overreach(raster, one.ever_printed, drawn, distance, recipe, _TOO_MUCH)
        found += _overreach(raster, one.ever_unprinted, ~drawn, distance, recipe, _TOO_LITTLE)
    return Hotspots.joined([*found, *_specks(window, recipe)])


def _specks(window: Window, recipe: Recipe) -> list[Hotspots]:
    """Drawn shapes and holes thinner than a pixel, which may slip between the raster's centres."""
    target, starts = window.target, window.target.offsets[:-1]
    boxes = np.hstack([extreme.reduceat(target.vertices, starts) for extreme in (np.minimum, np.maximum)])
    thin = (boxes[:, 2:] - boxes[:, :2]).min(1) * window.unit_nm < pixel_nm(recipe)
    kinds = (Finding.MISSING, target.areas() > 0), (Finding.BRIDGED, target.areas() < 0)
    return [Hotspots.of(finding, boxes[thin & rings] * window.unit_nm) for finding, rings in kinds]


def printed_assists(prints: Prints, assists: Polygons) -> Hotspots:
    """The assists of which some part prints at some corner."""
    if not len(assists):
        return Hotspots.none()
    covered = prints.raster.covered(assists)
    printed = covered & above_zero(prints.ever_printed)
    if not printed.any():
        return Hotspots.none()
    return Hotspots.of(Finding.PRINTED_ASSIST, prints.raster.boxes_nm(Blobs.of(covered, printed)))


def _overreach(
    raster: Raster, field: Floats, drawn: Bools, distance: Floats, recipe: Recipe, names: _Names
) -> list[Hotspots]:
    """Places where the positive part of a field strays from the drawing, or joins or nearly joins parts of it."""
    stray, neck = recipe.verify.stray_nm / raster.pixel_nm, recipe.verify.min_neck_nm / raster.pixel_nm
    present = above_zero(field)
    far, narrow = present & (distance > stray), np.zeros_like(present)
    trace_contour(field, distance, stray, neck, far, narrow)
    far &= ~drawn

    found = []
    grown = grown_into(drawn, present, GROWTH_STEPS)
    if (present > grown).any():
        blobs, kinds = leftovers(grown, present)
        boxes = raster.boxes_nm(blobs)
        found += [Hotspots.of(names.cut, boxes[kinds == Leftover.CUT])]
        found += [Hotspots.of(names.plug, boxes[kinds == Leftover.PLUG])]
        far.put(blobs.pixels_of(kinds == Leftover.ISLAND), True)
        grown.put(blobs.pixels_of(kinds != Leftover.ISLAND), True)
    if far.any():
        found += [Hotspots.of(names.stray, raster.boxes_nm(Blobs.of(far)))]

    # Shut every narrow gap, and ask again. A gap that merely ends, like a notch, is absorbed from its end.
    if narrow.any() and (narrow & ~(shut := grown_into(grown, narrow, GROWTH_STEPS))).any():
        blobs, kinds = leftovers(shut, narrow)
        boxes = raster.boxes_nm(blobs)
        long = (boxes[:, 2:] - boxes[:, :2]).max(1) > 1.5 * raster.pixel_nm
        found += [Hotspots.of(names.neck, boxes[(kinds == Leftover.CUT) | ((kinds == Leftover.PLUG) & long)])]
    return found


def _parted_at_corners(drawn: Bools) -> Bools:
    """The drawing without the pixels that meet only at a corner: such shapes are separate, whichever tone is grown."""
    differs = drawn[:, :-1] != drawn[:, 1:]
    j, i = np.divmod(np.flatnonzero(differs[:-1] & differs[1:] & (drawn[:-1, :-1] != drawn[1:, :-1])), differs.shape[1])
    drawn[j[:, None] + [0, 0, 1, 1], i[:, None] + [0, 1, 0, 1]] = False
    return drawn

"""Where a wire could change masks: on a straight stretch that no other shape comes near.

    ==========           ===========     A neighbour shades the wire as far as `split.space_nm` reaches.
    ##############[#|#]#############     Each unshaded stretch that has room for the overlap [ ] gets one
           ====                          slit |, in its middle or, if it is long, near its left or lower end.

With three masks, a shaded stretch serves too, since its neighbour can take the third. No shadow may start or stop
within it, so that the overlap brings neither mask near anything new.

A place follows from what lies near it alone, so every window that sees it finds the same one.
"""

import math
from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Ints
from fullchip.columns import Columns
from fullchip.geometry.boxes import bounds_of, grown
from fullchip.geometry.index import overlapping
from fullchip.geometry.spans import spans_above
from fullchip.geometry.window import Window
from fullchip.recipe.settings import Recipe

_HALF_SLIT = 2  # units: wide enough that no two windows mistake one side for the other
_WIDEST = 2  # spaces: a wider shape is no wire
_BLOCKING = 1000  # the depth of the shadow of an edge that a slit would cut; other shadows have 1


@dataclass(frozen=True, eq=False)
class Stitches(Columns):
    """Boxes (n, 4), in a window's unit."""

    slits: Ints  # each cuts across its wire, and somewhat beyond
    overlaps: Ints  # the stretch that both masks would print

    @classmethod
    def none(cls) -> "Stitches":
        return cls(*np.empty((2, 0, 4), np.int64))

    def shifted(self, dx: int, dy: int) -> "Stitches":
        by = np.array([dx, dy, dx, dy])
        return Stitches(self.slits + by, self.overlaps + by)


def stitch_places(window: Window, recipe: Recipe) -> Stitches:
    """On horizontal and vertical wires. No two are nearer than the space, as their masks' ends might then be.

    Of two that would be, the less shaded stays.
    """
    if not (recipe.split.stitches and len(window.target)):
        return Stitches.none()
    space, step = window.units(recipe.split.space_nm), window.units(recipe.mask.grid_nm)
    half = step * math.ceil(max(window.units(recipe.split.overlap_nm / 2), _HALF_SLIT) / step)
    edges = window.target.edges.astype(np.int64)
    most = 0 if recipe.split.masks == 2 else _BLOCKING - 1
    (along_x, shade_x), (along_y, shade_y) = (_along_x(one, space, half, step, most) for one in (edges, edges[:, ::-1]))
    found = Stitches.joined([along_x, Stitches(along_y.slits[:, [1, 0, 3, 2]], along_y.overlaps[:, [1, 0, 3, 2]])])
    found = found[np.lexsort((*found.overlaps.T, np.append(shade_x, shade_y)))]
    a, b = overlapping(grown(found.overlaps, space), found.overlaps, 4 * space)
    return found[~np.isin(np.arange(len(found)), a[a > b])]


def _along_x(edges: Ints, space: int, half: int, step: int, most_shade: int) -> tuple[Stitches, Ints]:
    wires = _stretches(edges, _WIDEST * space, 2 * half)
    wire, low, high, shade = _even_stretches(wires, *_shadows(wires, edges, space))
    middles = (low + np.minimum(high, low + 2 * (half + space))) // (2 * step) * step
    fits = (middles - half >= low) & (middles + half <= high) & (shade <= most_shade)
    x, (bottom, top) = middles[fits], wires[wire[fits], 1::2].T
    slits = np.column_stack([x - _HALF_SLIT, bottom - space // 4, x + _HALF_SLIT, top + space // 4])
    return Stitches(slits, np.column_stack([x - half, bottom, x + half, top])), shade[fits]


def _stretches(edges: Ints, widest: int, shortest: int) -> Ints:
    """The boxes between a bottom edge and a top edge above it. One that holds another edge will be shaded by it."""
    flat = edges[edges[:, 1] == edges[:, 3]]
    bottoms, tops = flat[flat[:, 0] < flat[:, 2]][:, [0, 2, 1]], flat[flat[:, 0] > flat[:, 2]][:, [2, 0, 1]]
    a, b = spans_above(bottoms, tops, widest)
    left, right = np.maximum(bottoms[a, 0], tops[b, 0]), np.minimum(bottoms[a, 1], tops[b, 1])
    boxes = np.column_stack([left, bottoms[a, 2], right, tops[b, 2]])
    return np.asarray(boxes[(right - left >= shortest) & (boxes[:, 3] > boxes[:, 1])])


def _shadows(wires: Ints, edges: Ints, space: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Wire, start, stop and depth. Edges turned away from a wire, like its own and its branches' sides, cast none."""
    wire, edge = overlapping(grown(wires, space), bounds_of(edges), 4 * space)
    (x0, y0, x1, y1), (bottom, top) = edges[edge].T, wires[wire, 1::2].T
    above, below = np.minimum(y0, y1) - top, bottom - np.maximum(y0, y1)
    aside = np.maximum(above, below)
    casts = ~np.select([y0 == y1, x0 == x1], [np.where(x0 > x1, above, below) >= 0, aside >= 0], False)
    ys = np.clip([y0, y1], bottom - space, top + space)
    xs = np.where(y0 == y1, [x0, x1], x0 + (ys - y0) * (x1 - x0) / np.where(y0 == y1, 1, y1 - y0))
    reach = np.sqrt(space**2 - aside.clip(0, space) ** 2)
    start, stop = np.floor(xs.min(0) - reach).astype(np.int64), np.ceil(xs.max(0) + reach).astype(np.int64)
    return wire[casts], start[casts], stop[casts], np.where(aside[casts] <= space // 4, _BLOCKING, 1)


def _even_stretches(wires: Ints, wire: Ints, start: Ints, stop: Ints, depth: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Wire, start, stop and total depth of the stretches in which no shadow starts or stops."""
    wire = np.concatenate([wire, wire, np.arange(len(wires)).repeat(2)])
    x = np.concatenate([start, stop, wires[:, ::2].ravel()]).clip(wires[wire, 0], wires[wire, 2])
    changes, order = np.concatenate([depth, -depth, np.zeros(2 * len(wires), int)]), np.lexsort((x, wire))
    wire, x, shade = wire[order], x[order], changes[order].cumsum()
    first = np.flatnonzero((wire[1:] == wire[:-1]) & (x[1:] > x[:-1]))
    return wire[first], x[first], x[first + 1], shade[first]

"""Thinning of curves that are drawn with far more vertices than a mask can follow."""

import numpy as np

from fullchip.arrays import Bools, Floats, offsets_of
from fullchip.geometry.polygons import Polygons

_LEVELS = 6  # of the lattice, each half as coarse as the last


def thinned(shapes: Polygons, short: float, tolerance: float, origin: tuple[int, int]) -> Polygons:
    """The shapes without most vertices between two short edges. The outline moves by at most the tolerance.

    A vertex stays where the outline enters a new cell of a lattice, and where it must stay for the tolerance, the
    lattice is halved. `origin` is where (0, 0) lies on the chip, so all windows keep the same vertices.
    """
    kept = (shapes.lengths >= short) | (shapes.lengths[shapes.preceding] >= short)
    if kept.all():
        return shapes
    points, unsettled = shapes.vertices.astype(np.int64) + origin, ~kept
    for level in range(_LEVELS):
        cells = points // max(int(8 * short) >> level, 1)
        kept |= unsettled & (cells != cells[shapes.preceding]).any(1)
        unsettled = ~kept & (_stray_of_runs(shapes, kept) > tolerance)
    kept |= unsettled
    return _keeping(shapes, kept)


def without_repeats(shapes: Polygons) -> Polygons:
    """The shapes without edges of no length."""
    return _keeping(shapes, shapes.lengths > 0)


def _keeping(shapes: Polygons, kept: Bools) -> Polygons:
    return Polygons(shapes.vertices[kept], offsets_of(np.bincount(shapes.ring[kept], minlength=len(shapes))))


def _stray_of_runs(shapes: Polygons, kept: Bools) -> Floats:
    """For each vertex, how far its run of dropped vertices strays from the chord that would replace it.

    It is infinite in a ring that would be left with under three vertices.
    """
    marks, ring = np.flatnonzero(kept), shapes.ring
    first, stop = np.searchsorted(marks, shapes.offsets[:-1])[ring], np.searchsorted(marks, shapes.offsets[1:])[ring]
    stray, vertex = np.full(len(kept), np.inf), np.flatnonzero(stop - first > 2)
    first, count = first[vertex], (stop - first)[vertex]
    rank = np.cumsum(kept)[vertex] - 1 - first
    start, end = (marks[first + (rank + step) % count] for step in (0, 1))
    chord, offset = ((shapes.vertices[to] - shapes.vertices[start]).astype(float) for to in (end, vertex))
    share = ((offset * chord).sum(1) / (chord**2).sum(1).clip(1)).clip(0, 1)
    farthest = np.zeros(len(kept))
    np.maximum.at(farthest, start, np.hypot(*(offset - share[:, None] * chord).T))
    stray[vertex] = farthest[start]
    return stray

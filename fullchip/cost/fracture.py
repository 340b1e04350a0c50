"""Fracture of a mask into the shots of a shaped-beam writer: rectangles, and trapezoids for shapes with a slant."""

from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, offsets_of
from fullchip.cost.rectangles import fewest_rectangles
from fullchip.cost.trapezoids import trapezoids
from fullchip.layout.polygons import Box, Polygons


class Shots(NamedTuple):
    """Pieces that cover a mask exactly once."""

    rectangles: Ints  # rows of x0, y0, x1, y1
    trapezoids: Floats  # (n, 4, 2): corners, anticlockwise; a triangle repeats one
    anchors: Ints  # (shots, 2): the vertex of the mask that decides who owns each, rectangles first


def fracture(polygons: Polygons) -> Shots:
    """The polygons must not overlap."""
    outline = _corners_only(polygons)
    if not outline.slanted.any():
        rectangles, anchors = fewest_rectangles(outline)
        return Shots(rectangles, np.empty((0, 4, 2)), anchors)
    shape = np.cumsum(outline.areas() > 0)  # a hull and its holes share a number
    has_slant = np.isin(shape, shape[outline.ring[outline.slanted]])
    rectangles, anchors = fewest_rectangles(outline.selected(~has_slant))
    corners, more_anchors = trapezoids(outline.selected(has_slant))
    return Shots(rectangles, corners, np.vstack([anchors, more_anchors]))


def count_shots(polygons: Polygons, core: Box) -> int:
    """How many of the polygons' shots the core owns.

    A shot belongs where a polygon corner on its base lies. Its own corners would serve less well: the cut that makes
    one may start far along a wire, beyond the window.
    """
    return int(core.holds(fracture(polygons).anchors).sum())


def _corners_only(polygons: Polygons) -> Polygons:
    """The same outline without repeated or collinear vertices."""
    moves = polygons.edges[:, 2:] != polygons.vertices
    distinct = _with_vertices(polygons, moves[:, 0] | moves[:, 1])
    dx, dy = (distinct.edges[:, 2:] - distinct.vertices).astype(np.int64).T
    return _with_vertices(distinct, dx[distinct.preceding] * dy != dy[distinct.preceding] * dx)


def _with_vertices(polygons: Polygons, kept: Bools) -> Polygons:
    if kept.all():
        return polygons
    counts = np.bincount(polygons.ring[kept])
    return Polygons(polygons.vertices[kept], offsets_of(counts[counts > 0]))

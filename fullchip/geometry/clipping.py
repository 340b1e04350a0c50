"""Parting polygons along the sides of boxes, so that the parts merge back into the very same outline.

A slanted edge seldom crosses a side on the grid, and bending it there could make a right angle acute, which breaks the
mask rules. So both parts meet at a grid point p just inside the shape, and the part that the edge leaves also gets
the thin triangle that restores the edge:

    a ________________________ b
       ''--..__  |  __..--''
               ''p''
       this box  |  the next
"""

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, offsets_of
from fullchip.geometry.booleans import clipped
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons

_ROOM = 4  # units


def part_in(polygons: Polygons, box: Box) -> Polygons:
    """The box's part of the polygons. Its triangles, a unit or two thick, reach past it to the end of their edge."""
    if box.is_empty or not polygons.slanted.any():
        return clipped(polygons, box)
    start, stop = polygons.vertices.astype(np.int64), polygons.edges[:, 2:].astype(np.int64)
    enters, leaves = np.zeros((2, len(start)), bool)
    entry, exit_, edge = start.copy(), stop.copy(), polygons.slanted
    enters[edge], entry[edge], leaves[edge], exit_[edge] = _crossings(start[edge], stop[edge], box)

    kept = np.column_stack([np.ones(len(start), bool), enters, leaves])
    vertices = np.stack([start, entry, exit_], axis=1)[kept].astype(np.int32)
    bent = Polygons(vertices, offsets_of(kept.sum(1))[polygons.offsets])
    corners = np.stack([entry, stop, exit_], axis=1)[leaves].reshape(-1, 2).astype(np.int32)
    triangles = Polygons(corners, np.arange(0, len(corners) + 1, 3))
    return Polygons.joined([clipped(bent, box), triangles.selected(triangles.areas() > 0)])


def shapes_meeting(polygons: Polygons, box: Box) -> tuple[Bools, Bools]:
    """For each ring, whether its shape's bounds overlap the box, and whether they lie within it."""
    if not len(polygons):
        return np.zeros(0, bool), np.zeros(0, bool)
    shape, (low, high) = polygons.shape, np.hsplit(polygons.bounds(), 2)
    meeting, within = (high > box[:2]) & (low < box[2:]), (low >= box[:2]) & (high <= box[2:])
    return (meeting[:, 0] & meeting[:, 1])[shape], (within[:, 0] & within[:, 1])[shape]


def areas_within(shapes: Polygons, box: Box) -> Floats:
    """Of each shape, by Green's theorem: the integral of x dy round its outline, with both held within the box."""
    x0, y0, x1, y1 = (shapes.edges - np.tile(box[:2], 2)).T.astype(float)
    ys = np.array([y0, y1]).clip(0, box.height)
    xs = x0 + (ys - y0) * (x1 - x0) / np.where(y0 == y1, 1, y1 - y0)
    held, run = xs.clip(0, box.width), xs[1] - xs[0]
    integrals, is_upright = held * (xs - held / 2), abs(run) < 0.01
    means = np.where(is_upright, held[0], (integrals[1] - integrals[0]) / np.where(is_upright, 1, run))
    return np.bincount(shapes.shape[shapes.ring], means * (ys[1] - ys[0])).astype(float)


def _crossings(start: Ints, stop: Ints, box: Box) -> tuple[Bools, Ints, Bools, Ints]:
    """Whether each slanted edge enters the box, and where (else its start); whether it leaves, and where."""
    along = stop - start
    shares = (np.reshape(box, (2, 1, 2)) - start) / along  # (2 sides, n, 2 axes), of the edge's length
    first, last = shares.min(0).max(1).clip(0, 1), shares.max(0).min(1).clip(0, 1)
    inward = np.sign(along[:, ::-1]) * (-1, 1)

    def rounded_inward(share: Floats) -> Ints:
        exact = (inward * along * share[:, None]).round(7)
        # A merge snaps an edge to points within half a unit of it, so keep clear of it where its ends leave room.
        roomy = (np.minimum(share, 1 - share)[:, None] * np.abs(along) >= _ROOM).all(1, keepdims=True)
        clearance = (exact % 1 > 0) * roomy * (1 + np.abs(along / along[:, ::-1])) / 2
        point: Ints = start + inward * np.ceil(exact + clearance).astype(np.int64)
        return point.clip(box[:2], box[2:])

    passes = first < last
    return passes & (first > 0), rounded_inward(first), passes & (last < 1), rounded_inward(last)

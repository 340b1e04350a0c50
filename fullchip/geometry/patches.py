"""Patches: the edges of some shapes round each of many small places, and how two sets of them overlap.

A boolean of two layers takes as long as the layers have vertices, and a check needs one for each direction of overlay.
These loops visit only the few dozen edges round each place.
"""

import math
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Floats, Ints, offsets_of
from fullchip.geometry.index import near
from fullchip.geometry.polygons import Polygons
from fullchip.jit import compiled, inlined


class Patches(NamedTuple):
    """Within its box, a patch bounds the same area as its shapes. It is closed to the left and right only."""

    edges: Floats  # (n, 4)
    starts: Ints  # (places + 1,)

    @classmethod
    def of(cls, polygons: Polygons, boxes: Floats | Ints, place: Ints, shape: Ints) -> "Patches":
        """Each box with the shapes that are paired with it. `place` is in order."""
        firsts = polygons.offsets[np.append(np.flatnonzero(np.diff(polygons.shape, prepend=-1)), len(polygons))]
        pairs, edges = offsets_of(np.bincount(place, minlength=len(boxes))), polygons.edges
        arguments = edges, firsts[shape], firsts[shape + 1], pairs, np.ascontiguousarray(boxes, float)
        starts = _gather(*arguments, np.empty((0, 4)))
        _gather(*arguments, gathered := np.empty((starts[-1], 4)))
        return cls(gathered, starts)

    @classmethod
    def each(cls, polygons: Polygons) -> "Patches":
        """Each ring, whole."""
        return cls(polygons.edges.astype(float), polygons.offsets)

    def shared_areas(self, other: "Patches", shifts: Floats) -> Floats:
        """[place, shift]: the area that lies in both, with these patches shifted."""
        return _shared_areas(*self, *other, np.ascontiguousarray(shifts, float))

    def areas(self) -> Floats:
        x0, y0, x1, y1 = self.edges.T
        place = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        return np.bincount(place, (x0 + x1) * (y1 - y0) / 2, len(self.starts) - 1).astype(float)

    def clearances(
        self, other: "Patches", within: Ints, inside: bool, least: float, far: float
    ) -> tuple[Floats, Floats]:
        """How far each patch keeps inside the other, or outside it: negative where it crosses, and at most `far`.

        Only points `within` its box count. The second result has the box round those that keep less than `least`.
        """
        return _clearances(*self, *other, np.ascontiguousarray(within, float), inside, float(least), float(far))


def shapes_near(polygons: Polygons, boxes: Floats | Ints) -> tuple[Ints, Ints]:
    """Pairs of a box and a shape whose bounds meet it, in the order of the boxes."""
    return near(boxes.astype(float), polygons.bounds().astype(float))


def shapes_on(polygons: Polygons, drawn: Polygons, rows: Ints, boxes: Ints) -> tuple[Ints, Ints, Floats]:
    """For some drawn shapes, each within a box: its rank, a shape of the polygons that it overlaps, and their area."""
    place, shape = shapes_near(polygons, boxes)
    pair = np.arange(len(place))
    own, other = Patches.of(drawn, boxes[place], pair, rows[place]), Patches.of(polygons, boxes[place], pair, shape)
    areas = own.shared_areas(other, np.zeros((1, 2)))[:, 0]
    return place[areas > 1], shape[areas > 1], areas[areas > 1]


@compiled
def _gather(edges: Ints, firsts: Ints, stops: Ints, pairs: Ints, boxes: Floats, out: Floats) -> Ints:
    """Counts each box's edges, and fills `out` if it has room. Those beside the box fall onto its side, and join."""
    starts, count = np.zeros(len(boxes) + 1, np.int64), 0
    for place in range(len(boxes)):
        left, bottom, right, top = boxes[place]
        last_x, last_y = np.nan, np.nan  # the end of the last edge, if that fell onto a side
        for pair in range(pairs[place], pairs[place + 1]):
            for n in range(firsts[pair], stops[pair]):
                x0, y0, x1, y1 = float(edges[n, 0]), float(edges[n, 1]), float(edges[n, 2]), float(edges[n, 3])
                if max(y0, y1) < bottom or min(y0, y1) > top:
                    continue
                v0, v1 = min(max(y0, bottom), top), min(max(y1, bottom), top)
                slope = (x1 - x0) / (y1 - y0) if y1 != y0 else 0.0
                u0, u1 = x0 + slope * (v0 - y0), x1 + slope * (v1 - y1)
                is_beside = max(u0, u1) < left or min(u0, u1) > right
                if is_beside:
                    u0 = u1 = left if u0 < left else right
                if not (is_beside and u0 == last_x and v0 == last_y):
                    count += 1
                    if len(out):
                        out[count - 1, 0], out[count - 1, 1] = u0, v0
                if len(out):
                    out[count - 1, 2], out[count - 1, 3] = u1, v1
                last_x, last_y = u1 if is_beside else np.nan, v1
        starts[place + 1] = count
    return starts


@compiled
def _shared_areas(own: Floats, starts: Ints, other: Floats, other_starts: Ints, shifts: Floats) -> Floats:
    """On a level line, two sets share the sum over their ends a and b of ±max(a − b, 0). That is integrated along y."""
    areas, far = np.zeros((len(starts) - 1, len(shifts))), np.abs(shifts).max()
    for place in range(len(areas)):
        for a in range(starts[place], starts[place + 1]):
            x0, y0, x1, y1 = own[a, 0], own[a, 1], own[a, 2], own[a, 3]
            bottom, top, right = min(y0, y1) - far, max(y0, y1) + far, max(x0, x1) + far
            for b in range(other_starts[place], other_starts[place + 1]):
                u0, v0, u1, v1 = other[b, 0], other[b, 1], other[b, 2], other[b, 3]
                if max(v0, v1) <= bottom or min(v0, v1) >= top or min(u0, u1) >= right or v0 == v1 or y0 == y1:
                    continue
                slope, facing = (x1 - x0) / (y1 - y0), (u1 - u0) / (v1 - v0)
                for shift in range(len(shifts)):
                    dx, dy = shifts[shift, 0], shifts[shift, 1]
                    low, high = max(min(y0, y1) + dy, min(v0, v1)), min(max(y0, y1) + dy, max(v0, v1))
                    if low < high:
                        below = x0 + dx + slope * (low - y0 - dy) - u0 - facing * (low - v0)
                        mean = _mean_above_zero(below, below + (slope - facing) * (high - low))
                        areas[place, shift] += (high - low) * (mean if (y1 > y0) != (v1 > v0) else -mean)
    return areas


@inlined
def _mean_above_zero(start: float, stop: float) -> float:
    """Of max(f, 0), for an f that runs straight from one value to the other."""
    if start * stop >= 0:
        return max(start + stop, 0.0) / 2
    return max(start, stop) ** 2 / (2 * abs(start - stop))


@compiled
def _clearances(
    own: Floats, starts: Ints, other: Floats, other_starts: Ints, within: Floats, inside: bool, least: float, far: float
) -> tuple[Floats, Floats]:
    """Between outlines that do not cross, it is least at a vertex of either. Points along the edges find a crossing."""
    clearances, boxes = np.full(len(starts) - 1, far), np.full((len(starts) - 1, 4), np.inf)
    boxes[:, 2:] = -np.inf
    for place in range(len(clearances)):
        mine, theirs = own[starts[place] : starts[place + 1]], other[other_starts[place] : other_starts[place + 1]]
        left, bottom, right, top = within[place]
        for x0, y0, x1, y1 in mine:
            steps = int(8 * math.hypot(x1 - x0, y1 - y0) / far) + 1
            for step in range(steps):
                x, y = x0 + (x1 - x0) * step / steps, y0 + (y1 - y0) * step / steps
                if left <= x <= right and bottom <= y <= top:
                    _note(clearances, boxes, place, x, y, _depth(theirs, x, y, far) * (1 if inside else -1), least)
        for x, y, _, _ in theirs:
            if left <= x <= right and bottom <= y <= top:
                _note(clearances, boxes, place, x, y, -_depth(mine, x, y, far), least)
    return clearances, boxes


@inlined
def _note(clearances: Floats, boxes: Floats, place: int, x: float, y: float, clearance: float, least: float) -> None:
    clearances[place] = min(clearances[place], clearance)
    if clearance < least:
        boxes[place, 0], boxes[place, 1] = min(boxes[place, 0], x), min(boxes[place, 1], y)
        boxes[place, 2], boxes[place, 3] = max(boxes[place, 2], x), max(boxes[place, 3], y)


@inlined
def _depth(edges: Floats, x: float, y: float, far: float) -> float:
    """A point's distance from a patch's outline, up to `far`. It is positive inside."""
    square, winding = far * far, 0
    for n in range(len(edges)):
        u, v, dx, dy = x - edges[n, 0], y - edges[n, 1], edges[n, 2] - edges[n, 0], edges[n, 3] - edges[n, 1]
        if min(v, v - dy) > far or max(v, v - dy) < -far:
            continue
        if (edges[n, 1] > y) != (edges[n, 3] > y) and u > v * dx / dy:
            winding += 1 if dy < 0 else -1
        along = min(max((u * dx + v * dy) / max(dx * dx + dy * dy, 1e-12), 0.0), 1.0)
        square = min(square, (u - along * dx) ** 2 + (v - along * dy) ** 2)
    return math.sqrt(square) if winding > 0 else -math.sqrt(square)

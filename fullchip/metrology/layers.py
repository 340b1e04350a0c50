"""What checks between layers, and their protection, both measure: the overlay's directions, offsets, and gates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, expand
from fullchip.columns import Columns
from fullchip.geometry.booleans import from_region, to_region
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.rays import first_hits

_DIRECTIONS = 16  # none is more than 11° from the worst, which costs 2 % of the overlay
_NUDGE = 2  # units


def overlay_shifts(overlay: float) -> Floats:
    """(n, 2): the overlay in every direction, after none at all."""
    angles = np.arange(_DIRECTIONS * (overlay > 0)) * 2 * np.pi / _DIRECTIONS
    return np.vstack([np.zeros(2), overlay * np.column_stack([np.cos(angles), np.sin(angles)])])


def ways_out(polygons: Polygons, points: Floats, directions: Floats, limit: float) -> tuple[Floats, Ints]:
    """From each point to the first edge by which its ray leaves a shape: the way, or infinity, and the edge, or −1."""
    return _ways(polygons, points, -directions, -1, limit)


def ways_in(polygons: Polygons, points: Floats, directions: Floats, limit: float) -> tuple[Floats, Ints]:
    """Likewise, to the first by which it enters one."""
    return _ways(polygons, points, directions, 1, limit)


def _ways(polygons: Polygons, points: Floats, normals: Floats, way: int, limit: float) -> tuple[Floats, Ints]:
    ways, edges = np.full(len(points), np.inf), np.full(len(points), -1)
    if len(polygons):
        ray, edge, distance = first_hits(polygons, points, normals, way, int(limit))
        ways[ray], edges[ray] = distance, edge
    return ways, edges


def held(polygons: Polygons, points: Floats) -> Bools:
    """Which points lie in a shape."""
    if not len(polygons):
        return np.zeros(len(points), bool)
    askew = np.tile([np.cos(0.1), np.sin(0.1)], (len(points), 1))  # so that no ray runs along an edge
    limit = 2.0 * np.ptp(polygons.vertices.astype(float))
    return ways_out(polygons, points, askew, limit)[0] < ways_in(polygons, points, askew, limit)[0]


def edge_offsets(polygons: Polygons, points: Floats, normals: Floats, far: float) -> tuple[Floats, Ints]:
    """How far the shapes reach past each point along its normal, up to ±`far`, and the edge that they end at, or −1."""
    starts = points - _NUDGE * normals  # a point may lie on the edge itself
    (ahead, leaving), (behind, entering) = (
        ways_out(polygons, starts, normals, far),
        ways_in(polygons, starts, -normals, far),
    )
    inside = held(polygons, starts)
    return (np.where(inside, ahead, -behind) - _NUDGE).clip(-far, far), np.where(inside, leaving, entering)


def along_edges(polygons: Polygons, edges: Ints, step: float, beyond: float = 0) -> tuple[Ints, Floats]:
    """The middles of equal pieces of some edges, drawn out at both ends: each one's edge, and the way along that."""
    lengths = polygons.lengths[edges] + 2 * beyond
    counts = np.ceil(lengths / step).astype(np.int64)
    row, rank = expand(counts)
    return edges[row], (rank + 0.5) * (lengths / counts)[row] - beyond


def points_on(polygons: Polygons, edges: Ints, along: Floats) -> Floats:
    return np.asarray(polygons.vertices[edges] + along[:, None] * polygons.tangents[edges])


@dataclass(frozen=True, eq=False)
class Cutlines(Columns):
    """Lines across gates, from source to drain."""

    gate: Ints
    middles: Floats
    normals: Floats
    drawn: Floats  # the gate's length


@dataclass(frozen=True, eq=False)
class Gates:
    """Where the drawn poly lies on the drawn active area.

          | poly |
    +-----+-end--+-----+
    |    side   side   |    A gate's length is the way between its sides.
    |     |      |     |
    +-----+-end--+-----+    active
          +------+          The end cap is what lies past an end.
    """

    poly: Polygons
    active: Polygons

    @cached_property
    def shapes(self) -> Polygons:
        return from_region((to_region(self.poly) & to_region(self.active)).merged(True, 0))

    @cached_property
    def middles(self) -> Floats:
        """Of the shapes' edges."""
        return self.shapes.vertices + self.shapes.runs / 2

    @cached_property
    def is_end(self) -> Bools:
        """For each edge. A gate that stops short of the active area's rim has an end all the same."""
        shapes, gate = self.shapes, self.shapes.shape[self.shapes.ring]
        on_rim = ~held(self.active, self.middles + _NUDGE * shapes.normals)
        passes = held(self.poly, self.middles + _NUDGE * shapes.normals)
        depths, opposite = self._across(self.middles, shapes.normals)
        is_shut_in = np.bincount(gate, on_rim)[gate] == 0
        is_tip = (shapes.turns > 0) & (shapes.turns[shapes.following] > 0)
        return np.asarray(on_rim | is_tip & (passes[opposite] | is_shut_in & (shapes.lengths <= depths)))

    def cutlines(self, step: float, beyond: float = 0) -> Cutlines:
        """Between sides that face each other. At a gate's ends, they go on so far `beyond` the drawn active area."""
        shapes, (x, y) = self.shapes, self.shapes.normals.T
        edge, along = along_edges(shapes, np.flatnonzero(~self.is_end & ((x > 0) | (x == 0) & (y > 0))), step, beyond)
        within = along.clip(1, shapes.lengths[edge] - 1)
        normals, beside = shapes.normals[edge], np.where(along < within, shapes.preceding[edge], shapes.following[edge])
        drawn, opposite = self._across(points_on(shapes, edge, within), normals)
        # A ray from a step in a side, or from the outside of a bend, runs along the gate.
        middles = points_on(shapes, edge, within) - drawn.clip(max=2**31)[:, None] / 2 * normals
        is_cut = np.isfinite(drawn) & ~self.is_end[opposite] & ~self._runs_along(middles, normals, drawn)
        kept = is_cut & ((along == within) | self.is_end[beside])
        middles += (along - within)[:, None] * shapes.tangents[edge]
        return Cutlines(shapes.shape[shapes.ring[edge[kept]]], middles[kept], normals[kept], drawn[kept])

    def _runs_along(self, middles: Floats, normals: Floats, drawn: Floats) -> Bools:
        """Whether the gate has two sides across each line, which are nearer than its own."""
        first, second = (self._across(middles, way * normals[:, ::-1] * [1, -1]) for way in (1, -1))
        return np.asarray((first[0] + second[0] < drawn) & ~self.is_end[first[1]] & ~self.is_end[second[1]])

    def _across(self, points: Floats, normals: Floats) -> tuple[Floats, Ints]:
        return ways_out(self.shapes, points, -normals, 2.0 * self.shapes.vertices.max(initial=0))

"""Fragments: the pieces of an outline that move, each along its own normal."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, offsets_of
from fullchip.correct.cuts import Cuts
from fullchip.layout.polygons import Polygons
from fullchip.layout.window import Window
from fullchip.recipe.settings import Recipe
from fullchip.verify.sites import real_edges


class Kind(IntEnum):
    LINE_END = 0  # or a contact's side
    CORNER = 1
    RUN = 2
    JOG = 3  # a step too short to print; it stays, and stretches as its neighbours move
    ASSIST = 4  # a side of an assist
    FIXED = 5  # no real edge: a cut along the frame, or the joint of two assists


@dataclass(frozen=True, eq=False)
class Fragments:
    """Fragment i is edge i of the outline, in its drawn place. A move is outward where it is positive."""

    outline: Polygons
    kinds: Ints

    def __len__(self) -> int:
        return len(self.kinds)

    def __add__(self, other: Fragments) -> Fragments:
        return Fragments(Polygons.joined([self.outline, other.outline]), np.concatenate([self.kinds, other.kinds]))

    @cached_property
    def bends(self) -> Bools:
        """Whether each fragment starts at a corner, and not at a cut."""
        bends: Bools = self.outline.turns != 0
        return bends

    @cached_property
    def midpoints(self) -> Floats:
        return (self.outline.vertices + self.outline.edges[:, 2:].astype(np.float64)) / 2

    @cached_property
    def corner_signs(self) -> Floats:
        """The sign of the quadrant at each of `corners`."""
        upright = abs(self.outline.normals[:, 0])
        return np.concatenate([1 - 2 * upright, 2 * upright[~self.bends] - 1])

    def corners(self, moves: Floats) -> Floats:
        """The mask's vertices in no order: every start, then the ends that are not the next one's start."""
        ends, starts = self._joints(self.outline.vertices, moves)
        return np.concatenate([starts, ends[~self.bends]])

    def polygons(self, moves: Ints, grid: int, bounds: tuple[int, int]) -> Polygons:
        """The mask, for moves in whole grid steps, kept between the origin and `bounds`."""
        points = np.hstack(self._joints(on_grid(self.outline.vertices, grid), moves * float(grid))).reshape(-1, 2)
        return _simplified(Polygons(points.clip(0, bounds).astype(np.int32), 2 * self.outline.offsets))

    def _joints(self, vertices: Ints, moves: Floats) -> tuple[Floats, Floats]:
        """At each vertex, where the fragment before it ends and where the one after it starts."""
        own = moves[:, None] * self.outline.normals
        before, bends = own.take(self.outline.preceding, axis=0), self.bends[:, None]
        return vertices + before + bends * own, vertices + own + bends * before


def on_grid(coordinates: Ints | Floats, grid: int) -> Ints:
    return np.floor(coordinates / grid + 0.5).astype(np.int64) * grid


def fragmented(window: Window, cuts: Cuts, recipe: Recipe) -> Fragments:
    """The window's target, with a vertex on the mask grid at each cut. Cuts come in order along each edge."""
    target, grid = window.target, window.units(recipe.mask.grid_nm)
    tangents = target.tangents[cuts.line]
    points = target.vertices[cuts.line] + cuts.along[:, None] * tangents
    points = np.where(tangents != 0, on_grid(points, grid), points).astype(np.int32)
    counts = np.bincount(cuts.line, minlength=len(target.vertices)) + 1
    vertices = np.insert(target.vertices, cuts.line + 1, points, axis=0)
    outline = Polygons(vertices, offsets_of(counts)[target.offsets])

    first, second = outline.turns, outline.turns[outline.following]
    kinds = np.select(
        [
            ~np.repeat(real_edges(window), counts),
            (first > 0) & (second > 0) & (outline.lengths <= window.units(recipe.verify.end_length_nm)),
            (first * second < 0) & (outline.lengths < window.units(recipe.verify.corner_zone_nm)),
            (first != 0) | (second != 0),
        ],
        [Kind.FIXED, Kind.LINE_END, Kind.JOG, Kind.CORNER],
        Kind.RUN,
    )
    return Fragments(outline, kinds)


def _simplified(polygons: Polygons) -> Polygons:
    """Rectilinear rings without repeated vertices, and without those that lie in line with their neighbours."""
    polygons = _keeping(polygons, (polygons.vertices != polygons.edges[:, 2:]).any(1))
    in_line = (polygons.vertices[polygons.preceding] == polygons.vertices) & (
        polygons.vertices == polygons.edges[:, 2:]
    )
    return _simplified(_keeping(polygons, ~in_line.any(1))) if in_line.any() else polygons


def _keeping(polygons: Polygons, vertices: Bools) -> Polygons:
    counts = np.bincount(polygons.ring[vertices], minlength=len(polygons))
    return Polygons(polygons.vertices[vertices], offsets_of(counts[counts > 0]))

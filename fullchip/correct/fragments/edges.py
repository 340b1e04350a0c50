"""Fragments: the pieces of an outline that move, each along its own normal."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from fullchip.arrays import Bools, Complexes, Floats, Ints, as_complex, offsets_of
from fullchip.correct.fragments.bevels import Bevels
from fullchip.correct.fragments.cuts import Cuts
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.litho.mask.edges import Edges
from fullchip.metrology.sites import CORNER_TURN, real_edges
from fullchip.recipe.settings import Recipe

SLANT_MARGIN = 5  # grid steps beyond the rules, for the rounding of slanted edges here and where tiles are cut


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
    rule: float = 0  # the least width and space, which bevels keep; 0 where no edge is slanted

    def __len__(self) -> int:
        return len(self.kinds)

    def __add__(self, other: Fragments) -> Fragments:
        if not len(other):
            return self
        outline, kinds = Polygons.joined([self.outline, other.outline]), np.concatenate([self.kinds, other.kinds])
        return Fragments(outline, kinds, self.rule)

    @cached_property
    def bends(self) -> Bools:
        """Whether each fragment starts at a corner, and not at a cut or on a curve."""
        bends: Bools = abs(self.outline.turns) > CORNER_TURN
        return bends

    @cached_property
    def bevels(self) -> Bevels:
        return Bevels.of(self.outline, self.kinds == Kind.JOG, self.kinds != Kind.FIXED, self.rule)

    @cached_property
    def midpoints(self) -> Floats:
        return self.outline.vertices + self.outline.runs / 2

    def edges(self, moves: Floats, unit_nm: float, signs: Floats | float = 1.0) -> Edges:
        """For imaging: each fragment after its move, and the jog or bevel that joins it to the one before."""
        ends, starts = (points * unit_nm for points in self._joints(self.outline.vertices, moves))
        segments = np.column_stack([ends, starts, starts, ends[self.outline.following]])
        return Edges(segments.view(float).reshape(-1, 4), np.repeat(np.broadcast_to(signs, len(self)), 2))

    def polygons(self, moves: Ints, grid: int, bounds: tuple[int, int]) -> Polygons:
        """The mask, for moves in whole grid steps, kept between the origin and `bounds`."""
        vertices = on_grid(self.outline.vertices, grid)
        points = on_grid(np.column_stack(self._joints(vertices, moves * float(grid))).view(float).reshape(-1, 2), grid)
        return _simplified(Polygons(points.clip(0, bounds).astype(np.int32), 2 * self.outline.offsets))

    def smoothed(self, moves: Floats) -> Floats:
        """The moves, evened out along curves whose edges are too short for the image to tell apart."""
        if not self.rule:
            return moves
        outline = self.outline
        linked = self.bevels.present & ~self.bends
        share = linked * (1 - (outline.lengths + outline.lengths[outline.preceding]) / (2 * self.rule)).clip(0) / 4
        for _ in range(8 if share.any() else 0):
            flow = share * (moves[outline.preceding] - moves)
            moves = moves + flow - flow[outline.following]
        return moves

    def _joints(self, vertices: Ints, moves: Floats) -> tuple[Complexes, Complexes]:
        """At each vertex, where the fragment before it ends and where the one after it starts, as x + iy."""
        if self.rule:
            ends, starts = self.bevels.joints(self.outline, vertices.astype(float), moves)
            return as_complex(ends), as_complex(starts)
        points, own = as_complex(vertices), moves * as_complex(self.outline.normals)
        before = own[self.outline.preceding]
        return points + before + self.bends * own, points + own + self.bends * before


def on_grid(coordinates: Ints | Floats, grid: int) -> Ints:
    return np.floor(coordinates / grid + 0.5).astype(np.int64) * grid


def fragmented(window: Window, cuts: Cuts, recipe: Recipe) -> Fragments:
    """The window's target, cut. Cuts come in order along each edge; those of a level or upright one lie on the grid."""
    tangents = window.target.tangents.take(cuts.line, 0)
    points = window.target.vertices.take(cuts.line, 0) + cuts.along[:, None] * tangents
    snapped = np.where(abs(tangents) == 1, on_grid(points, window.units(recipe.mask.grid_nm)), on_grid(points, 1))
    return split_at(window, cuts.line, snapped, recipe)


def split_at(window: Window, edges: Ints, points: Ints, recipe: Recipe) -> Fragments:
    """The window's target, with these points as further vertices of these edges."""
    target, mask = window.target, recipe.mask
    counts = np.bincount(edges, minlength=len(target.vertices)) + 1
    outline = Polygons(np.insert(target.vertices, edges + 1, points, axis=0), offsets_of(counts)[target.offsets])
    rule_nm = max(mask.min_width_nm, mask.min_space_nm) + SLANT_MARGIN * mask.grid_nm
    rule = window.units(rule_nm) if target.slanted.any() else 0

    first = np.where(abs(outline.turns) > CORNER_TURN, outline.turns, 0)
    second = first[outline.following]
    speck = outline.slanted & (outline.lengths < rule / 8) & ((first != 0) | (second != 0))  # of rounding
    kinds = np.select(
        [
            ~np.repeat(real_edges(window), counts),
            speck,
            (first > 0) & (second > 0) & (outline.lengths <= window.units(recipe.verify.end_length_nm)),
            (first * second < 0) & (outline.lengths < window.units(recipe.verify.corner_zone_nm)),
            (first != 0) | (second != 0),
        ],
        [Kind.FIXED, Kind.JOG, Kind.LINE_END, Kind.JOG, Kind.CORNER],
        Kind.RUN,
    )
    return Fragments(outline, kinds, rule)


def _simplified(polygons: Polygons) -> Polygons:
    """Rings without repeated vertices, and without those in a level or upright line with their neighbours."""
    stays = polygons.vertices == polygons.edges[:, 2:]
    polygons = _keeping(polygons, ~(stays[:, 0] & stays[:, 1]))
    stays = polygons.vertices == polygons.edges[:, 2:]
    stays &= stays.take(polygons.preceding, 0)
    in_line = stays[:, 0] | stays[:, 1]
    return _simplified(_keeping(polygons, ~in_line)) if in_line.any() else polygons


def _keeping(polygons: Polygons, vertices: Bools) -> Polygons:
    counts = np.bincount(polygons.ring[vertices], minlength=len(polygons))
    kept = polygons.vertices.compress(vertices & (counts > 2)[polygons.ring], 0)
    return Polygons(kept, offsets_of(counts[counts > 2]))

"""Polygons as flat integer arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fullchip.arrays import Bools, Floats, Ints, dot, offsets_of


@dataclass(frozen=True, eq=False)
class Polygons:
    """Closed rings with the inside on their left: a hull runs anticlockwise, and its holes follow it, clockwise.

    Edge i runs from vertex i to the next vertex of its ring, so arrays over vertices and over edges line up.
    """

    vertices: Ints  # (n, 2) int32: x, y
    offsets: Ints  # (rings + 1,) int64: where each ring starts

    @classmethod
    def from_rings(cls, rings: Iterable[ArrayLike]) -> Polygons:
        arrays = [np.asarray(ring, np.int32).reshape(-1, 2) for ring in rings]
        counts = np.array([len(ring) for ring in arrays], np.int64)
        return cls(np.concatenate([np.empty((0, 2), np.int32), *arrays]), offsets_of(counts))

    @classmethod
    def from_boxes(cls, boxes: ArrayLike) -> Polygons:
        """Rows of x0, y0, x1, y1. Each ring's edges are its bottom, right, top and left, in that order."""
        corners = np.asarray(boxes, np.int32).reshape(-1, 4)[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 2)
        return cls(np.ascontiguousarray(corners), np.arange(0, len(corners) + 1, 4))

    @classmethod
    def joined(cls, parts: Iterable[Polygons]) -> Polygons:
        """All the rings of the parts, in order and unmerged."""
        every = [cls.from_rings([]), *parts]
        counts = np.concatenate([np.diff(part.offsets) for part in every])
        return cls(np.concatenate([part.vertices for part in every]), offsets_of(counts))

    def __len__(self) -> int:
        """The number of rings."""
        return len(self.offsets) - 1

    @cached_property
    def ring(self) -> Ints:
        """The ring of each vertex."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def shape(self) -> Ints:
        """The shape of each ring: a hull and its holes have one number."""
        return np.cumsum(self.areas() > 0) - 1

    @cached_property
    def following(self) -> Ints:
        """The index of each vertex's successor in its ring."""
        index = np.arange(1, len(self.vertices) + 1)
        index[self.offsets[1:] - 1] = self.offsets[:-1]
        return index

    @cached_property
    def preceding(self) -> Ints:
        """The index of each vertex's predecessor in its ring."""
        index = np.arange(-1, len(self.vertices) - 1)
        index[self.offsets[:-1]] = self.offsets[1:] - 1
        return index

    @cached_property
    def edges(self) -> Ints:
        """(n, 4): x0, y0, x1, y1."""
        ends = np.column_stack([np.arange(len(self.vertices)), self.following])
        return self.vertices.take(ends, 0).reshape(-1, 4)

    @property
    def runs(self) -> Floats:
        """(n, 2): from each edge's start to its end."""
        return (self.vertices.take(self.following, 0) - self.vertices).astype(np.float64)

    @cached_property
    def slanted(self) -> Bools:
        """Which edges are neither horizontal nor vertical."""
        slanted: Bools = (self.edges[:, 0] != self.edges[:, 2]) & (self.edges[:, 1] != self.edges[:, 3])
        return slanted

    @cached_property
    def lengths(self) -> Floats:
        runs = self.runs
        return np.sqrt(dot(runs, runs))

    @cached_property
    def tangents(self) -> Floats:
        """(n, 2): each edge's unit direction."""
        return np.column_stack([along / self.lengths for along in self.runs.T])

    @cached_property
    def normals(self) -> Floats:
        """(n, 2): each edge's outward unit normal."""
        return np.column_stack([self.tangents[:, 1], -self.tangents[:, 0]])

    @cached_property
    def turns(self) -> Floats:
        """The angle in radians by which the outline turns at each vertex: positive at a convex corner."""
        (ax, ay), (bx, by) = self.tangents.take(self.preceding, 0).T, self.tangents.T
        turns: Floats = np.arctan2(ax * by - ay * bx, ax * bx + ay * by)
        return turns

    def areas(self) -> Floats:
        """The signed area of each ring: negative for a hole."""
        start = self.vertices.take(self.offsets[self.ring], 0)
        x0, y0, x1, y1 = (self.edges - np.tile(start, 2)).T.astype(np.float64)
        return np.bincount(self.ring, x0 * y1 - x1 * y0, len(self)) / 2

    def bounds(self) -> Ints:
        """(shapes, 4): x0, y0, x1, y1."""
        starts = self.offsets[:-1][np.diff(self.shape, prepend=-1) > 0]
        return np.hstack([extreme.reduceat(self.vertices, starts) for extreme in (np.minimum, np.maximum)])

    def rings_um(self, unit_nm: float, origin_nm: ArrayLike = 0) -> list[Floats]:
        """(n, 2) each, on the chip."""
        points_um: Floats = (self.vertices * unit_nm + np.asarray(origin_nm)) / 1000
        return [points_um[start:stop] for start, stop in pairwise(self.offsets.tolist())]

    def shifted(self, dx: int, dy: int) -> Polygons:
        return Polygons(self.vertices + np.array([dx, dy], np.int32), self.offsets)

    def selected(self, rings: Bools) -> Polygons:
        return Polygons(self.vertices.compress(rings[self.ring], 0), offsets_of(np.diff(self.offsets)[rings]))


class Role(IntEnum):
    """What a mask shape is for. The value is its datatype in the mask file."""

    MAIN = 0
    ASSIST = 1
    SHIFTER = 2  # an opening whose light is 180° out of phase with the others'
    MAIN_1 = 10  # the further masks of a split layer
    ASSIST_1 = 11
    MAIN_2 = 20
    ASSIST_2 = 21

    @property
    def mask(self) -> int:
        """The number of its mask, from 0."""
        return self // DATATYPES_PER_MASK

    @property
    def plain(self) -> Role:
        """The same role on mask 0."""
        return Role(self % DATATYPES_PER_MASK)

    def on_mask(self, number: int) -> Role:
        return Role(self.plain + DATATYPES_PER_MASK * number)


DATATYPES_PER_MASK = 10
PLAIN_ROLES = Role.MAIN, Role.ASSIST, Role.SHIFTER

Mask = dict[Role, Polygons]  # that of a split layer holds all of its masks


def by_mask(masks: Mask) -> list[Mask]:
    """Each of a layer's masks alone, with plain roles."""
    count = 1 + max((role.mask for role in masks), default=0)
    return [{role.plain: shapes for role, shapes in masks.items() if role.mask == number} for number in range(count)]


def stacked(masks: Iterable[Mask]) -> Mask:
    """The reverse of `by_mask`."""
    return {role.on_mask(number): shapes for number, mask in enumerate(masks) for role, shapes in mask.items()}


def by_phase(mask: Mask) -> list[Polygons]:
    """The shapes at 0°, and then those at 180° if there are any."""
    plain = Polygons.joined(shapes for role, shapes in mask.items() if role != Role.SHIFTER)
    return [plain, mask[Role.SHIFTER]] if len(mask.get(Role.SHIFTER, ())) else [plain]

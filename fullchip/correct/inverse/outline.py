"""Rings whose vertices move freely, but for pinned ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fullchip.arrays import Bools, Floats, expand, offsets_of
from fullchip.correct.inverse.scope import Scope
from fullchip.layout.polygons import Polygons

_FEWEST = 12  # vertices in a ring: fewer turn too sharply


@dataclass(frozen=True, eq=False)
class Outline:
    points_nm: Floats  # (n, 2)
    rings: Polygons  # only for the order of the vertices
    pinned: Bools

    @classmethod
    def of(cls, polygons: Polygons, unit_nm: float, step: int, scope: Scope, frozen: int = 0) -> Outline:
        """Level and upright edges are cut every `step`. Those that reach out of the scope are pinned, as are the first
        `frozen` rings."""
        edge, rank = expand(np.where(polygons.slanted, 1, polygons.lengths // step).astype(np.int64).clip(1))
        points_nm = (polygons.vertices[edge] + (rank * step)[:, None] * polygons.tangents[edge]) * unit_nm
        rings = Polygons(polygons.vertices[edge], offsets_of(np.bincount(polygons.ring[edge], minlength=len(polygons))))
        still = (scope.mobility(points_nm) == 0) | (rings.ring < frozen)
        return cls(points_nm, rings, still | still[rings.following] | still[rings.preceding])

    @property
    def sides_nm(self) -> Floats:
        """(n, 2): from each vertex to the next."""
        return self.points_nm.take(self.rings.following, 0) - self.points_nm

    @property
    def area_gradient_nm(self) -> Floats:
        """(n, 2): each vertex's outward normal, times the length of outline that it stands for."""
        chords = self.points_nm.take(self.rings.following, 0) - self.points_nm.take(self.rings.preceding, 0)
        return chords[:, ::-1] * [0.5, -0.5]

    @property
    def normals(self) -> Floats:
        outward = self.area_gradient_nm
        normals: Floats = outward / np.hypot(*outward.T).clip(1e-9)[:, None]
        return normals

    def moved(self, by_nm: Floats) -> Outline:
        return replace(self, points_nm=self.points_nm + by_nm)

    def resampled(self, spacing_nm: float, smooth: bool = True) -> Outline:
        """With vertices evenly spread between the pinned ones. `smooth` sets them on arcs, so that no area is lost."""
        rings, sides = self.rings, self.sides_nm
        lengths = np.hypot(*sides.T).clip(1e-9)
        arc = np.concatenate([[0], np.cumsum(lengths)])
        kept = self.pinned.copy()
        kept[rings.offsets[:-1]] = True
        starts = np.flatnonzero(kept)
        stops = np.append(starts[1:], len(kept))
        runs, whole = arc[stops] - arc[starts], stops - starts == np.diff(rings.offsets)[rings.ring[starts]]
        counts = np.maximum(np.rint(runs / spacing_nm), np.where(whole & smooth, _FEWEST, np.where(whole, 4, 1)))
        counts[self.pinned[starts] & self.pinned[rings.following[starts]]] = 1
        run, rank = expand(counts.astype(np.int64))
        along = arc[starts[run]] + rank * (runs / counts)[run]
        edge = np.where(rank == 0, starts[run], np.searchsorted(arc, along, "right") - 1)
        share = ((along - arc[edge]) / lengths[edge])[:, None]
        points_nm = self.points_nm[edge] + share * sides[edge]
        if smooth:
            normals = self.normals
            bend = ((normals[rings.following] - normals) * sides).sum(1) / lengths
            points_nm += share * (1 - share) * (bend.clip(-0.7, 0.7)[:, None] * sides[:, ::-1] * [0.5, -0.5])[edge]
        order = Polygons(rings.vertices[edge], offsets_of(np.bincount(rings.ring[edge], minlength=len(rings))))
        return Outline(points_nm, order, self.pinned[edge] & (rank == 0))

    def snapped(self, unit_nm: float, grid_nm: float) -> Polygons:
        """Polygons on the mask grid. Pinned coordinates stay exactly as they were."""
        points_nm = np.where(self.pinned[:, None], self.points_nm, np.rint(self.points_nm / grid_nm) * grid_nm)
        return Polygons(np.rint(points_nm / unit_nm).astype(np.int32), self.rings.offsets)

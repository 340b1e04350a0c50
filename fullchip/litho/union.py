"""The print of a layer that is split over several masks: each is exposed and etched alone, and the prints add up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fullchip.arrays import Floats, Ints
from fullchip.geometry.booleans import merged
from fullchip.geometry.polygons import Polygons
from fullchip.litho.exposure import NOMINAL, Condition, Exposure
from fullchip.litho.imaging.spline import Image


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitedExposure(Exposure):
    """It has edges and contours, with the masks in register. Only its `parts` have images."""

    exposures: Sequence[Exposure]
    inside_nm: float  # how far inside a drawn edge the resist tells which mask prints the shape

    @property
    def parts(self) -> Sequence[Exposure]:
        return self.exposures

    def under(self, conditions: Sequence[Condition]) -> "UnitedExposure":
        return replace(self, conditions=conditions, exposures=[part.under(conditions) for part in self.parts])

    def owners(self, points_nm: Floats, normals: Floats) -> Ints:
        owners: Ints = self._latent_inside(points_nm, normals).argmax(0)
        return owners

    def epe_nm(self, points_nm: ArrayLike, normals: ArrayLike, search_nm: float, of_gap: bool = False) -> Floats:
        """In a stitch, two masks print the shape, and the outer of their edges counts."""
        points_nm, normals = (np.asarray(rows, float).reshape(-1, 2) for rows in (points_nm, normals))
        way = -1 if of_gap else 1
        inside = self._latent_inside(points_nm, way * normals)
        outermost_nm = np.full((len(self.conditions), len(points_nm)), -np.inf, np.float32)
        for part, prints in zip(self.parts, (inside > 0) | (inside == inside.max(0)), strict=True):
            errors_nm = way * part.epe_nm(points_nm[prints], normals[prints], search_nm, of_gap)
            outermost_nm[:, prints] = np.maximum(outermost_nm[:, prints], errors_nm)
        return way * outermost_nm

    def etch_bias_nm(self, points_nm: Floats, normals: Floats) -> Floats:
        owners, bias_nm = self.owners(points_nm, normals), np.zeros(len(points_nm))
        for number, part in enumerate(self.parts):
            bias_nm[owners == number] = part.etch_bias_nm(points_nm[owners == number], normals[owners == number])
        return bias_nm

    def contours(self, x_nm: Floats, y_nm: Floats, unit_nm: float) -> list[Polygons]:
        by_mask = (part.contours(x_nm, y_nm, unit_nm) for part in self.parts)
        return [merged(Polygons.joined(prints)) for prints in zip(*by_mask, strict=True)]

    def _latent_inside(self, points_nm: Floats, normals: Floats) -> Floats:
        """[mask, point]."""
        return np.vstack([part.under(NOMINAL).latent(points_nm - self.inside_nm * normals) for part in self.parts])

    def _by_focus(self) -> Iterator[tuple[Image, list[float]]]:
        raise TypeError("each mask of a split layer has an image of its own; read one of `parts`")

"""What one mask prints under some conditions of focus and dose, and how that answers a change of the mask."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, Protocol

import contourpy
import numpy as np
from numpy.typing import ArrayLike

from fullchip.arrays import Floats, Ints
from fullchip.geometry.polygons import Polygons
from fullchip.litho.imaging.spline import Image, interpolation, spline_of
from fullchip.litho.mask.pictures import EDGE_PIXELS, edge_weights
from fullchip.litho.resist import Resist


class Condition(NamedTuple):
    focus_nm: float = 0.0
    dose: float = 1.0


NOMINAL = (Condition(),)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How a cost answers a nm² more of each of a mask's pictures, at each place."""

    pictures: Floats  # [picture, y, x], on the simulator's grid
    pixel_nm: float

    @property
    def pixels(self) -> Floats:
        """Of the area alone."""
        area: Floats = self.pictures[0]
        return area

    @cached_property
    def spline(self) -> Image:
        return self._spline_of(self.pixels)

    def at(self, points_nm: ArrayLike) -> Floats:
        return self.spline.at(points_nm)

    def at_edges(self, points_nm: Floats, normals: Floats) -> Floats:
        """For a nm² that straight edges sweep as they move outward. They take their own light along with them."""
        total, step_nm = self.at(points_nm), 0.1 * self.pixel_nm * normals
        for spline, weight in zip(self._edge_splines, edge_weights(normals), strict=False):
            slope = (spline.at(points_nm + step_nm) - spline.at(points_nm - step_nm)) / 0.2
            total = total + EDGE_PIXELS * weight.ravel() * slope
        return total

    @cached_property
    def _edge_splines(self) -> list[Image]:
        return [self._spline_of(picture) for picture in self.pictures[1:]]

    def _spline_of(self, pixels: Floats) -> Image:
        return spline_of(pixels, self.pixel_nm, interpolation(pixels.shape))


class Images(Protocol):
    """One mask's images at dose 1. A clear mask gives 1."""

    def aerial(self, focus_nm: float) -> Image: ...

    def developed(self, focus_nm: float) -> Image: ...

    def adjoint(self, points_nm: Floats, weights: Mapping[float, Floats], kernels: int) -> Sensitivity:
        """Of Σ weight × developed image at the points, with the weights by focus."""


@dataclass(frozen=True, eq=False)
class Exposure:
    """Every reading has one row for each condition. Points are (n, 2), in the window's nm."""

    images: Images
    resist: Resist
    conditions: Sequence[Condition] = NOMINAL

    def under(self, conditions: Sequence[Condition]) -> "Exposure":
        """The same mask under other conditions. The two share their images."""
        return replace(self, conditions=conditions)

    @property
    def parts(self) -> Sequence["Exposure"]:
        """One for each mask. Only a `UnitedExposure` has several."""
        return [self]

    def owners(self, points_nm: Floats, normals: Floats) -> Ints:
        """For points of the drawn outline, the number of the mask that prints the shape there."""
        return np.zeros(len(points_nm), np.int64)

    def latent(self, points_nm: ArrayLike) -> Floats:
        """Above 0 where the mask prints. 0.1 is a tenth more light, or less, than that takes."""
        return self._latent([(image.at(points_nm), doses) for image, doses in self._by_focus()])

    def latent_on(self, x_nm: Floats, y_nm: Floats) -> Floats:
        """[condition, y, x]."""
        return self._latent([(image.on_grid(x_nm, y_nm), doses) for image, doses in self._by_focus()])

    def latent_everywhere(self) -> Floats:
        """[condition, y, x], on a grid twice as fine as the simulator's."""
        return self._latent([(image.values(), doses) for image, doses in self._by_focus()])

    def peaks(self, boxes_nm: Floats) -> Floats:
        """The highest value of the latent image in each box (x0, y0, x1, y1)."""
        return self._latent([(image.extremes(boxes_nm, self.resist.tone), doses) for image, doses in self._by_focus()])

    def epe_nm(self, points_nm: ArrayLike, normals: ArrayLike, search_nm: float, of_gap: bool = False) -> Floats:
        """The distance along each outward normal to the printed edge, or ±`search_nm` where there is none so near.

        With `of_gap`, the normals point out of a space, and not out of a shape.
        """
        tone, level = self.resist.tone * (-1 if of_gap else 1), self.resist.level
        return np.concatenate(
            [
                image.crossings(points_nm, normals, [level(dose) for dose in doses], tone, search_nm)
                for image, doses in self._by_focus()
            ]
        )

    def etch_bias_nm(self, points_nm: Floats, normals: Floats) -> Floats:
        """How far the edges near these points lie outward of the resist's. Only an `EtchedExposure` has any."""
        return np.zeros(len(points_nm))

    def after_etch(self, latent: Floats, x_nm: Floats, y_nm: Floats) -> Floats:
        """From a field [y, x] that is positive in the resist's print, one that is positive inside the edges."""
        return latent

    def intensity(self, points_nm: ArrayLike) -> Floats:
        """The developed image times the dose. A clear mask gives 1 at dose 1."""
        read = [(image.at(points_nm), doses) for image, doses in self._by_focus()]
        return np.array([dose * values for values, doses in read for dose in doses])

    def contours(self, x_nm: Floats, y_nm: Floats, unit_nm: float) -> list[Polygons]:
        """The print, traced on a grid and closed along its rim, with vertices in whole units."""
        return [positive_part(x_nm / unit_nm, y_nm / unit_nm, latent) for latent in self.latent_on(x_nm, y_nm)]

    def gradient(self, points_nm: Floats, weights: Floats, kernels: int = 0) -> Sensitivity:
        """Of Σ weights × latent(points), by so many of the strongest kernels, or else by the simulator's fast ones."""
        by_focus: dict[float, Floats] = {}
        for (focus_nm, dose), weight in zip(self.conditions, weights, strict=True):
            by_focus[focus_nm] = by_focus.get(focus_nm, 0) + weight * self.resist.latent_slope(dose)
        return self.images.adjoint(points_nm, by_focus, kernels)

    def _by_focus(self) -> Iterator[tuple[Image, list[float]]]:
        for focus_nm, conditions in groupby(self.conditions, lambda condition: condition.focus_nm):
            yield self.images.developed(focus_nm), [dose for _, dose in conditions]

    def _latent(self, read: Sequence[tuple[Floats, list[float]]]) -> Floats:
        rows = [(values, dose) for values, doses in read for dose in doses]
        latent = np.empty((len(rows), *rows[0][0].shape), rows[0][0].dtype)
        for out, (values, dose) in zip(latent, rows, strict=True):
            np.multiply(values, self.resist.latent_slope(dose), out=out)
        latent -= self.resist.tone
        return latent


def positive_part(x: Floats, y: Floats, field: Floats) -> Polygons:
    """Where a field [y, x] is above 0, with vertices rounded to whole units of x and y."""
    tracer = contourpy.contour_generator(x, y, field, fill_type="ChunkCombinedOffsetOffset")  # holes follow hulls
    (points,), (offsets,), (hulls,) = tracer.filled(0, np.inf)  # type: ignore[misc]
    if points is None or offsets is None or hulls is None:
        return Polygons.from_rings([])
    closing = offsets[1:].astype(np.int64) - 1  # each ring repeats its first point
    vertices = np.delete(points, closing, axis=0).round().astype(np.int32)
    rings = Polygons(vertices, offsets.astype(np.int64) - np.arange(len(offsets)))
    is_hull = np.isin(np.arange(len(rings)), hulls)
    has_area = rings.areas() * np.where(is_hull, 1, -1) > 0  # rounding may flatten a speck, or turn it over
    return rings.selected(has_area & has_area[is_hull][np.cumsum(is_hull) - 1])

"""The etch: it moves each edge of the resist along its normal, by a bias that depends on what lies nearby.

    bias = bias_nm + space_bias_nm × closeness + density_bias_nm × density

The *closeness* is 1 where the edge touches the one that it faces, and fades to 0 as the space between them widens. The
*density* is the share of the surroundings that prints. A positive bias makes shapes larger.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from fullchip.arrays import Floats, Ints
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.rays import first_hits
from fullchip.geometry.thinning import without_repeats
from fullchip.jit import compiled
from fullchip.litho.exposure import Exposure, positive_part
from fullchip.litho.imaging import fourier
from fullchip.litho.imaging.spline import Image, interpolation, spline_of
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.mask.spectrum import area_spectrum
from fullchip.litho.resist import gaussian
from fullchip.recipe.settings import Recipe

_BEAM_NM = np.linspace(-20, 20, 5)  # scaled: the rays that look out of an edge lie side by side along it
_LEGS = 6  # of a ray; most end in the first
_UNIT_NM = 0.01  # scaled: of a traced print
_SEARCH_NM = 30  # scaled: how far from its aim a resist edge is sought


@dataclass(frozen=True)
class Etch:
    """The recipe's keys of the same names, and its `scale`."""

    bias_nm: float = 0.0
    space_bias_nm: float = 0.0
    space_range_nm: float = 1.0
    density_bias_nm: float = 0.0
    density_range_nm: float = 1.0
    reach_nm: float = 1.0
    scale: float = 1.0

    @classmethod
    def from_recipe(cls, recipe: Recipe) -> Self:
        return cls(**recipe.etch.model_dump(), scale=recipe.scale)

    def __bool__(self) -> bool:
        return bool(self.bias_nm or self.varies)

    @property
    def varies(self) -> bool:
        return bool(self.space_bias_nm or self.density_bias_nm)

    @property
    def typical_nm(self) -> float:
        """The bias at a closeness and a density of a third, which lies between those of dense and lone shapes."""
        return self.bias_nm + (self.space_bias_nm + self.density_bias_nm) / 3

    def closeness(self, spaces_nm: Floats) -> Floats:
        """It falls exponentially, and is lowered so as to end at 0 at the reach."""
        near, last = np.exp(-spaces_nm.clip(0) / self.space_range_nm), math.exp(-self.reach_nm / self.space_range_nm)
        return np.asarray((near - last) / (1 - last)).clip(0)

    def bias_at(self, spaces_nm: Floats, density: Floats) -> Floats:
        """From the spaces [ray, edge] that edges see, and the density round each."""
        closeness: Floats = self.closeness(spaces_nm).mean(0)
        return np.asarray(self.bias_nm + self.space_bias_nm * closeness + self.density_bias_nm * density)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What the etch sees of a window's resist pattern. Points lie on its edges, and normals point outward."""

    etch: Etch
    pattern: Polygons
    unit_nm: float
    size_nm: tuple[float, float]

    def bias_nm(self, points_nm: Floats, normals: Floats) -> Floats:
        return self.etch.bias_at(self.spaces_nm(points_nm, normals), self.density(points_nm))

    def spaces_nm(self, points_nm: Floats, normals: Floats) -> Floats:
        """[ray, point]: the way to the edge that faces each point, or infinity beyond the reach."""
        if not (self.etch.space_bias_nm and len(self.pattern)):
            return np.full((1, len(points_nm)), np.inf)
        across = normals[:, ::-1] * [-1, 1]
        starts = [(points_nm + offset_nm * across) / self.unit_nm for offset_nm in _BEAM_NM * self.etch.scale]
        return np.array([self._ways(start, normals) for start in starts]) * self.unit_nm

    def density(self, points_nm: Floats) -> Floats:
        return self._density.at(points_nm) if self.etch.density_bias_nm else np.zeros(len(points_nm))

    def _ways(self, starts: Floats, normals: Floats) -> Floats:
        ways, leg = np.full(len(starts), np.inf), math.ceil(self.etch.reach_nm / self.unit_nm / _LEGS)
        for gone in range(0, _LEGS * leg, leg):
            going = np.flatnonzero(np.isinf(ways))
            ray, _, way = first_hits(self.pattern, starts[going] + gone * normals[going], normals[going], 1, leg)
            ways[going[ray]] = gone + way
        return ways

    @cached_property
    def _density(self) -> Image:
        return density_of(self.pattern, self.unit_nm, self.size_nm, self.etch.density_range_nm)


def density_of(pattern: Polygons, unit_nm: float, size_nm: tuple[float, float], range_nm: float) -> Image:
    """The share of a window that shapes cover, weighted by a Gaussian."""
    pixel_nm = range_nm / 2
    columns, rows = (2 * int(fft.next_fast_len(int(side / pixel_nm / 2) + 4, real=True)) for side in size_nm)
    spectrum = area_spectrum(PolygonMask(pattern, unit_nm).edges(0), pixel_nm, (rows, columns))
    gain = np.outer(gaussian(fft.fftfreq(rows), 2), gaussian(fft.rfftfreq(columns), 2)) * interpolation((rows, columns))
    return spline_of(fourier.backward(spectrum).real.copy(), pixel_nm, gain.astype(np.float32))


@dataclass(frozen=True, eq=False)
class EtchedPrint:
    """The bias along one print. Other conditions of focus and dose are taken to have the same."""

    etch: Etch
    resist: Exposure  # at one condition
    size_nm: tuple[float, float]
    pixel_nm: float  # of `latent_everywhere`

    @cached_property
    def surroundings(self) -> Surroundings:
        (latent,), unit_nm = self.resist.latent_everywhere(), _UNIT_NM * self.etch.scale
        unit_nm = max(unit_nm, max(self.size_nm) / 2**29)
        y, x = (np.arange(count) * self.pixel_nm / unit_nm for count in latent.shape)
        return Surroundings(self.etch, without_repeats(positive_part(x, y, latent)), unit_nm, self.size_nm)

    def bias_nm(self, points_nm: Floats, normals: Floats) -> Floats:
        """Of the resist's edges that are etched to about these points."""
        if not self.etch.varies:
            return np.full(len(points_nm), self.etch.bias_nm)
        near_nm = points_nm - self.etch.typical_nm * normals
        search_nm = _SEARCH_NM * self.etch.scale + abs(self.etch.space_bias_nm) + abs(self.etch.density_bias_nm)
        (off_nm,) = self.resist.epe_nm(near_nm, normals, search_nm)
        return self.surroundings.bias_nm(near_nm + off_nm[:, None] * normals, normals)

    def field(self, latent: Floats, x_nm: Floats, y_nm: Floats) -> Floats:
        """From a field [y, x] on an even grid that is positive in the resist's print, one that is so after the etch.

        Near an edge it is the distance in nm. It holds from the bias inside the grid's rim.
        """
        unit_nm, (edges_nm, bias_nm) = self.surroundings.unit_nm, self._along_outline
        first, step = np.array([x_nm[0], y_nm[0]]), np.array([x_nm[1] - x_nm[0], y_nm[1] - y_nm[0]])
        far_nm = float(np.abs(bias_nm).max(initial=abs(self.etch.typical_nm)) + 2 * step.max())
        traced_nm = _inner_edges(positive_part(x_nm / unit_nm, y_nm / unit_nm, latent), x_nm, y_nm, unit_nm)
        distance_nm, _ = _nearest(traced_nm - np.tile(first, 2), step, latent.shape, far_nm)
        _, edge = _nearest(edges_nm - np.tile(first, 2), step, latent.shape, far_nm + self.pixel_nm)
        distance_nm[latent <= 0] *= -1
        distance_nm += np.append(bias_nm, self.etch.typical_nm).astype(np.float32)[edge]
        return distance_nm

    @cached_property
    def _along_outline(self) -> tuple[Floats, Floats]:
        """The print's edges (n, 4) in nm, and the bias of each."""
        if not self.etch.varies:
            return np.empty((0, 4)), np.empty(0)
        edges_nm = self.surroundings.pattern.edges * self.surroundings.unit_nm
        middles_nm, latent = (edges_nm[:, :2] + edges_nm[:, 2:]) / 2, self.resist.latent
        steps_nm = np.eye(2) * self.pixel_nm / 4
        falls = np.vstack([latent(middles_nm - step) - latent(middles_nm + step) for step in steps_nm]).T.astype(float)
        return edges_nm, self.surroundings.bias_nm(middles_nm, falls / np.hypot(*falls.T).clip(1e-12)[:, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class EtchedExposure(Exposure):
    """Its edges and contours are the etched ones. Its latent image and its intensity are still the resist's."""

    print: EtchedPrint

    def etch_bias_nm(self, points_nm: Floats, normals: Floats) -> Floats:
        return self.print.bias_nm(points_nm, normals)

    def epe_nm(self, points_nm: ArrayLike, normals: ArrayLike, search_nm: float, of_gap: bool = False) -> Floats:
        points_nm, normals = (np.asarray(rows, float).reshape(-1, 2) for rows in (points_nm, normals))
        outward = -normals if of_gap else normals
        bias_nm = self.etch_bias_nm(points_nm, outward)
        return super().epe_nm(points_nm - bias_nm[:, None] * outward, normals, search_nm, of_gap)

    def after_etch(self, latent: Floats, x_nm: Floats, y_nm: Floats) -> Floats:
        return self.print.field(latent, x_nm, y_nm)

    def contours(self, x_nm: Floats, y_nm: Floats, unit_nm: float) -> list[Polygons]:
        etch = self.print.etch
        step_nm = min(x_nm[1] - x_nm[0], y_nm[1] - y_nm[0])
        pad = math.ceil((abs(etch.bias_nm) + abs(etch.space_bias_nm) + abs(etch.density_bias_nm)) / step_nm) + 2
        wider = [np.pad(places, pad, "reflect", reflect_type="odd") for places in (x_nm, y_nm)]
        fields = (self.after_etch(latent, *wider)[pad:-pad, pad:-pad] for latent in self.latent_on(*wider))
        return [positive_part(x_nm / unit_nm, y_nm / unit_nm, field) for field in fields]


def _inner_edges(traced: Polygons, x_nm: Floats, y_nm: Floats, unit_nm: float) -> Floats:
    """(n, 4) in nm: all but those that close a traced print along the grid's rim."""
    edges_nm, rim_nm = traced.edges * unit_nm, np.array([[x_nm[0], y_nm[0]], [x_nm[-1], y_nm[-1]]])
    on_rim = [(abs(edges_nm.reshape(-1, 2, 2) - corner) < unit_nm).all(1).any(1) for corner in rim_nm]
    return np.asarray(edges_nm[~(on_rim[0] | on_rim[1])])


@compiled
def _nearest(edges: Floats, step: Floats, shape: tuple[int, ...], far: float) -> tuple[Floats, Ints]:
    """For each point of a grid that starts at (0, 0): its distance to the nearest edge, and that edge; or `far`, −1."""
    squares, nearest = np.full((shape[0], shape[1]), far * far, np.float32), np.full((shape[0], shape[1]), -1, np.int32)
    for n in range(len(edges)):
        x, y, dx, dy = edges[n, 0], edges[n, 1], edges[n, 2] - edges[n, 0], edges[n, 3] - edges[n, 1]
        per_square = 1 / max(dx * dx + dy * dy, 1e-12)
        left, right = int((min(x, x + dx) - far) / step[0]), int((max(x, x + dx) + far) / step[0]) + 1
        bottom, top = int((min(y, y + dy) - far) / step[1]), int((max(y, y + dy) + far) / step[1]) + 1
        for j in range(max(bottom, 0), min(top, shape[0])):
            for i in range(max(left, 0), min(right, shape[1])):
                u, v = i * step[0] - x, j * step[1] - y
                along = min(max((u * dx + v * dy) * per_square, 0.0), 1.0)
                square = (u - along * dx) ** 2 + (v - along * dy) ** 2
                if square < squares[j, i]:
                    squares[j, i], nearest[j, i] = square, n
    return np.sqrt(squares), nearest

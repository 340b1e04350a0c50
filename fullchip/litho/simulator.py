"""Images of the masks of one window, made cheap by an intensity difference map (Awad et al., 2014).

The weak kernels answer only to a mask's coarse layout, which correction hardly changes. Their share of the image is
stored as a map, and between its renewals an image costs only the few strongest kernels.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from fullchip.arrays import Complexes, Floats
from fullchip.litho.exposure import NOMINAL, Condition, Exposure, Sensitivity
from fullchip.litho.imaging import fourier
from fullchip.litho.imaging.abbe import group_intensities
from fullchip.litho.imaging.fused.grid import split
from fullchip.litho.imaging.socs import Socs
from fullchip.litho.imaging.spline import Image, interpolation, spline_of, weights_on_pixels
from fullchip.litho.mask.edges import Shapes
from fullchip.litho.mask.pictures import picture_spectra
from fullchip.litho.mask.tones import MaskTones
from fullchip.litho.optics.abbe import SourceGroups
from fullchip.litho.optics.planes import Optics
from fullchip.litho.resist import Resist
from fullchip.stopwatch import Stopwatch

_NUDGE = 0.05  # the share of the light that is moved, in the difference that gives a nonlinear resist's answer


class Simulator:
    """The grid is periodic, so its images hold from the kernels' reach inside the window's rim.

    With `fast_kernels`, only so many are applied to each mask, and the difference map holds the others up to
    `map_kernels`, or all of them. If the caller `descends`, taking a gradient of every image, the fast kernels' fields
    are kept: that halves a gradient's time, for 8 bytes a pixel, kernel and plane.
    """

    def __init__(
        self,
        mask: MaskTones,
        optics: Optics,
        resist: Resist,
        size_nm: tuple[float, float],
        fast_kernels: int = 0,
        map_kernels: int = 0,
        descends: bool = False,
    ) -> None:
        self.mask, self.optics, self.resist, self.size_nm = mask, optics, resist, size_nm
        self.fast_kernels, self._map_kernels, self._descends = fast_kernels, map_kernels, descends
        self.socs, self.stopwatch = Socs(optics, mask.quadrature, size_nm), Stopwatch()
        self.shape, self.pixel_nm = self.socs.shape, optics.pixel_nm
        self._maps: dict[int, Floats] = {}

    @property
    def convolutions(self) -> int:
        return self.socs.convolutions

    def coverage(self, shapes: Shapes, bias_nm: float = 0.0) -> Complexes:
        """The spectra [picture, y, x] of a mask's shapes, with every edge moved outward by `bias_nm`."""
        with self.stopwatch.running():
            edges = shapes.edges(self.mask.bias_nm + bias_nm)
            return picture_spectra(edges, self.pixel_nm, self.shape, self.optics.pictures)

    def expose(
        self, mask: Shapes | Complexes, conditions: Sequence[Condition] = NOMINAL, exact: bool = False
    ) -> Exposure:
        """Of shapes, or of their `coverage`. Each plane is imaged on first use; if `exact`, without the map."""
        coverage = mask if isinstance(mask, np.ndarray) else self.coverage(mask)
        return Exposure(_Images(self, split(self.mask.amplitudes(coverage)), exact), self.resist, conditions)

    def by_source(
        self, groups: SourceGroups, masks: Sequence[Shapes], points_nm: Sequence[Floats], focus_nm: float
    ) -> list[Floats]:
        """For each mask, the latent image [group, point] at its points under each group of source pixels alone.

        Less the source's own latent image, this is the gradient by the share of the clear field that the group gives.
        A nonlinear resist is taken to first order, about the source's own image.
        """
        resist, gain = self.resist, _development(self.resist, self.shape, self.pixel_nm)
        spectra = [self.mask.amplitudes(self.coverage(mask)) for mask in masks]
        weights = {} if resist.is_linear else self.optics.weights_at(focus_nm)
        own = [np.sum([w * self.socs.intensity(split(one), z) for z, w in weights.items()], 0) for one in spectra]
        reacted = [resist.reacted(one, self.pixel_nm) for one in own]
        latent: list[Floats] = [np.empty((len(groups), len(points))) for points in points_nm]
        for group, intensities in enumerate(group_intensities(groups, spectra, self.mask.quadrature, focus_nm)):
            for n, intensity in enumerate(intensities):
                intensity += self.optics.flare
                if weights:
                    nudged = resist.reacted(own[n] + np.float32(_NUDGE) * (intensity - own[n]), self.pixel_nm)
                    intensity = reacted[n] + (nudged - reacted[n]) / np.float32(_NUDGE)
                latent[n][group] = resist.latent(spline_of(intensity, self.pixel_nm, gain).at(points_nm[n]))
        return latent

    def renew(self) -> None:
        """Have the next image of each plane make a new difference map."""
        self._maps.clear()

    def intensity(self, spectrum: Floats, plane: int, exact: bool, fields: list[Floats]) -> Floats:
        if exact or not self.fast_kernels:
            return self.socs.intensity(spectrum, plane)
        if plane not in self._maps:
            self._maps[plane] = self.socs.intensity(spectrum, plane, self.fast_kernels, self._map_kernels or None)
        fast = self.socs.intensity(spectrum, plane, 0, self.fast_kernels, fields if self._descends else None)
        return fast + self._maps[plane]


class _Images:
    """The images of one mask, each made once."""

    def __init__(self, simulator: Simulator, spectrum: Floats, exact: bool) -> None:
        self._simulator, self._spectrum, self._exact = simulator, spectrum, exact
        self._planes: dict[int, Image] = {}
        self._fields: dict[int, list[Floats]] = {}
        self._intensities: dict[int, Floats] = {}  # kept only for a resist whose gradient depends on them

    def developed(self, focus_nm: float) -> Image:
        weights = self._simulator.optics.weights_at(focus_nm)
        first, *others = images = [self._plane(plane) for plane in weights]
        if not others:
            return first
        coefficients = np.zeros_like(first.coefficients)
        for weight, image in zip(weights.values(), images, strict=True):
            coefficients += np.float32(weight) * image.coefficients
        return Image(coefficients, first.pixel_nm)

    def aerial(self, focus_nm: float) -> Image:
        simulator, weights = self._simulator, self._simulator.optics.weights_at(focus_nm)
        parts = [
            weight * simulator.intensity(self._spectrum, plane, self._exact, []) for plane, weight in weights.items()
        ]
        return spline_of(np.sum(parts, 0), simulator.pixel_nm, interpolation(simulator.shape))

    def adjoint(self, points_nm: Floats, weights: Mapping[float, Floats], kernels: int) -> Sensitivity:
        simulator, by_plane = self._simulator, dict[int, Floats]()
        for focus_nm, weight in weights.items():
            for plane, share in simulator.optics.weights_at(focus_nm).items():
                by_plane[plane] = by_plane.get(plane, 0) + share * weight
        if not simulator.resist.is_linear:
            for plane in by_plane:
                self._plane(plane)
        with simulator.stopwatch.running():
            total = np.zeros((len(self._spectrum), *simulator.shape), np.complex64)
            kernels = kernels or simulator.fast_kernels
            for plane, weight in by_plane.items():
                pixels = weights_on_pixels(points_nm, weight, simulator.shape, simulator.pixel_nm, self._gain)
                if not simulator.resist.is_linear:
                    pixels = simulator.resist.reacted_adjoint(self._intensities[plane], pixels, simulator.pixel_nm)
                total += simulator.socs.adjoint(self._spectrum, plane, pixels, kernels, self._fields.get(plane, []))
            per_nm2 = np.float32(simulator.mask.contrast / simulator.pixel_nm**2)
            return Sensitivity(fourier.backward(total).real * per_nm2, simulator.pixel_nm)

    @cached_property
    def _gain(self) -> Floats:
        return _development(self._simulator.resist, self._simulator.shape, self._simulator.pixel_nm)

    def _plane(self, plane: int) -> Image:
        if plane not in self._planes:
            simulator, fields = self._simulator, self._fields.setdefault(plane, [])
            with simulator.stopwatch.running():
                intensity = simulator.intensity(self._spectrum, plane, self._exact, fields)
                if not simulator.resist.is_linear:
                    self._intensities[plane] = intensity
                reacted = simulator.resist.reacted(intensity, simulator.pixel_nm)
                self._planes[plane] = spline_of(reacted, simulator.pixel_nm, self._gain)
        return self._planes[plane]


@lru_cache(maxsize=2)
def _development(resist: Resist, shape: tuple[int, int], pixel_nm: float) -> Floats:
    gain = resist.gain(fft.fftfreq(shape[0], pixel_nm), fft.rfftfreq(shape[1], pixel_nm))
    return (gain * interpolation(shape)).astype(np.float32)

"""The PV band as a smooth function of the latent image, and its gradient on the mask."""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.fragments.probes import Probes
from fullchip.litho.exposure import Exposure, Sensitivity
from fullchip.litho.process import Process

# Lengths are for ArF immersion, and scale with wavelength / NA.
_HALF_SPAN_NM = 8  # of the difference that gives the image's slope
_USUAL_BAND_NM = 5
_FLATTEST_NM = 250  # the latent image counts as changing by at least 1 over this


@dataclass(frozen=True)
class Gradient:
    """Of a cost that depends on a mask and, through MEEF, on the same mask with a bias."""

    plain: Sensitivity
    biased: Sensitivity | None = None
    bias_nm: float = 0.0

    def at_edges(self, points_nm: Floats, normals: Floats, lengths_nm: Floats | float = np.inf) -> Floats:
        """For a nm² that sides of these lengths sweep. The bias moves a side outward, and lengthens it at both ends."""
        slopes = self.plain.at_edges(points_nm, normals)
        if self.biased:
            moved = self.biased.at_edges(points_nm + self.bias_nm * normals, normals)
            slopes = slopes + moved * (1 + 2 * self.bias_nm / lengths_nm)
        return slopes


class PvBand:
    """The PV band at probes, from the images in focus and at each end of the focus range.

    It is taken about the light at the probe, not about the printed edge, so that an SRAF earns nothing for light that
    OPC will take away again.
    """

    def __init__(self, exposure: Exposure, probes: Probes, process: Process, scale: float) -> None:
        self._exposure, self._probes, self._process = exposure.under(process.through_focus()), probes, process
        self._scale, self._span = scale, _HALF_SPAN_NM * scale
        offsets, dose = self._span * probes.normals, process.dose_range
        self._points = np.concatenate([probes.points_nm - offsets, probes.points_nm + offsets])
        inner, outer = np.split(self._exposure.latent(self._points).astype(float), 2, axis=1)  # each [focus, probe]
        self._slopes = ((inner - outer) / (2 * self._span)).clip(1 / (_FLATTEST_NM * scale))
        light = 1 + process.tone * (inner + outer) / 2  # 1 at the printed edge
        drift = light[0] - light[1:]
        spread = np.hypot(drift, max(dose, 0.01))  # |drift|, with no kink at 0
        self._drift_signs = drift / spread
        self._by_dose, self._by_focus = dose * light[0] / self._slopes[0], (dose * light[0] + spread) / self._slopes[1:]

    @property
    def widths_nm(self) -> Floats:
        """[end of the focus range, probe]."""
        widths: Floats = self._by_dose + self._by_focus
        return widths

    def shifts_nm(self, other: Exposure) -> Floats:
        """How far outward a slightly different mask prints each probe's edge, to first order.

        Both images are read at the same points, so that the error of reading between pixels cancels.
        """
        change = other.latent(self._points)[0] - self._exposure.under(other.conditions).latent(self._points)[0]
        shifts: Floats = change.reshape(2, -1).mean(0) / self._slopes[0]
        return shifts

    def shift_sensitivity(self, other: Exposure, kernels: int, prices: Floats) -> Sensitivity:
        """Of Σ length × price × `shifts_nm`, to the other mask."""
        weights = prices * self._probes.lengths_nm / (2 * self._slopes[0])
        return other.gradient(self._points, np.tile(weights, (1, 2)), kernels)

    def sensitivity(self, kernels: int, for_slope_nm: Floats | float = 0, for_shift: Floats | float = 0) -> Sensitivity:
        """Of Σ length × band² / (2 × the usual band), as the mean over the ends of the focus range.

        Squaring makes the worst places gain most. Each probe would also give `for_slope_nm` of band for a unit of the
        logarithm of its image's slope, and `for_shift` for each nm by which its edge prints farther out.
        """
        tone, dose, slope, defocused_slopes = self._process.tone, self._process.dose_range, *np.split(self._slopes, [1])
        weight = np.minimum(self.widths_nm / (_USUAL_BAND_NM * self._scale), 3)
        by_drift = weight * self._drift_signs / defocused_slopes
        by_light = (weight * dose - tone * for_shift) / slope + weight * dose / defocused_slopes
        by_slope = -(weight * self._by_dose + for_slope_nm) / slope
        even = tone * np.vstack([(by_light + by_drift).sum(0), -by_drift]) / 2
        odd = np.vstack([by_slope.sum(0), -weight * self._by_focus / defocused_slopes]) / (2 * self._span)
        weights = np.hstack([even + odd, even - odd]) * np.tile(self._probes.lengths_nm, 2) / len(weight)
        return self._exposure.gradient(self._points, weights, kernels)

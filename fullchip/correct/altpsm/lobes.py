"""Side lobes: the peaks of the image outside the drawing, which phase edges throw even close beside a shape."""

from collections.abc import Iterator

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.ilt.objective import Objective, Pull, trespass
from fullchip.correct.ilt.scope import Scope
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Exposure
from fullchip.litho.mask.pixels import PixelGrid
from fullchip.litho.process import Process
from fullchip.recipe.settings import Recipe

_CLEAR = 0.01  # a pixel with less of the drawing than this lies outside it
_UNSEEN = 0.15  # the most by which a peak's level exceeds the nearest sample's
_SAMPLES = 20  # a peak counts like so many samples of stray light, since it alone decides whether a lobe prints


class LobeObjective(Objective):
    """ILT's cost samples stray light on a grid, and only beyond `verify.stray_nm`. This one adds each lobe's peak."""

    def __init__(self, window: Window, recipe: Recipe, process: Process, grid: PixelGrid, scope: Scope) -> None:
        super().__init__(window, recipe, process, grid, scope)
        outside = scope.watched & (grid.coverage(window.target, window.unit_nm) < _CLEAR)
        self._outside = np.pad(outside[::2, ::2][1:-1, 1:-1], 1)

    def terms(self, exposure: Exposure) -> Iterator[tuple[float, Pull]]:
        yield from super().terms(exposure)
        recipe, process, peaks_nm = self.recipe, self.process, self.peaks_nm(exposure)
        term = trespass(exposure.latent(peaks_nm), 1, process.tone, process.dose_range, recipe.assist.print_margin)
        yield self._weighted(peaks_nm, (_SAMPLES * recipe.ilt.stray_weight * (process.pixel_nm / 2) ** 2, term))

    def peaks_nm(self, exposure: Exposure) -> Floats:
        """(n, 2): those that come near to printing, at any focus. Parabolas place them between the samples."""
        levels, least = exposure.latent_everywhere().max(0), -self.recipe.assist.print_margin - _UNSEEN
        y, x = np.nonzero(self._outside & (levels > least))
        before, after = (np.array([levels[y, x + way], levels[y + way, x]]) - levels[y, x] for way in (-1, 1))
        is_peak = ((before < 0) & (after <= 0)).all(0)
        shifts = (before - after)[:, is_peak] / (before + after)[:, is_peak] / 2
        peaks_nm: Floats = (np.array([x, y])[:, is_peak] + shifts).T * self.process.pixel_nm / 2
        return peaks_nm

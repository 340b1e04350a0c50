"""Abbe's view of the optics: each pixel of a source map is a coherent system, and the image is the sum of theirs."""

from collections.abc import Iterator

import numpy as np

from fullchip.arrays import Complexes, Floats, Ints
from fullchip.litho.mask.thick import response_of
from fullchip.litho.optics.hopkins import PIXELS_PER_WAVE, Hopkins, Plane
from fullchip.litho.optics.kernels import pixel_nm
from fullchip.litho.optics.source import coherency
from fullchip.recipe.settings import Recipe
from fullchip.recipe.source_map import sigmas


class SourceGroups:
    """Pixels of a source map that are lit together. The recipe gives the lens, the polarization and the mask's model.

    `groups` is a map, top row first, that numbers each pixel's group from 0. Pixels with −1 stay dark.
    """

    def __init__(self, recipe: Recipe, groups: Ints) -> None:
        self._hopkins = hopkins = Hopkins(recipe, response_of(recipe), recipe.model.reach_nm / pixel_nm(recipe))
        self._planes: dict[float, Plane] = {}
        sigma = sigmas(len(groups))
        self._pitch = sigma[1] - sigma[0]
        shares, ways = np.linalg.eigh(np.moveaxis(coherency(recipe.optics.polarization, sigma), (0, 1), (2, 3)))
        self._waves: list[list[tuple[Floats, Floats]]] = [[] for _ in range(groups.max() + 1)]  # σ and Jones vector
        for y, x, way in np.argwhere((groups[::-1, :, None] >= 0) & (shares > 1e-9)):
            self._waves[groups[-1 - y, x]].append((sigma[[x, y]], ways[y, x, :, way] * np.sqrt(shares[y, x, way])))
        self.clear: Floats = np.array(  # the light that each group, at unit brightness, sends through a clear mask
            [
                sum((abs(hopkins.passed(hopkins.response.clear, at, 0) @ jones) ** 2).sum() for at, jones in waves)
                for waves in self._waves
            ]
        )

    def __len__(self) -> int:
        return len(self._waves)

    def kernels(self, group: int, focus_nm: float, pictures: int) -> Iterator[Complexes]:
        """[picture, y, x] for each coherent part of a group's light, scaled so that a clear mask gives 1 in all.

        One more picture, the last, is the mask's background.
        """
        hopkins = self._hopkins
        if focus_nm not in self._planes:
            self._planes[focus_nm] = hopkins.at(focus_nm)
        steps = np.arange(-hopkins.radius, hopkins.radius + 1) / PIXELS_PER_WAVE
        for at, jones in self._waves[group]:
            along_x, along_y = np.exp(-2j * np.pi * np.outer(at, steps)) * np.sinc(self._pitch * steps)  # of a square
            wave = jones / np.sqrt(self.clear[group])
            scattered = self._planes[focus_nm].coherent(wave[:, None, None] * np.outer(along_y, along_x), pictures)
            background = hopkins.passed(hopkins.response.background, at, focus_nm) @ wave
            for kernel, level in zip(scattered, background, strict=True):
                yield np.concatenate([kernel, [level * hopkins.fade / hopkins.fade.sum()]], dtype=np.complex64)

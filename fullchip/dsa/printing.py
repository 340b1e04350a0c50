"""What the mask of the guides minimises: ΣEPE², with the gradient of Shim and Shin.

A change of the image at a printed edge moves that edge by the change over the image's slope there. So one adjoint
image gives the derivative by every pixel, and none needs a convolution of its own.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from fullchip.arrays import Floats
from fullchip.correct.inverse import invert_window
from fullchip.correct.inverse.adjoint import Pull
from fullchip.correct.inverse.grid import PixelGrid
from fullchip.correct.inverse.objective import Objective
from fullchip.correct.inverse.scope import Scope
from fullchip.layout.polygons import Box, Mask
from fullchip.layout.window import Window
from fullchip.litho.image import Image
from fullchip.litho.imaging import Imager
from fullchip.litho.model import LithoModel
from fullchip.recipe.settings import Recipe

_FLATTEST_NM = 300  # scaled: no slope is taken as less than the threshold over this
_ROOM_NM = 80  # scaled: an edge is in a pass's power if the mask is free this far round it
_SOLVED_NM = 6  # scaled: a guide with an edge farther off than this has not had its turn yet


def mask_for_guides(
    window: Window, recipe: Recipe, model: LithoModel, start: Mask, free: Sequence[Box]
) -> tuple[Mask, int]:
    """As `invert_window`, for a window whose target is guides."""
    imager = Imager(model, window.size_nm)
    goal = partial(GuideObjective, before=imager.image(imager.mask_spectrum(start, window.unit_nm)))
    mask, convolutions = invert_window(window, recipe, model, start, free, goal)
    return mask, convolutions + imager.convolutions


class GuideObjective(Objective):
    """In nm², as an EPE² in nm² on each nm of edge.

    Outside the scope and along its rim, only guides that printed in place `before` are judged. The others await a
    later pass, and their errors, which this one cannot mend, would drown all the rest.
    """

    def __init__(self, window: Window, recipe: Recipe, grid: PixelGrid, scope: Scope, before: Image) -> None:
        super().__init__(window, recipe, grid, scope)
        level, tone, search_nm = recipe.resist.threshold, recipe.mask.tone, recipe.verify.search_nm
        errors = before.placement_errors(self.sites_nm, self.normals, [level], tone, search_nm)[0]
        astray = KDTree(self.sites_nm[abs(errors) > _SOLVED_NM * recipe.scale])
        is_solved = astray.query(self.sites_nm)[0] > recipe.dsa.guide_nm
        kept = is_solved | scope.holds(self.sites_nm, _ROOM_NM * recipe.scale)
        self.sites_nm, self.normals = self.sites_nm[kept], self.normals[kept]

    def terms(self, images: Sequence[Image]) -> Iterator[tuple[float, Pull]]:
        recipe, dose = self.recipe, self.recipe.process.dose_range
        corners = [(plane, 1 + way * dose) for plane in range(len(images)) for way in (-1, 1)]
        weights = {(0, 1.0): 1.0} | dict.fromkeys(corners, recipe.dsa.corner_weight / len(corners))
        for (plane, times), weight in weights.items():
            yield self._squared_errors(images, plane, times, weight * recipe.verify.site_step_nm / recipe.scale)
        yield from self.strays(images, -recipe.dsa.assist_overprint)

    def _squared_errors(self, images: Sequence[Image], plane: int, dose: float, weight: float) -> tuple[float, Pull]:
        recipe, image, tone = self.recipe, images[plane], self.recipe.mask.tone
        level, search_nm = recipe.resist.threshold / dose, recipe.verify.search_nm
        errors: Floats = image.placement_errors(self.sites_nm, self.normals, [level], tone, search_nm)[0].astype(float)
        edges_nm = self.sites_nm + (errors * (abs(errors) < 0.99 * search_nm))[:, None] * self.normals
        slopes = tone * (image.at(edges_nm - self.normals / 2) - image.at(edges_nm + self.normals / 2))
        if dose != 1:
            errors = errors - errors.clip(-recipe.dsa.band_nm, recipe.dsa.band_nm)
        pulls = np.zeros((len(images), len(errors)))
        pulls[plane] = 2 * weight * tone * errors / slopes.clip(level / (_FLATTEST_NM * recipe.scale))
        return weight * float((errors**2).sum()), Pull(edges_nm, pulls)

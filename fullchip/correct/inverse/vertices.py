"""Descent on the vertices of polygons, within the mask rules."""

from typing import Protocol

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.inverse.adjoint import Exposure
from fullchip.correct.inverse.descent import RENEW_EVERY, Adam, Field
from fullchip.correct.inverse.objective import Objective
from fullchip.correct.inverse.outline import Outline
from fullchip.correct.inverse.scope import Scope
from fullchip.correct.inverse.spacing import near_edges, spaced
from fullchip.litho.image import Image
from fullchip.litho.model import LithoModel
from fullchip.litho.spectrum import stair_corners
from fullchip.recipe.settings import Recipe

# Of the mask rule, between vertices. Two edges must span more than the rule, or the sides of every round tip push
# each other apart, and it grows into a finger.
_SPACING = 0.58
_RATES = (0.06, 0.004)  # of the mask rule: the longest move in the first step and in the last


class Shapes(Protocol):
    """Polygons whose edges move within the mask rules."""

    def corners(self, model: LithoModel) -> tuple[Floats, Floats]:
        """Points in nm and the signs of their quadrants, for imaging."""

    def move(self, outward_nm: Field) -> None: ...

    def tidy(self) -> None: ...


def outline_cost(shapes: Shapes, exposure: Exposure, objective: Objective, renew: bool) -> tuple[float, Image]:
    """The cost, and how it answers a nm² more of shape at each place.

    Its gradient by a vertex is that answer there, times `Outline.area_gradient_nm`.
    """
    imager, model = exposure.imager, exposure.imager.model
    spectrum = imager.spectrum_of_corners(*shapes.corners(model))
    if renew:
        exposure.renew(spectrum)
    cost, pull = objective(exposure.images(spectrum))
    return cost, imager.aerial((model.drawn_amplitude - model.field_amplitude) * exposure.adjoint(pull))


class Curves:
    """Moves of a smooth outline that keep to the mask rules."""

    def __init__(self, outline: Outline, scope: Scope, recipe: Recipe) -> None:
        self.outline, self._scope, self._rules = outline, scope, recipe.mask
        self.tidy()
        self.settle(sweeps=10)

    def corners(self, model: LithoModel) -> tuple[Floats, Floats]:
        points_nm = self.outline.points_nm + (model.bias_nm * self.outline.normals if model.bias_nm else 0)
        return stair_corners(points_nm, points_nm[self.outline.rings.following], model.pixel_nm)

    def tidy(self) -> None:
        """Spread the vertices evenly, and look again for edges that are near each other."""
        rules_nm = self._rules.min_width_nm, self._rules.min_space_nm
        self.outline = self.outline.resampled(_SPACING * min(rules_nm))
        self._pairs = near_edges(self.outline, 1.4 * max(rules_nm))

    def move(self, outward_nm: Field) -> None:
        outline = self.outline
        self.outline = outline.moved((outward_nm.at(outline.points_nm) * self._mobility())[:, None] * outline.normals)
        self.settle(sweeps=2)

    def settle(self, sweeps: int, margin_nm: float = 0.0) -> None:
        rules, margin_nm = self._rules, margin_nm + 1.5 * self._rules.grid_nm
        width_nm, space_nm = rules.min_width_nm + margin_nm, rules.min_space_nm + margin_nm
        self.outline = spaced(self.outline, self._pairs, self._mobility(), width_nm, space_nm, sweeps)

    def _mobility(self) -> Floats:
        return self._scope.mobility(self.outline.points_nm) * ~self.outline.pinned


def descend_on_vertices(
    shapes: Shapes, exposure: Exposure, objective: Objective, recipe: Recipe, part: slice = slice(None)
) -> None:
    """Take a part of the recipe's steps.

    Adam works on the field of sensitivity, not on the vertices, so it keeps its memory when they are respread.
    """
    adam = Adam(floor=0.3, memory=0.8, scale_memory=0.9)
    for step, rate in enumerate(np.geomspace(*_RATES, recipe.ilt.vertex_steps)[part].tolist()):
        if renew := step % RENEW_EVERY == 0:
            shapes.tidy()
        _, sensitivity = outline_cost(shapes, exposure, objective, renew)
        shapes.move(adam.field(sensitivity, rate * recipe.mask.rule_nm))

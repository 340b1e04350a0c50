"""What the mask of the guides minimises: ΣEPE², and how near each guide and contact comes to its own tolerance.

A change of the image at a printed edge moves that edge by the change over the image's slope there (Shim and Shin). So
one adjoint image gives the derivative by every pixel, and none needs a convolution of its own.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from fullchip.arrays import Floats
from fullchip.correct.ilt.objective import Objective, Pull, Term
from fullchip.correct.ilt.scope import Scope
from fullchip.correct.resist_target import on_resist_edge, sizing_nm
from fullchip.dsa.clusters import Form
from fullchip.dsa.guides import Guide
from fullchip.dsa.layer import guided_clusters, outline_of, response_of
from fullchip.dsa.rings import normals
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Condition, Exposure
from fullchip.litho.mask.pixels import PixelGrid
from fullchip.litho.process import Process
from fullchip.recipe.settings import Recipe

_FLATTEST_NM = 300  # scaled: the latent image counts as changing by at least 1 over this
_SITE_NM = 6.0  # of outline, for each site
_SAFE = 0.7  # of a tolerance: an error within this costs nothing at the corners
_CONTACT_SITES = 15  # a contact's error counts like that of so many sites
_LINEAR_NM = 6.0  # the holes answer an edge in proportion to its error, up to about this


class GuideObjective(Objective):
    """In nm², as an EPE² in nm² on each nm of edge. Its sites are those at which the guides are verified."""

    def __init__(
        self,
        window: Window,
        recipe: Recipe,
        process: Process,
        grid: PixelGrid,
        scope: Scope,
        guides: Mapping[Form, Guide],
    ) -> None:
        super().__init__(window, recipe, process, grid, scope)
        sites: list[Floats] = [np.empty((0, 6))]
        contacts: list[Floats] = [np.empty((0, 4))]
        responses: list[Floats] = [np.empty((0, 0))]
        for cluster in guided_clusters(window, guides, recipe):
            guide = guides[cluster.form]
            outline = outline_of(cluster, guide, recipe)
            judged = scope.judges(outline)
            sites.append(np.hstack([outline, normals(outline), np.tile(guide.tolerance_nm, (len(outline), 1))])[judged])
            allowed_nm = recipe.dsa.contact_tolerance * np.array(cluster.form)[:, 2] if judged.all() else np.inf
            contacts.append(np.insert(guide.errors_nm, 3, allowed_nm, axis=1))
            responses.append(response_of(cluster, guide).reshape(-1, len(outline))[:, judged])
        points_nm, self.normals, tolerances_nm = np.hsplit(np.concatenate(sites), 3)
        self.sites_nm = on_resist_edge(points_nm + sizing_nm(recipe) * self.normals, self.normals, window, recipe)
        self._middle_nm = tolerances_nm @ [-0.5, 0.5]
        self._band_nm = (_SAFE * tolerances_nm.mean(1)).clip(0, recipe.dsa.band_nm)
        self._strictness = (recipe.dsa.band_nm / (_SAFE * tolerances_nm.mean(1) + 1e-9)).clip(1, 2) ** 3
        self._ideal_nm, self._allowed_nm = np.hsplit(np.concatenate(contacts), [3])
        self._response = sparse.block_diag(responses, "csr")

    def terms(self, exposure: Exposure) -> Iterator[tuple[float, Pull]]:
        recipe, dose = self.recipe, self.process.dose_range
        corners = [(plane, 1 + way * dose) for plane in range(len(exposure.conditions)) for way in (-1, 1)]
        weights = {(0, 1.0): 1.0} | dict.fromkeys(corners, recipe.dsa.corner_weight / len(corners))
        for (plane, times), weight in weights.items():
            yield self._at_corner(exposure, plane, times, weight * _SITE_NM / recipe.scale)
        yield from self.strays(exposure, -recipe.dsa.assist_overprint)

    def _at_corner(self, exposure: Exposure, plane: int, dose: float, weight: float) -> tuple[float, Pull]:
        recipe, search_nm = self.recipe, self.recipe.verify.search_nm
        corner = exposure.under([Condition(exposure.conditions[plane].focus_nm, dose)])
        errors: Floats = corner.epe_nm(self.sites_nm, self.normals, search_nm)[0].astype(float)
        edges_nm = self.sites_nm + (errors * (abs(errors) < 0.99 * search_nm))[:, None] * self.normals
        (slopes,) = corner.latent(edges_nm - self.normals / 2) - corner.latent(edges_nm + self.normals / 2)
        terms = [_squares(errors)] if dose == 1 else [self._guides(errors), self._contacts(errors)]
        values, by_error = zip(*terms, strict=True)
        pulls = np.zeros((len(exposure.conditions), len(errors)))
        pulls[plane] = weight * dose * sum(by_error) / slopes.clip(1 / (_FLATTEST_NM * recipe.scale))
        return weight * sum(values), Pull(edges_nm, pulls)

    def _guides(self, errors: Floats) -> Term:
        """The square of what exceeds a band round the middle of each guide's tolerance. A narrow one counts more."""
        off_nm = errors - self._middle_nm
        return _squares(off_nm - off_nm.clip(-self._band_nm, self._band_nm), self._strictness)

    def _contacts(self, errors: Floats) -> Term:
        """The same for the size and the place of each hole, as the guide's response predicts them."""
        felt = np.tanh(errors / _LINEAR_NM)
        holes_nm = self._ideal_nm + (self._response @ (_LINEAR_NM * felt)).reshape(-1, 3)
        lengths_nm = np.sqrt(holes_nm**2 @ [[1, 0, 0], [0, 1, 1], [0, 1, 1]]) + 1e-9
        excess_nm = holes_nm * (1 - _SAFE * self._allowed_nm / lengths_nm).clip(0)
        value, by_hole = _squares(excess_nm.ravel(), _CONTACT_SITES)
        return value, (by_hole @ self._response) * (1 - felt**2)


def _squares(values: Floats, weights: Floats | float = 1.0) -> Term:
    return float((weights * values) @ values), 2 * weights * values

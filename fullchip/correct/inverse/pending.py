"""Edges that await a later pass.

Where passes start from the bare drawing, a tile's neighbours may hardly print yet. Their errors, which this pass cannot
mend, would drown those of its own shapes, and draw stray openings to its rim.
"""

from dataclasses import replace

from fullchip.arrays import Floats
from fullchip.layout.polygons import Mask
from fullchip.layout.window import Window
from fullchip.litho.imaging import Imager
from fullchip.recipe.settings import Recipe
from fullchip.verify.sites import owned_sites, site_rows

_SOLVED_NM = 6  # for ArF immersion, the EPE beyond which an edge has not had its turn


def pending_sites(window: Window, recipe: Recipe, imager: Imager, start: Mask) -> Floats:
    """The sites of the whole frame, in nm, at which the start does not print in place."""
    sites = owned_sites(replace(window, core=window.frame), site_rows(window, recipe))
    points_nm, image = sites.points * window.unit_nm, imager.image(imager.mask_spectrum(start, window.unit_nm))
    level, tone, search_nm = recipe.resist.threshold, recipe.mask.tone, recipe.verify.search_nm
    errors = image.placement_errors(points_nm, sites.normals, [level], tone, search_nm)[0]
    pending: Floats = points_nm[abs(errors) > _SOLVED_NM * recipe.scale]
    return pending

"""Inverse lithography of one window."""

from collections.abc import Sequence

from fullchip.correct.inverse.adjoint import Exposure
from fullchip.correct.inverse.grid import PixelGrid
from fullchip.correct.inverse.legal import legalised
from fullchip.correct.inverse.objective import Objective
from fullchip.correct.inverse.outline import Outline
from fullchip.correct.inverse.pixels import PixelMask, descend_on_pixels
from fullchip.correct.inverse.scope import Scope
from fullchip.correct.inverse.tracing import traced
from fullchip.correct.inverse.vertices import Curves, descend_on_vertices
from fullchip.layout.polygons import Box, Mask, Polygons, Role
from fullchip.layout.regions import from_region, merged, to_region
from fullchip.layout.window import Window
from fullchip.litho.imaging import Imager
from fullchip.litho.model import LithoModel
from fullchip.recipe.settings import Recipe


def invert_window(
    window: Window, recipe: Recipe, model: LithoModel, start: Polygons | None = None, free: Sequence[Box] | None = None
) -> tuple[Mask, int]:
    """The mask of the whole frame, and the convolutions that it took.

    The descent begins from `start`, or else from the drawing. Outside the `free` boxes the mask is exactly that, and
    it is held to it for about 1.5 image pixels inside their sides: boxes of successive calls should overlap by more
    than twice that.
    """
    start = window.target if start is None else merged(start)
    imager, rule = Imager(model, window.size_nm), window.units(min(recipe.mask.min_width_nm, recipe.mask.min_space_nm))
    grid, exposure = PixelGrid(imager), Exposure(imager, recipe.ilt.kernels)
    scope = Scope(window, [window.frame] if free is None else free, grid, recipe)
    if not (scope.free_pixels.any() and (len(start) or len(window.target))):
        return with_roles(start, window.target), 0
    objective = Objective(window, recipe, grid, scope)

    found = start
    if recipe.ilt.pixel_steps:
        coverage, spectrum = grid.coverage(start, window.unit_nm), imager.spectrum(start, window.unit_nm)
        mask = PixelMask(grid, coverage, spectrum, scope.free_pixels, recipe)
        pixels = descend_on_pixels(mask, exposure, objective, recipe.ilt.pixel_steps)
        found = scope.spliced(traced(pixels, grid.pixel_nm / window.unit_nm, rule**2), start)

    step = window.units(recipe.mask.grid_nm)
    shapes = Curves(Outline.of(found, window.unit_nm, max(rule // 2 // step, 1) * step, scope), scope, recipe)
    descend_on_vertices(shapes, exposure, objective, recipe)
    return with_roles(legalised(shapes, start, scope, window, recipe), window.target), imager.convolutions


def with_roles(mask: Polygons, target: Polygons) -> Mask:
    """Shapes that touch no drawn shape are assists."""
    region = to_region(mask)
    region.merged_semantics = False
    main, assists = region.split_interacting(to_region(target))
    return {Role.MAIN: from_region(main), Role.ASSIST: from_region(assists)}

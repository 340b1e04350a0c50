"""A mask of three tones for one window."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fullchip.arrays import Bools, Floats
from fullchip.correct.altpsm.lobes import LobeObjective
from fullchip.correct.altpsm.tones import ToneMask, descend_on_tones, parted
from fullchip.correct.ilt.descent import descend_on_vertices
from fullchip.correct.ilt.manhattan import ManhattanShapes, on_lattice, squares, without_chequers
from fullchip.correct.ilt.mrc import with_failures_undone
from fullchip.correct.ilt.roles import with_roles
from fullchip.correct.ilt.scope import Scope
from fullchip.geometry.booleans import from_region, merged, to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Mask, Polygons, Role
from fullchip.geometry.window import Window
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.mask.pixels import PixelGrid
from fullchip.litho.process import Process
from fullchip.litho.simulator import Simulator
from fullchip.recipe.settings import Recipe

_TOUCHED = 0.1  # the share of a pixel from which it belongs to a drawn shape


def synthesize_window(
    window: Window,
    recipe: Recipe,
    process: Process,
    start: Mask,
    free: Sequence[Box] | None = None,
    pending: Sequence[Box] = (),
) -> tuple[Mask, int]:
    """Like `invert_window`, from a mask that has its phases. Pixels find the shapes, and their edges then move."""
    simulator = process.simulator(window.size_nm, recipe.ilt.kernels, descends=True)
    grid = PixelGrid(simulator)
    scope = Scope(window, [window.frame] if free is None else free, grid, recipe, pending)
    shapes, shifters = merged(Polygons.joined(start.values())), start[Role.SHIFTER]
    if recipe.altpsm.pixel_steps and scope.free_pixels.any():
        found = _from_pixels(window, recipe, simulator, grid, scope, start)
        mask = with_failures_undone(Polygons.joined(found.values()), shapes, scope, window, recipe)
        shapes, shifters = mask, _shifters_among(mask, found, start)
    manhattan = ManhattanShapes(shapes, scope, window, recipe, shifters)
    descend_on_vertices(manhattan, simulator, LobeObjective(window, recipe, process, grid, scope), recipe)
    plain, shifted = manhattan.by_phase(manhattan.polygons())
    return with_roles(plain, window.target) | {Role.SHIFTER: shifted}, simulator.convolutions


def _from_pixels(
    window: Window, recipe: Recipe, simulator: Simulator, grid: PixelGrid, scope: Scope, start: Mask
) -> Mask:
    """Shapes that reach out of the scope stay, as a splice would break rules."""
    unit_nm, step = window.unit_nm, window.units(recipe.mask.grid_nm)
    cell = -(-window.units(max(recipe.altpsm.pixel_nm, recipe.mask.rule_nm)) // step) * step
    kept = {role: scope.reaching_out(shapes) for role, shapes in start.items()}
    drawn, judged = grid.coverage(window.target, unit_nm)[::2, ::2], scope.judged[::2, ::2]
    pixels = ToneMask(simulator, simulator.coverage(PolygonMask(kept, unit_nm)), drawn, judged, cell * unit_nm)

    fine = _drawing_with_phases(window, grid, start)
    guess = on_lattice(fine, scope.free_beside(Polygons.joined(kept.values())), grid.pixel_nm / unit_nm, cell)
    guess = np.pad(guess, [(0, 2), (0, 2)], constant_values=-np.inf)[: pixels.shape[0], : pixels.shape[1]]
    free = np.isfinite(guess)
    plain, shifted = _rounded(descend_on_tones(pixels, np.where(free, guess, 0), free, recipe), free, cell)
    return kept | {
        Role.MAIN: Polygons.joined([kept[Role.MAIN], plain]),
        Role.SHIFTER: Polygons.joined([kept[Role.SHIFTER], shifted]),
    }


def _drawing_with_phases(window: Window, grid: PixelGrid, start: Mask) -> Floats:
    """Each shape has the phase that most of the start has on it.

    The start itself is a poor guess: what an earlier pass left along its rim can turn a line's phase halfway along it.
    """
    covered = {role: grid.coverage(part, window.unit_nm) for role, part in start.items()}
    amplitudes = np.sum([-part if role == Role.SHIFTER else part for role, part in covered.items()], 0)
    drawn = grid.coverage(window.target, window.unit_nm)
    shape = ndimage.label(drawn > _TOUCHED)[0]
    signs = np.sign(np.bincount(shape.ravel(), amplitudes.ravel()))
    phased: Floats = np.where(shape > 0, drawn * signs[shape], 0)
    return phased


def _rounded(amplitudes: Floats, free: Bools, cell: int) -> tuple[Polygons, Polygons]:
    """The openings at 0° and at 180°. Each connected one has one phase."""
    filled = without_chequers(np.where(free, parted(amplitudes), -np.inf))
    opening = ndimage.label(filled)[0]
    is_shifted = (np.bincount(opening.ravel(), amplitudes.ravel()) < 0)[opening]
    return squares(filled & ~is_shifted, cell), squares(filled & is_shifted, cell)


def _shifters_among(mask: Polygons, found: Mask, start: Mask) -> Polygons:
    """Each shape of the mask is one that was found or, where that broke a rule, one of the start's."""
    region, new = to_region(mask), to_region(Polygons.joined(found.values()))
    restored = region.not_in(new).overlapping(to_region(start[Role.SHIFTER]))
    return from_region(region.in_(to_region(found[Role.SHIFTER])) + restored)

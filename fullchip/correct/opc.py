"""Model-based edge correction of one window."""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.correct.controllers import controller_for
from fullchip.correct.cuts import fragment_cuts
from fullchip.correct.fragments import Kind, fragmented
from fullchip.correct.limits import mask_limits
from fullchip.correct.probes import place_probes
from fullchip.correct.simulation import Simulator
from fullchip.layout.window import Window
from fullchip.litho.imaging import Imager
from fullchip.litho.model import LithoModel
from fullchip.recipe.settings import Recipe


@dataclass(frozen=True, eq=False)
class Correction:
    """What a core owns of its window's mask. Coordinates are the window's, and moves are in steps of the mask grid."""

    fragments: Ints  # (n, 4): the drawn ends, x0, y0, x1, y1
    moves: Ints  # (n,)
    convolutions: Ints  # (1,)
    convergence: Floats  # (iterations, 2): before each iteration, the sum of EPE² over the probes, and their count
    seconds: Floats  # (2,): CPU in seeding and in simulation


STEP = 100


def correct_window(window: Window, recipe: Recipe, model: LithoModel) -> Correction:
    """Correct the whole window and keep the part that the core owns."""
    fragments = fragmented(window, fragment_cuts(window, recipe), recipe)
    limits, probes = mask_limits(fragments, window.unit_nm, recipe), place_probes(fragments, window, recipe)
    simulator, controller = Simulator(Imager(model, window.size_nm), recipe.opc), controller_for(recipe, fragments.kinds)
    grid_nm, counted = recipe.mask.grid_nm, window.core.holds(probes.points_nm / window.unit_nm)

    moves_nm, convergence = np.zeros(len(fragments)), np.zeros((recipe.opc.iterations, 2))
    for iteration in range(recipe.opc.iterations):
        corners_nm = fragments.corners(moves_nm / window.unit_nm) * window.unit_nm
        image = simulator.image(simulator.spectrum(corners_nm, fragments.corner_signs), iteration)
        (errors,) = image.placement_errors(
            probes.points_nm, probes.normals, [recipe.resist.threshold], recipe.mask.tone, recipe.verify.search_nm
        )
        convergence[iteration] = (errors[counted].astype(float) ** 2).sum(), counted.sum()
        errors_nm = probes.means(errors, len(fragments))
        steps_nm = errors_nm * controller(iteration, moves_nm, errors_nm, not simulator.renews(iteration))
        steps_nm[abs(errors_nm) <= recipe.opc.tolerance_nm] = 0
        moves_nm = limits.obeyed((moves_nm + steps_nm.clip(-STEP, STEP)) / grid_nm) * grid_nm

    moves = limits.obeyed(np.round(moves_nm / grid_nm)).astype(np.int32)
    owned = window.core.holds(fragments.midpoints) & (fragments.kinds <= Kind.RUN)
    return Correction(
        fragments.outline.edges[owned],
        moves[owned],
        np.array([simulator.imager.convolutions]),
        convergence,
        np.array([0, simulator.seconds]),
    )

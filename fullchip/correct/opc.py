"""Model-based edge correction of one window."""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.correct.aims import Aims
from fullchip.correct.alignment import Alignment
from fullchip.correct.controllers import controller_for
from fullchip.correct.cuts import fragment_cuts
from fullchip.correct.draft import Draft
from fullchip.correct.fragments import Kind, fragmented
from fullchip.correct.growth import Growth
from fullchip.correct.markers import clear_of_markers, frozen_under_markers
from fullchip.correct.probes import place_probes
from fullchip.correct.seeds import seed_assists
from fullchip.correct.simulation import Simulator, Stopwatch
from fullchip.layout.window import Window
from fullchip.litho.imaging import Imager
from fullchip.litho.model import LithoModel
from fullchip.recipe.settings import Recipe
from fullchip.verify.tolerances import has_tolerance


@dataclass(frozen=True, eq=False)
class Correction:
    """What a core owns of its window's mask. Coordinates are the window's, and moves are in steps of the mask grid."""

    fragments: Ints  # (n, 4): the drawn ends, x0, y0, x1, y1
    moves: Ints  # (n,)
    seeds: Ints  # (k, 4): the assists' boxes before they moved
    seed_joints: Ints  # (k, 4): see `Seeds.joints`
    seed_moves: Ints  # (k, 4): of the bottom, right, top and left
    convolutions: Ints  # (1,)
    convergence: Floats  # (iterations, 2): before each iteration, the sum of EPE² over the probes, and their count
    seconds: Floats  # (2,): CPU in seeding and in simulation


def correct_window(window: Window, recipe: Recipe, model: LithoModel) -> Correction:
    """Correct the whole window and keep the part that the core owns."""
    seeding, simulator = Stopwatch(), Simulator(Imager(model, window.size_nm), recipe.opc)
    with seeding.running():
        seeds = clear_of_markers(seed_assists(window, recipe), window, recipe)
    main = frozen_under_markers(fragmented(window, fragment_cuts(window, recipe), recipe), window)
    draft = Draft(main, seeds, window.unit_nm, recipe)
    convergence = converge(draft, simulator, window, recipe)

    moves, seed_moves = draft.rounded()
    owned = window.core.holds(main.midpoints) & (main.kinds <= Kind.RUN)
    kept = window.core.holds((seeds.boxes[:, :2] + seeds.boxes[:, 2:]) / 2) & draft.present
    return Correction(
        fragments=main.outline.edges[owned],
        moves=moves[owned],
        seeds=seeds.boxes[kept].astype(np.int32),
        seed_joints=seeds.joints[kept].astype(np.int8),
        seed_moves=seed_moves[kept],
        convolutions=np.array([simulator.imager.convolutions]),
        convergence=convergence,
        seconds=np.array([seeding.seconds, simulator.stopwatch.seconds]),
    )


def converge(draft: Draft, simulator: Simulator, window: Window, recipe: Recipe) -> Floats:
    """Measure and move, a fixed number of times: stopping early would make a place depend on the rest of its tile."""
    probes = place_probes(draft.main, window, recipe)
    aims, growth = Aims(draft, probes, recipe), Growth(draft, probes, window, recipe)
    controller = controller_for(recipe, draft.main.kinds)
    alignment = Alignment(draft.main, window, recipe) if has_tolerance(window, recipe) and len(draft.main) else None
    if alignment:
        draft.move(alignment.start_nm, np.zeros(draft.seeds.boxes.shape))
    owned, convergence = window.core.holds(probes.points_nm / window.unit_nm), np.zeros((recipe.opc.iterations, 2))
    for iteration in range(recipe.opc.iterations):
        simulator.show(*draft.corners(), iteration, growth.outdates_map(iteration))
        at_probes = probes.errors_nm(simulator.image(), recipe)
        convergence[iteration] = (at_probes[owned] ** 2).sum(), owned.sum()

        errors_nm = aims.errors_nm(at_probes, simulator, iteration)
        undisturbed = not (simulator.renewed or growth.moves_in(iteration - 1))
        feedback = controller(iteration, draft.main_moves_nm, errors_nm, undisturbed)
        steps_nm = feedback * errors_nm
        if alignment:
            bent_nm = errors_nm - probes.means(at_probes, len(draft.main))
            steps_nm = alignment.steps_nm(
                iteration, simulator.image(), draft.main_moves_nm, errors_nm, bent_nm, feedback
            )
        draft.move(steps_nm, growth.steps(simulator, iteration), 2 * iteration >= recipe.opc.iterations)
    return convergence

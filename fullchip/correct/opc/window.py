"""Model-based edge correction of one window."""

from dataclasses import dataclass, field

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.correct.fragments.cuts import cut_reach, fragment_cuts
from fullchip.correct.fragments.edges import Kind, fragmented
from fullchip.correct.fragments.jogs import Jogs, lined_up
from fullchip.correct.fragments.moving_mask import MovingMask
from fullchip.correct.fragments.probes import place_probes
from fullchip.correct.opc.alignment import Alignment
from fullchip.correct.opc.contacts import Contacts
from fullchip.correct.opc.controllers import controller_for
from fullchip.correct.opc.levels import Levels
from fullchip.correct.opc.markers import clear_of_markers, frozen_under_markers
from fullchip.correct.opc.targets import EpeTargets
from fullchip.correct.sraf.growth import SrafGrowth
from fullchip.correct.sraf.ribbon_growth import MovingRibbons
from fullchip.correct.sraf.ribbon_seeds import seed_ribbons
from fullchip.correct.sraf.ribbons import Ribbons
from fullchip.correct.sraf.seeds import seed_srafs
from fullchip.geometry.window import Window
from fullchip.litho.process import Process
from fullchip.litho.simulator import Simulator
from fullchip.metrology.tolerances import has_tolerance
from fullchip.recipe.settings import Recipe
from fullchip.stopwatch import Stopwatch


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
    ribbons: Ribbons = field(default_factory=Ribbons.none)


def correct_window(window: Window, recipe: Recipe, process: Process) -> Correction:
    """Correct the whole window and keep the part that the core owns."""
    seeding, opc = Stopwatch(), recipe.opc
    simulator = process.simulator(window.size_nm, opc.difference_map * opc.fast_kernels, opc.map_kernels)
    with seeding.running():
        seeds = clear_of_markers(seed_srafs(window, recipe), window, recipe)
        stations = seed_ribbons(window, seeds.boxes, recipe)
    main = frozen_under_markers(fragmented(window, fragment_cuts(window, recipe), recipe), window)
    ribbons = MovingRibbons(stations, (main + seeds.fragments()).outline, window, recipe) if len(stations) else None
    if recipe.least_jog_nm:
        main = lined_up(main, window.unit_nm, recipe)
    mask = MovingMask(main, seeds, window.unit_nm, recipe, ribbons)
    jogs = Jogs(main, window.unit_nm, recipe)
    convergence = converge(mask, jogs, simulator, window, recipe, process)

    moves, seed_moves = mask.rounded()
    longest = 2 * cut_reach(window, recipe) * bool(recipe.least_jog_nm)  # one tile levels the whole of a short edge
    owned = window.core.holds(jogs.anchors(longest)) & (main.kinds <= Kind.RUN)
    kept = window.core.holds((seeds.boxes[:, :2] + seeds.boxes[:, 2:]) / 2) & mask.present
    return Correction(
        fragments=main.outline.edges[owned],
        moves=moves[owned],
        seeds=seeds.boxes[kept].astype(np.int32),
        seed_joints=seeds.joints[kept].astype(np.int8),
        seed_moves=seed_moves[kept],
        convolutions=np.array([simulator.convolutions]),
        convergence=convergence,
        seconds=np.array([seeding.seconds, simulator.stopwatch.seconds]),
        ribbons=ribbons.within(window.core) if ribbons else Ribbons.none(),
    )


def converge(
    mask: MovingMask, jogs: Jogs, simulator: Simulator, window: Window, recipe: Recipe, process: Process
) -> Floats:
    """Measure and move, a fixed number of times: stopping early would make a place depend on the rest of its tile."""
    opc, probes = recipe.opc, place_probes(mask.main, window, recipe)
    targets = EpeTargets(mask, probes, window, recipe, process)
    growth = SrafGrowth(mask, probes, window, recipe, process)
    controller = controller_for(recipe, mask.main.kinds)
    contacts = Contacts(mask.main, recipe) if opc.controller == "dynamic" else None
    alignment = Alignment(mask.main, window, recipe) if has_tolerance(window, recipe) and len(mask.main) else None
    if alignment:
        mask.move(alignment.start_nm, np.zeros(mask.seeds.boxes.shape))
    owned, convergence = window.core.holds(probes.points_nm / window.unit_nm), np.zeros((opc.iterations, 2))
    levels: Levels | None = None
    has_chains = np.isin(mask.main.kinds, (Kind.CORNER, Kind.RUN)).any()
    for iteration in range(opc.iterations):
        if renewed := iteration in opc.renewing_iterations:
            simulator.renew()
        exposure = simulator.expose(mask)
        at_probes = probes.errors_nm(exposure, recipe)
        convergence[iteration] = (at_probes[owned] ** 2).sum(), owned.sum()
        errors_nm = targets.errors_nm(at_probes, exposure, iteration)
        undisturbed = not (renewed or growth.moves_in(iteration - 1))
        feedback = controller(iteration, mask.main_moves_nm, errors_nm, undisturbed)
        steps_nm, bent_nm = feedback * errors_nm, errors_nm - probes.means(at_probes, len(mask.main))
        if contacts:
            steps_nm = contacts.steps_nm(iteration, mask.main_moves_nm, errors_nm, undisturbed, steps_nm)
        if alignment:
            steps_nm = alignment.steps_nm(iteration, exposure, mask.main_moves_nm, steps_nm, bent_nm, feedback)
        if recipe.least_jog_nm and iteration in opc.levelling_iterations and has_chains:
            levels = levels or Levels(mask, jogs, exposure, window, recipe, process)
            steps_nm = levels.steps_nm(exposure, bent_nm, steps_nm)
        mask.move(steps_nm, growth.steps(simulator, exposure, iteration, targets.settling_nm()))
    return convergence

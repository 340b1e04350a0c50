"""Clean masks: few jogs and no low ones, at little cost in EPE, on every tiling."""

from itertools import product

import klayout.db as db
import numpy as np
import pytest
from correct_scenes import (
    QUARTERS_NM,
    UNIT_NM,
    corrected,
    random_layout,
    region_of,
    rule_errors,
    thicker_than,
    window_of,
)
from verify_scenes import metrics_of

from fullchip.correct.fragments.cuts import fragment_cuts
from fullchip.correct.fragments.edges import Kind, fragmented
from fullchip.correct.fragments.probes import place_probes
from fullchip.correct.opc.coupling import meef_matrix
from fullchip.correct.opc.levels import _LINK, _cheapest, _jog_costs
from fullchip.geometry.booleans import from_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.mrc import low_jogs
from fullchip.geometry.polygons import PLAIN_ROLES, Role
from fullchip.litho.mask.edges import Edges
from fullchip.litho.process import Process
from fullchip.recipe.files import load_recipe

WIRES = region_of(
    [(x, -700, x + 70, top) for x, top in ((-560, 680), (-420, 100), (-280, 300), (140, -100), (500, 620))]
    + [(-420, 210, -350, 680), (-280, 230, 150, 300), (-100, 480, 400, 550)]
)
EVERYWHERE = Box(-(10**6), -(10**6), 10**6, 10**6)


def jogs_below(mask, height_nm):
    return len(low_jogs(from_region(sum(mask.values(), db.Region()).merged()), round(height_nm / UNIT_NM), EVERYWHERE))


def epe_rms_nm(mask, recipe):
    window, origin = window_of(WIRES, recipe)
    metrics = metrics_of(window, {role: from_region(part).shifted(*-origin) for role, part in mask.items()}, recipe)
    assert metrics["verdict"]["passed"]
    return metrics["epe_nm"]["rms"]


def test_a_clean_mask_has_half_the_jogs_and_none_low():
    clean, free = (load_recipe("arfi-metal", {"opc.min_jog_nm": least_nm}) for least_nm in (2, 0))
    clean_mask, free_mask = corrected(WIRES, clean), corrected(WIRES, free)
    assert jogs_below(clean_mask, 2) == 0 < jogs_below(free_mask, 2)
    assert jogs_below(clean_mask, 15) < jogs_below(free_mask, 15) / 2
    assert epe_rms_nm(clean_mask, clean) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_the_jog_rule_holds_across_seams_with_the_other_rules(seed):
    recipe = load_recipe("arfi-metal", {"mask.min_jog_nm": 4})
    layout = random_layout(seed, step_nm=25)
    mask = corrected(layout, recipe, QUARTERS_NM)
    assert jogs_below(mask, 4) == 0
    as_drawn = rule_errors(layout, 20, 20).polygons(round(50 / UNIT_NM))
    errors = rule_errors(mask[Role.MAIN], 20, 20).polygons(1).inside(region_of([(-780, -780, 780, 780)]))
    assert errors.not_interacting(as_drawn).is_empty()


@pytest.mark.parametrize("move", [db.Trans(0, False, 2345, 1235), db.Trans(db.Trans.M90), db.Trans(db.Trans.R90)])
@pytest.mark.parametrize(
    ("least_nm", "within_nm"), [(0, 0.25), (2, 2)]
)  # a jog that is worth its price may go either way
def test_a_moved_copy_gets_the_same_mask(move, least_nm, within_nm):
    recipe, cell = (
        load_recipe("arfi-metal", {"opc.min_jog_nm": least_nm}),
        region_of([(-300, -300, -230, 300), (-300, 230, 200, 300), (-120, -300, -50, 120)]),
    )
    first, second = corrected(cell, recipe), corrected(cell.transformed(move), recipe)
    for role in PLAIN_ROLES:
        assert thicker_than(first[role].transformed(move) ^ second[role], within_nm).is_empty()


@pytest.mark.parametrize("seed", range(5))
def test_dynamic_programming_finds_the_cheapest_levels(seed):
    random, count, least = np.random.default_rng(seed), 4, 2
    moves, slope, stiffness = random.normal(0, 1.5, count), random.normal(0, 1, count), random.uniform(0.2, 1, count)
    joints = np.arange(count) == 0, np.array([0.0, 0, 3, 0]), random.uniform(0, 2, count)
    lowest, highest = np.full(count, -2.0), np.full(count, 2.0)

    def cost(levels):
        change, links = levels - moves, _LINK * np.minimum(stiffness[1:], stiffness[:-1])
        smooth = (change * (2 * slope + stiffness * change)).sum() - (links * np.diff(change) ** 2).sum()
        return smooth + _jog_costs(levels, *joints, least).sum()

    best = min(cost(np.array(levels, float)) for levels in product(range(-2, 3), repeat=count))
    assert cost(_cheapest(moves, slope, stiffness, lowest, highest, *joints, least)) == pytest.approx(best, abs=1e-3)


def test_the_meef_matrix_foretells_a_move():
    recipe = load_recipe("arfi-metal")
    window, process = window_of(WIRES, recipe)[0], Process.from_recipe(recipe)
    main, simulator = fragmented(window, fragment_cuts(window, recipe), recipe), process.simulator(window.size_nm)
    probes, steps_nm = place_probes(main, window, recipe), np.random.default_rng(0).normal(0, 0.5, len(main))
    steps_nm *= main.kinds <= Kind.RUN

    class Moved(tuple):
        def edges(self, bias_nm) -> Edges:
            return main.edges((4 + self[0] * steps_nm) / UNIT_NM, UNIT_NM)

    before, after = (simulator.expose(Moved([share])) for share in (0, 1))
    change_nm = probes.errors_nm(after, recipe) - probes.errors_nm(before, recipe)
    slopes = probes.linearised(before, 3)[1][0]
    foretold_nm = steps_nm @ meef_matrix(main.outline.edges * UNIT_NM, probes, slopes, process)
    assert np.std(change_nm - foretold_nm) < 0.35 * np.std(change_nm)

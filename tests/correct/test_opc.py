from functools import cache

import numpy as np
import pytest
from correct_scenes import (
    CORE_NM,
    QUARTERS_NM,
    SYMMETRIES,
    UNIT_NM,
    corrected,
    region_of,
    thicker_than,
    units,
    window_of,
)
from verify_scenes import metrics_of

from fullchip.correct.fragments.cuts import fragment_cuts
from fullchip.correct.fragments.edges import fragmented
from fullchip.correct.fragments.probes import place_probes
from fullchip.correct.opc.assemble import assemble_mask
from fullchip.correct.opc.window import correct_window
from fullchip.correct.sraf.pv_band import PvBand
from fullchip.geometry.polygons import PLAIN_ROLES, Polygons, Role
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.process import Process
from fullchip.recipe.files import changed, load_recipe
from fullchip.recipe.notices import notices_of

LINES = (
    *((x, -500, x + 70, top) for x, top in ((-560, 480), (-420, 100), (-280, 300), (140, -100), (500, 520))),
    (-420, 210, -350, 480),
    (-280, 230, 150, 300),
)
CENTRES = ((-500, -450), (-330, -450), (-160, -450), (-330, -280), (400, -400), (100, 50), (350, 130), (-400, 450))
CONTACTS = tuple((x, y, x + 70, y + 70) for x, y in CENTRES)
METAL, VIA = load_recipe("arfi-metal"), load_recipe("arfi-via")
BARE = {"assist.enabled": False, "opc.min_jog_nm": 0}
SCENES = [pytest.param(LINES, METAL, id="lines"), pytest.param(CONTACTS, VIA, id="contacts")]


@cache
def run(boxes_nm, recipe):
    """The boxes are scaled by wavelength / NA, or by more where the recipe is made for larger features."""
    scale = max(recipe.scale, recipe.assist.feature_nm / 70)
    window, _ = window_of(
        region_of(np.rint(np.array(boxes_nm) * scale)), recipe, np.rint(np.multiply(CORE_NM, max(scale, 1)))
    )
    return window, correct_window(window, recipe, Process.from_recipe(recipe))


def rms_by_iteration(boxes_nm, recipe):
    squares, counts = run(boxes_nm, recipe)[1].convergence.T
    return np.sqrt(squares / counts)


def metrics(boxes_nm, recipe):
    window, correction = run(boxes_nm, recipe)
    return metrics_of(window, assemble_mask(window, [(correction, (0, 0))], recipe), recipe)


@pytest.mark.parametrize(("name", "pitch"), [("arfi-poly", 90), ("arfi-metal", 84)])
def test_lines_that_leap_from_no_print_to_a_bridge_settle(name, pitch):
    lines = tuple((x, -1500, x + pitch // 2, 1500) for x in range(-1500, 1500, pitch))
    rms_nm = rms_by_iteration(lines, changed(load_recipe(name), BARE))
    assert rms_nm[1] > 25
    assert rms_nm[-1] < 1


@pytest.mark.parametrize(
    ("boxes", "name"),
    [(LINES, name) for name in ("arfi-metal", "arfi-poly", "euv-metal", "krf-metal", "krf-poly", "iline")]
    + [(CONTACTS, name) for name in ("arfi-via", "krf-via")],
)
def test_the_corrected_mask_prints_the_drawing_and_no_assist(boxes, name):
    recipe = load_recipe(name)
    found = metrics(boxes, recipe)
    assert (len(run(boxes, recipe)[1].seeds) > 10) == recipe.assist.enabled
    assert not any(found["faults"].values())
    assert found["epe_nm"]["rms"] < 0.6 * recipe.scale < rms_by_iteration(boxes, recipe)[0] / 3


@pytest.mark.parametrize(("boxes", "recipe"), SCENES)
def test_dynamic_feedback_is_within_an_iteration_of_the_best_constant(boxes, recipe):
    def iterations(settings):
        """Until the rms EPE stays below half a nanometre."""
        rms = rms_by_iteration(boxes, changed(recipe, BARE | settings))
        return np.flatnonzero(rms > 0.5)[-1] + 1

    constants = [iterations({"opc.controller": "constant", "opc.feedback": -0.1 * tenths}) for tenths in range(2, 8)]
    assert iterations({}) <= min(constants) + 1
    assert iterations({}) <= constants[0] / 2  # the safe −0.2


@pytest.mark.parametrize("size_nm", [(50, 50), (65, 65), (65, 71), (100, 100)])
def test_contacts_of_any_size_settle_in_eight_iterations_and_stay(size_nm):
    contacts = tuple((x, y, x + size_nm[0], y + size_nm[1]) for x, y in CENTRES)
    rms = rms_by_iteration(contacts, changed(VIA, BARE | {"opc.iterations": 30, "opc.difference_map": False}))
    assert rms[8:].max() < rms[-1] + 0.05 < 0.6


@pytest.mark.parametrize("length_nm", [75, 90, 100])
def test_oblong_contacts_settle_in_the_recipes_iterations_and_do_not_swing(length_nm):
    slots = tuple((x, y, x + 65, y + length_nm) for x, y in CENTRES)
    assert rms_by_iteration(slots, changed(VIA, BARE | {"opc.iterations": 20}))[VIA.opc.iterations - 1 :].max() < 0.6


@pytest.mark.parametrize("goal_nm", [84, 88])
def test_centring_lifts_the_least_depth_of_focus_to_its_goal(goal_nm):
    plain, centred = (metrics(CONTACTS, changed(VIA, {"assist.dof_goal_nm": nm})) for nm in (0, goal_nm))
    assert plain["dof_nm"]["min"] + 3 < centred["dof_nm"]["min"] == pytest.approx(goal_nm, abs=4)


def test_centring_towards_a_goal_out_of_reach_keeps_the_window_open_and_the_epe_small():
    plain, centred = (metrics(CONTACTS, changed(VIA, {"assist.dof_goal_nm": nm})) for nm in (0, 300))
    assert centred["dof_nm"]["min"] > plain["dof_nm"]["min"]
    assert centred["epe_nm"]["p99"] < 1.5


def test_growth_lowers_a_meef_that_is_above_its_goal():
    rows = tuple((x, y, x + 65, y + 65) for x in range(-500, 500, 190) for y in (0, 140))
    free, held = (metrics(rows, changed(VIA, {"assist.meef_goal": goal}))["meef"]["max"] for goal in (0, 3.5))
    assert held < free - 0.2


def test_each_round_of_growth_narrows_the_band():
    bands = [metrics(CONTACTS, changed(VIA, {"assist.rounds": n}))["pv_band_nm"]["mean"] for n in (1, 2, 3)]
    assert bands[0] > bands[1] > bands[2]


def test_a_fragment_within_the_tolerance_stays():
    loose = changed(METAL, BARE | {"opc.tolerance_nm": 2})
    assert rms_by_iteration(LINES, changed(METAL, BARE))[-1] < rms_by_iteration(LINES, loose)[-1] < 2
    assert not run(LINES, changed(loose, {"opc.tolerance_nm": 40}))[1].moves.any()


@pytest.mark.parametrize(("boxes", "recipe"), SCENES)
def test_the_difference_map_halves_the_convolutions_at_little_cost(boxes, recipe):
    mapped, full = changed(recipe, BARE), changed(recipe, BARE | {"opc.difference_map": False})
    assert run(boxes, full)[1].convolutions == recipe.opc.iterations * (recipe.model.kernels + 1)
    assert run(boxes, mapped)[1].convolutions <= run(boxes, full)[1].convolutions / 2
    assert metrics(boxes, mapped)["epe_nm"]["rms"] <= metrics(boxes, full)["epe_nm"]["rms"] + 0.03


def test_awads_settings_cost_four_convolutions_and_one_an_iteration():
    recipe = changed(METAL, BARE | {"opc.fast_kernels": 1, "opc.map_kernels": 5, "opc.map_every": 0})
    assert run(LINES, recipe)[1].convolutions == 4 + recipe.opc.iterations


def test_grown_assists_beat_seeds_which_beat_none():
    recipes = VIA, changed(VIA, {"assist.grow": False}), changed(VIA, BARE)
    grown, seeded, bare = (metrics(CONTACTS, recipe)["pv_band_nm"]["mean"] for recipe in recipes)
    assert grown < 0.95 * seeded and seeded < 0.8 * bare


@pytest.mark.parametrize("iterations", range(4, 9))
def test_assists_grow_or_a_notice_says_that_they_do_not(iterations):
    grown, seeded = (changed(VIA, {"opc.iterations": iterations, "assist.grow": grow}) for grow in (True, False))
    has_grown = not np.array_equal(run(CONTACTS, grown)[1].seed_moves, run(CONTACTS, seeded)[1].seed_moves)
    assert has_grown != any("assist.grow" in notice for notice in notices_of(grown))
    assert not list(notices_of(seeded))


def test_assists_seeded_large_enough_to_print_are_shrunk():
    wide = changed(VIA, {"assist.grow": False, "assist.widths_nm": [64] * len(VIA.assist.widths_nm)})
    assert metrics(CONTACTS, changed(wide, {"opc.iterations": 0}))["faults"]["extra"]
    assert not any(metrics(CONTACTS, wide)["faults"].values())


def test_grown_assists_keep_their_own_limits():
    limits = {"assist.min_width_nm": 28, "assist.min_space_nm": 35, "assist.min_area_nm2": 2500}
    mask = corrected(region_of(CONTACTS), changed(VIA, limits))
    assists, space = mask[Role.ASSIST], int(units(35))
    assert min(assist.area() for assist in assists) * UNIT_NM**2 >= 2500 - 1e-6
    assert assists.width_check(int(units(28))).is_empty()
    assert (assists.space_check(space) + assists.separation_check(mask[Role.MAIN], space)).is_empty()


@pytest.mark.parametrize(("boxes", "recipe"), SCENES)
@pytest.mark.parametrize("symmetry", SYMMETRIES, ids=str)
def test_a_mirrored_or_turned_layout_gives_the_mirrored_or_turned_mask(boxes, recipe, symmetry):
    plain, moved = corrected(region_of(boxes), recipe), corrected(region_of(boxes).transformed(symmetry), recipe)
    for role in PLAIN_ROLES:
        assert thicker_than(plain[role].transformed(symmetry) ^ moved[role], 2 * recipe.mask.grid_nm).is_empty()


@pytest.mark.parametrize(("boxes", "recipe"), SCENES)
def test_tiling_leaves_no_trace(boxes, recipe):
    whole, tiled = (corrected(region_of(boxes), recipe, *cores) for cores in ((), (QUARTERS_NM,)))
    assert all(thicker_than(whole[role] ^ tiled[role], 1).is_empty() for role in PLAIN_ROLES)


@pytest.mark.parametrize("name", ["arfi-metal", "arfi-poly"])
def test_the_bands_sensitivity_agrees_with_finite_differences(name):
    recipe = load_recipe(name)
    window, origin = window_of(region_of([[-40, -300, 40, 300]]), recipe)
    probes = place_probes(fragmented(window, fragment_cuts(window, recipe), recipe), window, recipe)
    simulator = (process := Process.from_recipe(recipe)).simulator(window.size_nm)
    spectrum = simulator.coverage(PolygonMask(window.target, UNIT_NM))

    def band(spectrum):
        return PvBand(simulator.expose(spectrum), probes, process, recipe.scale)

    def cost(spectrum):
        widths = band(spectrum).widths_nm[0] / 5  # in usual bands; the cost is a square up to three, and then a line
        return 5 * probes.lengths_nm @ np.where(widths < 3, widths**2 / 2, 3 * widths - 4.5)

    places = units([[x, y] for x in (100, 140, 190, 260) for y in (0, 380)]) - origin
    dots = [simulator.coverage(PolygonMask(Polygons.from_boxes([*at - 50, *at + 50]), UNIT_NM)) for at in places]
    differences = np.array([cost(spectrum + dot) - cost(spectrum - dot) for dot in dots]) / (2 * 5**2)
    gradient = band(spectrum).sensitivity(recipe.model.kernels).at(places * UNIT_NM)
    assert gradient == pytest.approx(differences, abs=0.1 * abs(differences).max())

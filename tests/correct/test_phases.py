from itertools import product

import numpy as np
import pytest
from abbe import abbe_image
from verify_scenes import UNIT_NM, cores, metrics_of, units, window_of

from fullchip.correct.altpsm.assignment import assigned, summarised
from fullchip.correct.altpsm.colouring import cheapest_path, two_phases
from fullchip.correct.altpsm.gaps import distances
from fullchip.correct.altpsm.lobes import LobeObjective
from fullchip.correct.altpsm.synthesis import synthesize_window
from fullchip.correct.altpsm.tones import ToneMask
from fullchip.correct.ilt.objective import Objective
from fullchip.correct.ilt.scope import Scope
from fullchip.geometry.booleans import merged
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons, Role
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.mask.pixels import PixelGrid
from fullchip.litho.process import Process
from fullchip.recipe.files import load_recipe

RECIPE = load_recipe("arf-altpsm")
COHERENT = load_recipe("arf-altpsm", {"source.sigma_out": 0})
CORE_NM = (-300, -300, 1800, 1600)
BARS = [(x, 0, x + 80, 600) for x in range(0, 640, 160)]
GATE = [
    *((x, 0, x + 90, 1300) for x in (0, 400, 810)),
    *((x, 0, x + 90, 800) for x in (1010, 1210, 1410)),
    *((1010, y, 1500, y + 90) for y in (910, 1110)),
    *[(200, 0, 290, 550), (200, 700, 290, 1300), (490, 600, 700, 690), (600, 0, 690, 480), (600, 810, 690, 1300)],
]


@pytest.mark.parametrize("a_to_e", [64.3758, 54.7127])
def test_the_five_objects_of_the_paper(a_to_e):
    links = {"DA": 38.3795, "DB": 64.3758, "DE": 109.0517, "AB": 53.3539, "EB": 54.7127, "AC": 162.8364, "BC": 12.783}
    table = np.full((5, 5), np.inf)
    for pair, distance in (links | {"AE": a_to_e}).items():
        a, b = map("ABCDE".index, pair)
        table[a, b] = table[b, a] = distance
    assert "".join("ABCDE"[node] for node in cheapest_path(table)) == "DAEBC"


def test_the_three_distances():
    pair, widths, lengths = np.zeros(2, int), np.array([3.0, 6.0]), np.array([8.0, 16.0])
    found = [distances(kind, pair, widths, lengths).item() for kind in ("ratio", "inverse_square", "rod")]
    assert found == pytest.approx([3 / 4, 1 / (8 / 9 + 16 / 36), 1 / (4 / 15 + 8 / 60)])


@pytest.mark.parametrize("seed", range(5))
def test_a_graph_with_no_odd_cycle_has_no_conflict(seed):
    random = np.random.default_rng(seed)
    links = np.unique(np.sort(2 * random.integers(150, size=(400, 2)) + [0, 1]), axis=0)
    shifted = two_phases(300, links, random.uniform(1, 9, len(links)), small_group=10)
    assert (shifted[links[:, 0]] != shifted[links[:, 1]]).all()


@pytest.mark.parametrize(("count", "seed"), list(product([3, 7, 101], range(3))))
def test_an_odd_cycle_is_cut_at_its_weakest_link(count, seed):
    links = np.sort(np.column_stack([np.arange(count), np.roll(np.arange(count), 1)]))
    far = np.random.default_rng(seed).uniform(1, 9, count)
    shifted = two_phases(count, links, far, small_group=10)
    assert np.flatnonzero(shifted[links[:, 0]] == shifted[links[:, 1]]).tolist() == [far.argmax()]


def phases_of(shapes, cuts_nm):
    """The conflicts, and the phase of the shape at each vertex that a core holds."""
    boxes = [Box(*units(core).tolist()) for core in cores(cuts_nm)]
    windows = [window_of(shapes, core, RECIPE) for core in cores(cuts_nm)]
    origins = np.array([box[:2] for box in boxes]) - windows[0].core.x0
    summaries = [
        summarised(window, [other.shifted(*(-origin).tolist()) for other in boxes if other != box], RECIPE.altpsm)
        for window, box, origin in zip(windows, boxes, origins, strict=True)
    ]
    found, phases = assigned(summaries, origins, UNIT_NM, RECIPE.altpsm), {}
    for window, origin, shifted in zip(windows, origins, found.shifted, strict=True):
        target, owned = window.target, window.core.holds(window.target.vertices)
        phases |= zip(
            map(tuple, (target.vertices + origin)[owned].tolist()),
            shifted[target.shape[target.ring]][owned],
            strict=True,
        )
    return found.conflicts_nm.tolist(), phases


@pytest.mark.parametrize("seed", range(3))
def test_phases_and_conflicts_are_the_same_for_every_tiling(seed):
    random = np.random.default_rng(seed)
    starts, sizes = 160 * random.integers(0, 45, (260, 2)), 160 * random.integers(0, 22, 260)[:, None]
    ways = np.where(random.random((260, 1)) < 0.9, [1, 0], [0, 1]) * sizes // np.array([1, 4]) // 160 * 160
    shapes = merged(Polygons.from_boxes(units(np.hstack([starts, starts + ways + 70]))))
    whole = phases_of(shapes, (-100, 11_000))
    assert whole[0]
    assert phases_of(shapes, (-100, 1600, 3270, 4000, 7000, 11_000)) == whole


def test_a_nearer_shape_hides_those_behind_it():
    conflicts, phases = phases_of([(60 * n, 0, 60 * n + 30, 900) for n in range(6)], (-100, 1000))
    assert not conflicts
    assert [phases[240 * n, 0] for n in range(6)] == [False, True] * 3


def test_a_drawn_odd_cycle_is_marked_at_its_weakest_gap():
    conflicts, _ = phases_of([(0, 0, 400, 90), (0, 170, 150, 470), (260, 170, 400, 470)], (-100, 1000))
    assert conflicts == [[260, 90, 400, 170]]
    conflicts, _ = phases_of([(0, 0, 500, 90), (0, 170, 160, 470), (340, 170, 500, 470)], (-100, 1000))
    assert conflicts == [[160, 170, 340, 470]]


@pytest.mark.parametrize(("recipe", "within"), [(RECIPE, 0.01), (COHERENT, 0.015)])
def test_three_tones_against_abbe(recipe, within):
    """Coherent light rings farthest, so it loses most where the kernels are cut."""
    simulator = Process.from_recipe(recipe).simulator((6000, 6000))
    boxes, period_nm = np.array(BARS) + 2500, np.flip(simulator.shape) * simulator.pixel_nm
    mask = {Role.MAIN: Polygons.from_boxes(units(boxes[::2])), Role.SHIFTER: Polygons.from_boxes(units(boxes[1::2]))}
    points = np.column_stack([np.linspace(2400, 3200, 41), np.linspace(2700, 3150, 41)])
    signed = np.concatenate([boxes[::2], boxes[1::2][:, [2, 1, 0, 3]]])  # a mirrored box has the opposite amplitude
    expected = abbe_image(recipe, signed, period_nm / 2, points)
    assert expected.max() > 0.3
    assert simulator.expose(PolygonMask(mask, UNIT_NM)).intensity(points)[0] == pytest.approx(expected, abs=within)


def test_the_gradient_on_pixels_against_differences():
    recipe, window = load_recipe("arf-altpsm", {"ilt.kernels": 3}), window_of(BARS, (0, 0, 600, 600), RECIPE)
    simulator, random = (
        Process.from_recipe(recipe).simulator(window.size_nm, 3, descends=True),
        np.random.default_rng(0),
    )
    drawn = PixelGrid(simulator).coverage(window.target, UNIT_NM)[::2, ::2]
    mask = ToneMask(simulator, np.zeros((1, *simulator.shape), np.complex64), drawn, np.ones(drawn.shape, bool), 41.0)
    here = np.kron(random.uniform(-0.9, 0.9, (50, 50)), np.ones((4, 4)))[: mask.shape[0], : mask.shape[1]]
    gradient = mask.cost(here, recipe, renew=True)[1]()
    for way in (np.sign(gradient), np.sign(gradient) * (random.random(mask.shape) < 0.2)):
        ahead, behind = (mask.cost(here + step * way, recipe)[0] for step in (1e-3, -1e-3))
        assert (gradient * way).sum() == pytest.approx((ahead - behind) / 2e-3, rel=0.01)


@pytest.mark.parametrize("gap_nm", [47, 58, 140, 153])
def test_a_side_lobe_costs_by_its_peak_however_near_the_drawing(gap_nm):
    window, process = window_of([(0, 0, 600, 80)], (0, 0, 600, 600), RECIPE), Process.from_recipe(RECIPE)
    peak_nm = np.add([300, 80 + gap_nm], window.core.x0 * UNIT_NM)
    mask = PolygonMask(Polygons.from_boxes(units([[*(peak_nm - 55), *(peak_nm + 55)]])), UNIT_NM)
    grid = PixelGrid(simulator := process.simulator(window.size_nm))
    arguments = window, RECIPE, process, grid, Scope(window, [window.core], grid, RECIPE)
    exposure, objective = simulator.expose(mask, process.through_focus()), LobeObjective(*arguments)
    assert exposure.latent(peak_nm).max() > 0
    assert objective.peaks_nm(exposure) == pytest.approx(peak_nm[None], abs=2)
    assert objective(simulator, mask)[0] > Objective(*arguments)(simulator, mask)[0]


def printed(boxes, initialized, corrected=True):
    """The metrics in the paper's setting, and the pixels of 10 nm that print wrongly."""
    window, model = window_of(boxes, CORE_NM, COHERENT), Process.from_recipe(COHERENT)
    found = assigned([summarised(window, [], COHERENT.altpsm)], np.zeros((1, 2), int), UNIT_NM, COHERENT.altpsm)
    shifted = found.shifted[0][window.target.shape] & initialized
    mask = {Role.MAIN: window.target.selected(~shifted), Role.SHIFTER: window.target.selected(shifted)}
    if corrected:
        mask, _ = synthesize_window(window, COHERENT, model, mask, [window.core])
    points = np.mgrid[CORE_NM[0] + 5 : CORE_NM[2] : 10, CORE_NM[1] + 5 : CORE_NM[3] : 10].reshape(2, -1).T
    drawn = np.any([Box(*box).holds(points) for box in boxes], axis=0)
    latent = model.expose(window, mask).latent(points - CORE_NM[:2] + window.core.x0 * UNIT_NM)
    return metrics_of(window, mask, COHERENT, with_contrast=True), ((latent > 0) != drawn).sum()


def test_four_bars_that_merge_as_drawn_print_apart():
    assert printed(BARS, False, corrected=False)[0]["faults"]["bridged"]
    metrics, plain = printed(BARS, True)[0], printed(BARS, False)[0]
    assert not any(metrics["faults"].values())
    assert metrics["epe_nm"]["rms"] < 8
    assert metrics["nils"]["mean"] > plain["nils"]["mean"]


def test_initialization_cuts_the_error_of_a_gate():
    assert printed(GATE, True)[1] < 0.8 * printed(GATE, False)[1]

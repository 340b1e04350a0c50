"""The depth of focus of wide shapes and of gaps, and its independence of the search."""

import numpy as np
import pytest
from verify_scenes import METAL, verified, window_of

from fullchip.litho.exposure import Condition
from fullchip.litho.process import Process
from fullchip.metrology.gauges import gap_gauges
from fullchip.metrology.sites import owned_sites, site_rows
from fullchip.recipe.files import changed
from fullchip.report.summary import check_rows, print_rows
from fullchip.verify.depth_of_focus import focus_reach_nm
from fullchip.verify.hotspots.findings import Finding
from fullchip.verify.hotspots.verdict import verdict
from fullchip.verify.statistics.samples import Quantity

CUTS = (-400, 400)
SMALL = {"model.reach_nm": 900, "model.kernels": 20}  # for tests that build kernels of their own
LINES, LINES_MASK = ([(x - half, -3000, x + half, 3000) for x in range(-2100, 2101, 210)] for half in (35, 36))
COUPLER = [(-326, -3000, -26, 3000), (26, -3000, 326, 3000)]  # two wide lines, 52 nm apart
COUPLER_MASK = [(-324, -3000, -38, 3000), (38, -3000, 324, 3000)]


def metrics_of(target, mask=None, **changes):
    return verified(target, mask, cuts_nm=CUTS, recipe=changed(METAL, changes)).metrics()


def printed_at(mask, focus_nm, dose, way=(1, 0)):
    """Whether the mask prints at each 0.02 nm from the origin to 600 nm, by kernels made for this very focus."""
    window = window_of(mask, (-300, -300, 300, 300))
    process = Process.from_recipe(METAL, focus_nm=focus_nm)
    points = np.array(window.size_nm) / 2 + np.outer(np.arange(0, 600, 0.02), way)
    return process.expose(window, window.target, [Condition(focus_nm, dose)]).latent(points)[0] > 0


def test_a_check_that_measured_nothing_has_not_passed():
    checks = metrics_of([(1000, 0, 1100, 500)])["verdict"]["checks"]  # all that is drawn lies in the halo
    assert {(check["measured"], check["hotspots"], check["passed"]) for check in checks.values()} == {(0, 0, False)}


@pytest.mark.parametrize(("least_nm", "passed"), [(20, False), (0, True)])
def test_no_gauge_fails_the_dof_unless_any_is_accepted(least_nm, passed):
    samples = 9 * (np.arange(len(Quantity)) != Quantity.DOF)
    found = verdict(np.zeros((len(Finding), 1), int), samples, changed(METAL, {"limits.dof_nm": least_nm}))
    assert found["passed"] == found["checks"]["dof_nm"]["passed"] == passed


def test_the_dof_ends_where_a_gap_prints_below_the_least_neck():
    metrics = metrics_of(COUPLER, COUPLER_MASK)
    assert metrics["gauges"] == metrics["sites"]
    assert metrics["dof_nm"] == metrics_of(COUPLER, COUPLER_MASK, **{"verify.gauge_nm": 400})["dof_nm"]
    gap_nm = 2 * 0.02 * printed_at(COUPLER_MASK, metrics["dof_nm"]["min"] / 2, 1.025).argmax()
    assert gap_nm == pytest.approx(METAL.verify.min_neck_nm, abs=0.4)  # far outside 10 % of the drawn gap


def test_the_dof_ends_where_a_gap_between_two_corners_prints_below_the_least_neck():
    plates = [(-3000, -3000, -10, -10), (10, 10, 3000, 3000)]
    mask = [(-3000, -3000, -6, -6), (6, 6, 3000, 3000)]
    dof_nm = metrics_of(plates, mask)["dof_nm"]["min"]
    assert 0 < dof_nm < 300
    gap_nm = 2 * 0.02 * printed_at(mask, dof_nm / 2, 1.025, (0.5**0.5, 0.5**0.5)).argmax()
    assert gap_nm == pytest.approx(METAL.verify.min_neck_nm, abs=2.5)  # it shuts by 1 nm for each nm of defocus


def test_a_wide_line_leaves_its_tolerance_at_half_its_dof():
    line = [(-125, -3000, 125, 3000)]
    dof_nm = metrics_of(line, **{"verify.cd_tolerance": 0.05})["dof_nm"]["min"]
    widths_nm = [2 * 0.02 * printed_at(line, dof_nm / 2, dose).argmin() for dose in (0.975, 1.025)]
    assert 0 < dof_nm < 300
    assert abs(np.subtract(widths_nm, 250)).max() == pytest.approx(12.5, abs=0.3)


def test_a_plate_is_gauged_at_its_edge_and_a_capped_dof_says_so():
    metrics = metrics_of([(-5000, -5000, 0, 5000)])
    assert (metrics["gauges"], metrics["dof_nm"]["min"]) == (metrics["sites"], 6 * METAL.process.focus_range_nm)
    assert metrics["capped"] == {"dof_nm": ["min", "p1", "median", "common"]}
    assert ("min", "≥300") in dict(print_rows(metrics))["Depth of focus (nm)"]
    assert "≥300 nm" in [row["worst"] for row in check_rows(metrics)]
    assert metrics_of([(-5000, -5000, 0, 5000)], [(-5000, -5000, -90, 5000)])["dof_nm"]["min"] == 0


def test_the_epe_of_a_lost_site_is_capped():
    assert metrics_of(LINES[10:11], [(3000, 0, 3100, 100)])["capped"]["epe_nm"] == ["rms", "p99", "max"]


@pytest.mark.parametrize("scene", [(LINES, LINES_MASK), (COUPLER, COUPLER_MASK)], ids=["lines", "coupler"])
@pytest.mark.parametrize("search_nm", [150, 300])
def test_no_figure_depends_on_the_length_of_the_search(scene, search_nm):
    usual, longer = metrics_of(*scene), metrics_of(*scene, **{"verify.search_nm": search_nm})
    assert usual["dof_nm"]["min"] > 50
    for key in ("dof_nm", "epe_nm", "pv_band_nm", "meef", "space_nm"):
        assert longer[key] == pytest.approx(usual[key], abs=0.1)


@pytest.mark.parametrize("range_nm", [30, 120])
def test_the_dof_does_not_depend_on_the_focus_range(range_nm):
    usual = metrics_of(LINES, LINES_MASK, **SMALL)
    other = metrics_of(LINES, LINES_MASK, **SMALL, **{"process.focus_range_nm": range_nm})
    assert other["dof_nm"] == pytest.approx(usual["dof_nm"], abs=2)
    assert "dof_nm" not in other["capped"]


@pytest.mark.parametrize(("aside_nm", "cuts"), [(0, 1), (20, 1), (39, 0)])
def test_a_tip_gap_is_not_measured_past_the_print_of_a_staggered_line_end(aside_nm, cuts):
    target = [(-3000, -40, -50, 40), (50, aside_nm - 40, 3000, aside_nm + 40)]
    mask = [(-3000, -40, -30, 40), (30, aside_nm - 36, 3000, aside_nm + 36)]
    tips = metrics_of(target, mask)["tip_gap_nm"]
    assert tips["count"] == cuts
    assert not cuts or tips["error_max"] < 60


@pytest.mark.parametrize("changes", [{}, SMALL | {"optics.best_focus_nm": 15}, {"etch.bias_nm": -2}])
def test_a_gauge_prints_at_a_bound_where_the_search_ends(changes):
    recipe = changed(METAL, changes)
    process, window = Process.from_recipe(recipe), window_of(COUPLER, (-400, -100, 400, 100))
    (exposure,) = process.etched(
        window.size_nm, process.expose(window, window_of(COUPLER_MASK, (-400, -100, 400, 100)).target)
    )
    rows = site_rows(window, recipe)
    gap = gap_gauges(window, rows, owned_sites(window, rows), recipe)[:1]
    below, above = focus_reach_nm(exposure, process, gap, recipe)[:, 0]
    assert (below == above) == process.optics.is_symmetric
    at_ends = exposure.under([Condition(-below, 1.025), Condition(above, 1.025)])
    assert gap.printed_nm(at_ends, recipe).ravel() == pytest.approx([recipe.verify.min_neck_nm] * 2, abs=0.3)

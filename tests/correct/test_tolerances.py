from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import fullchip
from fullchip.correct.opc.alignment import _fused
from fullchip.geometry.booleans import from_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.mrc import low_jogs
from fullchip.geometry.polygons import Polygons
from fullchip.layout.synthetic.chip import generate_layout


@pytest.fixture(scope="module")
def correct(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tolerances")
    generate_layout(folder / "chip.oas", 4)

    def run(keys, **options):
        settings = {"assist.enabled": False} | keys
        options = {"layer": "11/0", "recipe": "arfi-metal", "out": folder / "out", "overrides": settings} | options
        return fullchip.correct_layout(options.pop("layout", folder / "chip.oas"), **options)

    return run


def test_shots_fall_as_the_tolerance_grows_and_sites_keep_it(correct):
    runs = [correct({"opc.tolerance_nm": nm}).metrics for nm in (0, 1, 2, 4)]
    assert all(fewer["shots"] < more["shots"] for more, fewer in pairwise(runs))
    assert runs[2]["shots"] < 0.75 * runs[0]["shots"]
    (row,) = runs[2]["tolerances"]
    assert row["sites"] == runs[2]["sites"]
    assert row["outside"] < 0.01 * row["sites"]
    assert not any(runs[2]["faults"].values())


def test_a_tolerance_on_one_side_keeps_the_print_on_that_side(correct):
    inner, outer = (correct({f"opc.{side}_tolerance_nm": 4}).metrics for side in ("inner", "outer"))
    assert inner["epe_nm"]["mean"] < -1 < 1 < outer["epe_nm"]["mean"]
    assert all(run["tolerances"][0]["outside"] < 0.03 * run["sites"] for run in (inner, outer))


def test_a_fragment_that_starts_in_tolerance_stays(correct, write_boxes, read_flat, tmp_path):
    layout = write_boxes(tmp_path / "line.gds", {(11, 0): [(0, 0, 6000, 120)]})
    tops = []
    for side in ("inner", "drawn", "outer"):
        run = correct({"opc.tolerance_nm": 14, "opc.starting_side": side, "opc.iterations": 0}, layout=layout)
        tops.append(read_flat(run.mask, (11, 0)).bbox().top * 0.05)
    assert tops == [106, 120, 134]
    run = correct({"opc.tolerance_nm": 14}, layout=layout)
    (middle,) = run.shapes((3, 0.06), 0.5)["main"]
    assert sorted(set(middle[:, 1].round(6))) == [0, 0.12]


def test_markers_give_areas_their_own_tolerance(correct, write_boxes, tmp_path):
    wires = [(160 * n, 130 * (n % 3), 160 * n + 70, 1500 + 170 * (n % 4)) for n in range(10)]
    layout = write_boxes(tmp_path / "gates.gds", {(11, 0): wires, (1, 0): [(-200, 600, 2000, 1000)]})
    tight = correct({"opc.tolerance_nm": 0.5}, layout=layout).metrics
    marked = correct({"opc.tolerance_nm": 4}, layout=layout, tolerance_layers={"1/0": 0.5}).metrics
    gates, rest = marked["tolerances"]
    assert (gates["outer_nm"], rest["outer_nm"]) == (0.5, 4)
    assert gates["sites"] == pytest.approx(20 * 400 / 20, abs=20)
    assert gates["epe_rms_nm"] < 0.5 < 1 < rest["epe_rms_nm"]
    assert marked["shots"] < 0.85 * tight["shots"]


@pytest.mark.parametrize("assists", [False, True])
def test_the_least_jog_holds_across_seams_and_is_checked(correct, read_flat, client, assists):
    frame, free = Box(-(10**8), -(10**8), 10**8, 10**8), {"assist.enabled": assists}
    assert len(low_jogs(from_region(read_flat(correct(free | {"opc.min_jog_nm": 0}).mask, (11, 0))), 40, frame)) > 100
    run = correct(free | {"mask.min_jog_nm": 2}, tile_um=2.5, scheduler=client)
    assert len(low_jogs(from_region(read_flat(run.mask, (11, 0), (11, 1))), 40, frame)) == 0
    assert run.metrics["faults"]["mask_rule"] == 0
    assert run.metrics["epe_nm"]["rms"] < 1


def test_only_a_step_is_a_jog():
    stepped, narrow = (
        [(0, 0), (100, 0), (100, 50), (50, 50), (50, 52), (0, 52)],
        [(200, 0), (202, 0), (202, 50), (200, 50)],
    )
    assert low_jogs(Polygons.from_rings([stepped, narrow]), 3, Box(-9, -9, 999, 999)).tolist() == [[50, 50, 50, 52]]


@pytest.mark.parametrize("seed", range(10))
def test_the_fused_lasso_agrees_with_its_dual(seed):
    random = np.random.default_rng(seed)
    wanted, weights, pulls = random.normal(size=15), random.uniform(0.5, 3, 15), random.uniform(0, 1.5, 14)
    pulls[random.integers(14)] = 0
    steps = np.diff(np.eye(15), axis=0)
    dual = lsq_linear(
        steps.T / np.sqrt(weights)[:, None],
        wanted * np.sqrt(weights),
        (-pulls - 1e-8, pulls),
        "bvls",
        max_iter=500,
        tol=1e-14,
    ).x
    assert _fused(wanted, weights, np.append(pulls, 0)) == pytest.approx(wanted - steps.T @ dual / weights, abs=1e-6)

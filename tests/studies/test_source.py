import csv
import json
import shutil

import numpy as np
import pytest

import fullchip
from fullchip.litho.optics.abbe import SourceGroups
from fullchip.litho.process import Process
from fullchip.recipe.source_map import map_of, sigmas
from fullchip.run.request import region_in_steps, sources_of
from fullchip.studies.source.clips import read_clips, representatives
from fullchip.studies.source.forecast import Forecast
from fullchip.studies.source.illuminator import Illuminator, pupil_fill
from fullchip.studies.source.trials import Trial

PITCH_NM = 120
POLE = 193 / (2 * PITCH_NM * 1.35)
SMALL = {
    "optics.polarization": "scalar",
    "model.reach_nm": 700,
    "model.kernels": 10,
    "tiles.halo_nm": 900,
    "assist.enabled": False,
}
OPTIONS = {"layer": "1/0", "recipe": "arfi-metal", "overrides": SMALL, "region_um": (-1, -1, 1, 1), "clips": 2}
RECIPE = fullchip.load_recipe("arfi-metal", SMALL)


@pytest.fixture(scope="module")
def grating(write_boxes, tmp_path_factory):
    lines = [(x, -4000, x + 60, 4000) for x in range(-30 * PITCH_NM, 30 * PITCH_NM, PITCH_NM)]
    return write_boxes(tmp_path_factory.mktemp("grating") / "lines.oas", {(1, 0): lines})


@pytest.fixture(scope="module")
def optimised(grating, tmp_path_factory):
    return fullchip.optimize_source(grating, out=tmp_path_factory.mktemp("source"), rounds=1, min_fill=0.1, **OPTIONS)


def forecast_for(layout, illuminator, count=1, region_um=None):
    clips = read_clips(sources_of(layout, "1/0", None)[0], region_in_steps(region_um, RECIPE), RECIPE, 4)[:count]
    trial = Trial.of(RECIPE, Process.from_recipe(RECIPE), clips, "", lambda *_: None)
    return Forecast.of(trial, SourceGroups(RECIPE, illuminator.groups))


def test_a_grating_gets_two_poles_whose_orders_straddle_the_axis(optimised):
    pixels = map_of(optimised.recipe.source.pixels)
    along_x, sigma = pixels.sum(0) / pixels.sum(), abs(sigmas(len(pixels)))
    assert along_x @ sigma == pytest.approx(POLE, abs=0.03)
    assert along_x[abs(sigma - POLE) < 0.15].sum() > 0.95
    assert np.array_equal(pixels, pixels[::-1]) and np.array_equal(pixels, pixels[:, ::-1])
    assert 0.1 <= pupil_fill(optimised.recipe.source) < 0.13


def test_the_window_of_unused_clips_is_reported_and_a_run_confirms_it(optimised, grating, tmp_path):
    metrics = json.loads((optimised.folder / "source.json").read_text())
    assert metrics == optimised.metrics and metrics["format"] == 1
    assert optimised.improved
    assert metrics["after"]["mean_pv_band_nm"] < 0.8 * metrics["before"]["mean_pv_band_nm"]
    with (optimised.folder / "clips.csv").open() as file:
        clips = {row["role"]: (row["x0_um"], row["y0_um"]) for row in csv.DictReader(file)}
    assert clips["held out"] != clips["worst"]
    assert all((optimised.folder / name).read_bytes().startswith(b"\x89PNG") for name in ("source.png", "window.png"))

    recipe = shutil.copy(optimised.folder / "recipe.toml", tmp_path / "elsewhere.toml")
    run = fullchip.correct_layout(grating, layer="1/0", recipe=recipe, out=tmp_path / "run", region_um=(0, 0, 1, 1))
    assert run.passed
    assert run.recipe().opc.iterations == 24 > RECIPE.opc.iterations
    assert run.metrics["pv_band_nm"]["mean"] == pytest.approx(metrics["after"]["mean_pv_band_nm"], rel=0.05)


def test_a_standard_dipole_lies_across_the_grating_at_the_same_radius(grating):
    illuminator = Illuminator("dipole", "mirror", 0.05, 0.9)
    keys, _ = illuminator.best(forecast_for(grating, illuminator, region_um=OPTIONS["region_um"]))
    source = fullchip.load_recipe("arfi-metal", keys).source
    assert (source.shape, source.pole_angle_deg) == ("dipole", 0)
    assert (source.sigma_in + source.sigma_out) / 2 == pytest.approx(POLE, abs=0.06)
    assert pupil_fill(source) >= 0.05


def test_the_forecasts_gradient_agrees_with_differences(write_boxes, tmp_path):
    contacts = [(x, y, x + 90, y + 90) for x in range(0, 900, 210) for y in range(0, 900, 260)]
    layout = write_boxes(tmp_path / "contacts.oas", {(1, 0): contacts})
    forecast = forecast_for(layout, Illuminator("freeform", "square", 0.2, 0.8), 2)
    brightness, way = np.random.default_rng(1).uniform(0.2, 1, (2, len(forecast.clear)))
    by_group, by_dose = forecast.gradient(brightness, 1.05)
    for step, dose_step in ((1e-4 * (way - 0.6), 0), (0 * way, 1e-4)):
        more, less = (forecast.cost(brightness + to * step, 1.05 + to * dose_step) for to in (1, -1))
        assert by_group @ step + by_dose * dose_step == pytest.approx((more - less) / 2, rel=0.01)


def test_the_clips_of_a_nearly_empty_layer_are_found_and_each_kind_is_represented(write_boxes, tmp_path):
    upright = [(x + 150 * n, 0, x + 150 * n + 70, 1000) for x in (0, 3_000_000) for n in range(6)]
    level = [(0, 3_000_000 + 150 * n, 1000, 3_000_070 + 150 * n) for n in range(6)]
    layout = write_boxes(tmp_path / "sparse.oas", {(1, 0): upright + level})
    clips = read_clips(sources_of(layout, "1/0", None)[0], None, RECIPE, 24)
    assert len(clips) == 3
    (chosen,) = representatives(clips, Process.from_recipe(RECIPE), [0], 1)
    assert clips[chosen].core_um[1] > 2000


@pytest.mark.parametrize(("symmetry", "most"), [("point", 2), ("mirror", 4), ("square", 8)])
def test_a_symmetry_ties_pixels_together(symmetry, most):
    groups = Illuminator("freeform", symmetry, 0.2, 0.96).groups
    assert np.bincount(groups[groups >= 0]).max() == most
    assert np.array_equal(groups, groups[::-1, ::-1])


def test_ready_kernels_are_refused(grating, tmp_path):
    fullchip.write_kernels(RECIPE, out=(file := tmp_path / "kernels.npz"))
    options = OPTIONS | {"overrides": SMALL | {"model.kernel_file": str(file)}}
    with pytest.raises(fullchip.InputError, match="hold their own source"):
        fullchip.optimize_source(grating, out=tmp_path / "out", **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": "hexapole"}, "--shape hexapole"),
        ({"shape": "dipole", "symmetry": "square"}, "no square symmetry"),
        ({"min_fill": 20}, "--min-fill 20"),
        ({"min_fill": 0.5, "max_sigma": 0.6}, "--max-sigma 0.6 leaves"),
        ({"max_sigma": float("nan")}, "--max-sigma nan"),
        ({"rounds": 0}, "--rounds 0"),
        ({"region_um": (1, 1, 0, 0)}, "--region 1,1,0,0"),
        ({"region_um": (50, 50, 60, 60)}, "no shape in --region"),
        ({"region_um": (0, 0, 0.2, 0.2)}, "too few edges"),
        ({"recipe": "arfi-dsa", "overrides": {}}, "method = dsa"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_folder(options, cause, grating, tmp_path):
    with pytest.raises(fullchip.InputError, match=cause):
        fullchip.optimize_source(grating, out=tmp_path / "out", **OPTIONS | options)
    assert not (tmp_path / "out").exists()

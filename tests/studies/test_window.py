import csv
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import fullchip
from fullchip.cli.commands import app
from fullchip.litho.exposure import Exposure
from fullchip.litho.imaging.spline import Image
from fullchip.litho.process import Process
from fullchip.studies.process_window.latitude import Cut, read_gauge
from fullchip.verify.process_window import Exposures

BARE = {"assist.enabled": False, "opc.min_jog_nm": 0}


@pytest.fixture(scope="module")
def run(tmp_path_factory, write_boxes):
    folder = tmp_path_factory.mktemp("run")
    layout = write_boxes(folder / "contact.oas", {(1, 0): [(-5035, 2965, -4965, 3035)]})
    return fullchip.correct_layout(layout, layer="1/0", recipe="arfi-via", out=folder / "out", overrides=BARE)


def test_figures_of_a_sinusoid_are_those_on_paper():
    recipe = fullchip.load_recipe("arfi-metal")
    wave = np.tile(np.cos(2 * np.pi * np.arange(200) / 200), (8, 1))
    image = Image((recipe.resist.threshold * (1 + 0.8 * wave)).astype(np.float32), 1.0)
    process = Process.from_recipe(recipe)
    process = replace(process, optics=replace(process.optics, focus_nm=(0, 50)))
    exposure = Exposure(SimpleNamespace(developed=lambda focus_nm: image), process.resist)
    reading = read_gauge(
        "", Cut((0, 4), 0, 100).gauge(), Exposures(process, exposure.under(process.corners), exposure, 0.1), recipe
    )
    assert reading.cd_nm == pytest.approx(100, abs=0.05)
    assert reading.nils == pytest.approx(0.8 * math.pi, rel=0.005)
    assert reading.contrast == pytest.approx(0.8, rel=0.005)
    assert reading.window.latitudes[0] == pytest.approx(2 * 0.8 * math.sin(0.05 * math.pi), rel=0.005)
    assert reading.window.dof_nm == 100
    assert reading.window.is_capped


def test_a_place_reads_as_the_run_verified_it(run, tmp_path):
    (gauge,) = fullchip.measure_run_window(run.folder, at_um=[(-5.001, 3.03)], out=tmp_path).gauges
    assert (gauge["gauge"], gauge["drawn_nm"]) == ("-5.000,3.000 y", pytest.approx(70))
    assert gauge["dof_nm"] == pytest.approx(run.metrics["dof_nm"]["min"], abs=0.5)
    assert gauge["meef"] == pytest.approx(run.metrics["meef"]["max"], rel=0.02)
    assert gauge["pv_band_nm"] == pytest.approx(run.metrics["pv_band_nm"]["mean"], rel=0.02)


def test_a_gap_between_wide_lines_reads_as_the_run_verified_it(write_boxes, tmp_path):
    drawn, mask = ([(-far, -3000, -near, 3000), (near, -3000, far, 3000)] for near, far in ((26, 326), (38, 324)))
    layout = write_boxes(tmp_path / "coupler.oas", {(1, 0): drawn, (2, 0): mask})
    options = {"layer": "1/0", "mask_layer": "2/0", "recipe": "arfi-metal", "region_um": (-0.4, -0.4, 0.4, 0.4)}
    run = fullchip.verify_layout(layout, mask=layout, out=tmp_path / "run", **options)
    result = fullchip.measure_run_window(run.folder, at_um=[(0.01, 0.013), (0.03, 0.013)], out=tmp_path / "window")
    gap, line = result.gauges
    assert [(one["gauge"], one["drawn_nm"]) for one in (gap, line)] == [
        ("0.000,0.010 x gap", 52),
        ("0.176,0.010 x", 300),
    ]
    assert gap["dof_nm"] == result.common_dof_nm == pytest.approx(run.metrics["dof_nm"]["min"], abs=0.5)
    assert gap["dof_nm"] < line["dof_nm"]
    assert gap["exposure_latitude"] > 0.05


@pytest.mark.parametrize(("recipe", "tone"), [("arfi-metal", 1), ("arfi-poly", -1)])
def test_the_isolated_line_bounds_the_common_window(recipe, tone, tmp_path):
    result = fullchip.measure_pattern_window(
        recipe, size_nm=65, pitches_nm=[130, math.inf], overrides=BARE, out=tmp_path
    )
    dense, isolated = result.gauges
    assert dense["cd_nm"] == pytest.approx(65, abs=1)
    assert dense["dof_nm"] > 1.5 * isolated["dof_nm"] > 0
    assert result.common_dof_nm == pytest.approx(isolated["dof_nm"], rel=0.01)
    with (tmp_path / "bossung.csv").open() as file:
        cds = [float(r["cd_nm"]) for r in csv.DictReader(file) if (r["gauge"], r["focus_nm"]) == ("isolated x", "0")]
    assert np.sign(np.diff(cds)).tolist() == [tone] * 6


def test_the_command_prints_a_table_and_reuses_only_its_own_folder(run, tmp_path):
    command = ["window", str(run.folder), "--at", "-5,3", "--out"]
    for _ in range(2):
        assert "Common window: DOF" in CliRunner().invoke(app, [*command, str(tmp_path)]).stdout
    assert (tmp_path / "bossung.png").exists()
    assert "results of `fullchip run`" in str(CliRunner().invoke(app, [*command, str(run.folder)]).exception)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("RUN", "at least one place"),
        ("RUN --at 1", "two numbers"),
        ("RUN --at 50,50", "outside"),
        ("RUN --at -5.3,3.3", "no CD gauge"),
        ("RUN --at -5,3 --size 60", "either"),
        ("nowhere --at 0,0", "no finished run"),
        ("--recipe arfi-via --pitch 60", "--pitch 60"),
    ],
)
def test_bad_input_is_explained(run, options, cause, tmp_path):
    words = [str(run.folder) if word == "RUN" else word for word in options.split()]
    error = CliRunner().invoke(app, ["window", *words, "--out", str(tmp_path / "out")]).exception
    assert isinstance(error, fullchip.InputError)
    assert cause in str(error)


def test_nils_is_the_resists_whatever_the_etch(tmp_path):
    def nils(size_nm, bias_nm):
        options = {"size_nm": size_nm, "pitches_nm": [180], "overrides": BARE | {"etch.bias_nm": bias_nm}}
        return fullchip.measure_pattern_window("arfi-metal", out=tmp_path, **options).gauges[0]["nils"]

    assert nils(50, -15) == pytest.approx(nils(80, 0), rel=0.02)

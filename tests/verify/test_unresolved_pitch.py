"""Pitches that the source cannot image."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from verify_scenes import METAL, UNIT_NM, window_of

import fullchip
from fullchip.geometry.polygons import Polygons
from fullchip.recipe.files import changed, load_recipe
from fullchip.verify.pitch import least_pitch_nm, unresolved_pitches

WAVE_NM = 193 / 1.35
DIPOLE = changed(METAL, {"source.shape": "dipole", "source.pole_angle_deg": 0, "source.pole_opening_deg": 30})


def wires(pitch, width=None, count=5, length=600):
    return [(pitch * k, 0, pitch * k + (width or pitch / 2), length) for k in range(count)]


def turned(boxes):
    return [(y0, x0, y1, x1) for x0, y0, x1, y1 in boxes]


def pitches_of(shapes, recipe=METAL):
    found = unresolved_pitches(window_of(shapes, (-1000, -1000, 1000, 1000), recipe), recipe)
    return set(found.length_nm.round().tolist())


def test_the_limits_are_those_on_paper():
    assert least_pitch_nm(METAL, np.array([[1, 0], [3, 4]])) == pytest.approx(WAVE_NM / 1.9, rel=1e-3)
    coherent = changed(METAL, {"source.shape": "conventional", "source.sigma_out": 0})
    assert least_pitch_nm(coherent, np.eye(2)) == pytest.approx(WAVE_NM)
    aside, along = 0.6 * np.array([np.cos(np.radians(15)), np.sin(np.radians(15))])  # a pole's inner corner
    across = along + np.sqrt(1 - aside**2)
    assert least_pitch_nm(DIPOLE, np.eye(2)) == pytest.approx(WAVE_NM / np.array([1.9, across]), rel=5e-3)


@pytest.mark.parametrize(
    ("boxes", "pitches"),
    [
        (wires(72), {72}),
        (turned(wires(72, 20)), {72}),
        (wires(72, count=2), {72}),
        (wires(76), set()),
        ([(-500, 0, 0, 600), (40, 0, 70, 600), (110, 0, 600, 600)], {70}),  # two slots
        ([(-500, 0, 0, 600), (40, 0, 70, 600)], set()),  # a thin line beside a plate
        ([(x, y, x + 30, y + 30) for x in range(0, 500, 50) for y in range(0, 500, 50) if (x + y) % 100], {71}),
        ([(0, -300, 600, 0)] + [(x, 0, x + 10, 2) for x in range(0, 600, 20)], set()),  # a ragged edge
        ([(3000, 0, 3100, 100)], set()),
    ],
)
def test_a_pitch_runs_from_middle_to_middle(boxes, pitches):
    merged = Polygons.from_boxes(np.rint(np.array(boxes) / UNIT_NM).astype(int))
    assert pitches_of(merged) == pitches


@pytest.mark.parametrize(("pitch", "pitches"), [(72, {72}), (80, set())])
def test_slanted_wires(pitch, pitches):
    upright = Polygons.from_boxes(np.rint(np.array(wires(pitch)) / UNIT_NM).astype(int))
    vertices = (upright.vertices @ np.array([[0.8, 0.6], [-0.6, 0.8]])).round().astype(np.int32)
    assert pitches_of(replace(upright, vertices=vertices)) == pitches


def test_a_dipole_resolves_one_direction():
    assert (pitches_of(wires(100), DIPOLE), pitches_of(turned(wires(100)), DIPOLE)) == (set(), {100})


def test_alternating_phases_beat_the_limit_of_their_source():
    alternating = load_recipe("arf-altpsm")
    assert pitches_of(wires(140), changed(alternating, {"method": "opc"})) == {140}
    assert (pitches_of(wires(140), alternating), pitches_of(wires(110), alternating)) == (set(), {110})


def test_a_run_says_so_before_it_corrects_and_then_fails(write_boxes, tmp_path, caplog):
    layout = write_boxes(tmp_path / "wires.oas", {(1, 0): [*wires(72), (900, 0, 970, 600)]})
    log = logging.getLogger("fullchip")
    with caplog.at_level(logging.INFO, "fullchip"):
        run = fullchip.correct_layout(
            layout,
            layer="1/0",
            recipe="arfi-metal",
            out=tmp_path / "out",
            overrides={"opc.iterations": 2, "assist.enabled": False},
            progress=lambda stage, done, total: log.info("%s %d", stage, done),
        )
    (notice,) = (message for message in caplog.messages if message.startswith("Cannot print"))
    assert "72.0 nm is below the source's limit of 75.2 nm. Places, in um: 0.018,0.0" in notice
    assert caplog.messages.index(notice) < caplog.messages.index("correct 1")
    assert run.metrics["unresolved_pitch_nm"] == pytest.approx({"drawn": 72, "limit": 75.24})
    assert run.metrics["faults"]["unresolved_pitch"] == 1
    assert not run.passed
    assert "unresolved_pitch,fault" in (run.folder / "hotspots.csv").read_text()

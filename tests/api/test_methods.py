"""Inverse lithography, repair and alternating phases, on small chips of several tiles."""

import klayout.db as db
import numpy as np
import pytest

import fullchip

VIAS = [(x, y, x + 65, y + 65) for x, y in [(900, 900), (1170, 960), (960, 1180), (1400, 1350), (700, 1500)]]


def assert_rules_hold(region, rule_nm):
    edges = region.edges()
    assert edges.width_check(round(rule_nm / 0.05)).is_empty()
    assert edges.space_check(round(rule_nm / 0.05)).is_empty()


@pytest.mark.parametrize("shapes", ["smooth", "rectangles"])
def test_tiled_ilt_is_clean_and_narrows_the_band(tmp_path, write_boxes, read_flat, client, shapes):
    layout = write_boxes(tmp_path / "vias.gds", {(10, 0): VIAS, (1, 0): [(0, 0, 2400, 2400)]})
    options = {
        "layer": "10/0",
        "recipe": "arfi-via",
        "out": tmp_path / "out",
        "tile_um": 1.2,
        "region_um": (0.4, 0.4, 1.9, 1.9),
    }
    keys = {
        "method": "ilt",
        "ilt.shapes": shapes,
        "ilt.pixel_steps": 200,
        "ilt.vertex_steps": 80,
        "tiles.halo_nm": 1500,
    }
    edges = fullchip.correct_layout(layout, scheduler=client, **options).metrics
    options["tolerance_layers"] = {"1/0": 1}  # unlike the other markers, it does not hold ILT back
    run = fullchip.correct_layout(layout, scheduler=client, overrides=keys, **options)
    assert run.metrics["tiles"]["total"] >= 4
    assert not any(run.metrics["faults"].values())
    assert run.metrics["epe_nm"]["rms"] < 1
    assert run.metrics["pv_band_nm"]["mean"] < edges["pv_band_nm"]["mean"]
    mask = read_flat(run.mask, (10, 0), (10, 1))
    assert mask.non_rectilinear().is_empty() == (shapes != "smooth")


def test_repair_removes_planted_hotspots_and_adds_none(tmp_path, write_boxes, read_flat):
    """Without assists of their own, lone contacts have a wide band. The array beside them is sound."""
    lone = [(x, 0, x + 65, 65) for x in (0, 1300, 2600)]
    array = [(x, y, x + 65, y + 65) for x in range(0, 560, 140) for y in range(1500, 2060, 140)]
    layout = write_boxes(tmp_path / "vias.gds", {(10, 0): lone + array})
    keys = {"assist.distances_nm": [150], "assist.widths_nm": [20], "assist.forbidden_nm": [200], "assist.grow": False}
    keys |= {"limits.pv_band_nm": 11, "repair.pv_band_nm": 11, "limits.dof_nm": 0, "ilt.epe_weight": 4}
    for name, enabled in (("before", False), ("after", True)):
        overrides = keys | {"repair.enabled": enabled}
        run = fullchip.correct_layout(layout, layer="10/0", recipe="arfi-via", out=tmp_path / name, overrides=overrides)
    changes = fullchip.compare_runs(tmp_path / "before", tmp_path / "after")
    planted = fullchip.open_run(tmp_path / "before").metrics["verdict"]["checks"]["pv_band_nm"]["hotspots"]
    assert planted >= 12
    assert len(changes.gone_hotspots) >= planted / 2
    assert changes.new_hotspots == []
    assert run.metrics["repair"]["kept"] >= 2
    mask = read_flat(run.mask, (10, 0), (10, 1))
    assert_rules_hold(mask, 20)
    assert mask.non_rectilinear().is_empty()


def test_alternating_phases_cross_seams_and_verify_alike(tmp_path, write_boxes, read_flat, client):
    lines = [(300, 1350 + 170 * n, 2700, 1430 + 170 * n) for n in range(4)]
    layout = write_boxes(tmp_path / "lines.gds", {(13, 0): lines})
    options = {"layer": "13/0", "recipe": "arf-altpsm", "tile_um": 1.6, "overrides": {"ilt.vertex_steps": 80}}
    options["region_um"] = (-0.25, 0.8, 3.25, 2.5)  # holds the mask, and gives both commands the same windows
    run = fullchip.correct_layout(layout, out=tmp_path / "out", scheduler=client, **options)
    given = {"mask": run.mask, "mask_layer": "13/0,13/1,13/2"}
    again = fullchip.verify_layout(layout, out=tmp_path / "check", scheduler=client, **given, **options)
    assert run.metrics["tiles"]["total"] >= 2
    assert run.metrics["phase_conflicts"] == 0
    assert not any(run.metrics["faults"].values())
    plain, shifted = read_flat(run.mask, (13, 0), (13, 1)), read_flat(run.mask, (13, 2))
    for number, line in enumerate(lines):
        drawn = db.Region(db.Box(*(20 * side for side in line)))
        own, other = (shifted, plain) if number % 2 else (plain, shifted)
        assert (own & drawn).area() > 10 * (other & drawn).area()
    assert_rules_hold(plain + shifted, 24)
    assert run.metrics["shots_by_role"]["shifter"] > 0
    for key in ("epe_nm", "nils", "contrast"):
        assert list(again.metrics[key].values()) == pytest.approx(list(run.metrics[key].values()), abs=0.1)
    assert np.isclose(again.metrics["shots"], run.metrics["shots"], rtol=0.01)

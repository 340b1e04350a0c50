import json

import klayout.db as db
import pytest

import fullchip
from fullchip.layout.synthetic.chip import generate_layout
from fullchip.studies.cost import wires

KEYS = {"opc.iterations": 6, "assist.enabled": False}


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    generate_layout(path := tmp_path_factory.mktemp("cost") / "chip.oas", 8)
    return path


@pytest.fixture(scope="module")
def fitted(chip, client):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wires, "_PATCHES", 6)
        options = {"layer": "11/0", "recipe": "arfi-metal", "tolerances_nm": [1], "overrides": KEYS}
        return fullchip.characterize_cost(chip, out=chip.parent / "model", scheduler=client, **options)


def test_a_prediction_is_near_the_measured_shots(chip, fitted, client, tmp_path):
    """The library mask has a tenth of its routing here, so the wire tables are rough."""
    options = {"layer": "11/0", "recipe": "arfi-metal", "tolerances_nm": [3, 1], "overrides": KEYS}
    tight, loose = fullchip.sweep_cost(chip, out=tmp_path / "sweep", scheduler=client, **options)
    assert loose["shots"] < tight["shots"]
    assert loose["epe_p99_nm"] > tight["epe_p99_nm"]
    assert (tmp_path / "sweep" / "sweep.png").read_bytes().startswith(b"\x89PNG")
    by_cell = fullchip.predict_cost(chip, layer="11/0", model=fitted.model)
    assert len(by_cell.cells) > 2
    assert sum(row["shots"] for row in by_cell.cells) == pytest.approx(by_cell.shots[1], abs=len(by_cell.cells))
    assert by_cell.shots[1] == pytest.approx(tight["shots"], rel=0.2)

    layout = db.Layout()
    layout.read(str(chip))
    layout.top_cell().flatten(True)
    layout.write(str(tmp_path / "flat.oas"))
    flat = fullchip.predict_cost(tmp_path / "flat.oas", layer="11/0", model=fitted.model.parent)
    assert len(flat.cells) == 1
    assert flat.shots[1] == pytest.approx(tight["shots"], rel=0.2)


def test_the_hypotheses_and_saturations_are_measured(fitted):
    assert len(fitted.hypotheses) == 5
    assert any(row["max"] > 0 for row in fitted.hypotheses)
    assert {row["series"] for row in fitted.saturations} == {
        "space",
        "neighbour_length",
        "neighbour_gap",
        "line_end",
        "corner",
    }
    assert any(row["fenced"] != row["isolated"] for row in fitted.cells)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "upgrade fullchip"),
        ({"tolerances_nm": [1, 2]}, "is no cost model"),
        ({"tables": 1}, "is no cost model"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(chip, fitted, tmp_path, change, message):
    (model := tmp_path / "model.json").write_text(json.dumps(json.loads(fitted.model.read_text()) | change))
    with pytest.raises(fullchip.InputError, match=message):
        fullchip.predict_cost(chip, layer="11/0", model=model)


@pytest.mark.parametrize("suffix", ["oas", "gds"])
def test_any_layer_is_fractured_whole(tmp_path, write_boxes, read_flat, suffix):
    boxes = [(0, 0, 150_000, 100), (70_000, 0, 70_100, 400), (-500, 900, -400, 905)]
    layout, out = write_boxes(tmp_path / "long.gds", {(5, 0): boxes}), tmp_path / f"shots.{suffix}"
    result = fullchip.fracture_layout(layout, layer="5/0", out=out, max_shot_nm=0)
    assert (result.shots, result.slivers, result.data_bytes) == (3, 1, 48)
    assert fullchip.fracture_layout(layout, layer="5/0", out=out).shots == 302
    assert fullchip.describe_layout(out).layers[0].flat_shapes == 302
    assert (read_flat(out, (5, 0)) ^ read_flat(layout, (5, 0))).is_empty()
    with pytest.raises(fullchip.InputError, match="would overwrite an input"):
        fullchip.fracture_layout(layout, layer="5/0", out=layout)

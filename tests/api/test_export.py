import sys

import klayout.db as db
import pytest
from layout_scenes import FROM_FLAT, UNIT_NM, differ, gdstk_layer

from fullchip import InputError, export_mask, load_recipe
from fullchip.cli import main
from fullchip.recipe.files import recipe_text

RECIPE = load_recipe("arfi-metal", {"mask.min_width_nm": 20, "mask.min_space_nm": 25})
MAIN = [(-300.25, 0, 90_000, 70), (0, 95, 500, 200.75), (80_000, 60_000, 80_100, 60_100)]  # several blocks
ASSIST = [(0, 300, 400, 320)]


@pytest.fixture
def finished(tmp_path, write_boxes, monkeypatch):
    for module in "outputs", "describe":  # a new process takes a second
        monkeypatch.setattr(f"fullchip.api.{module}.isolated", lambda call, what: (call(), ""))

    def run_with(main=MAIN):
        (folder := tmp_path / "run").mkdir()
        write_boxes(folder / "mask.oas", {(11, 0): main, (11, 1): ASSIST}, 0.25)
        (folder / "recipe.toml").write_text(recipe_text(RECIPE), "utf-8")
        (folder / "metrics.json").write_text('{"format": 1, "verdict": {"passed": true}}')
        return folder

    return run_with


def region(boxes, x=1, y=1):
    return db.Region(
        [db.Box(*(round(side * by / UNIT_NM) for side, by in zip(box, 2 * (x, y), strict=True))) for box in boxes]
    )


def both_readers(path, layer, read_flat):
    first = read_flat(path, layer).transformed(FROM_FLAT)
    assert not differ(first, gdstk_layer(path, layer))
    return first


@pytest.mark.parametrize(("name", "x", "y"), [("a.gds", 4, 4), ("a.oas", -5, 5), ("a.gds", 2.5, -2.5)])
def test_magnified_and_mirrored_exactly(name, x, y, finished, read_flat, tmp_path):
    mirror = "x" if x < 0 else "y" if y < 0 else None
    options = {"unit_nm": 0.05, "grid_nm": 1.25} if x == -5 else {}
    boxes = [tuple(map(round, box)) for box in MAIN] if y < 0 else MAIN
    result = export_mask(finished(boxes), out=tmp_path / name, magnification=abs(x), mirror=mirror, **options)
    assert not differ(both_readers(result.file, (11, 0), read_flat), region(boxes, x, y))
    assert not differ(both_readers(result.file, (11, 1), read_flat), region(ASSIST, x, y))
    assert (result.passed, result.is_rounded, result.min_width_nm) == (True, False, 20 * abs(x))
    assert sorted(path.name for path in tmp_path.iterdir()) == [name, "run"]


def test_reversed_with_a_layer_passed_through(finished, write_boxes, read_flat, tmp_path):
    layout = write_boxes(tmp_path / "chip.gds", {(63, 0): [(-5000, 0, -4995, 10)]})
    result = export_mask(
        finished(),
        out=tmp_path / "a.gds",
        mirror="x",
        reverse_tone=True,
        frame_um=(-0.305, -2000, 3000, 70),
        mask_layer="1/2",
        layout=layout,
        pass_layers={"63/0": "5/0"},
    )
    expected = region([(-305, -2_000_000, 3_000_000, 70_000)], -4, 4) - region(MAIN + ASSIST, -4, 4)
    assert not differ(both_readers(result.file, (1, 2), read_flat), expected)
    assert not differ(both_readers(result.file, (5, 0), read_flat), region([(-5000, 0, -4995, 10)], -4, 4))
    assert (result.passed, result.min_width_nm, result.min_space_nm) == (True, 100, 80)


def test_a_rule_that_the_new_grid_breaks_is_found_once(finished, tmp_path, monkeypatch, capsys):
    run = finished([(0, 1, 90_000, 21)])
    assert export_mask(run, out=tmp_path / "a.oas").passed
    line = f"fullchip export {run} --out {tmp_path / 'a.oas'} --grid 6 --unit 1 --strict"
    monkeypatch.setattr(sys, "argv", line.split())
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(SystemExit, match="3"):
        main()
    printed = capsys.readouterr().out
    assert "moved by up to 3 nm" in printed
    assert "2 violations" in printed  # the line and the assist both come to 78 nm


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"out": "run/mask.oas"}, "would overwrite"),
        ({"out": "link.oas"}, "would overwrite"),
        ({"out": "b.gds", "layout": "b.gds", "pass_layers": {"1/0": "1/0"}}, "would overwrite"),
        ({"out": "a.txt"}, r"ends in \.oas or \.gds"),
        ({"magnification": 0}, "above 0"),
        ({"mirror": "z"}, "give x or y"),
        ({"grid_nm": 1.5, "unit_nm": 1}, "no multiple"),
        ({"grid_nm": 50}, "could vanish"),
        ({"reverse_tone": True}, "go together"),
        ({"reverse_tone": True, "frame_um": (0, 0, 1, 1)}, "would cut the mask"),
        ({"grid_nm": 1, "unit_nm": 1e-4}, "reaches past the limit"),
        ({"layout": "b.gds", "pass_layers": {"1/0": "11/1"}}, "11/1 is taken"),
    ],
)
def test_refusals_leave_nothing(options, message, finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.oas").symlink_to(finished() / "mask.oas")
    with pytest.raises(InputError, match=message):
        export_mask("run", **{"out": "a.oas"} | options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link.oas", "run"]


def test_an_unfinished_run_is_refused(finished, tmp_path):
    ((run := finished()) / "metrics.json").unlink()
    with pytest.raises(InputError, match="no finished run"):
        export_mask(run, out=tmp_path / "a.oas")

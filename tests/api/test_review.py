"""The verdict, waivers, and what a run leaves to look at."""

import csv
import json
import re
import shlex
from functools import partial

import klayout.db as db
import numpy as np
import pytest
from klayout import lay, rdb
from PIL import Image, ImageColor
from run_scenes import threaded_client

import fullchip
from fullchip.report.pictures import COLOURS

NAME = '=1+1<b>&"µ'
COPIES = [db.Trans(turn % 4, turn > 3, 1000 * (turn % 4), 1300 * (turn // 4)) for turn in range(8)]


@pytest.fixture(scope="module")
def verify(tmp_path_factory):
    """Eight turns and mirrors of a cell whose small pad is too small to print uncorrected, across four tiles."""
    folder, layout = tmp_path_factory.mktemp("review"), db.Layout()
    top, cell = layout.create_cell("TOP"), layout.create_cell(NAME)
    for box in (db.Box(-20, -20, 20, 20), db.Box(120, -250, 260, 200)):
        cell.shapes(layout.layer(11, 0)).insert(box)
    for copy in COPIES:
        top.insert(db.CellInstArray(cell.cell_index(), copy))
    layout.write(path := folder / "chip.gds")
    path.write_bytes(path.read_bytes().replace(b'"$$', '"µ'.encode()))  # KLayout writes names in ASCII only
    limits = {"limits.epe_nm": 31, "limits.pv_band_nm": 60, "limits.dof_nm": 0}
    options = {"layer": "11/0", "mask": path, "mask_layer": "11/0", "recipe": "arfi-metal", "tile_um": 2}
    with threaded_client() as client:
        yield partial(fullchip.verify_layout, path, out=folder / "out", overrides=limits, scheduler=client, **options)


def waiver_file(tmp_path, text):
    (path := tmp_path / "waivers.toml").write_text(text, "utf-8")
    return path


def test_copies_of_a_fault_are_one_row_with_their_cell(verify):
    run = verify()
    spots, page = run.hotspots(), (run.folder / "report.html").read_text("utf-8")
    missing = spots["kind"] == "missing"
    assert missing.sum() == run.metrics["faults"]["missing"] == 8
    assert len(set(spots["pattern"][missing])) == 1
    assert set(spots["cell"][missing]) == {NAME}
    rows = json.loads(re.search('id="data">(.*?)</script>', page)[1])["rows"]
    assert [(row["copies"], row["cell"]) for row in rows if row["kind"] == "missing"] == [(8, NAME)]
    assert "The mask fails" in page
    assert "<b>" not in page
    with (run.folder / "hotspots.csv").open(encoding="utf-8") as file:
        assert {row["cell"] for row in csv.DictReader(file) if row["kind"] == "missing"} == {"'" + NAME}


def test_markers_lie_on_their_faults_and_carry_their_severity(verify):
    database = rdb.ReportDatabase()
    database.load(str(verify().folder / "markers.lyrdb"))
    items = list(database.each_item_per_category(database.category_by_path("missing").rdb_id()))
    boxes = [next(item.each_value()).box() for item in items]
    assert all(sum(box.contains(db.DPoint(copy.disp.x, copy.disp.y) * 0.001) for box in boxes) == 1 for copy in COPIES)
    assert {item.tags_str for item in items} == {"#fault"}


def test_waivers_decide_the_verdict_and_their_hotspots_stay_listed(verify, tmp_path):
    spots = verify().hotspots()
    patterns = sorted(set(spots["pattern"][spots["severity"] == "fault"]))
    by_pattern = "".join(f'[[waiver]]\nreason = "dummy"\npattern = "{pattern}"\n' for pattern in patterns)
    run = verify(waivers=waiver_file(tmp_path, by_pattern + '[[waiver]]\nreason = "old"\nbox_um = [90, 90, 91, 91]\n'))
    assert run.passed
    assert run.metrics["tiles"]["computed"] == 0
    assert run.metrics["verdict"]["unused_waivers"] == [len(patterns) + 1]
    assert run.metrics["faults"]["missing"] == 8
    assert set(run.hotspots()["severity"][run.hotspots()["kind"] == "missing"]) == {"waived"}

    one = '[[waiver]]\nreason = "seen"\nkind = "missing"\nbox_um = [-0.1, -0.1, 0.1, 0.1]\n'
    run = verify(waivers=waiver_file(tmp_path, one))
    assert not run.passed
    assert run.metrics["verdict"]["checks"]["faults"]["waived"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[waiver]]\nreason = "x"', "waiver 1: give a pattern"),
        ('[[waiver]]\nreason = "x"\nbox = [0, 0, 1, 1]', "waiver 1 box: unknown key"),
        ('[[waiver]]\nreason = "x"\nkind = "pinched"\nbox_um = [0, 0, 1, 1]', "has kind 'pinched'"),
        ("[[waiver]]\nbox_um = [0, 0, 1, 1]", "waiver 1 reason"),
        ("[[waiver]", "not valid TOML"),
    ],
)
def test_a_bad_waiver_file_is_refused(verify, tmp_path, text, message):
    with pytest.raises(fullchip.InputError, match=message):
        verify(waivers=waiver_file(tmp_path, text))


@pytest.mark.parametrize(
    ("key", "figure", "margin"), [("epe_nm", "max", 0.01), ("pv_band_nm", "max", 0.01), ("dof_nm", "min", -0.01)]
)
def test_each_limit_decides_the_verdict(write_boxes, tmp_path, key, figure, margin):
    layout = write_boxes(tmp_path / "line.gds", {(11, 0): [(0, 0, 900, 90)]})
    correct = partial(fullchip.correct_layout, layout, layer="11/0", recipe="arfi-metal", out=tmp_path / "out")
    found = correct().metrics[key][figure]
    assert correct(overrides={f"limits.{key}": found + margin}).passed
    run = correct(overrides={f"limits.{key}": found - margin})
    assert [name for name, check in run.metrics["verdict"]["checks"].items() if not check["passed"]] == [key]
    assert run.metrics["tiles"]["computed"] == 0


def test_contours_and_layer_properties_open_in_klayout(verify, read_flat):
    run = verify(contours=True)
    printed, band = (read_flat(run.folder / "contours.oas", (11, datatype)) for datatype in (10, 11))
    assert printed.count() == 8
    assert band.area() * 0.00005**2 == pytest.approx(run.metrics["pv_band_area_um2"], rel=0.05)
    view, words = lay.LayoutView(), shlex.split(run.klayout_command)
    for file in (word for word in words if word.endswith((".gds", ".oas"))):
        view.load_layout(file, True)
    view.load_layer_props(words[-1])
    assert [layer.name for layer in view.each_layer()] == ["target 11/0", "mask 11/0", "PV band 11/11", "print 11/10"]
    assert not any(layer.bbox().empty() for layer in view.each_layer())


def test_maps_and_tiles_hold_the_chips_figures(verify):
    run = verify()
    maps, tiles, metrics = run.maps(), run.tiles(), run.metrics
    assert tiles["sites"].sum() == metrics["sites"]
    assert tiles["shots"].sum() == metrics["shots"] == 16
    for key, column in (("epe_nm", "epe_max_nm"), ("pv_band_nm", "pv_band_max_nm"), ("meef", "meef_max")):
        assert [np.nanmax(maps[key]), np.nanmax(tiles[column])] == pytest.approx([metrics[key]["max"]] * 2, abs=1e-3)
    assert np.nanmin(maps["dof_nm"]) == pytest.approx(metrics["dof_nm"]["min"], abs=1e-3)


def test_any_place_is_drawn_across_seams(verify, tmp_path):
    run = verify()
    shapes = run.shapes((1.5, 0.65), 4.5)
    assert [len(shapes[name]) for name in ("target", "main", "assist", "print")] == [16, 16, 0, 8]
    run.draw((0.19, 0), tmp_path / "place.png", 0.9)
    picture = Image.open(tmp_path / "place.png")
    assert [picture.getpixel(at) for at in ((450, 450), (700, 450))] == [ImageColor.getrgb(COLOURS["mask"]), (255,) * 3]
    with pytest.raises(fullchip.InputError, match="has nothing there"):
        run.shapes((50, 50))


def test_compare_finds_what_changed(write_boxes, read_flat, tmp_path):
    layout = write_boxes(tmp_path / "pad.gds", {(11, 0): [(0, 0, 900, 90), (0, 600, 45, 645)]})
    correct = partial(fullchip.correct_layout, layout, layer="11/0", recipe="arfi-metal")
    a, b = (correct(out=tmp_path / str(n), overrides={"opc.iterations": n, "assist.enabled": False}) for n in (0, 20))
    changes = fullchip.compare_runs(a.folder, b.folder, out=tmp_path / "changes")
    assert changes.settings == {"opc.iterations": (0, 20)}
    assert changes.metrics["epe_nm.rms"] == (a.metrics["epe_nm"]["rms"], b.metrics["epe_nm"]["rms"])
    xor = read_flat(a.mask, (11, 0)) ^ read_flat(b.mask, (11, 0))
    assert changes.xor_um2 == {"main": pytest.approx(xor.area() * 0.00005**2)}
    assert (read_flat(tmp_path / "changes" / "xor.oas", (11, 0)) ^ xor).is_empty()
    assert "epe_limit" in {row["kind"] for row in changes.gone_hotspots}
    assert fullchip.compare_runs(b.folder, a.folder).new_hotspots == changes.gone_hotspots
    same = fullchip.compare_runs(a.folder, a.folder)
    assert (same.metrics, same.xor_um2, same.new_hotspots, same.gone_hotspots) == ({}, {"main": 0}, [], [])

"""Each mask rule is named with its measured value, and hairline gaps are reported."""

import klayout.db as db
import numpy as np
import pytest
from verify_scenes import FOUR_TILES, METAL, ONE_TILE, units, verified, window_of

from fullchip import InputError, correct_layout, verify_layout
from fullchip.geometry import mrc
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons, Role
from fullchip.recipe.files import changed
from fullchip.verify.hotspots.findings import NOTES, Finding, chained
from fullchip.verify.mask_rules import rule_hotspots

RULES = {"assist.min_width_nm": 28, "assist.min_space_nm": 35, "assist.min_area_nm2": 2500, "mask.min_jog_nm": 3}
STRICT = changed(METAL, RULES | {"mask.grid_nm": 0.5})
BAR = (0, 0, 400, 100)
CASES = {  # note: main shapes, assists
    "width 12.00 nm, below mask.min_width_nm": ([(0, 0, 200, 16), (200, 0, 400, 12)], []),
    "space 5.00 nm, below mask.min_space_nm": ([BAR, (403, 104, 500, 200)], []),
    "step 2.00 nm, below mask.min_jog_nm": ([BAR, (0, 0, 200, 102)], []),
    "a vertex lies 0.25 nm off mask.grid_nm": ([BAR, (0, 0, 200, 110.25)], []),
    "assist width 24.00 nm, below assist.min_width_nm": ([], [(0, 0, 400, 24)]),
    "space 30.00 nm beside an assist, below assist.min_space_nm": ([BAR], [(0, 130, 400, 160)]),
    "space 34.00 nm beside an assist, below assist.min_space_nm": ([], [BAR, (0, 134, 400, 164)]),
    "assist area 1800.0 nm², below assist.min_area_nm2": ([], [(0, 0, 60, 30)]),
}


def notes(main, assists, recipe=STRICT):
    core = (-1500, -1500, 1500, 1500)
    mask = {Role.MAIN: window_of(main, core).target, Role.ASSIST: window_of(assists, core).target}
    spots = chained(rule_hotspots(window_of([], core), mask, recipe), 10)
    return {NOTES[Finding(rule)].format(value) for rule, value in zip(spots.finding, spots.value, strict=True)}


@pytest.mark.parametrize("note", CASES)
def test_a_hotspot_names_its_rule_and_the_worst_value(note):
    assert notes(*CASES[note]) == {note}


SIZES = changed(METAL, {"mask.min_area_nm2": 2000, "mask.min_corner_nm": 40, "assist.min_length_nm": 100})
FRAME = [(0, 0, 200, 80), (0, 120, 200, 200), (0, 0, 80, 200), (120, 0, 200, 200)]
SIZE_CASES = {
    "area 1200.0 nm², below mask.min_area_nm2": ([(0, 0, 30, 40)], []),
    "hole area 1600.0 nm², below mask.min_area_nm2": (FRAME, []),
    "assist length 99.75 nm, below assist.min_length_nm": ([], [(0, 0, 30, 99.75)]),
    "corner to corner 30.00 nm, below mask.min_corner_nm": ([BAR], [(418, 124, 600, 160)]),
    "corner to corner 35.00 nm, below mask.min_corner_nm": ([BAR, (379, 72, 600, 200)], []),  # across the shape
    "corner to corner 39.00 nm, below mask.min_corner_nm": ([BAR, (400, 139, 600, 200)], []),
}


@pytest.mark.parametrize("note", SIZE_CASES)
def test_areas_lengths_and_corners_are_checked_where_the_recipe_names_them(note):
    assert notes(*SIZE_CASES[note], SIZES) == {note}
    assert notes(*SIZE_CASES[note], METAL) == set()


def test_corners_that_do_not_point_at_each_other_and_sizes_that_just_do_break_no_rule():
    side_by_side, just_enough = [BAR, (425, 0, 600, 100)], [(624, 132, 664, 182)]
    assert notes(side_by_side + just_enough, [(0, 300, 50, 330), (50, 300, 100, 330)], SIZES) == set()


def test_a_slanted_assist_is_measured_along_itself():
    bar = Polygons.from_rings([units([(0, 0), (54, 72), (30, 90), (-24, 18)])])
    assert notes([], bar, SIZES) == {"assist length 90.00 nm, below assist.min_length_nm"}


@pytest.mark.parametrize("key", ["mask.min_area_nm2", "mask.min_corner_nm", "assist.min_length_nm"])
def test_a_rule_that_no_tile_could_check_is_refused(key):
    with pytest.raises(InputError, match=key.partition(".")[2] + ".* must not exceed"):
        changed(METAL, {key: 20_000})


def test_assist_rules_spare_main_shapes_and_assists_that_just_meet_them():
    assert notes([(0, 0, 24, 40), (54, 0, 80, 40)], [(0, 75, 100, 103), (135, 0, 185, 50)]) == set()


def test_a_slanted_width_is_measured_square_to_its_edges():
    wire = Polygons.from_rings([units([(0, 0), (300, 400), (288, 409), (-12, 9)])])
    assert notes(wire, [], METAL) == {"width 15.00 nm, below mask.min_width_nm"}


def test_a_crowd_of_violations_is_one_hotspot_with_the_worst_value():
    teeth = [(x, 100, x + (0.5 if x == 200 else 1), 102) for x in range(0, 1400, 2)]
    window = window_of([(0, 0, 1400, 100), *teeth], (-1500, -1500, 1500, 1500))
    spots = rule_hotspots(window, {Role.MAIN: window.target}, METAL)
    assert len(spots) > 10_000
    assert chained(spots, 10).value.tolist() == [0.5]


@pytest.mark.parametrize("cuts", [ONE_TILE, FOUR_TILES])
def test_a_rule_across_a_seam_is_one_mask_rule_fault(cuts):
    statistics = verified([], [(-300, 0, 100, 16), (100, 0, 300, 12)], cuts_nm=cuts)
    assert statistics.metrics()["faults"]["mask_rule"] == 1
    assert [spot.note for spot in statistics.hotspots() if spot.kind == "mask_rule"] == [next(iter(CASES))]


def noted(run, kind):
    hotspots = run.hotspots()
    return hotspots["note"][hotspots["kind"] == kind].tolist()


def test_a_given_masks_assists_and_grid_are_checked(write_boxes, tmp_path):
    main, assists = [(0, 0, 400, 100.1)], [(0, 300, 400, 400), (0, -300, 400, -276)]
    file = write_boxes(tmp_path / "mask.oas", {(1, 0): main, (1, 1): assists}, dbu_nm=0.1)
    options = {"layer": "1/0", "recipe": "arfi-metal", "overrides": RULES, "workers": 1}
    run = verify_layout(file, mask=file, mask_layer="1/0,1/1", out=tmp_path / "out", **options)
    assert run.metrics["printed_assists"] == 1
    assert run.metrics["shots_by_role"]["assist"] == 2
    assert set(noted(run, "mask_rule")) == {
        "a vertex lies 0.1 nm off mask.grid_nm",
        "assist width 24.00 nm, below assist.min_width_nm",
    }


@pytest.mark.parametrize("tile_um", [2, 20])
def test_a_hairline_gap_is_closed_and_reported_once(tile_um, write_boxes, read_flat, client, tmp_path):
    file = write_boxes(tmp_path / "gap.oas", {(1, 0): [(-2000, -250, 0, 250), (1, -250, 2000, 250)]})
    run = correct_layout(file, layer="1/0", recipe="krf-metal", out=tmp_path / "out", tile_um=tile_um, scheduler=client)
    assert run.passed
    assert run.metrics["closed_gaps"] == 1
    assert read_flat(run.mask, (1, 0)).merged().count() == 1
    assert noted(run, "closed_gap") == ["a drawn gap of 1.00 nm was closed, as it is within cleanup.gap_nm"]
    hotspots = run.hotspots()
    place = [hotspots[axis][hotspots["kind"] == "closed_gap"] for axis in ("x_um", "y_um")]
    assert np.ravel(place) == pytest.approx([0.0005, 0])


@pytest.mark.parametrize("gap_nm", [0, 10])
def test_a_slanted_wedge_gets_a_mask_whether_it_is_closed_or_not(gap_nm, tmp_path):
    layout = db.Layout()
    top, square, layer = layout.create_cell("TOP"), layout.create_cell("SQUARE"), layout.layer(1, 0)
    for ring in ([(0, 0), (3000, 3007), (6000, 7), (3000, -3000)], [(0, 0), (-3000, 3000), (3000, 9015), (6000, 6015)]):
        top.shapes(layer).insert(db.Polygon([db.Point(*point) for point in ring]))
    square.shapes(layer).insert(db.Box(0, 0, 1000, 1000))
    top.insert(db.CellInstArray(square.cell_index(), db.ICplxTrans(1, 30, False, 9000, 0)))
    layout.write(str(file := tmp_path / "wedge.gds"))
    options = {"layer": "1/0", "recipe": "iline", "overrides": {"cleanup.gap_nm": gap_nm}, "workers": 1}
    run = correct_layout(file, out=tmp_path / "out", **options)
    assert run.mask.exists()
    assert run.passed == bool(gap_nm)


def test_leaving_out_fine_curves_that_face_nothing_loses_no_violation(monkeypatch):
    angles = np.linspace(0, 2 * np.pi, 6000, endpoint=False)
    disc = 20_000 * np.column_stack([np.cos(angles), np.sin(angles)])
    shapes = [np.rint(disc), [(20_300, -9000), (20_600, -9000), (20_600, 9000), (20_300, 9000)]]
    arguments = Polygons.from_rings(shapes), 400, 400, Box(-50_000, -50_000, 50_000, 50_000)
    found = mrc.mrc_violations(*arguments)
    monkeypatch.setattr(mrc, "_CROWD", 10**9)
    assert len(found) > 100
    assert found.tolist() == mrc.mrc_violations(*arguments).tolist()

import gzip
import math
import struct

import gdstk
import klayout.db as db
import numpy as np
import pytest
from layout_scenes import METAL, UNIT_NM, differ, gdstk_layer, random_hierarchy, region_of, retiled, saved, window_of

from fullchip import InputError
from fullchip.chip.tiling.plan import Tiling
from fullchip.chip.tiling.reader import read_and_plan
from fullchip.geometry.boxes import Box
from fullchip.layout.read.drawing import describe, read_drawing
from fullchip.layout.sources import Source

both_formats = pytest.mark.parametrize("name", ["a.gds", "a.oas"])


def top_with(*things, name="TOP"):
    return gdstk.Cell(name).add(*things)


def boxes(*rows):
    return region_of(gdstk.rectangle(row[:2], row[2:]) for row in rows)


@both_formats
@pytest.mark.parametrize("seed", range(6))
def test_tiles_of_a_random_hierarchy_equal_the_flat_layer(seed, name, tmp_path):
    path = saved(tmp_path / name, *random_hierarchy(seed))
    assert not differ(retiled(path, tmp_path), gdstk_layer(path))


@both_formats
@pytest.mark.parametrize("seed", range(4))
def test_any_angle_and_magnification_is_rounded_to_the_files_unit(seed, name, tmp_path):
    path = saved(tmp_path / name, *random_hierarchy(seed, any_angle=True))
    assert not differ(retiled(path, tmp_path), gdstk_layer(path), by_nm=0.8)


@pytest.mark.parametrize("width_um", [0.1, 0.101])  # an odd width divides the unit
@pytest.mark.parametrize("outer_degrees", [0, 90, 33])
@pytest.mark.parametrize("degrees", [10, 27, 45, 161])
def test_turned_cells_are_read_as_klayout_shows_them(degrees, outer_degrees, width_um, tmp_path):
    guide, angle = top_with(gdstk.rectangle((0, -0.25), (2, 0.25), *METAL), name="GUIDE"), math.radians(degrees)
    joint = round(2 * math.cos(angle), 3), round(2 * math.sin(angle), 3)
    pair = top_with(gdstk.Reference(guide, (0, 0), angle), gdstk.Reference(guide, joint, angle), name="PAIR")
    wire = gdstk.FlexPath([(20, 0), (21, 0)], width_um, simple_path=True, layer=11)
    top = top_with(gdstk.Reference(pair, rotation=math.radians(outer_degrees)), wire)
    (layout := db.Layout()).read(str(path := saved(tmp_path / "a.gds", top, pair, guide)))
    shown = db.Region(layout.top_cell().begin_shapes_rec_touching(layout.layer(*METAL), db.Box(10_000)))
    drawing = read_drawing(Source(path, (METAL,)))
    found = drawing.shapes_at(Box(0, 0, 0, 0).grown(round(5000 / drawing.dbu_nm)))
    assert set(found.each()) == set(shown.transformed(db.ICplxTrans(1 / drawing.dbu_nm)).each())
    assert found.count() == 2
    assert drawing.shapes_at(drawing.bounds).count() == 3


@both_formats
@pytest.mark.parametrize("ends", ["flush", "extended", "round"])
def test_bent_lines_add_nothing(ends, name, tmp_path):
    bend = [(0, 0), (5, 0), (5, 5)]
    lines = gdstk.FlexPath(bend, 0, ends=ends, simple_path=True, layer=11), gdstk.Polygon([*bend, (5, 0)], *METAL)
    for line in lines:
        path = saved(tmp_path / name, top_with(line, gdstk.rectangle((100, 0), (101, 2), *METAL)))
        assert read_drawing(Source(path, (METAL,))).bounds == Box(100_000, 0, 101_000, 2000)
        alone = Source(saved(tmp_path / name, top_with(line)), (METAL,))
        with pytest.raises(InputError, match="layer 11/0 has only shapes of no area"):
            next(read_and_plan((alone,), 0.25, Tiling(72_000, 6800, 2000), tmp_path))


def test_a_bent_spike_and_a_balanced_figure_of_eight(tmp_path):
    spiked = gdstk.Polygon([(0, 0), (1, 0), (30, 0), (30, 9), (30, 0), (1, 0), (1, 1), (0, 1)], *METAL)
    eight = gdstk.Polygon([(0, 5), (1, 5), (1, 7), (2, 7), (2, 6), (0, 6)], *METAL)
    found = retiled(saved(tmp_path / "a.gds", top_with(spiked, eight)), tmp_path)
    assert not differ(found, boxes((0, 0, 1, 1), (0, 5, 1, 6), (1, 6, 2, 7)))


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
@pytest.mark.parametrize("ends", ["flush", "extended", "round", (0.02, -0.2), (-0.1, -0.1)])
def test_no_placement_magnifies_a_negative_width(ends, packed, tmp_path):
    def wire(y, **options):
        return gdstk.FlexPath([(0, y), (1, y)], 0.2, ends=ends, simple_path=True, layer=11, tolerance=1e-5, **options)

    leaf = top_with(wire(0, scale_width=False), wire(1).set_gds_property(1, "net"), name="LEAF")
    middle = top_with(gdstk.Reference(leaf), gdstk.Reference(leaf, (3, 0), magnification=2), name="MIDDLE")
    top = top_with(
        gdstk.Reference(middle), gdstk.Reference(middle, (0, 5), magnification=2), wire(-1, scale_width=False)
    )
    path = saved(tmp_path / "a.gds", top, middle, leaf)
    path.write_bytes(packed(path.read_bytes()))
    expected = region_of(polygon for placed in top.get_paths() for polygon in placed.to_polygons())
    assert not differ(retiled(path, tmp_path), expected, by_nm=1.5 if ends == "round" else 0)


@pytest.mark.parametrize("seed", range(3))
def test_overlapping_windows_agree(seed, tmp_path):
    cells = random_hierarchy(seed, any_angle=True)
    cells[0].add(gdstk.Polygon([(-90, -7.001), (80, 9.003), (80, 9.5)], *METAL))  # far longer than a block
    drawing = read_drawing(Source(saved(tmp_path / "a.gds", *cells), (METAL,)))
    first, second = Box(-170_001, -150_003, 60_007, 90_001), Box(-50_003, -70_001, 190_001, 130_007)
    both = db.Region(db.Box(*(first & second)))
    assert not differ(*(window_of(drawing, frame, tmp_path) & both for frame in (first, second)), by_nm=2 * UNIT_NM)


def test_abutting_shapes_stay_one_when_turned(tmp_path):
    teeth = (gdstk.rectangle((0.137 * i, 0.07), (0.137 * i + 0.07, 0.5), *METAL) for i in range(20))
    comb = top_with(gdstk.rectangle((0, 0), (3, 0.07), *METAL), *teeth, name="COMB")
    path = saved(tmp_path / "a.gds", top_with(gdstk.Reference(comb, rotation=math.radians(17))), comb)
    assert retiled(path, tmp_path, 1).count() == 1


@both_formats
@pytest.mark.parametrize(
    ("ends", "start", "stop"), [("flush", 0, 1), ("extended", -0.05, 1.05), ((0.02, -0.2), -0.02, 0.8)]
)
def test_square_path_ends(ends, start, stop, name, tmp_path):
    wire = gdstk.FlexPath([(0, 0), (1, 0)], 0.1, ends=ends, simple_path=True, layer=11)
    assert not differ(retiled(saved(tmp_path / name, top_with(wire)), tmp_path), boxes((start, -0.05, stop, 0.05)))


def test_a_path_of_odd_width_keeps_it(tmp_path):
    wire = gdstk.FlexPath([(0, 0), (1, 0)], 0.065, simple_path=True, layer=11)
    assert not differ(retiled(saved(tmp_path / "a.gds", top_with(wire)), tmp_path), boxes((0, -0.0325, 1, 0.0325)))


def test_round_ends_and_circles_are_round_at_any_size(tmp_path):
    spine, exact = [(0, 0), (3, 0), (6, 4)], {"tolerance": 1e-5, "layer": 11}
    path = saved(tmp_path / "a.gds", top_with(gdstk.FlexPath(spine, 2, ends="round", simple_path=True, layer=11)))
    body, caps = gdstk.FlexPath(spine, 2, **exact), [gdstk.ellipse(spine[end], 1, **exact) for end in (0, -1)]
    assert not differ(retiled(path, tmp_path), region_of([*body.to_polygons(), *caps]), by_nm=0.4)

    circle = gdstk.ellipse((1, -2), 5, **exact)
    path = saved(tmp_path / "a.oas", top_with(circle), circle_tolerance=1e-3)
    assert path.stat().st_size < 500  # so it is a CIRCLE record
    assert not differ(retiled(path, tmp_path), region_of([circle]), by_nm=0.4)


def test_trapezoids_and_every_repetition(tmp_path):
    outlines = [(0, 0), (0.4, 0), (0.3, 0.1), (0.1, 0.1)], [(0, 0), (0.4, 0), (0.33, 0.2), (0.02, 0.2)]
    repetitions = [
        gdstk.Repetition(3, 2, spacing=(0.5, 0.7)),
        gdstk.Repetition(2, 3, v1=(0.5, 0.1), v2=(-0.2, 0.4)),
        gdstk.Repetition(x_offsets=[0.6, 1.7]),
        gdstk.Repetition(y_offsets=[0.6, 1.7]),
        gdstk.Repetition(offsets=[(0.6, 0.1), (-1.7, 0.9)]),
    ]
    top, leaf = gdstk.Cell("TOP"), top_with(gdstk.rectangle((0, 0), (0.1, 0.2), *METAL), name="LEAF")
    for row, repetition in enumerate(repetitions):
        things = [gdstk.Polygon(outline, *METAL).translate(5 * i, 3 * row) for i, outline in enumerate(outlines)]
        for thing in [*things, gdstk.Reference(leaf, (-5, 3 * row))]:
            thing.repetition = repetition
            top.add(thing)
    path = saved(tmp_path / "a.oas", top, leaf, detect_trapezoids=True)
    assert not differ(retiled(path, tmp_path), region_of(top.get_polygons()), by_nm=2 * UNIT_NM)


def test_box_records(tmp_path):
    data = saved(tmp_path / "a.gds", top_with(gdstk.rectangle((0, 0), (1, 2), *METAL))).read_bytes()
    for boundary, box in ((4, 0x0800), (4, 0x2D00)), ((6, 0x0E02), (6, 0x2E02)):
        assert data.count(struct.pack(">2H", *boundary)) == 1
        data = data.replace(struct.pack(">2H", *boundary), struct.pack(">2H", *box))
    (tmp_path / "a.gds").write_bytes(data)
    assert not differ(retiled(tmp_path / "a.gds", tmp_path), boxes((0, 0, 1, 2)))


RING = (0, 0, 3, 1), (0, 2, 3, 3), (0, 0, 1, 3), (2, 0, 3, 3)
ODD_OUTLINES = {
    "keyhole": ([(0, 0), (3, 0), (3, 3), (0, 3), (0, 1), (1, 1), (1, 2), (2, 2), (2, 1), (0, 1)], RING),
    "clockwise": ([(0, 0), (0, 1), (2, 1), (2, 0)], [(0, 0, 2, 1)]),
    "self-touching": ([(0, 0), (1, 0), (1, 1), (2, 1), (2, 2), (1, 2), (1, 1), (0, 1)], [(0, 0, 1, 1), (1, 1, 2, 2)]),
    "figure of eight": ([(0, 0), (1, 0), (1, 3), (3, 3), (3, 1), (0, 1)], [(0, 0, 1, 1), (1, 1, 3, 3)]),
    "wound twice": ([(0, 0), (2, 0), (2, 2), (0, 2)] * 2, [(0, 0, 2, 2)]),
    "spike": ([(0, 0), (1, 0), (3, 0), (1, 0), (1, 1), (1, 1), (0, 1)], [(0, 0, 1, 1)]),
    "no area": ([(0, 0), (1, 0), (3, 0)], []),
}


@both_formats
@pytest.mark.parametrize("kind", ODD_OUTLINES)
def test_odd_outlines(kind, name, tmp_path):
    outline, rows = ODD_OUTLINES[kind]
    top = top_with(gdstk.Polygon(outline, *METAL), gdstk.rectangle((2.5, 2.5), (4, 4), *METAL))
    assert not differ(retiled(saved(tmp_path / name, top), tmp_path), boxes(*rows, (2.5, 2.5, 4, 4)))


@pytest.mark.parametrize("dbu_nm", [0.025, 0.1, 0.25, 1, 2.5, 5, 10])
def test_any_database_unit(dbu_nm, tmp_path):
    cells = random_hierarchy(1)
    path = saved(tmp_path / "a.oas", *cells, dbu_nm=dbu_nm)
    assert not differ(retiled(path, tmp_path), region_of(cells[0].get_polygons(layer=11, datatype=0)))


@both_formats
@pytest.mark.parametrize("far_um", [-2_147_000, 2_147_000])
def test_coordinates_at_the_end_of_32_bits(far_um, name, tmp_path):
    leaf = top_with(gdstk.rectangle((0, 0), (1, 2), *METAL), name="LEAF")
    drawing = read_drawing(
        Source(saved(tmp_path / name, top_with(gdstk.Reference(leaf, (far_um, -far_um))), leaf), (METAL,))
    )
    corner = Box(0, 0, 1000, 2000).shifted(1000 * far_um, -1000 * far_um)
    assert drawing.bounds == corner
    assert drawing.shapes_at(corner).area() == corner.area


@both_formats
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_files_are_known_by_content(packed, name, tmp_path):
    data = saved(tmp_path / name, top_with(gdstk.rectangle((0, 0), (1, 2), *METAL))).read_bytes()
    for misleading in "a.gds", "a.oas.gz", "größe 掩模.dxf":
        (tmp_path / misleading).write_bytes(packed(data))
        assert not differ(retiled(tmp_path / misleading, tmp_path, 1), boxes((0, 0, 1, 2)))


def test_a_cell_name_that_is_not_utf8(tmp_path):
    path = saved(tmp_path / "a.gds", top_with(gdstk.rectangle((0, 0), (1, 2), *METAL)))
    path.write_bytes(path.read_bytes().replace(b"TOP", b"T\xd6P"))
    assert not differ(retiled(path, tmp_path, 1), boxes((0, 0, 1, 2)))
    assert list(describe(path).top_cells) == [read_drawing(Source(path, (METAL,))).name]


def test_a_loop_of_cells_is_named(tmp_path):
    cells = (top_with(gdstk.Reference(child), name=name) for name, child in (("TOP", "A"), ("A", "B"), ("B", "A")))
    with pytest.raises(InputError, match=r"contains itself \((A > B > A|B > A > B)\)"):
        read_drawing(Source(saved(tmp_path / "a.gds", *cells), (METAL,)))


@both_formats
def test_damage_gives_a_layer_or_a_refusal(name, tmp_path):
    path = saved(tmp_path / name, *random_hierarchy(0), **({"compression_level": 0} if name == "a.oas" else {}))
    data, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for case in range(30):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(len(data), size=case % 3)] = random.integers(256, size=case % 3)
        path.write_bytes(damaged[: None if case % 3 else random.integers(len(data))])
        try:
            drawing = read_drawing(Source(path, (METAL,)))
        except InputError:
            refused += 1
        else:
            assert case % 3
            assert not drawing.shapes_at(drawing.bounds).is_empty()
    assert 10 < refused < 30

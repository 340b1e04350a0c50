"""Layouts that are Python objects."""

import shlex
from pathlib import Path

import gdstk
import klayout.db as db
import numpy as np
import pandas
import pytest
import shapely
from run_scenes import CHEAP

import fullchip
from fullchip import InputError
from fullchip.layout.objects.kinds import snapshot_of
from fullchip.layout.sources import parse_layers

RELEASED = Path(__file__).parents[1] / "released"
BOXES = [(0, 0, 600, 80), (0, 200, 600, 280)]
OPTIONS = CHEAP | {"layer": (11, 0)}


def array(x0, y0, x1, y1):
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]) / 1000


def klayout_layout():
    layout = db.Layout()
    top, wire = layout.create_cell("TOP"), layout.create_cell("WIRE")
    wire.shapes(layout.layer(11, 0)).insert(db.Box(*BOXES[0]))
    top.insert(db.CellInstArray(wire.cell_index(), db.Trans(), db.Vector(0, 200), db.Vector(1000, 0), 2, 1))
    return layout


def gdstk_cell(per_um=1):
    wire = gdstk.Cell("WIRE").add(gdstk.Polygon(array(*BOXES[0]) * per_um, layer=11))
    return gdstk.Cell("TOP").add(gdstk.Reference(wire, rows=2, spacing=(0, 0.2 * per_um)))


LAYOUT, ARRAYS = klayout_layout(), [array(*box) for box in BOXES]
POLYGONS, STORE = list(map(shapely.Polygon, ARRAYS)), db.DeepShapeStore()
FORMS = {
    "layout": LAYOUT,
    "cell": LAYOUT.top_cell(),
    "region": db.Region([db.Polygon(db.Box(*box)) for box in BOXES]),
    "region of a layout": db.Region(LAYOUT.top_cell().begin_shapes_rec(0)),
    "magnified region": db.Region(LAYOUT.top_cell().begin_shapes_rec(0), db.ICplxTrans(2.0)),
    "deep region": db.Region(LAYOUT.top_cell().begin_shapes_rec(0), STORE),
    "region and unit": (db.Region([db.Polygon(db.Box(*box)) * 4 for box in BOXES]), 0.00025),
    "boxes in um": [db.Box(*box).to_dtype(0.001) for box in BOXES],
    "library": gdstk.Library().add(gdstk_cell()),
    "library in nm": gdstk.Library(unit=1e-9, precision=1e-10).add(gdstk_cell(1000)),
    "gdstk cell": gdstk_cell(),
    "gdstk elements": [gdstk.Polygon(ARRAYS[0], 11), gdstk.FlexPath([(0, 0.24), (0.6, 0.24)], 0.08, layer=11)],
    "multipolygon": shapely.MultiPolygon(POLYGONS),
    "collection": shapely.GeometryCollection([POLYGONS[0], shapely.MultiPolygon(POLYGONS[1:]), shapely.Polygon()]),
    "array of polygons": np.array(POLYGONS),
    "mixed": [POLYGONS[0], ARRAYS[1].tolist()],
    "arrays": [ARRAYS[0], ARRAYS[1][::-1]],
    "one array": np.array(ARRAYS, np.float32),
    "by layer": {"11/0": ARRAYS, (12, 0): array(0, 0, 5, 5)},
}


@pytest.fixture(scope="module")
def file(tmp_path_factory, write_boxes):
    return write_boxes(tmp_path_factory.mktemp("objects") / "wires.gds", {(11, 0): BOXES})


@pytest.fixture
def flat(read_flat):
    def read(given, layer=(11, 0)):
        snapshot = snapshot_of(given, "layout", layer)
        return read_flat(snapshot.path, layer)

    return read


@pytest.mark.parametrize("name", FORMS)
def test_each_form_holds_the_shapes_of_the_file(name, file, flat, read_flat):
    assert (flat(FORMS[name]) ^ read_flat(file, (11, 0))).is_empty()


@pytest.mark.parametrize("name", ["cell", "deep region", "gdstk cell"])
def test_the_hierarchy_is_kept(name):
    found = fullchip.describe_layout(FORMS[name])
    assert (found.cells, found.layers[0].stored_shapes, found.layers[0].flat_shapes) == (2, 1, 2)


def test_the_users_objects_stay_as_they_were(flat):
    layout, library = klayout_layout(), gdstk.Library().add(gdstk_cell())
    layout.create_cell("OTHER").shapes(layout.layer("named")).insert(db.Box(5, 5))
    before = layout.dup()
    assert flat(layout.cell("TOP")).count() == flat(library).count() == 2
    assert db.LayoutDiff().compare(before, layout)
    assert [cell.name for cell in library.cells] == ["TOP"]


def test_a_run_from_memory_gives_the_files_mask_and_a_folder_that_stands_alone(file, tmp_path):
    mask = fullchip.correct_layout(file, **CHEAP, out=tmp_path / "file").mask.read_bytes()
    run = fullchip.correct_layout(ARRAYS, **OPTIONS, out=(out := tmp_path / "run"))
    (kept,) = out.glob("shapes-*")
    assert run.mask.read_bytes() == mask
    assert str(kept) in shlex.split(run.klayout_command)

    assert fullchip.correct_layout(kept, **CHEAP, out=out).metrics["tiles"]["computed"] == 0
    with pytest.raises(InputError, match=r"^the Layout given as `layout` has no shape on layer 12/0 .* among 11/0"):
        fullchip.correct_layout(LAYOUT, **OPTIONS | {"layer": (12, 0)}, out=out)
    assert list(out.glob("shapes-*")) == [kept]
    again = fullchip.correct_layout(gdstk_cell(), **OPTIONS | {"layer": None}, out=out)
    assert (again.mask.read_bytes(), again.metrics["tiles"]["computed"]) == (mask, 0)
    assert [path.suffix for path in out.glob("shapes-*")] == [".gds"]


def test_a_set_takes_a_layout_in_memory(tmp_path):
    (layout := db.Layout()).read(str(RELEASED / "transistor.gds"))
    result = fullchip.correct_mask_set(RELEASED / "set-1.toml", layout=layout, out=tmp_path)
    (kept,) = tmp_path.glob("shapes-*")
    assert [check["passed"] for check in result.metrics["checks"]] == [True, False, True, True, True]
    assert all(str(kept) in shlex.split(one.klayout_command) for one in (result, *result.layers().values()))


def test_holes_and_slanted_edges_are_exact(flat):
    hull, hole = [(0, 0), (1001, 137), (903, 1009), (-71, 811)], [(300, 300), (601, 337), (411, 703)]
    exact = db.Polygon([db.Point(*point) for point in hull]).insert_hole([db.Point(*point) for point in hole])
    for given in shapely.Polygon(np.divide(hull, 1000), [np.divide(hole, 1000)]), db.Region(exact):
        assert (flat(given) ^ db.Region(exact * 20)).is_empty()


def test_what_only_one_format_holds_is_kept():
    layout = db.Layout()
    shapes = layout.create_cell("größer Draht").shapes(layout.layer(11, 0))
    shapes.insert(db.Box(5, 5))
    assert list(fullchip.describe_layout(layout).top_cells) == ["größer Draht"]
    shapes.insert(db.Path([db.Point(), db.Point(500, 0)], 71))
    snapshot = snapshot_of(layout, "layout")
    (saved := db.Layout()).read(str(snapshot.path))
    assert [shape.path_width for shape in saved.top_cell().each_shape(0, db.Shapes.SPaths)] == [71]
    dot = gdstk.Cell("DOT").add(gdstk.rectangle((0, 0), (0.1, 0.1), layer=70_000))
    (found,) = fullchip.describe_layout(gdstk.Reference(dot, columns=70_000, spacing=(0.2, 0))).layers
    assert (found.layer, found.flat_shapes) == ((70_000, 0), 70_000)


def test_fine_coordinates_are_kept_and_rounding_is_told(flat, caplog):
    for given in array(0, 0, 100.25, 80.1), gdstk.Polygon(array(0, 0, 100.25, 80.1), 11):
        assert flat(given).bbox() == db.Box(0, 0, 2005, 1602)
    assert not caplog.text
    flat(shapely.Point(0, 0).buffer(0.05))
    assert "rounded to a unit of 0.01 nm" in caplog.text
    flat(gdstk.Library().add(gdstk.Cell("A").add(gdstk.Polygon(array(0, 0, 100.25, 80), 11))))
    assert "unit of 1 nm, which moves a coordinate by at most 0.25 nm" in caplog.text
    flat([array(0, 0, 300, 300), array(100, 100, 200, 200)[::-1]])
    assert "is filled" in caplog.text
    flat(FORMS["region"])
    assert "1 nm is taken" in caplog.text


def test_a_table_a_placed_top_cell_and_an_island_are_taken_as_they_are(flat, caplog):
    placed = gdstk.Reference(gdstk.Cell("TOP").add(gdstk.Polygon(ARRAYS[0], 11)))
    for given in pandas.DataFrame(ARRAYS[0], columns=["x", "y"]), placed:
        assert (flat(given) ^ flat(ARRAYS[0])).is_empty()
    ring = shapely.Polygon(array(0, 0, 500, 500), [array(100, 100, 400, 400)])
    assert flat([ring, shapely.Polygon(array(200, 200, 300, 300)[::-1])]).merged().count() == 2
    assert not caplog.text


def looped():
    cell = gdstk_cell()
    return cell.add(gdstk.Reference(cell))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "holds no shape"),
        (shapely.Polygon(), "holds no shape"),
        (db.Region(), "holds no shape"),
        (db.Layout(), "has no shape"),
        (gdstk.Cell("A"), "holds no shape"),
        ([ARRAYS[0] * [1, np.nan]], "NaN or infinite"),
        (gdstk.Polygon(ARRAYS[0] + np.inf), "NaN or infinite"),
        ([ARRAYS[0], ARRAYS[0].T], r"item \[1\] of the list given as `layout` has the shape \(2, 4\)"),
        ([0, 0, 1, 1], r"has the shape \(4,\)"),
        ([[(0, 0), (1, 0), (1,)]], "no array of numbers"),
        ([[(0, 0), (1, 1), (2, 2)]], "no area at 0, 0"),
        (shapely.GeometryCollection([POLYGONS[0], shapely.Point(0, 0)]), r"geoms\[1\] .* is a Point"),
        (POLYGONS[0].boundary, "is a LineString"),
        ([ARRAYS[0] * 1e8], "check that its coordinates are in um"),
        (gdstk.Library().add(gdstk_cell(1e8)), "check that its coordinates are in um"),
        (looped(), "contains itself"),
        ([gdstk.Reference(gdstk_cell()), gdstk.Reference(gdstk_cell())], "2 different cells named"),
        ([gdstk.Polygon(ARRAYS[0]), gdstk.Label("A", (0, 0))], r"item \[1\] .* type Label"),
        (shapely.Polygon(ARRAYS[0], [ARRAYS[1]]), "Hole lies outside shell"),
        (None, "of the type NoneType; give a file's path"),
        (["chip.gds"], "of the type str"),
        ([db.Box(5, 5)], "of the type Box"),
        ({"metal": ARRAYS}, "has the key 'metal'"),
        (FORMS["by layer"], "say which layer"),
        ("chip.gds", "say which layer"),
    ],
)
def test_bad_shapes_are_refused_before_any_work(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fullchip.correct_layout(given, recipe="arfi-metal", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_layers_are_named_in_many_ways():
    for given in (11, 0), [11, 0], np.array([11, 0]), [(11, 0)], ["11/0", (11, 0)], db.LayerInfo(11, 0):
        assert parse_layers(given, "--layer") == ((11, 0),)
    assert parse_layers([(11, 0), "1/2,3/4"], "--layer") == ((11, 0), (1, 2), (3, 4))
    for given in 11, (11,), (11, 0, 1), (11, -1), (11.5, 0), (True, False), [], [(11, 0), 3], b"11/0":
        with pytest.raises(InputError, match=r"as \(11, 0\)"):
            parse_layers(given, "--layer")

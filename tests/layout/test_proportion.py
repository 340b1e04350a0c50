"""What is repeated, coincident, unused or hollow is not paid for."""

import gdstk
import klayout.db as db
import pytest
from layout_scenes import METAL, differ, region_of, retiled, saved

from fullchip import InputError
from fullchip.chip.tiling.plan import Tiling
from fullchip.chip.tiling.reader import read_and_plan
from fullchip.geometry.boxes import Box
from fullchip.layout.read import repetitions
from fullchip.layout.read.drawing import describe, read_drawing
from fullchip.layout.sources import Source


def square(name="LEAF", **repetition):
    shape = gdstk.rectangle((0, 0), (0.4, 0.4), *METAL)
    shape.repetition = gdstk.Repetition(**repetition) if repetition else None
    return gdstk.Cell(name).add(shape)


def stored(drawing):
    return sum(cell.shapes(drawing.layer).size() for cell in drawing.layout.each_cell())


def doubled(levels):
    cells = [square()]
    for level in range(levels):
        cells.append(gdstk.Cell(f"L{level}").add(gdstk.Reference(cells[-1]), gdstk.Reference(cells[-1])))
    return cells


def twinned(levels):
    cells = [square("A"), square("B")]
    for level in range(levels):
        cells += [gdstk.Cell(f"{name}{level}").add(*map(gdstk.Reference, cells[-2:])) for name in "AB"]
    return cells[:-1]


PILES = {
    "placements": lambda: doubled(60),
    "equal cells": lambda: twinned(10),
    "shapes": lambda: [gdstk.Cell("TOP").add(*(square().polygons[0] for _ in range(1000)))],
    "array": lambda: [
        leaf := square(),
        gdstk.Cell("TOP").add(gdstk.Reference(leaf, columns=9999, rows=9999, spacing=(0, 0))),
    ],
    "repetition": lambda: [square(columns=9999, rows=9999, spacing=(0, 0))],
}


@pytest.mark.parametrize("kind", PILES)
def test_coincident_shapes_are_one(kind, tmp_path):
    drawing = read_drawing(Source(saved(tmp_path / "a.oas", *PILES[kind]()), (METAL,)))
    assert list(drawing.shapes_at(drawing.bounds).each()) == [db.Polygon(db.Box(0, 0, 400, 400))]


def test_repeated_fill_stays_packed(tmp_path):
    path = saved(tmp_path / "a.oas", square("FILL", columns=10_000, rows=10_000, spacing=(0.8, 0.8)))
    info, drawing = describe(path), read_drawing(Source(path, (METAL,)))
    assert (info.cells, info.layers[0].flat_shapes) == (1, 10**8)
    assert stored(drawing) == 1
    assert set(drawing.names.values()) == {"FILL"}
    assert drawing.bounds == Box(0, 0, 7_999_600, 7_999_600)
    assert drawing.shapes_at(Box(4_000_000, 4_000_000, 4_007_900, 4_007_900)).area() == 100 * 400**2


def test_repeated_fill_cannot_wrap_round(tmp_path):
    with pytest.raises(InputError, match="reaches past the limit"):
        describe(saved(tmp_path / "a.oas", square(columns=1000, rows=1000, spacing=(3000, 1))))


@pytest.mark.parametrize("dbu_nm", [1, 0.25])
def test_every_repeated_shape_reads_the_same_packed(dbu_nm, tmp_path, monkeypatch):
    lattices = [
        {"columns": 30, "rows": 9, "spacing": (0.5, 0.7)},
        {"columns": 1, "rows": 70, "spacing": (0, 0.5)},
        {"columns": 9, "rows": 8, "v1": (0.5, 0.1), "v2": (-0.2, 0.6)},
        {"offsets": [(0.6, 0.1), (-1.7, 0.9)]},
    ]
    top = gdstk.Cell("TOP").add(gdstk.rectangle((-3, -3), (-2, -2), *METAL))
    for row, lattice in enumerate(lattices):
        wires = (
            gdstk.FlexPath([(0, 0), (0.2, 0), (0.2, 0.2)], 0.1, ends=ends, simple_path=True, layer=11)
            for ends in ("flush", "extended", (0.02, -0.03))
        )
        slanted, disc = (
            gdstk.Polygon([(0, 0), (0.4, 0), (0.3, 0.1)], *METAL),
            gdstk.ellipse((0, 0), 0.1, tolerance=1e-4, layer=11),
        )
        for column, shape in enumerate([square().polygons[0], slanted, disc, *wires]):
            shape.translate(20 * column, 50 * row).repetition = gdstk.Repetition(**lattice)
            top.add(shape)
    path = saved(tmp_path / "a.oas", top, dbu_nm=dbu_nm, circle_tolerance=1e-3)
    assert describe(path).layers[0].stored_shapes == len(top.get_polygons())
    unpacked = retiled(path, tmp_path, 1)
    monkeypatch.setattr(repetitions, "_FEW_SHAPES", 0)
    assert stored(read_drawing(Source(path, (METAL,)))) == 1 + 6 * (3 + 3)
    assert not differ(retiled(path, tmp_path, 1), unpacked)
    assert not differ(unpacked, region_of(top.get_polygons()), by_nm=1)


def test_other_cells_are_dropped(tmp_path):
    path = saved(tmp_path / "a.oas", square("BIG", columns=1000, rows=1000, spacing=(0.8, 0.8)), square("SMALL"))
    drawing = read_drawing(Source(path, (METAL,), "SMALL"))
    assert (list(drawing.names.values()), stored(drawing)) == (["SMALL"], 1)


OUTLINES = {
    "seal ring": (
        [(0, 0), (1000, 0), (1000, 1000), (0, 1000), (0, 1), (1, 1), (1, 999), (999, 999), (999, 1), (0, 1)],
        220,
    ),
    "diagonal": ([(0, 0), (1, 0), (1001, 1000), (1000, 1000)], 166),
    "plate": ([(0, 0), (180, 0), (180, 180), (1, 180), (1, 179), (0, 179)], 100),
}


@pytest.mark.parametrize("kind", OUTLINES)
def test_tiles_follow_a_polygon(kind, tmp_path):
    outline, tiles = OUTLINES[kind]
    path = saved(tmp_path / "a.oas", gdstk.Cell("TOP").add(gdstk.Polygon(outline, *METAL)))
    plan = next(read_and_plan((Source(path, (METAL,)),), 1, Tiling(18_000, 1700, 500), tmp_path))
    assert len(plan.tiles) == tiles
    drawn = db.Region(db.Polygon([db.Point(1000 * x, 1000 * y) for x, y in outline]))
    assert (drawn.sized(300) - db.Region([db.Box(*tile.core) for tile in plan.tiles])).is_empty()

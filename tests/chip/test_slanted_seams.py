from itertools import product

import klayout.db as db
import pytest
from slanted_scenes import annulus, maze, outline_of

from fullchip.chip.stitch import MaskFormat, encode_patch, piece_of, stitching
from fullchip.geometry.booleans import to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons, Role
from fullchip.layout.write.streams import without_holes


@pytest.mark.parametrize(("suffix", "step"), [("oas", 1), ("gds", 5)])
@pytest.mark.parametrize("mask", [maze(0, 17), maze(1, 45), maze(2, 3), annulus(5000, 5400)])
def test_patches_merge_into_the_very_same_outline(mask, suffix, step, tmp_path):
    output, path = MaskFormat(suffix, 7), tmp_path / f"mask.{suffix}"
    fine = {Role.MAIN: Polygons(mask.vertices * step, mask.offsets)}
    with stitching(path, 0.25, "TOP") as stitcher:
        for x, y in product(range(-9000, 9000, 3001), repeat=2):
            patch = encode_patch(fine, Box(*(step * v for v in (x, y, x + 3001, y + 3001))), step, output)
            stitcher.append(piece_of([(patch, x, y)] if patch else [], output))
    layout = db.Layout()
    layout.read(str(path))
    assert outline_of(db.Region(layout.top_cell().begin_shapes_rec(layout.layer(7, 0)))) == outline_of(to_region(mask))


@pytest.mark.parametrize("mask", [maze(3, 17), annulus(5000, 5400, 300)])
def test_opening_holes_and_splitting_long_rings_moves_no_edge(mask):
    hulls = without_holes(mask, 100)
    assert (mask.areas() < 0).any()
    assert (hulls.areas() > 0).all()
    assert max(hulls.offsets[1:] - hulls.offsets[:-1]) <= 100
    assert outline_of(to_region(hulls)) == outline_of(to_region(mask))

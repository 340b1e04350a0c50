from itertools import product

import klayout.db as db
import numpy as np
import pytest

from fullchip.chip.stitch import MaskFormat, encode_patch, piece_of, stitching
from fullchip.geometry.booleans import merged, to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons, Role

STEP = 5  # units of 0.05 nm in a grid step of 0.25 nm


@pytest.mark.parametrize("suffix", ["oas", "gds"])
def test_patches_add_up_to_the_mask(suffix, read_flat, tmp_path):
    generator = np.random.default_rng(0)
    corners = generator.integers(-1000, 900, (500, 2))
    main = merged(Polygons.from_boxes(STEP * np.hstack([corners, corners + generator.integers(10, 100, (500, 2))])))
    mask = {Role.MAIN: main, Role.ASSIST: Polygons.from_boxes([-50, 0, 50, 20])}
    assert (main.areas() < 0).any()  # holes
    output, path = MaskFormat(suffix, 7), tmp_path / f"mask.{suffix}"
    with stitching(path, 0.25, "TOP") as stitcher:
        for x, y in product((-1000, 0, 1000), repeat=2):
            patch = encode_patch(mask, Box(x * STEP, y * STEP, (x + 1000) * STEP, (y + 1000) * STEP), STEP, output)
            stitcher.append(piece_of([(patch, x, y)] if patch else [], output))
    for role, polygons in mask.items():
        assert (read_flat(path, (7, int(role))) ^ to_region(polygons)).is_empty()
    layout = db.Layout()
    layout.read(str(path))
    assert layout.dbu == pytest.approx(0.00025)
    assert layout.top_cell().child_instances() == 4


def test_a_mask_off_the_grid_is_never_rounded():
    with pytest.raises(ValueError, match="off the mask grid"):
        encode_patch({Role.MAIN: Polygons.from_boxes([0, 0, 51, 50])}, Box(0, 0, 100, 100), STEP, MaskFormat("oas", 1))


def test_a_patch_that_stands_in_several_pieces_is_written_once(tmp_path):
    output = MaskFormat("oas", 1)
    with stitching(tmp_path / "mask.oas", 0.25, "TOP") as stitcher:
        for n in range(12):
            patch = encode_patch({0: Polygons.from_boxes([0, 0, 9 + n % 5, 9])}, Box(0, 0, 20, 20), 1, output)
            stitcher.append(piece_of([(patch, 20 * n, y) for y in (0, 20)], output))
    (layout := db.Layout()).read(str(tmp_path / "mask.oas"))
    assert (layout.cells(), layout.top_cell().child_instances()) == (1 + 5, 24)

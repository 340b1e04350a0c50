import gzip
import zlib
from functools import partial
from pathlib import Path

import gdstk
import numpy as np
import pytest
from layout_scenes import METAL, retiled, saved

from fullchip import InputError, correct_layout
from fullchip.chip.memory import MemoryLimit, imaging
from fullchip.chip.tiling.plan import Tiling
from fullchip.chip.tiling.reader import read_and_plan
from fullchip.geometry.boxes import Box
from fullchip.layout.read import limits
from fullchip.layout.read.drawing import describe, read_drawing
from fullchip.layout.read.isolation import isolated
from fullchip.layout.sources import Source
from fullchip.layout.write import oasis
from fullchip.run.request import resolve_recipe


def read(path):
    return read_drawing(Source(path, (METAL,)))


def nested(levels, **placing):
    cells = [gdstk.Cell("LEAF").add(gdstk.rectangle((0, 0), (1, 1), *METAL))]
    for level in range(levels):
        cells.append(gdstk.Cell(f"LEVEL{level}").add(gdstk.Reference(cells[-1], **placing)))
    return cells


def test_depth(tmp_path):
    assert read(saved(tmp_path / "a.gds", *nested(limits.DEPTH))).bounds == Box(0, 0, 1000, 1000)
    with pytest.raises(InputError, match="nests cells 257 deep"):
        read(saved(tmp_path / "a.gds", *nested(limits.DEPTH + 1)))


@pytest.mark.parametrize(
    "placing",
    [{"origin": (1_500_000, 0)}, {"magnification": 3000}, {"columns": 2, "rows": 1, "spacing": (1_073_741.5, 0)}],
)
def test_coordinates_never_wrap_round(placing, tmp_path):
    with pytest.raises(InputError, match=r"cell LEVEL1 of .* reaches past the limit"):
        read(saved(tmp_path / "a.oas", *nested(2, **placing)))
    with pytest.raises(InputError, match=r"cell LEVEL1 of .* reaches past the limit"):
        describe(tmp_path / "a.oas")


def test_unit(tmp_path):
    with pytest.raises(InputError, match=r"database unit of 1e\+06 nm"):
        read(saved(tmp_path / "a.gds", *nested(0), dbu_nm=1e6))


@pytest.mark.parametrize(("start_um", "step_um"), [(900_000, 1_500_000), (2_100_000, 2_100_000)])
def test_a_list_of_placements_never_wraps_round(start_um, step_um, tmp_path):
    (leaf,) = nested(0)
    placed = gdstk.Reference(leaf, (start_um, 0))
    placed.repetition = gdstk.Repetition(offsets=[(5, 7), (step_um, 3)])
    with pytest.raises(InputError, match="reaches past the limit"):
        read(saved(tmp_path / "a.oas", gdstk.Cell("TOP").add(placed), leaf))


def test_shapes_piled_up_by_arrays(tmp_path):
    with pytest.raises(InputError, match=r"cell LEVEL\d+ of .* piles up"):
        read(saved(tmp_path / "a.gds", *nested(40, columns=2, rows=2, spacing=(0.001, 0.001))))


def test_gzip_that_unpacks_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNZIPPED_BYTES", (1e6, limits.UNZIPPED_BYTES[1]))
    (tmp_path / "a.oas").write_bytes(gzip.compress(oasis.header(1) + bytes(10**7)))
    with pytest.raises(InputError, match="unpacks to more than 3 MB"):
        read(tmp_path / "a.oas")


def test_irregular_repetitions_that_unpack_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MEMORY_BYTES", (50e6, 0))
    cell, scatter = gdstk.Cell("TOP"), np.random.default_rng(0).integers(0, 10**4, (2000, 2))
    for width in range(1, 600):
        cell.add(shape := gdstk.rectangle((0, 0), (width / 100, 1), *METAL))
        shape.repetition = gdstk.Repetition(offsets=scatter)
    with pytest.raises(InputError, match=r"unpacks to more than 0\.05 GB of memory"):
        read(saved(tmp_path / "a.oas", cell))


def read_briefly(path):
    limits.CPU_SECONDS, limits.INFLATED_BYTES = (0.05, 0), (1e10, 0)
    read(Path(path))


def padded(path, blocks):
    """A file of compressed blocks, each with 2 MB of padding."""
    padding = zlib.compress(bytes(2**21), wbits=-zlib.MAX_WBITS)
    block = bytes([34, 0, 0x80, 0x80, 0x80, 1, len(padding) & 0x7F | 0x80, len(padding) >> 7]) + padding
    path.write_bytes(oasis.header(1) + blocks * block + b"".join(oasis.trailer("TOP", [])))
    return path


def test_compressed_blocks_that_unpack_too_far(tmp_path):
    assert list(describe(padded(tmp_path / "a.oas", 2)).top_cells) == ["TOP"]
    with pytest.raises(InputError, match=r"unpacks to more than 10\d MB"):
        read(padded(tmp_path / "a.oas", 100))


def test_compressed_blocks_that_unpack_too_long(tmp_path):
    padded(tmp_path / "a.oas", 100)
    with pytest.raises(InputError, match="takes longer than the limit"):
        isolated(partial(read_briefly, tmp_path / "a.oas"), "a.oas")


def test_vertices_in_a_window(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WINDOW_VERTICES", 399)
    with pytest.raises(InputError, match="a window has 400 vertices"):
        retiled(saved(tmp_path / "a.gds", *nested(1, columns=10, rows=10, spacing=(2, 2))), tmp_path, 1)


@pytest.mark.parametrize("halo_nm", [2e8, 1e9])
def test_a_halo_past_32_bits_is_named(halo_nm, tmp_path):
    source, tiling = Source(saved(tmp_path / "a.gds", *nested(0)), (METAL,)), Tiling(72_000, int(4 * halo_nm), 2000)
    with pytest.raises(InputError, match=r"tiles\.halo_nm .* too large"):
        next(read_and_plan((source,), 0.25, tiling, tmp_path))


def test_a_halo_past_the_memory_is_named():
    def refusal(halo_nm, limit_bytes):
        recipe, _ = resolve_recipe("arfi-via", {"tiles.halo_nm": halo_nm}, None)
        return str(MemoryLimit(recipe, [imaging], limit_bytes).refusal(Box(0, 0, 4000, 4000), 0))

    assert refusal(2e6, 8e9).startswith("tiles.halo_nm (2e+06) is too large")
    assert "halo" not in refusal(1700, 8e9) + refusal(1700, 1e8)


def test_tiles(tmp_path):
    path = saved(tmp_path / "a.gds", *nested(1, columns=30_000, rows=30_000, spacing=(10, 10)))
    with pytest.raises(InputError, match=r"needs about .* tiles, and the limit is 100,000,000"):
        correct_layout(path, layer="11/0", recipe="arfi-metal", out=tmp_path / "run")
    limits.check_tiles(Box(0, 0, 10**9, 10**9), 1000, lambda box: box.x0 < 1000, "a sparse layout")

"""`tiles.zarr` as xarray and zarr see it."""

import re
import shutil
from pathlib import Path

import klayout.db as db
import numpy as np
import pytest
import xarray

from fullchip import correct_layout

ROOT = Path(__file__).parents[2]
WIRES = [(x, -700, x + 70, 900) for x in (1000, 1300, 4100)]


@pytest.fixture(scope="module")
def run(tmp_path_factory, write_boxes, client):
    folder = tmp_path_factory.mktemp("datasets")
    layout = write_boxes(folder / "wires.gds", {(11, 0): WIRES})
    return correct_layout(
        layout, layer="11/0", recipe="arfi-metal", out=folder / "out/demo", tile_um=2, scheduler=client
    )


def dataset(run, group):
    return xarray.open_zarr(run.folder / "tiles.zarr", group=group, consolidated=False).load()


def test_the_maps_have_coordinates_and_units(run):
    maps, own = dataset(run, "maps"), run.maps()
    assert set(maps) == set(own) - {"bounds_um"}
    for name in maps:
        np.testing.assert_array_equal(maps[name].transpose("y", "x"), own[name])
    assert (maps.x.units, maps.epe_nm.units, maps.meef.units, maps.shots_per_um2.units) == ("um", "nm", "1", "um-2")
    measured = maps.epe_nm.notnull().any("y").sel(x=[1.035, 2.7, 4.135], method="nearest")
    assert measured.values.tolist() == [True, False, True]


def test_the_table_of_tiles_is_that_of_the_csv_file(run):
    tiles = dataset(run, "tiles")
    for name, column in run.tiles().items():
        np.testing.assert_allclose(tiles[name], column)
    assert tiles.sizes["tile"] > 1
    assert (tiles.sites.dtype, tiles.sites.sum()) == (np.int64, run.metrics["sites"])


def test_the_manuals_scripts_read_a_tiles_target_and_mask(run, read_flat, monkeypatch):
    monkeypatch.chdir(run.folder.parents[1])
    names = {}
    for script in re.findall(r"```python\n(.*?)```", (ROOT / "docs/run-folder.md").read_text("utf-8"), re.DOTALL):
        exec(script, names)
    core = db.Region(db.DBox(*(names["tile"][f"{side}_um"].item() for side in ("x0", "y0", "x1", "y1"))).to_itype(5e-5))
    written = {"target": ("wires.gds", (11, 0)), "main": (run.mask, (11, 0)), "assists": (run.mask, (11, 1))}
    for name, source in written.items():
        read = db.Region([db.DPolygon([db.DPoint(*point) for point in ring]).to_itype(5e-5) for ring in names[name]])
        assert not (read & core).is_empty()
        assert ((read ^ read_flat(*source)) & core).is_empty()


def test_a_rerun_brings_a_store_of_format_1_up_to_date(tmp_path):
    released = ROOT / "tests/released"
    folder = shutil.copytree(released / "run-1", tmp_path / "run")
    run = correct_layout(released / "layout.gds", layer="11/0", recipe=folder / "recipe.toml", out=folder)
    (window,) = dataset(run, "tiles").window.values
    assert (folder / "tiles.zarr" / window / "target.vertices").is_dir()

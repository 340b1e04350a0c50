import os
from pathlib import Path

import klayout.db as db
import pytest

from fullchip.collector import collect_rarely

# For pytest's workers and all that they start: the settings that fullchip gives its own local workers.
LEAN = {
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], 1),
    "MALLOC_TRIM_THRESHOLD_": 1 << 30,
    "MALLOC_MMAP_THRESHOLD_": 1 << 25,
    "MALLOC_ARENA_MAX": 1,
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "2s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": False,
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": False,
}
for name, value in LEAN.items():
    os.environ.setdefault(name, str(value))
collect_rarely()

# Files are handed out in this order. While the first compiles the inner loops, the next need few of them, and the slow
# ones start early enough for both runners to end together.
FIRST = ("api/test_run.py", "litho/test_films.py", "litho/test_optics.py", "cost/", "dsa/", "layout/")
FIRST += ("recipe/", "studies/", "api/", "cli/", "cluster/", "chip/", "test_")


def pytest_collection_modifyitems(items):
    def rank(item):
        name = item.nodeid.removeprefix("tests/")
        return next((number for number, start in enumerate(FIRST) if name.startswith(start)), len(FIRST))

    items.sort(key=rank)


@pytest.fixture(scope="session")
def layouts():
    """The folder of public layouts."""
    if not (data := os.environ.get("FULLCHIP_DATA")):
        pytest.skip("needs the public layouts: set FULLCHIP_DATA (see datasets/README.md)")
    return Path(data, "layouts")


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    from browser import CHROMIUM, chromium

    if not CHROMIUM:
        pytest.skip("needs Chromium on the PATH")
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture(scope="module")
def client():
    """Its worker is a thread, which spares a run of several tiles the start of a process."""
    from run_scenes import threaded_client

    with threaded_client() as started:
        yield started


@pytest.fixture(scope="session")
def write_boxes():
    """Writes a flat layout from {(layer, datatype): boxes in nm}."""

    def write(path, layers, dbu_nm=1.0):
        layout = db.Layout()
        layout.dbu = dbu_nm / 1000
        top = layout.create_cell("TOP")
        for layer, boxes in layers.items():
            for box in boxes:
                top.shapes(layout.layer(*layer)).insert(db.Box(*(round(side / dbu_nm) for side in box)))
        layout.write(str(path))
        return path

    return write


@pytest.fixture(scope="session")
def read_flat():
    """Reads layers of a file's only top cell as one merged region, in units of 0.05 nm."""

    def read(path, *layers):
        layout = db.Layout()
        layout.read(str(path))
        region = db.Region()
        for layer in layers:
            region.insert(layout.top_cell().begin_shapes_rec(layout.layer(*layer)))
        region.remove_properties()
        return region.transformed(db.ICplxTrans(layout.dbu / 0.00005)).merged()

    return read

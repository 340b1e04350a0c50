import os
from pathlib import Path

import klayout.db as db
import pytest

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")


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

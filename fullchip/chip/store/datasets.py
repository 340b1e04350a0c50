"""The groups `maps` and `tiles` of `tiles.zarr`, which xarray opens as datasets. fullchip itself never reads them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fullchip.arrays import Floats
from fullchip.chip.store.nodes import METADATA, array_files, group_metadata
from fullchip.chip.store.records import Record
from fullchip.chip.store.storage import Storage

_UNITS = {"_per_um2": "um-2", "_nm": "nm", "_um": "um"}  # by the end of a name
_MAP_NAMES = {
    "epe_nm": "Largest EPE",
    "pv_band_nm": "Widest PV band",
    "dof_nm": "Least depth of focus",
    "meef": "Largest MEEF",
    "shots_per_um2": "Shot density",
}


def write_maps(storage: Storage, maps: Mapping[str, Floats]) -> None:
    """The coordinates are those of the pixels' centres."""
    (x0, y0, x1, y1), (rows, columns) = maps["bounds_um"].tolist(), maps["epe_nm"].shape
    files = {f"maps/{METADATA}": group_metadata({"bounds_um": [x0, y0, x1, y1]})}
    for axis, low, high, count in ("x", x0, x1, columns), ("y", y0, y1, rows):
        centres_um = low + (np.arange(count) + 0.5) * (high - low) / count
        files |= array_files(f"maps/{axis}", centres_um, {"units": "um"}, [axis])
    for name, title in _MAP_NAMES.items():
        files |= array_files(f"maps/{name}", maps[name], {"long_name": title, "units": _units(name)}, ["y", "x"])
    storage.put_all(files)


def write_tiles(storage: Storage, table: Mapping[str, NDArray[Any]], plan: Record, unit_nm: float) -> None:
    """The table of tiles, with the paths of their records and the place of those records' origin on the chip."""
    numbers = table["tile"]
    origins_um = plan["frame"][numbers] * plan["grid_nm"] / 1000
    columns = {**table, "origin_x_um": origins_um[:, 0], "origin_y_um": origins_um[:, 1]}
    files = {f"tiles/{METADATA}": group_metadata({"unit_um": unit_nm / 1000})}
    for name, column in columns.items():
        files |= array_files(f"tiles/{name}", column, {"units": _units(name)}, ["tile"])
    for name, kind in ("window", "windows"), ("result", "results"):
        paths = np.array([f"{kind}/{key.tobytes().hex()}" for key in plan[kind][numbers]], str)
        files |= array_files(f"tiles/{name}", paths, {}, ["tile"])
    storage.put_all(files)


def _units(name: str) -> str:
    return next((units for end, units in _UNITS.items() if name.endswith(end)), "1")

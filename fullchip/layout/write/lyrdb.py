"""Hotspot databases (.lyrdb) for KLayout's marker browser."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Hotspot(NamedTuple):
    """A place on the chip that a person should look at."""

    kind: str
    box_um: tuple[float, float, float, float]  # x0, y0, x1, y1
    note: str
    severity: str = "note"  # or fault, limit, warning, waived
    pattern: str = ""
    cell: str = ""
    cycle_um: tuple[tuple[float, float], ...] = ()  # of a conflict: the middles of the gaps round its cycle

    @property
    def centre_um(self) -> tuple[float, float]:
        x0, y0, x1, y1 = self.box_um
        return (x0 + x1) / 2, (y0 + y1) / 2


def write_markers(path: Path | str, markers: Iterable[Hotspot], top_cell: str) -> None:
    """Write one category for each kind, with the markers in the order given and their severity as a tag."""
    from klayout import db, rdb  # here, so that code which only makes markers does not load KLayout

    database = rdb.ReportDatabase("fullchip markers")
    database.generator = "fullchip"
    database.top_cell_name = top_cell
    cell = database.create_cell(top_cell)
    categories: dict[str, rdb.RdbCategory] = {}
    for marker in markers:
        if marker.kind not in categories:
            categories[marker.kind] = database.create_category(marker.kind)
        item = database.create_item(cell.rdb_id(), categories[marker.kind].rdb_id())
        item.add_value(db.DBox(*map(float, marker.box_um)))
        item.add_value(marker.note)
        if corners := [db.DPoint(*corner) for corner in marker.cycle_um]:
            item.add_value(rdb.RdbItemValue(db.DPath([*corners, corners[0]], 0.0)))
        tag_id = database.tag_id if marker.severity == "waived" else database.user_tag_id  # the browser's own flag
        item.add_tag(tag_id(marker.severity))
        for name, text in (("pattern", marker.pattern), ("cell", marker.cell)):
            if text:
                item.add_value(f"{name}: {text}")

    try:
        database.save(str(path))
    except RuntimeError as error:
        raise OSError(f"cannot write {path}: {error}") from error
    if not Path(path).read_bytes().rstrip().endswith(b"</report-database>"):  # KLayout can miss a failed write
        raise OSError(f"{path} was cut short. Check that the disk has room.")

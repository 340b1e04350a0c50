"""Which cell a place belongs to, by the extracts of a run."""

import re
from collections.abc import Sequence

import klayout.db as db

from fullchip.layout.reading import Drawing


def number_cells(drawing: Drawing) -> None:
    """Name each cell by its index, which survives clipping and writing where the user's own name might not."""
    for cell in drawing.layout.each_cell():
        cell.name = f"#{cell.cell_index()}"


def cells_at(extract: bytes, points_um: Sequence[tuple[float, float]], reach_um: float) -> list[int | None]:
    """The index of the cell that holds each point's nearest shape. None if none is near, or the extract is flat."""
    layout = db.Layout()
    layout.read_bytes(extract)
    top, layer, found = layout.top_cells()[0], layout.layer(0, 0), []
    for x, y in points_um:
        point, nearest = db.DPoint(x, y), (reach_um, "")
        for step in top.begin_shapes_rec_touching(layer, db.DBox(point, point).enlarged(reach_um)).each():
            shape = step.shape().dpolygon.transformed(step.dtrans())
            away = 0 if shape.inside(point) else min(edge.euclidian_distance(point) for edge in shape.each_edge())
            nearest = min(nearest, (away, step.cell().name))
        found.append(int(match[1]) if (match := re.match(r"#(\d+)", nearest[1])) else None)
    return found

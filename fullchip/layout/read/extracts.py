"""Extracts: blocks of a layer in small hierarchical files, from which workers cut flat windows."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import klayout.db as db

from fullchip.geometry.booleans import from_region
from fullchip.geometry.boxes import Box, covering
from fullchip.geometry.polygons import Polygons
from fullchip.layout.read.drawing import Drawing
from fullchip.layout.read.limits import check_window
from fullchip.layout.read.shapes import distinct, without_lines

_SLACK = 2  # dbu past the block: a window reads whole units


def write_extract(drawing: Drawing, block: Box, path: Path) -> None:
    """Write all that lies in the block, which is in the drawing's database unit.

    Clipping would round slanted edges, and magnified or turned cells, differently for each block. So a block that has
    any is written flat and uncut, and every block gives a shape the same vertices.
    """
    extract = db.Layout()
    extract.dbu = drawing.layout.dbu
    box = block.grown(_SLACK) & drawing.bounds.grown(1)
    extract.insert_layer_at(drawing.layer, db.LayerInfo(0, 0))
    if box.is_empty:
        extract.create_cell("EMPTY")
    elif drawing.rounds_in(box):
        extract.create_cell("FLAT").shapes(drawing.layer).insert(drawing.shapes_at(box))
    else:
        extract.insert_layer_at(drawing.rounding, db.LayerInfo(1, 0))
        drawing.layout.clip_into(drawing.top.cell_index(), extract, db.Box(*box))
        extract.delete_layer(drawing.rounding)
    options = db.SaveLayoutOptions()
    options.format = "OASIS"
    options.oasis_compression_level = 0
    options.write_context_info = False
    path.write_bytes(extract.write_bytes(options))  # KLayout's own writer can miss a full disk


def cut_window(oasis: bytes, frame: Box, units_per_dbu: int) -> Polygons:
    """The merged shapes in the frame, measured from its lower left corner. Both are in the window's unit."""
    extract = _load(oasis)
    top, layer = extract.top_cell(), extract.layer(0, 0)
    reach, bounds = covering(frame, units_per_dbu), top.bbox(layer)
    reach &= Box(bounds.left, bounds.bottom, bounds.right, bounds.top)
    if reach.is_empty:
        return Polygons.from_rings([])
    shapes = db.Region()
    shapes.insert(top.begin_shapes_rec_touching(layer, db.Box(*reach)))
    check_window(4 * shapes.count())  # before the merge, which is the slow part
    shapes = without_lines(distinct(shapes))  # clipping can cut a spike from its shape
    shapes.move(-reach.x0, -reach.y0)
    dx, dy = reach.x0 * units_per_dbu - frame.x0, reach.y0 * units_per_dbu - frame.y0
    shapes.transform(db.ICplxTrans(float(units_per_dbu), 0.0, False, db.Vector(dx, dy)))
    shapes.min_coherence = shapes.strict_handling = True  # merge, and keep shapes that share only a corner apart
    window = from_region(shapes & db.Region(db.Box(0, 0, frame.width, frame.height)))
    check_window(len(window.vertices))
    return window


def cut_drawing(drawing: Drawing, frame: Box, units_per_dbu: int) -> Polygons:
    """`cut_window`, by way of an extract of the frame alone."""
    with TemporaryDirectory(prefix="fullchip-") as folder:
        write_extract(drawing, covering(frame, units_per_dbu), extract := Path(folder, "extract.oas"))
        return cut_window(extract.read_bytes(), frame, units_per_dbu)


@lru_cache(maxsize=4)
def _load(oasis: bytes) -> db.Layout:
    extract = db.Layout()
    extract.read_bytes(oasis)
    extract.layer(0, 0)
    extract.update()
    return extract


def number_cells(drawing: Drawing) -> None:
    """Name each cell by its index, which survives clipping and writing where the user's own name might not."""
    for cell in drawing.layout.each_cell():
        cell.name = f"#{cell.cell_index()}"


def cells_at(extract: bytes, points_um: Sequence[tuple[float, float]], reach_um: float) -> list[int | None]:
    """The index of the cell that holds each point's nearest shape. None if none is near, or the extract is flat."""
    import shapely  # workers need not load it

    layout = _load(extract)
    top, layer, found = layout.top_cells()[0], layout.layer(0, 0), []

    @cache
    def outline_of(shape: db.DPolygon) -> shapely.Geometry:
        """A shape of many vertices can have as many hotspots, so Python visits its vertices only once."""
        holes = [[(p.x, p.y) for p in shape.each_point_hole(hole)] for hole in range(shape.holes())]
        hull = [(p.x, p.y) for p in shape.each_point_hull()]
        return shapely.Polygon(hull, holes) if len(hull) > 2 else shapely.MultiPoint(hull)

    for x, y in points_um:
        point, nearest = db.DPoint(x, y), (reach_um, "")
        for step in top.begin_shapes_rec_touching(layer, db.DBox(point, point).enlarged(reach_um)).each():
            shape = step.shape().dpolygon.transformed(step.dtrans())
            away = outline_of(shape).distance(shapely.Point(x, y))
            nearest = min(nearest, (away, step.cell().name))
        found.append(int(match[1]) if (match := re.match(r"#(\d+)", nearest[1])) else None)
    return found

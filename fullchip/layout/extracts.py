"""Extracts: blocks of a layer in small hierarchical files, from which workers cut flat windows."""

from functools import lru_cache
from pathlib import Path

import klayout.db as db

from fullchip.layout.bounds import check_window
from fullchip.layout.polygons import Box, Polygons
from fullchip.layout.reading import Drawing
from fullchip.layout.regions import from_region
from fullchip.layout.units import covering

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
    shapes.move(-reach.x0, -reach.y0)
    dx, dy = reach.x0 * units_per_dbu - frame.x0, reach.y0 * units_per_dbu - frame.y0
    shapes.transform(db.ICplxTrans(float(units_per_dbu), 0.0, False, db.Vector(dx, dy)))
    shapes.min_coherence = shapes.strict_handling = True  # merge, and keep shapes that share only a corner apart
    window = from_region(shapes & db.Region(db.Box(0, 0, frame.width, frame.height)))
    check_window(len(window.vertices))
    return window


@lru_cache(maxsize=8)
def _load(oasis: bytes) -> db.Layout:
    extract = db.Layout()
    extract.read_bytes(oasis)
    extract.layer(0, 0)
    extract.update()
    return extract

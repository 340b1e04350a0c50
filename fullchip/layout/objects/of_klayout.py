"""KLayout's layouts and cells as files, with their hierarchy."""

import klayout.db as db

from fullchip.errors import InputError
from fullchip.layout.objects.snapshot import Snapshot
from fullchip.layout.read.hierarchy import keep_only


def klayout_snapshot(given: db.Layout | db.Cell, what: str) -> Snapshot:
    try:
        layout = (given if isinstance(given, db.Layout) else given.layout()).dup()
        if isinstance(given, db.Cell):
            keep_only(layout, layout.cell(given.cell_index()))
        drawn = []
        for index, info in zip(layout.layer_indexes(), layout.layer_infos(), strict=True):
            if info.layer < 0 or info.datatype < 0:  # a writer would make up a number for it
                layout.delete_layer(index)
            elif not all(top.bbox(index).empty() for top in layout.top_cells()):
                drawn.append((info.layer, info.datatype))
        if not drawn:
            raise InputError(f"{what} has no shape on a layer with a number, such as layout.layer(11, 0)")
        return Snapshot(file_bytes(layout), what, drawn if len(drawn) == 1 else ())
    except RuntimeError as error:
        raise InputError(f"{what} cannot be read ({error})") from None


def file_bytes(layout: db.Layout) -> bytes:
    """The same for the same layout, and uncompressed, so that no limit on unpacking applies."""
    options = db.SaveLayoutOptions()
    options.format = "OASIS" if _fits_oasis(layout) else "GDS2"
    options.write_context_info = options.gds2_write_timestamps = options.oasis_write_cblocks = False
    options.gds2_multi_xy_records = True  # or large polygons are split, which rounds slanted edges
    options.oasis_compression_level, options.oasis_substitution_char = 0, ""
    return bytes(layout.write_bytes(options))


def _fits_oasis(layout: db.Layout) -> bool:
    """OASIS keeps repetitions, names and any layer number, but no path with round ends or an odd width."""
    cells, layers = list(layout.each_cell()), layout.layer_indexes()
    paths = (shape.path for cell in cells for layer in layers for shape in cell.each_shape(layer, db.Shapes.SPaths))
    return not any(path.round or path.width % 2 for path in paths)

"""gdstk's libraries, cells and elements as files, with their hierarchy."""

import graphlib
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gdstk
import numpy as np

from fullchip.errors import InputError
from fullchip.layout.objects.snapshot import Snapshot
from fullchip.layout.objects.units import unit_nm_for

ELEMENTS = gdstk.Polygon, gdstk.FlexPath, gdstk.RobustPath, gdstk.Reference
_GDSII_MOST = 32_767  # a layer's number, and an array's columns or rows; gdstk would cut a larger one short
_GDSII_VERTICES = 8190


def gdstk_snapshot(given: Any, what: str) -> Snapshot:
    """Of a library, a cell or a list of `ELEMENTS`. Only a library has a unit; the others are in µm."""
    own, is_list = given if isinstance(given, gdstk.Library) else None, isinstance(given, list)
    cells = _with_placed(own.cells if own else [gdstk.Cell("TOP").add(*given) if is_list else given], what)
    while is_list and any(cell.name == cells[0].name for cell in cells[1:]):
        cells[0].name += "_"
    for name, count in Counter(cell.name for cell in cells).items():
        if count > 1:
            raise InputError(f"{what} has {count} different cells named {name!r}; give each its own name")
    made = [cell for cell in cells if isinstance(cell, gdstk.Cell)]  # the others are raw GDSII
    shapes = [polygon for cell in made for polygon in cell.get_polygons(apply_repetitions=False, depth=0)]
    references = [reference for cell in made for reference in cell.references]
    layers = {(polygon.layer, polygon.datatype) for polygon in shapes}
    if not layers and made == cells:
        raise InputError(f"{what} holds no shape")

    unit = own.unit if own else 1e-6
    lengths = np.concatenate([np.empty(0), *(np.ravel(part) for part in _lengths(shapes, references))])
    reach = float(abs(np.array([cell.bounding_box() or np.zeros((2, 2)) for cell in made])).max(initial=0))
    unit_nm = unit_nm_for(lengths * (unit / 1e-6), reach * (unit / 1e-6), what, own.precision / 1e-9 if own else None)
    library = gdstk.Library(unit=unit, precision=own.precision if own else unit_nm * 1e-9).add(*cells)
    counts = (count or 0 for one in references for count in (one.repetition.columns, one.repetition.rows))
    is_large = max([0, *counts, *map(max, layers)]) > _GDSII_MOST or any(one.size >= _GDSII_VERTICES for one in shapes)
    with TemporaryDirectory(prefix="fullchip-") as folder:
        file = Path(folder, "layout")
        if is_large and made == cells:
            library.write_oas(file, compression_level=0, detect_rectangles=False, detect_trapezoids=False)
        else:  # with no limit on points, since splitting a polygon would round its slanted edges
            library.write_gds(file, max_points=0, timestamp=datetime(2000, 1, 1))
        return Snapshot(file.read_bytes(), what, list(layers) if len(layers) == 1 and made == cells else ())


def _with_placed(cells: Sequence[Any], what: str) -> list[Any]:
    """The cells and all that they place. gdstk's own search would never return from a loop."""
    found, waiting, children = {id(cell): cell for cell in cells}, list(cells), dict[int, set[int]]()
    for cell in waiting:
        placed = [one.cell for one in cell.references] if isinstance(cell, gdstk.Cell) else cell.dependencies(False)
        for child in placed:
            if not isinstance(child, str):
                children.setdefault(id(cell), set()).add(id(child))
                waiting += [] if id(child) in found else [found.setdefault(id(child), child)]
    try:
        graphlib.TopologicalSorter(children).prepare()
    except graphlib.CycleError as error:
        loop = " > ".join(found[key].name for key in reversed(error.args[1]))
        raise InputError(f"{what} has a cell that contains itself ({loop}); break the loop") from None
    return waiting


def _lengths(shapes: Sequence[gdstk.Polygon], references: Sequence[gdstk.Reference]) -> Iterator[Any]:
    """All that a file would round."""
    yield from (polygon.points for polygon in shapes)
    yield from (reference.origin for reference in references)
    for repeated in [one.repetition for one in shapes] + [one.repetition for one in references]:
        steps = repeated.spacing, repeated.v1, repeated.v2, repeated.offsets, repeated.x_offsets, repeated.y_offsets
        yield from (step for step in steps if step is not None)

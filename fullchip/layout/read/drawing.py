"""Reading a user's GDSII, OASIS or .glp file. Call these functions through `isolation.isolated`."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import klayout.db as db

from fullchip.errors import InputError
from fullchip.geometry.boxes import Box
from fullchip.layout.read import absolute_widths, hierarchy
from fullchip.layout.read.files import load
from fullchip.layout.read.hierarchy import name_of
from fullchip.layout.read.repetitions import repetitions_to_arrays
from fullchip.layout.read.shapes import count, flattened, polygons_of
from fullchip.layout.sources import Layer, LayerInfo, LayoutInfo, Source, layers_text

_CONTEXT_CELL = "$$$CONTEXT_INFO$$$"  # KLayout's own notes, not part of the design


@dataclass(frozen=True, eq=False)
class Drawing:
    """The chosen layers as one layer of polygons, still hierarchical. Its unit divides the file's."""

    layout: db.Layout
    top: db.Cell
    layer: int
    rounding: int  # a layer that marks slanted edges, and magnified or turned cells
    name: str  # the top cell's name in the file
    names: dict[int, str]  # those of all the cells, by their index
    turned: set[int]  # cells whose vertices are rounded to the file's unit, as KLayout shows them
    file_unit: int

    @property
    def dbu_nm(self) -> float:
        return self.layout.dbu * 1000

    @cached_property
    def bounds(self) -> Box:
        box = self.top.bbox(self.layer)
        return Box(box.left, box.bottom, box.right, box.top)

    def touches(self, box: Box) -> bool:
        """Whether some shape touches the box."""
        walk = self._touching(self.layer, box)
        return any(step.shape().polygon.transformed(step.trans()).touches(walk.region.bbox()) for step in walk.each())

    def spans(self, box: Box) -> bool:
        """Whether the bounding box of some shape touches this one."""
        return not self._touching(self.layer, box).at_end()

    def rounds_in(self, box: Box) -> bool:
        """Whether cutting along this box might round a vertex."""
        return not self._touching(self.rounding, box).at_end()

    def shapes_at(self, box: Box) -> db.Region:
        """The shapes that touch the box: flat, whole and unmerged."""
        if self.file_unit == 1 or not self.turned:
            return flattened(self._touching(self.layer, box))
        straight, turned = self._touching(self.layer, box), self._touching(self.layer, box.grown(self.file_unit))
        straight.unselect_cells(list(self.turned))
        turned.unselect_cells([self.top.cell_index()])
        turned.select_cells(list(self.turned))
        return flattened(straight) + flattened(turned, 1 / self.file_unit).transform(
            db.ICplxTrans(1.0 * self.file_unit)
        )

    def _touching(self, layer: int, box: Box) -> db.RecursiveShapeIterator:
        x0, y0, x1, y1 = box & self.bounds  # keeps the query within int32
        return self.top.begin_shapes_rec_touching(layer, db.Box() if x0 > x1 or y0 > y1 else db.Box(x0, y0, x1, y1))


def read_drawing(source: Source) -> Drawing:
    layout = load(source.path, source.layers)
    return _drawing(layout, _chosen_cell(layout, source), source)


def read_library(source: Source) -> Drawing | None:
    """A file's top cells, or the leaves under its only one, as the children of a new top. None if all are empty."""
    layout = load(source.path, source.layers)
    cells = _top_cells(layout, source.path)
    if len(cells) == 1:
        cells = [cell for cell in layout.each_cell() if cell.is_leaf()]
    top = layout.create_cell("LIBRARY")
    for cell in cells:
        top.insert(db.CellInstArray(cell.cell_index(), db.Trans()))
    layers = tuple(layer for layer in source.layers if not top.bbox(layout.layer(*layer)).empty())
    return _drawing(layout, top, Source(source.path, layers)) if layers else None


def extent_um(sources: Sequence[Source]) -> tuple[float, float, float, float]:
    """The box round all their shapes."""
    box = sum((drawing.top.dbbox(drawing.layer) for drawing in map(read_drawing, sources)), db.DBox())
    if box.empty():
        raise InputError(f"{sources[0]} has only shapes of no area; choose another layer")
    return box.left, box.bottom, box.right, box.top


def cell_bounds_um(path: Path) -> dict[str, db.DBox]:
    """Over all layers, by the cell's name."""
    layout = load(path, ())
    return {name_of(cell): cell.dbbox() for cell in layout.each_cell()}


def _drawing(layout: db.Layout, top: db.Cell, source: Source) -> Drawing:
    _refuse_ghosts(layout, top, source.path)
    hierarchy.keep_only(layout, top)
    hierarchy.drop_empty(layout, top)
    indexes = {layer: layout.layer(*layer) for layer in source.layers}
    names = _checked_cells(layout, source.path)
    name = names[top.cell_index()]
    _refuse_absent_layers(source, {layer for layer, index in indexes.items() if not top.bbox(index).empty()}, name)
    hierarchy.drop_coincident(layout)
    census = hierarchy.take_census(layout, names, source.path)
    file_unit = hierarchy.refine(layout, census)
    if absolute_widths.resolve(layout, top, names) or file_unit > 1:
        census = hierarchy.take_census(layout, names, source.path)

    joined, rounding = layout.insert_layer(db.LayerInfo(0, 0)), layout.insert_layer(db.LayerInfo(1, 0))
    layout.start_changes()
    for cell in layout.each_cell():
        for index in indexes.values():
            polygons = polygons_of(cell.shapes(index), layout.dbu * 1000)  # the extracts cannot hold every path
            if not polygons.is_empty():
                polygons.merged_semantics = False
                cell.shapes(joined).insert(polygons)
                cell.shapes(rounding).insert(polygons.non_rectilinear().edges().with_angle(db.Edges.OrthoEdges, True))
    for parent, box in census.off_grid:
        layout.cell(parent).shapes(rounding).insert(box.enlarged(file_unit, file_unit))
    layout.end_changes()
    for index in indexes.values():
        layout.delete_layer(index)
    turned = hierarchy.merge_turned(layout, joined, census, file_unit)
    return Drawing(layout, top, joined, rounding, name, names, turned, file_unit)


def _checked_cells(layout: db.Layout, path: Path) -> dict[int, str]:
    """The cells' names by their index, once it is certain that all coordinates hold.

    The cells themselves are renamed, since OASIS, which carries the extracts, cannot hold every name.
    """
    names = {cell.cell_index(): name_of(cell) for cell in layout.each_cell()}
    for cell in layout.each_cell():
        cell.name = f"C{cell.cell_index()}"
    repetitions_to_arrays(layout, names, path)
    hierarchy.check_reach(layout, names, path)
    return names


def describe(path: Path) -> LayoutInfo:
    layout = load(path)
    tops, cells = _top_cells(layout, path), layout.cells()
    for top in tops:
        _refuse_ghosts(layout, top, path)
    layers, copies = [], hierarchy.copies_of_cells(layout)
    for index, info in zip(layout.layer_indexes(), layout.layer_infos(), strict=True):
        sizes = {cell.cell_index(): count(cell.shapes(index)) for cell in layout.each_cell()}
        if stored := sum(sizes.values()):
            flat = sum(size * copies[cell] for cell, size in sizes.items())
            layers.append(LayerInfo((info.layer, info.datatype), stored, flat, _layer_name(info)))
    names = _checked_cells(layout, path)
    boxes = {names[top.cell_index()]: top.dbbox() for top in tops}
    bounds = {name: None if x.empty() else (x.left, x.bottom, x.right, x.top) for name, x in boxes.items()}
    return LayoutInfo(round(layout.dbu * 1000, 9), cells, bounds, tuple(sorted(layers, key=lambda x: x.layer)))


def _layer_name(info: db.LayerInfo) -> str:
    """A name that is not UTF-8 cannot be had from KLayout."""
    try:
        return info.name
    except RuntimeError:
        return ""


def _top_cells(layout: db.Layout, path: Path) -> list[db.Cell]:
    if context := layout.cell(_CONTEXT_CELL):
        layout.delete_cell(context.cell_index())
    if not (tops := layout.top_cells()):
        raise InputError(f"{path} holds no cell; export the design again")
    return sorted(tops, key=name_of)


def _chosen_cell(layout: db.Layout, source: Source) -> db.Cell:
    tops = _top_cells(layout, source.path)
    if source.cell is not None and layout.has_cell(source.cell):
        return layout.cell(source.cell)
    names = _listed([name_of(top) for top in tops])
    if source.cell is not None and not source.is_mask:
        near = difflib.get_close_matches(source.cell, [name_of(cell) for cell in layout.each_cell()], 1)
        hint = f"did you mean {near[0]}?" if near else f"give --cell one of its cells, such as {names}"
        raise InputError(f"{source.path} has no cell {source.cell}; {hint}")
    if len(tops) > 1:
        raise InputError(f"{source.path} has {len(tops)} top cells ({names}); choose one with --cell")
    return tops[0]


def _refuse_ghosts(layout: db.Layout, top: db.Cell, path: Path) -> None:
    cells = map(layout.cell, (top.cell_index(), *top.called_cells()))
    if ghosts := sorted(name_of(cell) for cell in cells if cell.is_ghost_cell()):
        raise InputError(
            f"{path} places cells that it does not define ({_listed(ghosts)}); merge their library into the file"
        )


def _refuse_absent_layers(source: Source, present: set[Layer], cell: str) -> None:
    for number, datatype in source.layers:
        if (number, datatype) not in present and not source.may_be_empty:
            raise _absent_layer(source, (number, datatype), cell)


def _absent_layer(source: Source, layer: Layer, cell: str) -> InputError:
    layout = load(source.path)
    top = _chosen_cell(layout, source)
    found = zip(layout.layer_indexes(), layout.layer_infos(), strict=True)
    drawn = sorted((info.layer, info.datatype) for index, info in found if not top.bbox(index).empty())
    advice = f"choose among {_listed([layers_text([x]) for x in drawn], 40)}" if drawn else "choose another cell"
    return InputError(f"{source.path} has no shape on layer {layers_text([layer])} in cell {cell}; {advice}")


def _listed(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")

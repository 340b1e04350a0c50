"""Checking a hierarchy against the limits, and preparing it to be flattened with little rounding."""

import graphlib
import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import klayout.db as db

from fullchip.layout.read import limits
from fullchip.layout.read.shapes import flattened, is_off_grid, without_lines

_FINE_NM = 0.125  # what lies off the file's grid is rounded to this or less: half the usual mask grid
_MERGED_SHAPES = 2_000_000  # the largest turned cell that is flattened


@dataclass
class Census:
    """What one walk over the placements finds. Cells go by their index."""

    shapes: dict[int, int] = field(default_factory=dict)  # once flattened
    off_grid: list[tuple[int, db.Box]] = field(default_factory=list)  # a parent, and a magnified or turned placement
    turned: set[int] = field(default_factory=set)  # cells placed at other than right angles
    is_magnified: bool = False  # anywhere


def name_of(cell: db.Cell) -> str:
    """A name that is not UTF-8 cannot be had from KLayout, so the cell's number stands for it."""
    try:
        return cell.name
    except RuntimeError:
        return f"CELL_{cell.cell_index()}"


def loop_in(layout: db.Layout) -> list[str]:
    """The names along a chain of placements that comes back to its start, if there is one."""
    layout.start_changes()  # or KLayout would try to sort the cells again
    children = {cell.cell_index(): {inst.cell_index for inst in cell.each_inst()} for cell in layout.each_cell()}
    try:
        graphlib.TopologicalSorter(children).prepare()
    except graphlib.CycleError as error:
        return [name_of(layout.cell(index)) for index in reversed(error.args[1])]
    return []


def keep_only(layout: db.Layout, top: db.Cell) -> None:
    """Delete the cells that this one does not place."""
    if unused := {cell.cell_index() for cell in layout.each_cell()} - {top.cell_index(), *top.called_cells()}:
        layout.delete_cells(list(unused))


def drop_empty(layout: db.Layout, top: db.Cell) -> None:
    """Delete the cells with nothing on the layers that were read, such as vias, so that no walk visits them."""
    if empty := [cell.cell_index() for cell in layout.each_cell() if cell.is_empty() and cell != top]:
        layout.delete_cells(empty)


def drop_coincident(layout: db.Layout) -> None:
    """Keep one of the placements that coincide, be they single or the members of an array with no pitch."""
    layout.start_changes()
    for cell in layout.each_cell():
        spread = (one for one in cell.each_inst() if one.size() == 1 or one.cell_inst == _spread(one.cell_inst))
        hashes = set(map(_hash_of, spread))
        if len(hashes) < cell.child_instances():  # most cells need no copy of their placements
            kept = dict.fromkeys(_spread(placement.cell_inst) for placement in cell.each_inst())
            cell.clear_insts()
            for array in kept:
                cell.insert(array)
    layout.end_changes()


def check_reach(layout: db.Layout, names: dict[int, str], path: Path) -> None:
    """Refuse what would overflow KLayout's coordinates, which wrap round in silence."""
    is_far = max(_reach(cell.bbox()) for cell in layout.each_cell()) > limits.COORDINATE // 2
    for index in layout.each_cell_bottom_up():
        for placement in layout.cell(index).each_inst():
            may_overflow = is_far or placement.size() > 1 or placement.is_complex()
            if may_overflow and _placed_reach(placement) > limits.COORDINATE:
                raise limits.too_far(f"cell {names[index]} of {path}", layout.dbu * 1000)


def take_census(layout: db.Layout, names: dict[int, str], path: Path) -> Census:
    """Count each cell's shapes and find the placements off the grid. Refuses what would never end flattening."""
    census, um2 = Census(), layout.dbu**2
    for index in layout.each_cell_bottom_up():
        cell = layout.cell(index)
        what = f"cell {names[index]} of {path}"
        count = sum(cell.shapes(layer).size() for layer in layout.layer_indexes())
        for placement in cell.each_inst():
            if not (shapes := census.shapes[placement.cell_index]):
                continue
            copies = placement.size()
            count += copies * shapes
            if copies > 1 and limits.is_too_dense(copies * shapes, placement.dbbox().area()):
                raise limits.too_dense(what)
            if placement.is_complex():
                census.off_grid.append((index, placement.bbox()))
                if placement.cplx_trans.is_mag():
                    census.is_magnified = True
                if not placement.cplx_trans.is_ortho():
                    census.turned.add(placement.cell_index)
        if limits.is_too_dense(count, db.DBox(cell.bbox()).area() * um2):
            raise limits.too_dense(what)
        census.shapes[index] = count
    return census


def copies_of_cells(layout: db.Layout) -> Counter[int]:
    """How often each cell occurs once all the top cells are flattened."""
    copies = Counter(layout.each_top_cell())
    for index in layout.each_cell_top_down():
        for placement in layout.cell(index).each_inst():
            copies[placement.cell_index] += copies[index] * placement.size()
    return copies


def refine(layout: db.Layout, census: Census) -> int:
    """Divide the database unit if something lies between its steps, as far as 32 bits allow. Gives the divisor."""
    paths = (
        shape.path
        for cell in layout.each_cell()
        for layer in layout.layer_indexes()
        for shape in cell.each_shape(layer, db.Shapes.SPaths)
    )
    room = limits.COORDINATE // (2 * max(_reach(cell.bbox()) for cell in layout.each_cell()) + 1)
    factor = min(math.ceil(layout.dbu * 1000 / _FINE_NM - 1e-6), 1 << max(room.bit_length() - 1, 0))
    if factor < 2 or not (census.is_magnified or any(map(is_off_grid, paths))):
        return 1
    layout.transform(db.ICplxTrans(float(factor)))
    layout.dbu /= factor
    return factor


def merge_turned(layout: db.Layout, layer: int, census: Census, file_unit: int) -> set[int]:
    """Merge the turned cells, on the file's own unit, and give their indexes.

    Shapes that abut would come apart by slivers if each were turned and rounded alone. A cell that itself holds
    placements off the grid is not flattened, since their vertices would be rounded twice.
    """
    turned, nested = set(census.turned), {parent for parent, _ in census.off_grid}
    nested.update(*(layout.cell(index).caller_cells() for index in nested))
    for index in list(layout.each_cell_top_down()):
        if index not in turned:
            continue
        cell = layout.cell(index)
        walk, is_whole = cell.begin_shapes_rec(layer), index not in nested and census.shapes[index] <= _MERGED_SHAPES
        if not is_whole:
            walk.max_depth = 0
            turned.update(cell.each_child_cell())
        merged = without_lines(flattened(walk, 1 / file_unit)).merged(True, 0)
        if is_whole:
            cell.clear_insts()
        cell.shapes(layer).clear()
        cell.shapes(layer).insert(merged, db.ICplxTrans(float(file_unit)))
    return turned


def _hash_of(placement: db.Instance) -> int:
    """Equal for placements that coincide. KLayout's own hashes often collide, and its text lists a whole array."""
    if (size := placement.size()) == 1:
        return hash(placement.to_s())
    return hash(f"{placement.cell_index} {size} {placement.cplx_trans} {placement.bbox()}")


def _spread(array: db.CellInstArray) -> db.CellInstArray:
    """The array with one member along each axis that has no pitch."""
    if not array.is_regular_array():
        return array
    na, nb = (1 if step == db.Vector() else count for step, count in ((array.a, array.na), (array.b, array.nb)))
    return db.CellInstArray(array.cell_index, array.cplx_trans, array.a, array.b, na, nb)


def _reach(box: db.Box) -> int:
    return 0 if box.empty() else max(map(abs, (box.left, box.bottom, box.right, box.top)))


def _is_plainly_near(placement: db.Instance) -> bool:
    """Whether a list of placements need not be walked. From a start in the inner half, none can wrap round into it."""
    start, half = placement.trans.disp, limits.COORDINATE // 2
    is_near = max(abs(start.x), abs(start.y)) + _reach(placement.cell.bbox()) < half
    return is_near and not placement.is_complex() and 0 < _reach(placement.bbox()) < half


def _placed_reach(placement: db.Instance) -> float:
    """In floating point, which cannot wrap round."""
    if (bounds := db.DBox(placement.cell.bbox())).empty():
        return 0
    if placement.is_regular_array():
        first = db.DCplxTrans(placement.cplx_trans) * bounds
        a, b = db.DVector(placement.a) * max(placement.na - 1, 0), db.DVector(placement.b) * max(placement.nb - 1, 0)
        box = first + first.moved(a) + first.moved(b) + first.moved(a + b)
    elif _is_plainly_near(placement):
        box = db.DBox(placement.bbox())
    else:
        first, start = db.DCplxTrans(placement.cplx_trans) * bounds, placement.trans.disp
        steps = (move.disp - start for move in placement.cell_inst.each_trans())  # this undoes a wrap
        box = sum((first.moved(db.DVector(step)) for step in steps), db.DBox())
    return max(-box.left, -box.bottom, box.right, box.top)

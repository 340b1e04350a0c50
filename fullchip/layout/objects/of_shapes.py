"""Shapes that have no layer or cell of their own, as files: arrays, shapely's geometry, and KLayout's regions."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import klayout.db as db
import numpy as np
import shapely

from fullchip.arrays import Floats
from fullchip.errors import InputError
from fullchip.geometry.booleans import from_region, to_region
from fullchip.geometry.boxes import common_unit_nm
from fullchip.layout.objects.of_klayout import file_bytes
from fullchip.layout.objects.snapshot import Snapshot
from fullchip.layout.objects.units import unit_nm_for
from fullchip.layout.read.limits import COORDINATE, check_unit, too_far
from fullchip.layout.read.shapes import without_lines
from fullchip.layout.sources import Layer
from fullchip.layout.write.streams import without_holes

Outline = list[Floats]  # a hull and then its holes, each (n, 2) in µm
KINDS = (
    "give a file's path, a KLayout Layout, Cell or Region, a gdstk Library or Cell, shapely geometry, "
    "or a list of (n, 2) arrays in um"
)
_log = logging.getLogger("fullchip")


def shapes_snapshot(by_layer: Mapping[Layer, Any], what: str) -> Snapshot:
    regions = {layer: found for layer, given in by_layer.items() if (found := _with_unit(given, what))}
    outlines = {layer: list(_outlines(given, what)) for layer, given in by_layer.items() if layer not in regions}
    units_nm = [unit_nm for _, unit_nm in regions.values()]
    if rings := [ring for layer in outlines.values() for outline in layer for ring in outline]:
        points_um = np.concatenate(rings)
        units_nm.append(unit_nm_for(points_um, float(abs(points_um).max()), what))
    if not rings and all(region.is_empty() for region, _ in regions.values()):
        raise InputError(f"{what} holds no shape")
    layout, unit_nm = db.Layout(), common_unit_nm(units_nm)
    layout.dbu, top = unit_nm / 1000, layout.create_cell("TOP")
    for layer, (region, own_nm) in regions.items():
        box, scale = region.bbox(), round(own_nm / unit_nm)
        if scale * max(map(abs, (box.left, box.bottom, box.right, box.top))) > COORDINATE:
            raise too_far(what, unit_nm)
        scaled = region if scale == 1 else region.transformed(db.ICplxTrans(float(scale)))
        if scaled.is_deep():
            scaled.insert_into(layout, top.cell_index(), layout.layer(*layer))
        else:  # `insert_into` would leave out the transformation of a region that is a view of a layout
            top.shapes(layout.layer(*layer)).insert(scaled)
    for layer, listed in outlines.items():
        _warn_of_holes(listed, what)
        top.shapes(layout.layer(*layer)).insert(db.Region([_polygon(one, unit_nm, what) for one in listed] or db.Box()))
    for cell in layout.each_cell():
        for index in layout.layer_indexes():
            _part_slanted_holes(cell.shapes(index))
    return Snapshot(file_bytes(layout), what, [one for one in by_layer if not top.bbox(layout.layer(*one)).empty()])


def _with_unit(given: Any, what: str) -> tuple[db.Region, float] | None:
    """A region and its unit in nm, from a region alone or with its `dbu`. None for anything else."""
    match given:
        case (db.Region() as region, Real() as dbu):
            check_unit(1000 * float(dbu), what)
            return region, round(1000 * float(dbu), 9)
        case db.Region():
            walk, transformation = given.begin_shapes_rec()
            if (layout := walk.layout()) is not None:
                return _with_unit((given, layout.dbu / transformation.mag), what)
            if not given.is_empty():
                _log.warning("Notice: this Region has no unit, so 1 nm is taken; give (region, layout.dbu) instead")
            return given, 1.0
    return None


def _outlines(given: Any, what: str, place: str = "") -> Iterator[Outline]:
    """`place` is where this item lies in what the user gave."""
    item = f"item {place} of {what}" if place else what
    if hasattr(given, "__array__"):  # a matrix or a table does not iterate over its rows
        given = np.asarray(given)
    if isinstance(given, shapely.Polygon):
        if given.interiors and not given.is_valid:  # a hole outside its hull, or in another, would be drawn as a shape
            raise InputError(f"{item} is not valid ({shapely.is_valid_reason(given)}); mend it, as with make_valid()")
        if not given.is_empty:
            yield [shapely.get_coordinates(ring) for ring in (given.exterior, *given.interiors)]
    elif isinstance(given, shapely.MultiPolygon | shapely.GeometryCollection):
        for number, part in enumerate(given.geoms):
            yield from _outlines(part, what, f"{place}.geoms[{number}]")
    elif isinstance(given, shapely.Geometry):
        raise InputError(f"{item} is a {given.geom_type}, which has no area; give polygons, as from its buffer()")
    elif isinstance(given, db.DBox | db.DPolygon | db.DSimplePolygon):
        if (polygon := db.DPolygon(given)).num_points():  # type: ignore[arg-type]
            rings = polygon.each_point_hull(), *map(polygon.each_point_hole, range(polygon.holes()))
            yield [np.array([(point.x, point.y) for point in ring]) for ring in rings]
    elif isinstance(given, str | bytes | Mapping | db.Region) or not isinstance(given, Iterable) or _is_scalar(given):
        raise InputError(f"{item} is of the type {type(given).__name__}; {KINDS}")
    elif _is_ring(items := given if isinstance(given, np.ndarray) else list(given)):
        yield [_ring(items, item)]
    else:
        for number, part in enumerate(items):
            yield from _outlines(part, what, f"{place}[{number}]")


def _is_scalar(given: Any) -> bool:
    return isinstance(given, np.ndarray) and not given.ndim


def _is_ring(items: Any) -> bool:
    """Whether it is meant as one: a list of numbers, or of lists of numbers."""
    first = items[0] if len(items) else None
    return isinstance(first[0] if isinstance(first, Sequence | np.ndarray) and len(first) else first, Real)


def _ring(points: Any, item: str) -> Floats:
    try:
        ring = np.asarray(points)
        # A short float means the decimal that it prints as, and not its binary noise.
        ring = (ring.astype(str) if ring.dtype in (np.float16, np.float32) else ring).astype(float)
    except (ValueError, TypeError):
        raise InputError(f"{item} is no array of numbers; give each polygon as (n, 2) points in um") from None
    if ring.ndim != 2 or ring.shape[1] != 2 or len(ring) < 3:
        raise InputError(f"{item} has the shape {ring.shape}; give each polygon as (n, 2) points in um, with n from 3")
    return ring


def _polygon(outline: Outline, unit_nm: float, what: str) -> db.Polygon:
    rings = (np.rint(ring * (1000 / unit_nm)).astype(np.int64).tolist() for ring in outline)
    polygon = db.Polygon.from_s(f"({'/'.join(';'.join(f'{x},{y}' for x, y in ring) for ring in rings)})")
    if not polygon.area2() and without_lines(db.Region(polygon)).is_empty():
        x, y = outline[0][0]
        raise InputError(f"{what} has a polygon of no area at {x:g}, {y:g}; remove it, or check that it is in um")
    return polygon


def _part_slanted_holes(shapes: db.Shapes) -> None:
    """A file has no holes, and KLayout's own cut to a hole would bend a slanted edge."""
    holed = [one for one in shapes.each(db.Shapes.SPolygons) if one.holes() and not one.polygon.is_rectilinear()]
    polygons = [shape.polygon for shape in holed]
    for shape in holed:
        shapes.erase(shape)
    if polygons:
        shapes.insert(to_region(without_holes(from_region(db.Region(polygons)))))


def _warn_of_holes(outlines: Sequence[Outline], what: str) -> None:
    """Each array is filled, whichever way it runs. Some programs mean a hole by a clockwise ring in the one before."""
    for (outer, *holes), (inner, *_) in pairwise(outlines):
        if not holes and (outer.min(0) < inner.min(0)).all() and (inner.max(0) < outer.max(0)).all():
            hull, hole = shapely.Polygon(outer), shapely.Polygon(inner)
            if hull.exterior.is_ccw != hole.exterior.is_ccw and shapely.contains_xy(hull, *inner.T).all():
                x, y = inner[0]
                _log.warning(
                    f"Notice: the ring of {what} at {x:g}, {y:g} is filled; for a hole, give a shapely Polygon"
                )
                return

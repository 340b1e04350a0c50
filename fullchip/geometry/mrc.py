"""The mask rules: Euclidean width and space, corner to corner, the least jog, area and length, and the grid."""

from dataclasses import dataclass

import klayout.db as db
import numpy as np

from fullchip.arrays import Bools, Floats, Ints
from fullchip.columns import Columns
from fullchip.geometry.booleans import from_region, merged, to_region
from fullchip.geometry.boxes import Box, bounds_of
from fullchip.geometry.index import pairs_within
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.rays import pieces_of
from fullchip.geometry.spans import net_spans, point_keys, spans_above

_CROWD = 5000  # very short edges
_CORNER = np.radians(60)  # the least turn that makes a vertex a corner


@dataclass(frozen=True, eq=False)
class Violations(Columns):
    """The places that break one rule."""

    boxes: Ints  # (n, 4): x0, y0, x1, y1
    measured: Floats  # the length or area there, in the polygons' unit

    @classmethod
    def none(cls) -> "Violations":
        return cls(np.empty((0, 4), np.int64), np.empty(0))


def mrc_violations(mask: Polygons, min_width: int, min_space: int, frame: Box) -> Ints:
    """The distinct boxes of `widths_and_spaces`."""
    return np.unique(Violations.joined(widths_and_spaces(mask, min_width, min_space, frame)).boxes, axis=0)


def widths_and_spaces(mask: Polygons, min_width: int, min_space: int, frame: Box) -> tuple[Violations, Violations]:
    """The box and the distance between each two edges that are too close: across a shape, and across a gap.

    Notches and corner-to-corner distances count, shapes that touch at a corner break both rules, and every acute angle
    breaks one. Rings may abut, but not overlap. Edges along the frame come from a cut, and break no rule.
    """
    if mask.slanted.any():
        outline = _edges_to_check(mask, max(min_width, min_space))
        return _measured(outline.width_check(min_width), frame), _measured(outline.space_check(min_space), frame)
    edges = mask.edges
    bottoms, tops = (spans[(spans[:, 2] > frame.y0) & (spans[:, 2] < frame.y1)] for spans in net_spans(edges))
    rights, lefts = (
        spans[(spans[:, 2] > frame.x0) & (spans[:, 2] < frame.x1)] for spans in net_spans(edges[:, [1, 0, 3, 2]])
    )
    upright, level = np.concatenate([lefts, rights]), np.concatenate([bottoms, tops])
    along_y = _too_close(bottoms, tops, upright, min_width), _too_close(tops, bottoms, upright, min_space)
    along_x = _too_close(lefts, rights, level, min_width), _too_close(rights, lefts, level, min_space)
    widths, spaces = (
        Violations.joined([y, Violations(x.boxes[:, [1, 0, 3, 2]], x.measured)])
        for x, y in zip(along_x, along_y, strict=True)
    )
    return widths, spaces


def low_jogs(mask: Polygons, min_jog: int, frame: Box) -> Ints:
    """The `steps` of the mask, once it is merged."""
    return steps(merged(mask), min_jog, frame)


def steps(mask: Polygons, limit: int, frame: Box) -> Ints:
    """The boxes of level and upright edges that are shorter than the limit, between two that run the same way."""
    short = np.flatnonzero((mask.lengths < limit) & ~mask.slanted)
    before, after = mask.preceding[short], mask.following[short]
    is_step = ~mask.slanted[before] & (mask.tangents[before] == mask.tangents[after]).all(1)
    boxes = bounds_of(mask.edges[short[is_step]])
    return np.compress(_is_uncut(boxes, frame), boxes, axis=0)


def near_corners(mask: Polygons, min_distance: int, frame: Box) -> Violations:
    """Corners of the merged shapes that point at each other, across a gap or across a shape, and are too near.

    Each lies straight ahead of one of the other's edges, or between those two directions.
    """
    corners = np.flatnonzero((abs(mask.turns) >= _CORNER) & _is_uncut(np.tile(mask.vertices, 2), frame))
    a, b = corners[pairs_within(mask.vertices[corners].astype(float), min_distance)].T
    apart, tips = (mask.vertices[b] - mask.vertices[a]).astype(float), []
    is_near = (np.hypot(*apart.T) < min_distance) & (mask.turns[a] * mask.turns[b] > 0)
    for corner, towards in (a, apart), (b, -apart):
        sides = np.array([mask.tangents[mask.preceding[corner]], -mask.tangents[corner]])
        is_near &= ((sides * towards).sum(2) >= 0).all(0)
        tips.append(sides.sum(0))
    is_near &= (tips[0] * tips[1]).sum(1) < -0.1
    boxes = bounds_of(np.hstack([mask.vertices[a], mask.vertices[b]])).astype(np.int64)
    return Violations(boxes, np.hypot(*apart.T))[is_near]


def off_grid(mask: Polygons, step: int, frame: Box) -> Violations:
    """The vertices off the grid, and how far the coordinate that is farthest from it lies."""
    points = mask.vertices.astype(np.int64)
    points = points[np.unique(np.flatnonzero(points // step * step != points) // 2)]
    away = np.minimum(points % step, -points % step).max(1, initial=0)
    is_off = (away > 0) & (points > frame[:2]).all(1) & (points < frame[2:]).all(1)
    return Violations(np.tile(points[is_off], 2), away[is_off].astype(float))


def corners_and_areas(
    mask: Polygons, min_corner: int, min_area: float, frame: Box
) -> tuple[Violations, Violations, Violations]:
    """The `near_corners`, `small_shapes` and `small_holes` of any mask. A rule of 0 is not checked."""
    corners = shapes = holes = Violations.none()
    if len(mask) and (min_corner or min_area):
        mask = merged(mask)
        corners = near_corners(mask, min_corner, frame) if min_corner else corners
        shapes, holes = small_shapes(mask, min_area, frame), small_holes(mask, min_area, frame)
    return corners, shapes, holes


def small_shapes(mask: Polygons, min_area: float, frame: Box) -> Violations:
    """Those of the merged shapes whose area is below the rule, and which the frame has not cut."""
    return _below(min_area, np.bincount(mask.shape, mask.areas()).astype(float), mask, frame)


def small_holes(mask: Polygons, min_area: float, frame: Box) -> Violations:
    """The holes of the merged shapes whose area is below the rule."""
    holes = mask.selected(mask.areas() < 0)
    return small_shapes(Polygons(holes.vertices[::-1], holes.offsets[-1] - holes.offsets[::-1]), min_area, frame)


def short_shapes(mask: Polygons, min_length: float, frame: Box) -> Violations:
    """Those of the merged shapes whose `bar_lengths` are below the rule, and which the frame has not cut."""
    return _below(min_length, bar_lengths(mask), mask, frame)


def bar_lengths(mask: Polygons) -> Floats:
    """Each shape's length: that of the rectangle with its area and perimeter, or else of the square with its area.

    It is exact for a rectangle at any angle, and follows the centre line of a curved bar.
    """
    areas, quarters = np.bincount(mask.shape, mask.areas()), np.bincount(mask.shape[mask.ring], mask.lengths) / 4
    lengths: Floats = np.maximum(quarters + np.sqrt((quarters**2 - areas).clip(0)), np.sqrt(areas))
    return lengths


def _below(least: float, sizes: Floats, mask: Polygons, frame: Box) -> Violations:
    boxes = mask.bounds().astype(np.int64)
    return Violations(boxes, sizes)[_is_uncut(boxes, frame) & (sizes < least * (1 - 1e-9))]


def _is_uncut(boxes: Ints, frame: Box) -> Bools:
    return np.asarray((boxes[:, :2] > frame[:2]).all(1) & (boxes[:, 2:] < frame[2:]).all(1))


def _edges_to_check(mask: Polygons, limit: int) -> db.Edges:
    """The merged outline. KLayout visits each two edges within the limit, so fine curves that face nothing stay out."""
    region = to_region(mask).merged()
    if (mask.lengths < limit / 16).sum() < _CROWD:
        edges = region.edges()  # a region's own checks take minutes on a large polygon
    else:
        whole, edges = from_region(region), db.Edges()
        for ends in whole.edges[_may_face_another(whole, limit)].tolist():
            edges.insert(db.Edge(*ends))
    edges.merged_semantics = False
    return edges


def _may_face_another(outline: Polygons, limit: int) -> Bools:
    """Which edges have one nearby whose direction may differ from their own by more than a right angle."""
    cell = max(limit, int(np.ptp(outline.vertices, axis=0).max()) // 1000 + 1)
    pieces, edge = pieces_of(outline.edges, cell / 2)
    x, y = ((pieces[:, :2] - outline.vertices.min(0)) // cell).astype(np.int64).T + 2
    sector = np.floor(np.arctan2(*outline.tangents[edge].T) / (2 * np.pi) * 16).astype(np.int64) % 16
    present = np.zeros((y.max() + 3, x.max() + 3), np.int64)  # a bit for each sector of directions
    np.bitwise_or.at(present, (y, x), 1 << sector)
    nearby = np.bitwise_or.reduce([present[y + j, x + i] for j in range(-2, 3) for i in range(-2, 3)])
    opposed = 0b111111111 << (sector + 4) % 16  # the sectors 4 to 12 further round
    return np.bincount(edge, nearby & (opposed | opposed >> 16), len(outline.vertices)) > 0


def _measured(pairs: db.EdgePairs, frame: Box) -> Violations:
    if pairs.is_empty():
        return Violations.none()
    text = pairs.to_s(pairs.count() + 1).translate(str.maketrans("(),;/|", "      "))
    points = np.fromstring(text, np.int64, sep=" ").reshape(-1, 2, 2, 2)  # pair, edge, end, axis
    on_frame = np.any([(points == corner).all(2) for corner in (frame[:2], frame[2:])], axis=(0, 2, 3))
    points = points[~on_frame]
    along, offsets = points[:, :, 1:] - points[:, :, :1], points[:, ::-1] - points[:, :, :1]  # to the other's ends
    shares = ((offsets * along).sum(3) / (along**2).sum(3).clip(1)).clip(0, 1)
    distances = np.linalg.norm(offsets - shares[..., None] * along, axis=3).min((1, 2))
    return Violations(np.hstack([points.min((1, 2)), points.max((1, 2))]), distances)


def _too_close(lower: Ints, upper: Ints, crosswise: Ints, limit: int) -> Violations:
    """Between lower and upper spans (x0, x1, y) nearer than the limit. Crosswise spans are y0, y1, x."""
    if not limit:
        return Violations.none()
    a, b = spans_above(lower, upper, limit, limit)
    start, stop = np.maximum(lower[a, 0], upper[b, 0]), np.minimum(lower[a, 1], upper[b, 1])
    y0, y1 = lower[a, 2], upper[b, 2]
    squares = np.maximum(start - stop, 0) ** 2 + (y1 - y0) ** 2
    near = squares < limit**2

    # Spans that do not overlap see each other only if the outline turns away at both of their nearest ends.
    ends = np.flatnonzero(near & (start >= stop))
    lower_is_left = lower[a[ends], 1] == stop[ends]
    lower_x, upper_x = np.where(lower_is_left, [stop[ends], start[ends]], [start[ends], stop[ends]])
    turns_down = _among(point_keys(lower_x, y0[ends]), point_keys(crosswise[:, 2], crosswise[:, 1]))
    turns_up = _among(point_keys(upper_x, y1[ends]), point_keys(crosswise[:, 2], crosswise[:, 0]))
    near[ends] = turns_down & turns_up
    boxes = np.column_stack([np.minimum(start, stop), y0, np.maximum(start, stop), y1])[near]
    return Violations(boxes, np.sqrt(squares[near]))


def _among(keys: Ints, others: Ints) -> Bools:
    """`np.isin`, at a tenth of its cost."""
    others = np.sort(others)
    return np.searchsorted(others, keys) < np.searchsorted(others, keys, "right")

"""Which edges a check needs moved, and how far.

It is told from the two drawings, so each layer is corrected once and none waits for another. The prints are taken to
be the drawings with their corners rounded, less an allowance for the process corners.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fullchip.arrays import Floats, Ints, dot
from fullchip.columns import Columns
from fullchip.geometry.patches import Patches
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.metrology.layers import Gates, along_edges, edge_offsets, overlay_shifts, points_on, ways_in, ways_out
from fullchip.recipe.checks import Check, Coverage, Enclosure, EndCap, GateCd, Spacing
from fullchip.recipe.settings import Recipe

_ALLOWANCE_NM = 3.5  # scaled: what an edge of one layer loses at its worst corner
_LINE_END = 2  # times as much
_UNASSISTED = 2  # likewise, since a lone shape with no assists has a wider PV band
_STEP_NM = 25  # scaled: between the points at which an edge is looked at
_ARC = np.linspace(0, np.pi / 2, 7)  # of a rounded corner
_HALVINGS = 7


@dataclass(frozen=True, eq=False)
class Needs(Columns):
    """Points of the target's edges that should move, in the window's unit."""

    edge: Ints
    along: Floats
    move: Floats  # outward


def allowance_nm(check: Check, recipes: Mapping[str, Recipe | None]) -> float:
    """The check's own, or else the sum of its two layers'. A gate's length depends on one layer alone."""
    if check.allowance_nm is not None:
        return check.allowance_nm
    own, *others = (_loss_nm(recipe) if (recipe := recipes[name]) else 0 for name in check.layers)
    if isinstance(check, GateCd):
        return 2 * own
    return own * (_LINE_END if isinstance(check, EndCap) else 1) + max(others)


def _loss_nm(recipe: Recipe) -> float:
    return _ALLOWANCE_NM * recipe.scale * (1 if recipe.assist.enabled else _UNASSISTED)


def needs_of(check: Check, window: Window, other: Polygons, recipe: Recipe) -> Needs:
    """The window holds the layer that moves. The check has its allowance."""
    return _NEEDS[check.kind](check, window, other, recipe)


def _covering(check: Coverage | Enclosure, window: Window, shapes: Polygons, recipe: Recipe) -> Needs:
    """The edges that pass too near a shape move outward, until they have the margin that the shape needs."""
    edge, points = _samples(shapes, window, recipe)
    normals, loss = shapes.normals[edge], window.units(check.allowance_nm or 0)
    far = window.units(check.overlay_nm + abs(getattr(check, "least_nm", 0)) + recipe.verify.corner_radius_nm) + loss
    margins, met = edge_offsets(window.target, points, normals, far)
    is_on = margins > -window.units(recipe.verify.search_nm)  # or else it is another shape that lies behind
    edge, points, normals, margins, met = edge[is_on], points[is_on], normals[is_on], margins[is_on], met[is_on]
    wanted = np.full(len(edge), window.units(getattr(check, "least_nm", 0) + check.overlay_nm) + loss, float)
    if isinstance(check, Coverage):
        shape, bounds = shapes.shape[shapes.ring[edge]], shapes.bounds()
        side = np.rint(np.arctan2(-normals[:, 1], -normals[:, 0]) / (np.pi / 2)).astype(np.int64) % 4
        by_side = np.full(bounds.shape, far, float)  # left, bottom, right, top
        np.minimum.at(by_side, (shape, side), margins)
        rows = np.hstack([bounds[:, 2:] - bounds[:, :2], by_side.round()]) * window.unit_nm
        distinct, row = np.unique(rows, axis=0, return_inverse=True)
        wanted = _margins_nm(distinct[:, :2], distinct[:, 2:], check, recipe)[row][shape] / window.unit_nm
    return _at(window.target, met, points, (wanted - margins).clip(0))


def _margins_nm(sizes_nm: Floats, margins_nm: Floats, check: Coverage, recipe: Recipe) -> Floats:
    """For boxes in boxes: the least margin on every side that gives the coverage. Sides that have more keep it."""
    radius_nm, loss_nm = recipe.verify.corner_radius_nm, check.allowance_nm or 0
    boxes_nm = np.hstack([-sizes_nm, sizes_nm]) / 2
    shapes, shifts = _rounded(boxes_nm, radius_nm), overlay_shifts(check.overlay_nm)
    low, high = margins_nm.min(1), np.full(len(sizes_nm), check.overlay_nm + loss_nm + radius_nm / 2)

    def is_enough(least_nm: Floats) -> Any:
        covers = _rounded(boxes_nm + (np.maximum(margins_nm, least_nm[:, None]) - loss_nm) * [-1, -1, 1, 1], radius_nm)
        return shapes.shared_areas(covers, shifts).min(1) >= (check.least - 1e-9) * shapes.areas()

    high = np.where(is_enough(low), low, high)
    for _ in range(_HALVINGS):
        enough = is_enough(middle := (low + high) / 2)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.asarray(high)


def _rounded(boxes: Floats, radius: float) -> Patches:
    """Boxes as they would print."""
    lows, highs = boxes[:, None, :2], np.maximum(boxes[:, None, 2:], boxes[:, None, :2])
    radii = ((highs - lows).min(2, keepdims=True) / 2).clip(max=radius)
    angles = np.add.outer(np.arange(4) * np.pi / 2, _ARC).ravel()
    is_high = np.repeat([[1, 1], [0, 1], [0, 0], [1, 0]], len(_ARC), 0)
    points = np.where(is_high, highs - radii, lows + radii) + radii * np.column_stack([np.cos(angles), np.sin(angles)])
    edges = np.concatenate([points, np.roll(points, -1, 1)], 2).reshape(-1, 4)
    return Patches(edges, np.arange(len(boxes) + 1) * len(angles))


def _spacing(check: Spacing, window: Window, others: Polygons, recipe: Recipe) -> Needs:
    """A shape slides away and keeps its size. Between two neighbours, it goes no farther than their middle."""
    target, (edge, points) = window.target, _samples(window.target, window, recipe)
    wanted = window.units(check.least_nm + check.overlay_nm + (check.allowance_nm or 0))
    lacking = np.full(len(target.vertices), -2.0 * wanted)
    np.maximum.at(lacking, edge, wanted - ways_in(others, points, target.normals[edge], 3 * wanted)[0])
    edge, points = edge[lacking[edge] > 0], points[lacking[edge] > 0]
    behind = ways_out(target, points, -target.normals[edge], _longest(window, recipe))[1]
    slide = np.minimum(lacking[edge], (lacking[edge] - lacking[behind]) / 2).clip(0) * (behind >= 0)
    return Needs.joined([_at(target, edge, points, -slide), _at(target, behind, points, slide)])


def _end_cap(check: EndCap, window: Window, active: Polygons, recipe: Recipe) -> Needs:
    gates, wanted = Gates(window.target, active), check.least_nm + check.overlay_nm + (check.allowance_nm or 0)
    points, normals = gates.middles[gates.is_end], gates.shapes.normals[gates.is_end]
    far = window.units(wanted + recipe.verify.search_nm)
    (poly, met), (rim, _) = (edge_offsets(shapes, points, normals, far) for shapes in (window.target, active))
    return _at(window.target, met, points, (window.units(wanted) + rim - poly).clip(0))


def _gate_cd(check: GateCd, window: Window, active: Polygons, recipe: Recipe) -> Needs:
    """Both sides move alike, to the nearest length that keeps both limits, or else to the middle between them."""
    gates, loss_nm, most_nm = Gates(window.target, active), check.allowance_nm or 0, check.most_nm or np.inf
    cuts, bounds = gates.cutlines(window.units(_STEP_NM * recipe.scale)), gates.shapes.bounds()
    cuts = cuts[(bounds[:, 2:] - bounds[:, :2]).max(1)[cuts.gate] <= _longest(window, recipe)]
    loss_nm = min(loss_nm, (most_nm - check.least_nm) / 2)
    wanted = cuts.drawn.clip((check.least_nm + loss_nm) / window.unit_nm, (most_nm - loss_nm) / window.unit_nm)
    sides = (ways_out(window.target, cuts.middles, way * cuts.normals, _longest(window, recipe))[1] for way in (1, -1))
    return Needs.joined(_at(window.target, side, cuts.middles, (wanted - cuts.drawn) / 2) for side in sides)


def _samples(shapes: Polygons, window: Window, recipe: Recipe) -> tuple[Ints, Floats]:
    """Edges, and points along them."""
    short = np.flatnonzero(shapes.lengths <= _longest(window, recipe))
    edge, along = along_edges(shapes, short, window.units(_STEP_NM * recipe.scale))
    return edge, points_on(shapes, edge, along)


def _longest(window: Window, recipe: Recipe) -> int:
    """Of the edges that are protected. Every tile that is near one sees it whole, and so moves it alike."""
    return window.units(recipe.tiles.halo_nm / 2)


def _at(target: Polygons, edge: Ints, points: Floats, move: Floats) -> Needs:
    """At the feet of the points on their edges, for those that have one."""
    kept = (edge >= 0) & (abs(move) >= 1)
    edge, points, move = edge[kept], points[kept], move[kept]
    return Needs(edge, dot(points - target.vertices[edge], target.tangents[edge]), move)


_NEEDS: dict[str, Callable[[Any, Window, Polygons, Recipe], Needs]] = {
    "coverage": _covering,
    "enclosure": _covering,
    "spacing": _spacing,
    "end_cap": _end_cap,
    "gate_cd": _gate_cd,
}

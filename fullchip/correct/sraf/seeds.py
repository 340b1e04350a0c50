"""Assist seeds by rule (Omran, chapter 4): the best of the candidates that can stand together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Bools, Floats, Ints
from fullchip.correct.fragments.cuts import Cuts, Lines, cut_reach, seam_cuts
from fullchip.correct.fragments.edges import Fragments, Kind
from fullchip.correct.sraf.candidates import Rules, bars, is_clear, shared, spots
from fullchip.correct.sraf.ribbon_seeds import away_from_slanted
from fullchip.correct.sraf.welds import welded
from fullchip.geometry.boxes import bounds_of, grown
from fullchip.geometry.index import overlapping
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.jit import compiled
from fullchip.metrology.sites import real_edges
from fullchip.recipe.settings import Recipe

_ROUNDS = 3  # of settling conflicts; each lets a candidate's fate depend on things one neighbour farther away
_SEEN_WHOLE = 3.5  # times the cuts' reach: every tile that meets a bar this long sees all of it
_UNRIVALLED = 1e30  # the worth of a long bar, as no tile sees all its rivals
SIDES = [1, 2, 3, 0]  # the column of a box that is the level of its bottom, right, top and left


@dataclass(frozen=True, eq=False)
class Seeds:
    boxes: Ints  # (n, 4): x0, y0, x1, y1, on the mask grid
    joints: Bools  # (n, 4): whether the bottom, right, top or left is where a long bar goes on into the next tile

    @classmethod
    def none(cls) -> Seeds:
        return cls(np.empty((0, 4), np.int64), np.empty((0, 4), bool))

    def fragments(self) -> Fragments:
        return Fragments(Polygons.from_boxes(self.boxes), np.where(self.joints.ravel(), Kind.FIXED, Kind.ASSIST))


def seed_srafs(window: Window, recipe: Recipe) -> Seeds:
    if not recipe.assist.enabled:
        return Seeds.none()
    rules = Rules.of(recipe, window)
    first, *further = spots(window, rules, recipe)
    first = _allowed(first, window, rules)
    others = _allowed(np.concatenate([*further, bars(window, rules, recipe), shared(first, rules)]), window, rules)
    boxes = _distinct(np.concatenate([first, others]))
    widths, lengths = _sizes(boxes)

    areas = np.minimum(widths, rules.length) * np.minimum(lengths, rules.length)
    worth = _gain(boxes, window, rules, recipe) * np.sqrt(areas)
    worth[(lengths > 2 * rules.length) & (worth > 0)] = _UNRIVALLED
    boxes, worth = boxes.compress(worth > 0, 0), worth[worth > 0]
    boxes = boxes[_winners(boxes, worth, rules)]
    if recipe.assist.bars:
        boxes = welded(boxes, window, rules, cut_reach(window, recipe))
    return _cut_at_seams(boxes, window, rules, recipe)


def _allowed(boxes: Ints, window: Window, rules: Rules) -> Ints:
    """Those that are large enough, inside the frame, and not too close to a drawn shape."""
    x0, y0, x1, y1 = boxes.T
    inside = (x0 >= 0) & (y0 >= 0) & (x1 <= window.frame.x1) & (y1 <= window.frame.y1)
    widths, lengths = _sizes(boxes)
    is_large = (widths >= rules.least_width) & (lengths >= rules.least_length) & (widths * lengths >= rules.least_area)
    boxes = boxes.compress(inside & is_large, 0)
    slanted = window.target.slanted
    if slanted.any():
        boxes = away_from_slanted(boxes, window.target, rules)
    edges = bounds_of(window.target.edges[real_edges(window) & ~slanted])
    return boxes.compress(is_clear(boxes, edges, rules), 0)


def _sizes(boxes: Ints) -> tuple[Ints, Ints]:
    """Widths and lengths."""
    x0, y0, x1, y1 = boxes.T
    return np.minimum(x1 - x0, y1 - y0), np.maximum(x1 - x0, y1 - y0)


def _distinct(boxes: Ints) -> Ints:
    lows, highs = (boxes[:, 1] << 32) + boxes[:, 0], (boxes[:, 2] << 32) + boxes[:, 3]
    order = np.lexsort((highs, lows))
    is_first = (np.diff(lows[order], prepend=-1) | np.diff(highs[order], prepend=-1)) != 0
    distinct: Ints = boxes.take(order[is_first], 0)
    return distinct


def _gain(boxes: Ints, window: Window, rules: Rules, recipe: Recipe) -> Ints:
    """How much the shapes round each box gain from it: plus near a ring's distance, minus near a forbidden one.

    A shape counts once, by its nearest point: the foot on an edge, or a convex corner. Gains are whole numbers, so
    their sum does not depend on their order.
    """
    forbidden = np.array(recipe.assist.forbidden_nm) / window.unit_nm
    places = np.column_stack([rules.distances, forbidden])
    knots = [0, *places.ravel(), 2 * forbidden[-1] - rules.distances[-1]]
    gains = [-1, *((places[0, 0] / places) ** 2.5 * [1, -0.3]).ravel(), 0]  # the rings fade with distance

    target, real = window.target, real_edges(window) & ~window.target.slanted
    centres, reach = (boxes[:, :2] + boxes[:, 2:]) / 2, int(knots[-1])
    behind, ahead = (-reach * target.tangents[real]).astype(np.int64), (reach * target.normals[real]).astype(np.int64)
    before = bounds_of(target.edges[real] + np.hstack([behind, ahead]))  # each edge, and the corner at its start
    pairs = overlapping(np.tile(centres.astype(np.int64), 2), grown(before, 1), reach // 2)
    edges = np.column_stack([target.vertices, target.tangents, target.lengths, target.turns])[real]
    table = np.round(1000 * np.interp(np.arange(0, reach + rules.grid, rules.grid), knots, gains)).astype(np.int64)
    return _summed_gains(centres, edges, *pairs, table, rules.grid)


@compiled
def _summed_gains(centres: Floats, edges: Floats, boxes: Ints, nearby: Ints, table: Ints, step: int) -> Ints:
    """Edges are rows of start, tangent, length and the turn at the start; the table has a gain for each step."""
    totals = np.zeros(len(centres), np.int64)
    for k in range(len(boxes)):
        box, edge = boxes[k], nearby[k]
        x, y = centres[box, 0] - edges[edge, 0], centres[box, 1] - edges[edge, 1]
        along, ahead = x * edges[edge, 2] + y * edges[edge, 3], x * edges[edge, 3] - y * edges[edge, 2]
        if ahead > 0 and along <= edges[edge, 4] and (along >= 0 or edges[edge, 5] > 0):
            totals[box] += table[min(int(np.sqrt(min(along, 0) ** 2 + ahead**2) / step), len(table) - 1)]
    return totals


def _winners(boxes: Ints, worth: Floats, rules: Rules) -> Bools:
    """In each round, a candidate worth more than all its living rivals wins, and they die.

    Rivals of equal worth are mirror images, and neither may win: they leave the place to a candidate between them.
    """
    a, b = overlapping(grown(boxes, rules.space), boxes, rules.length // 2)
    a, b = a[a < b], b[a < b]
    won, living, lead = np.zeros(len(boxes), bool), np.ones(len(boxes), bool), worth[a] - worth[b]
    living[a[lead == 0]] = living[b[lead == 0]] = False
    better, worse = np.where(lead > 0, a, b), np.where(lead > 0, b, a)
    for _ in range(_ROUNDS):
        contested = living[better] & living[worse]
        better, worse, best = better[contested], worse[contested], living.copy()
        best[worse] = False
        won |= best
        living[best] = living[worse[best[better]]] = False
    return won


def _cut_at_seams(boxes: Ints, window: Window, rules: Rules, recipe: Recipe) -> Seeds:
    """Split the long bars where they leave the core. Their parts abut, and each tile sizes its own."""
    sizes = boxes[:, 2:] - boxes[:, :2]
    axis, every = sizes.argmax(1), np.ones(len(boxes), bool)
    reach, lengths = cut_reach(window, recipe), sizes.max(1).astype(float)
    if recipe.assist.bars:
        lengths[lengths <= _SEEN_WHOLE * reach] = 0
    lines, clearance = Lines(boxes[:, :2], np.eye(2)[axis], lengths, every, every), max(reach / 2, rules.length)
    bar, along = seam_cuts(lines, Cuts(np.empty(0, np.int64), np.empty(0)), window, clearance)
    source = np.sort(np.concatenate([np.arange(len(boxes)), bar]))
    parts, joints = boxes[source], np.zeros((len(source), 4), bool)
    before, at = bar + np.arange(len(bar)), boxes[bar, axis[bar]] + along.astype(np.int64)
    parts[before, axis[bar] + 2], parts[before + 1, axis[bar]] = at, at
    joints[before, axis[bar] + 2] = joints[before + 1, axis[bar]] = True
    return Seeds(parts, joints[:, SIDES])

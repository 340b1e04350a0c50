"""Mask rule checks (MRC), as limits on the moves of fragments.

Every edge of a rectilinear mask has one coordinate, so each width, space and length is a sum of two moves and a
constant. The limits are found once, on the drawing. They ask nothing of a place that breaks a rule as drawn, save that
it gets no worse, so all moves at zero always satisfy them. Slanted edges get limits that are only nearly right.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Floats, Ints
from fullchip.correct.fragments.edges import SLANT_MARGIN, Fragments, Kind, on_grid
from fullchip.geometry.boxes import bounds_of, grown
from fullchip.geometry.index import overlapping
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.spans import spans_above
from fullchip.jit import compiled
from fullchip.recipe.settings import Recipe

_OPPOSED = 0.2  # the least cosine by which two fragments count as facing each other
_BATCH = 4096  # fragments whose neighbours are held at once; on a fine curve each has hundreds


@dataclass(frozen=True, eq=False)
class MrcLimits:
    """signs[k] · moves[pairs[k]] ≤ slack[k], and |moves| ≤ farthest, all in steps of the mask grid."""

    pairs: Ints  # (n, 2)
    signs: Floats  # (n, 2): −1, 0 or 1
    slack: Floats
    farthest: Floats  # for each fragment

    def obeyed(self, moves: Floats) -> Floats:
        """The moves, drawn back towards zero until every limit holds. Whole steps stay whole.

        Two fragments that want the same room get half each, and either may have what the other leaves. Limits act all
        at once, so the result depends neither on their order nor on anything far away.
        """
        return _retracted(moves.clip(-self.farthest, self.farthest), self.pairs, self.signs, self.slack)

    def bounds(self, moves: Floats, moving: Bools) -> tuple[Floats, Floats]:
        """The least and the greatest whole move of each fragment, if only those `moving` leave these moves."""
        return _bounds(moves, moving, self.pairs, self.signs, self.slack, self.farthest)

    def yielded(self, moves: Floats, gives_way: Bools) -> Floats:
        """The moves, with the fragments that give way pushed back as far as the others need."""
        moves = moves.copy()
        for side in (0, 1):
            weak, strong = self.pairs[:, side], self.pairs[:, 1 - side]
            rows = np.flatnonzero(gives_way[weak] & ~gives_way[strong] & (self.signs[:, side] > 0))
            np.minimum.at(moves, weak[rows], self.slack[rows] - self.signs[rows, 1 - side] * moves[strong[rows]])
        return moves

    def among(self, present: Bools) -> "MrcLimits":
        """The limits that remain when some fragments are gone."""
        kept = (present[self.pairs] | (self.signs == 0)).all(1)
        return MrcLimits(self.pairs[kept], self.signs[kept], self.slack[kept], self.farthest)


@dataclass(frozen=True, eq=False)
class _Coordinates:
    """Coordinates that follow moves: value + sign × moves[fragment]."""

    value: Ints
    fragment: Ints
    sign: Ints

    def __getitem__(self, index: Ints | Bools) -> "_Coordinates":
        index = np.flatnonzero(index) if index.dtype == bool else index
        return _Coordinates(self.value[index], self.fragment[index], self.sign[index])


class _Ends(NamedTuple):
    """Ends of fragments that stay at one place along their edge."""

    level: _Coordinates
    along: Ints
    way: Ints  # −1 for a low end, 1 for a high one
    upright: Bools


def mrc_limits(
    fragments: Fragments, unit_nm: float, recipe: Recipe, max_move_nm: float | None = None, assists: Bools | None = None
) -> MrcLimits:
    """No fragment moves farther than `max_move_nm`, or else than the recipe lets OPC move it.

    `assists` marks rings of any shape that keep an assist's width and space, in place of the rectangles of that kind.
    """

    def steps(length_nm: float) -> int:
        return int(np.ceil(length_nm / recipe.mask.grid_nm - 1e-6))

    outline, kinds = fragments.outline, fragments.kinds
    farthest = np.where(np.isin(kinds, (Kind.JOG, Kind.FIXED)), 0, steps(max_move_nm or recipe.opc.max_move_nm))
    is_assist = (np.bincount(outline.ring, kinds == Kind.ASSIST) > 0)[outline.ring]
    is_strict = is_assist if assists is None else assists[outline.ring]
    widths = np.where(is_strict, steps(recipe.assist_width_nm), steps(recipe.mask.min_width_nm))
    spaces = np.where(is_strict, steps(recipe.assist_space_nm), steps(recipe.mask.min_space_nm))
    corner = steps(recipe.mask.min_corner_nm)  # any cut may become a corner, so this holds all along an edge
    widths, spaces = np.where(is_assist, widths, widths.clip(corner)), spaces.clip(corner)

    # Each fragment lies at a level, between a low and a high bound; a bound at a corner is the level of the next one.
    grid, index = round(recipe.mask.grid_nm / unit_nm), np.arange(len(fragments))
    points = on_grid(outline.vertices, grid) // grid
    straight = ~outline.slanted
    upright, facing = outline.normals[:, 0] != 0, np.add(*outline.normals.T).astype(np.int64) * straight
    squared = ~fragments.bevels.present if fragments.rule else straight  # joints with no bevel
    level = _Coordinates(np.where(upright, points[:, 0], points[:, 1]), index, facing * (farthest > 0))
    forward = np.add(*outline.tangents.T) > 0
    bounds = []
    for at_start in (forward, ~forward):
        vertex = np.where(at_start, index, outline.following)
        beside = np.where(at_start, outline.preceding, outline.following)
        along = points[vertex, upright.astype(np.int64)]
        bounds.append(_Coordinates(along, beside, level.sign[beside] * (fragments.bends & squared)[vertex]))
    low, high = bounds

    rule = int(max(widths.max(initial=0), spaces.max(initial=0)))
    lengths = high.value - low.value
    shortest = _least_lengths(fragments, lengths, steps(max(recipe.mask.min_width_nm, recipe.mask.min_space_nm)))
    area, thinnest = recipe.assist_area_nm2 / recipe.mask.grid_nm**2, steps(recipe.assist_width_nm)
    in_proportion = np.sqrt(area * lengths[is_assist] / lengths[outline.following[is_assist]])
    shortest[is_assist] = np.ceil(np.minimum(in_proportion, area / thinnest)).clip(thinnest)
    is_long_side = is_assist & (lengths >= lengths[outline.following])
    shortest[is_long_side] = shortest[is_long_side].clip(steps(recipe.assist.min_length_nm))
    held = ~np.isnan(shortest) & squared & squared[outline.following]
    rows = [_apart(low[held], high[held], shortest[held])]
    if recipe.assist_area_nm2:
        least_nm2 = np.where(is_strict, recipe.assist_area_nm2, recipe.mask.min_area_nm2) * ~is_assist
        least, narrowest = least_nm2 / recipe.mask.grid_nm**2, np.minimum(widths, spaces)
        rows.append(
            _keeping_area(outline, grid, least, 2 * (least / narrowest + narrowest) + 8 * farthest.max(initial=0))
        )

    closing = 2 * int(farthest.max(initial=0))  # the most by which two edges come nearer
    spans = np.column_stack([low.value - closing * abs(low.sign), high.value + closing * abs(high.sign), level.value])
    for axis in (upright, ~upright):
        for side, least in ((1, spaces), (-1, widths)):
            lower, upper = np.flatnonzero(axis & (facing == side)), np.flatnonzero(axis & (facing == -side))
            a, b = spans_above(spans.take(lower, 0), spans.take(upper, 0), rule + closing, rule)
            a, b = lower[a], upper[b]
            rows += _facing(a, b, level, low, high, np.maximum(least[a], least[b]))

    # An end is loose at a cut, and at a jog that may turn over: no fragment stands for the edge that leaves it.
    neighbours = np.array([low.fragment, high.fragment])
    is_high, loose = np.nonzero((~held[neighbours] | (upright[neighbours] == upright)) & (farthest > 0) & straight)
    ends = _Ends(level[loose], np.where(is_high, high.value[loose], low.value[loose]), 2 * is_high - 1, upright[loose])
    rows += _crosswise(ends, widths, spaces, rule + int(farthest.max(initial=0)))

    if fragments.rule:
        margins = (widths + SLANT_MARGIN) * float(grid), (spaces + SLANT_MARGIN) * float(grid)
        pairs, shares, room = slanted_limits(fragments, *margins, grid * farthest.max())
        rows.append((pairs, shares.astype(np.int64), np.floor(room / grid)))

    pairs, signs, slack = (np.concatenate(column) for column in zip(*rows, strict=True))
    room = abs(signs) * farthest[pairs]
    can_bind = np.flatnonzero(room[:, 0] + room[:, 1] > slack)
    pairs, signs, slack = (column.take(can_bind, 0) for column in (pairs, signs, slack))
    return MrcLimits(pairs, signs.astype(float), slack.astype(float), farthest.astype(float))


def _least_lengths(fragments: Fragments, lengths: Ints, rule: int) -> Floats:
    """How short each fragment may become; NaN for a jog that may even turn over.

    A fragment that stands out of, or back from, both of its neighbours is a tooth or a notch, so its length is a width
    or a space. A step between two corners is neither, unless the jog beside it turns over.
    """
    outline = fragments.outline
    before, after = outline.preceding, outline.following
    is_free = (fragments.kinds == Kind.JOG) & (lengths[before] >= rule) & (lengths[after] >= rule)
    is_step = (outline.turns * outline.turns[after] < 0) & ~is_free[before] & ~is_free[after]
    return np.select([is_free, is_step], [np.nan, 0], rule)


_Rows = tuple[Ints, Ints, Ints | Floats]


def _keeping_area(outline: Polygons, grid: int, least: Floats, safe: Floats) -> _Rows:
    """Let no fragment move into its shape, or its hole, farther than all may together without taking the least area.

    A ring that is pulled in by d loses at most perimeter × d − πd², or − 4d² if it is rectilinear. One whose
    perimeter is `safe` keeps its area by its width.
    """
    ring, signed = outline.ring, outline.areas() / grid**2
    perimeters = np.bincount(ring, outline.lengths)[ring] / grid
    corners = np.where(np.bincount(ring, outline.slanted) > 0, np.pi, 4)[ring]
    is_rounded = (np.bincount(ring, np.add(*(outline.vertices % grid).T)) > 0)[ring]  # by half a step at most
    spare = (abs(signed)[ring] - least - is_rounded * perimeters / 2).clip(0)
    depths = (perimeters - np.sqrt((perimeters**2 - 4 * corners * spare).clip(0))) / (2 * corners)
    held = np.flatnonzero((least > 0) & (perimeters < safe))
    signs = np.column_stack([-np.sign(signed)[ring[held]], np.zeros(len(held))]).astype(np.int64)
    return np.column_stack([held, held]), signs, np.floor(depths[held])


def _facing(a: Ints, b: Ints, level: _Coordinates, low: _Coordinates, high: _Coordinates, least: Ints) -> list[_Rows]:
    """Keep each fragment b clear of the fragment a below it, along the axis on which they have more room."""
    a_is_left = low.value[b] - high.value[a] >= low.value[a] - high.value[b]
    left, right = high[np.where(a_is_left, a, b)], low[np.where(a_is_left, b, a)]
    ahead, beside = level.value[b] - level.value[a], right.value - left.value
    is_rigid = (left.sign == 0) & (right.sign == 0)
    is_tight = np.maximum(ahead, beside) < least
    keep_ahead = np.where(is_rigid, beside < least, (ahead >= beside) | is_tight)
    keep_beside = ~is_rigid & (beside >= 0) & ((beside > ahead) | is_tight)
    needed = np.ceil(np.sqrt((least**2 - (is_rigid * beside.clip(0)) ** 2).clip(0)))
    return [
        _apart(level[a[keep_ahead]], level[b[keep_ahead]], needed[keep_ahead]),
        _apart(left[keep_beside], right[keep_beside], least[keep_beside]),
    ]


def _crosswise(ends: _Ends, widths: Ints, spaces: Ints, reach: int) -> list[_Rows]:
    """Keep the loose ends of level and of upright fragments apart, where they point at each other across a corner.

    Their distance is enough if its parts along x and y add up to √2 times the rule.
    """
    a, b, level = np.flatnonzero(~ends.upright), np.flatnonzero(ends.upright), ends.level
    left = ends.along[a] - (reach - 1) * (ends.way[a] < 0)  # of what lies ahead of each level end
    ahead = np.column_stack([left, left + reach - 1, level.value[a] - reach + 1])
    i, j = spans_above(ahead, np.column_stack([level.value[b], level.value[b], ends.along[b]]), 2 * reach - 2)
    a, b = a[i], b[j]
    gap_x, gap_y = (level.value[b] - ends.along[a]) * ends.way[a], (level.value[a] - ends.along[b]) * ends.way[b]
    side = -ends.way[b] * level.sign[a]  # 1 across a space, −1 across a shape
    opposed = np.flatnonzero((gap_x >= 0) & (gap_y >= 0) & (side == -ends.way[a] * level.sign[b]))
    pairs, side = np.column_stack([level.fragment[a[opposed]], level.fragment[b[opposed]]]), side[opposed, None]
    least = np.maximum(*np.where(side > 0, spaces[pairs], widths[pairs]).T)
    return [(pairs, np.tile(side, 2), ((gap_x + gap_y)[opposed] - np.ceil(np.sqrt(2) * least)).clip(0))]


def _apart(lower: _Coordinates, upper: _Coordinates, least: Ints | Floats) -> _Rows:
    pairs, signs = np.column_stack([lower.fragment, upper.fragment]), np.column_stack([lower.sign, -upper.sign])
    return pairs, signs, (upper.value - lower.value - least).clip(0)


@compiled
def _retracted(moves: Floats, pairs: Ints, signs: Floats, slack: Floats) -> Floats:
    settled = False
    while not settled:  # no move ever grows, so this ends
        settled, kept = True, moves.copy()
        for k in range(len(slack)):
            taken = signs[k, 0] * moves[pairs[k, 0]], signs[k, 1] * moves[pairs[k, 1]]
            if taken[0] + taken[1] > slack[k] + 1e-6:
                settled = False
                for side in range(2):
                    share, fragment = max(slack[k] // 2, slack[k] - taken[1 - side]), pairs[k, side]
                    if taken[side] > share and share < abs(kept[fragment]):
                        kept[fragment] = signs[k, side] * share
        moves = kept
    return moves


@compiled
def _bounds(
    moves: Floats, moving: Bools, pairs: Ints, signs: Floats, slack: Floats, farthest: Floats
) -> tuple[Floats, Floats]:
    lowest, highest = -farthest, farthest.copy()
    for k in range(len(slack)):
        a, b = pairs[k, 0], pairs[k, 1]
        if moving[a] or moving[b]:
            room = slack[k] - signs[k, 0] * moves[a] - signs[k, 1] * moves[b]
            room /= 2 if moving[a] and moving[b] and signs[k, 0] * signs[k, 1] else 1
            for side in range(2):
                fragment = pairs[k, side]
                if signs[k, side] > 0:
                    highest[fragment] = min(highest[fragment], np.floor(moves[fragment] + room + 1e-6))
                elif signs[k, side] < 0:
                    lowest[fragment] = max(lowest[fragment], np.ceil(moves[fragment] - room - 1e-6))
    return np.minimum(lowest, highest), highest


def slanted_limits(
    fragments: Fragments, widths: Floats, spaces: Floats, farthest: float
) -> tuple[Ints, Floats, Floats]:
    """Pairs, signs and slack, in the outline's unit, wherever a fragment has a bevel.

    They are nearly right, not exact, so assembly checks the mask that comes of them.
    """
    outline, bevels = fragments.outline, fragments.bevels
    after, before = outline.following, outline.preceding
    bevelled = bevels.present | bevels.present[after]

    boxes, reach = bounds_of(outline.edges), int(max(widths.max(), spaces.max()) + 2 * farthest)
    batches = np.array_split(np.flatnonzero(bevelled), bevelled.sum() // _BATCH + 1)
    seen = [_in_sight(outline, batch, bevelled, boxes, reach) for batch in batches]
    a, b, sides, distances = map(np.concatenate, zip(*seen, strict=True))
    least = np.where(sides > 0, np.maximum(spaces[a], spaces[b]), np.maximum(widths[a], widths[b]))

    # Between a corner's bevel and the next, a fragment is itself a width or a space.
    mitres = np.column_stack([bevels.mitres, bevels.mitres[after]])
    held = np.flatnonzero(bevelled & mitres.any(1))
    needed = np.where(mitres[held].prod(1) < 0, 0, fragments.rule)
    room = (outline.lengths - bevels.after - bevels.before[after])[held] - needed
    return (
        np.concatenate([np.column_stack([a, b]), np.column_stack([before[held], after[held]])]),
        np.concatenate([np.column_stack([sides, sides]), -mitres[held]]),
        np.concatenate([distances - least, room]).clip(0),
    )


def _in_sight(
    outline: Polygons, batch: Ints, bevelled: Bools, boxes: Ints, reach: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """The pairs of an edge of the batch and one that faces it: 1 across a space or −1 across a shape, and how far."""
    a, b = overlapping(grown(boxes[batch], reach), boxes, 2 * reach)
    once = (batch[a] < b) | ~bevelled[b]
    a, b = batch[a[once]], b[once]
    facing = (outline.normals[a] * outline.normals[b]).sum(1) < -_OPPOSED
    a, b = a[facing], b[facing]
    gaps = _shortest(outline, a, b)
    distances = np.hypot(*gaps.T)
    ahead, behind = (gaps * outline.normals[a]).sum(1), -(gaps * outline.normals[b]).sum(1)
    seen = (ahead * behind > 0) & (np.maximum(abs(ahead), abs(behind)) > distances / 2)
    return a[seen], b[seen], np.sign(ahead[seen]), distances[seen]


def _shortest(outline: Polygons, a: Ints, b: Ints) -> Floats:
    """The shortest vector from each edge a to its edge b, which it does not cross."""

    def from_edge(edges: Ints, vertices: Ints) -> Floats:
        offsets = (outline.vertices[vertices] - outline.vertices[edges]).astype(float)
        along = (offsets * outline.tangents[edges]).sum(1).clip(0, outline.lengths[edges])
        rest: Floats = offsets - along[:, None] * outline.tangents[edges]
        return rest

    ends = outline.following
    vectors = np.array([from_edge(a, b), from_edge(a, ends[b]), -from_edge(b, a), -from_edge(b, ends[a])])
    shortest: Floats = vectors[(vectors**2).sum(2).argmin(0), np.arange(len(a))]
    return shortest

"""Where the rule table would put assists, before any conflict among them is settled.

Every length is a whole number of mask grid steps, so that mirrored surroundings give exactly mirrored candidates.
"""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Bools, Ints, expand
from fullchip.correct.fragments.cuts import Cuts, Lines, cut_reach, joined_cuts, laid_cuts
from fullchip.correct.fragments.edges import on_grid
from fullchip.geometry.boxes import bounds_of, grown
from fullchip.geometry.index import overlapping
from fullchip.geometry.spans import net_spans, point_keys, spans_above
from fullchip.geometry.window import Window
from fullchip.metrology.sites import real_edges
from fullchip.recipe.settings import Recipe

_APART = 1.4  # least spaces from a contact's side assist to its corner's; were they rivals, the corner would go bare
_BATCH = 20_000  # boxes whose neighbours are held at once; beside a ragged edge each has hundreds


@dataclass(frozen=True, eq=False)
class Rules:
    """The recipe's table in a window's unit."""

    grid: int
    distances: Ints
    half_widths: Ints
    extension: int
    length: int
    clearance: int
    shared_within: int
    space: int
    least_width: int
    least_length: int
    least_area: float

    @classmethod
    def of(cls, recipe: Recipe, window: Window) -> "Rules":
        table, grid_nm = recipe.assist, recipe.mask.grid_nm
        grid = window.units(grid_nm)

        def whole(length_nm: float) -> int:
            return int(np.ceil(length_nm / grid_nm - 1e-6)) * grid

        space, least_width = 2 * whole(recipe.assist_space_nm / 2), whole(recipe.assist_width_nm)
        half_widths = np.array([whole(max(width, recipe.assist_width_nm) / 2) for width in table.widths_nm])
        return cls(
            grid=grid,
            distances=np.array([whole(distance) for distance in table.distances_nm]),
            half_widths=half_widths,
            extension=whole(table.extension_nm),
            length=max(whole(table.length_nm), 2 * (space + max(least_width, whole(table.min_length_nm)))),
            clearance=max(whole(table.clearance_nm), space + grid),
            shared_within=max(whole(table.shared_within_nm), 2 * int(half_widths.max()) + space + 2 * grid),
            space=space,
            least_width=least_width,
            least_length=whole(table.min_length_nm),
            least_area=recipe.assist_area_nm2 / window.unit_nm**2,
        )


def bars(window: Window, rules: Rules, recipe: Recipe) -> Ints:
    """Boxes along the edges, as many rings of them as each space has room for, cut into dashes."""
    straight = real_edges(window) & ~window.target.slanted
    edges = on_grid(window.target.edges[straight], rules.grid)
    dashes = []
    for axis, order in enumerate(([0, 1, 2, 3], [1, 0, 3, 2])):
        ceilings, floors = net_spans(edges[:, order])[:: 1 - 2 * axis]  # swapping x and y turns the rings round
        flip = np.array([1, 1, -1, 1])
        rows = np.concatenate(
            [_rings(floors, ceilings, rules), _rings(ceilings * flip[:3], floors * flip[:3], rules) * flip]
        )
        x0, x1, twice_y, half_width = _dashes(_union(rows), axis, window, rules, recipe).T
        below, above = twice_y // (2 * rules.grid) * rules.grid, -(-twice_y // (2 * rules.grid)) * rules.grid
        dashes.append(np.column_stack([x0, below - half_width, x1, above + half_width])[:, order])
    return np.concatenate(dashes)


def spots(window: Window, rules: Rules, recipe: Recipe) -> list[Ints]:
    """For each ring, boxes before short sides and on the diagonals of convex corners, if no shape stands between.

    Those before a contact's sides stop short of its corners' squares, unless they would then be too small.
    """
    target, real = window.target, real_edges(window)
    edges, normals = on_grid(target.edges, rules.grid), target.normals.astype(np.int64)
    straight = real & ~target.slanted
    convex = (target.turns > 0) & straight & straight[target.preceding]
    sides = convex & convex[target.following] & (target.lengths <= rules.length)
    corners = convex & recipe.assist.corners
    bases = np.concatenate([bounds_of(edges[sides]), np.tile(edges[corners, :2], 2)])
    ways = np.concatenate([normals[sides], (normals + normals[target.preceding])[corners]])
    is_corner = ways.all(1, keepdims=True)

    of_contact = sides & sides[target.following] & sides[target.preceding] & recipe.assist.corners
    lengths = np.append(np.where(of_contact, target.lengths, -np.inf)[sides], np.zeros(corners.sum()))

    boxes, short, apart = [], rules.extension, round(_APART * rules.space / rules.grid) * rules.grid
    for distance, half_width in zip(rules.distances, rules.half_widths, strict=True):
        diagonal = on_grid(0.6 * distance, rules.grid)  # a corner prints rounded, so its assist stands a little nearer
        half_square = on_grid(max(1.3 * half_width, rules.least_area**0.5 / 2 + rules.grid), rules.grid)
        short = min(short, max(int(diagonal) - int(half_square) - apart, 0))
        may_be_short = lengths + 2 * short >= max(rules.least_length, rules.least_area / (2 * half_width))
        extensions = np.where(may_be_short, short, rules.extension)[:, None]
        halves = np.where(is_corner, half_square, np.where(ways == 0, extensions, half_width))
        centres = bases + np.tile(ways * np.where(is_corner, diagonal, distance), 2)
        sight = bounds_of(
            np.hstack([(bases[:, :2] + bases[:, 2:]) // 2 + ways * rules.grid, (centres[:, :2] + centres[:, 2:]) // 2])
        )
        blocked = overlapping(grown(sight, 1), bounds_of(target.edges[straight]), 2 * rules.length)[0]
        boxes.append(np.delete(centres + np.hstack([-halves, halves]), blocked, axis=0))
    return boxes


def shared(boxes: Ints, rules: Rules) -> Ints:
    """One box midway between each two that are near enough to become one."""
    doubled_centres = np.tile(boxes[:, :2] + boxes[:, 2:], 2)
    a, b = overlapping(grown(doubled_centres, 2 * rules.shared_within), doubled_centres, 4 * rules.shared_within)
    steps = (boxes[a[a < b]] + boxes[b[a < b]]) // rules.grid
    midway: Ints = np.hstack([steps[:, :2] // 2, -(-steps[:, 2:] // 2)]) * rules.grid
    return midway


def is_clear(boxes: Ints, edges: Ints, rules: Rules) -> Bools:
    """Which boxes keep their distance from the drawn edges, which are given as boxes too."""
    clear = np.ones(len(boxes), bool)
    for first in range(0, len(boxes), _BATCH):
        box, edge = overlapping(grown(boxes[first : first + _BATCH], rules.clearance), edges, rules.length)
        box += first
        own, drawn = boxes.take(box, 0).T, edges.take(edge, 0).T
        x, y = (np.maximum(own[k] - drawn[k + 2], drawn[k] - own[k + 2]).clip(0) for k in (0, 1))
        clear[box[(x * x + y * y < rules.clearance**2) | (np.maximum(x, y) <= rules.space)]] = False
    return clear


def _rings(floors: Ints, ceilings: Ints, rules: Rules) -> Ints:
    """Rows of x0, x1, twice y and half width, for the bars above the floors. Floors and ceilings are x0, x1, y."""
    widest = int(2 * rules.distances[-1] + rules.shared_within)
    floor, ceiling = spans_above(floors, ceilings, widest)
    covered = np.column_stack(
        [np.maximum(floors[floor, 0], ceilings[ceiling, 0]), np.minimum(floors[floor, 1], ceilings[ceiling, 1])]
    )
    ends = point_keys(floors[:, :2], np.arange(len(floors))[:, None])
    covered_ends = point_keys(covered, floor[:, None])
    keys = np.unique(np.concatenate([ends, covered_ends]))

    # Between two keys of one floor, the space above it is the same throughout.
    first, last = np.searchsorted(keys, covered_ends).T
    pair, rank = expand(last - first)
    spaces = np.full(len(keys), widest)
    np.minimum.at(spaces, first[pair] + rank, (ceilings[ceiling, 2] - floors[floor, 2])[pair])
    piece = np.flatnonzero(np.diff(keys >> 32) == 0)
    x, y, space = (keys & 0xFFFFFFFF) - 2**31, floors[keys[piece] >> 32, 2], spaces[piece]

    rows, inner = [], 0
    for distance, half_width in zip(rules.distances, rules.half_widths, strict=True):
        own = space >= 2 * distance + rules.shared_within
        fitting = np.minimum(half_width, (space // 2 - rules.clearance) // rules.grid * rules.grid)
        middle = ~own & (space >= 2 * (inner + rules.shared_within) if inner else 2 * fitting >= rules.least_width)
        level = 2 * y + np.where(own, 2 * distance, space)
        rows.append(np.column_stack([x[piece], x[piece + 1], level, np.where(own, half_width, fitting)])[own | middle])
        inner = distance
    return np.concatenate(rows)


def _union(rows: Ints) -> Ints:
    """Rows as of `_rings`, with those of one level and width joined where they meet or overlap."""
    _, first, line = np.unique(point_keys(rows[:, 2], rows[:, 3]), return_index=True, return_inverse=True)
    keys, place = np.unique(point_keys(rows[:, :2], line[:, None]).ravel(), return_inverse=True)
    covered = np.cumsum(np.bincount(place, np.tile([1, -1], len(rows)))) > 0
    ends = keys[np.diff(covered, prepend=False)].reshape(-1, 2)
    return np.hstack([(ends & 0xFFFFFFFF) - 2**31, rows[first[ends[:, 0] >> 32], 2:]])


def _dashes(spans: Ints, axis: int, window: Window, rules: Rules, recipe: Recipe) -> Ints:
    x0, x1, y, _ = spans.T
    starts, lengths = np.column_stack([x0, y // 2])[:, :: 1 - 2 * axis], (x1 - x0).astype(float)
    lines = Lines(starts, np.tile(np.eye(2)[axis], (len(spans), 1)), lengths, x0 > 0, x1 < window.frame[2 + axis])
    every = np.arange(len(spans))
    cuts = laid_cuts(lines, window, 0, rules.length, cut_reach(window, recipe))
    line, along = joined_cuts(cuts, Cuts(every, 0 * lengths), Cuts(every, lengths))
    first = np.flatnonzero((np.diff(line) == 0) & (np.diff(along) >= rules.space + rules.least_width))
    start, stop = (on_grid(x0[line[first]] + along[index], rules.grid) for index in (first, first + 1))
    return np.column_stack([start + rules.space // 2, stop - rules.space // 2, spans[line[first], 2:]])

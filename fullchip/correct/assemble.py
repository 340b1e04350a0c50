"""A window's final mask, from its own correction and its neighbours'."""

from collections.abc import Sequence

import numpy as np

from fullchip.arrays import Bools, Ints
from fullchip.correct.cuts import Cuts
from fullchip.correct.fragments import fragmented
from fullchip.correct.limits import mask_limits
from fullchip.correct.opc import Correction
from fullchip.layout.polygons import Mask, Polygons, Role
from fullchip.layout.window import Window
from fullchip.recipe.settings import Recipe

Part = tuple[Correction, tuple[int, int]]  # with the shift from its coordinates to the window's


def mask_reach_nm(recipe: Recipe) -> float:
    """How far from a drawn edge the mask may lie."""
    return recipe.opc.max_move_nm + recipe.mask.grid_nm


def assemble_mask(window: Window, parts: Sequence[Part], recipe: Recipe) -> Mask:
    """The mask of the whole frame. An edge that no part has corrected stays as drawn.

    Each tile kept the mask rules against its own guess at its neighbours' moves. They are applied once more to the
    true moves, by a rule so local that both sides of a seam come to the same mask.
    """
    bounds = window.frame.x1, window.frame.y1
    edges = np.concatenate([np.empty((0, 4), np.int64), *(part.fragments + np.tile(shift, 2) for part, shift in parts)])
    moves = np.concatenate([np.empty(0, np.int32), *(part.moves for part, _ in parts)])
    cut = edges.clip(0, np.tile(bounds, 2))
    seen = (cut[:, :2] != cut[:, 2:]).any(1) & ((cut == edges) | (edges[:, :2] != edges[:, 2:])[:, [0, 1, 0, 1]]).all(1)
    starts, stops = _stations(cut[seen])

    marks = np.unique(np.concatenate([starts, stops]))
    edge_starts, edge_stops = _stations(window.target.edges)
    edge, inside = _holding(edge_starts + 1, edge_stops, marks)
    order = np.argsort(edge[inside], kind="stable")
    edge, marks = edge[inside][order], marks[inside][order]
    fragments = fragmented(window, Cuts(edge, (marks - edge_starts[edge]).astype(float)), recipe)

    owner, found = _holding(starts, stops, _stations(fragments.outline.edges)[0])
    wanted = np.zeros(len(fragments))
    wanted[found] = moves[seen][owner[found]]
    final = mask_limits(fragments, window.unit_nm, recipe).obeyed(wanted).astype(np.int64)
    main = fragments.polygons(final, window.units(recipe.mask.grid_nm), bounds)
    return {Role.MAIN: main, Role.ASSIST: Polygons.from_rings([])}


def _stations(edges: Ints) -> tuple[Ints, Ints]:
    """A number for each edge's start and for its end. Numbers rise along an edge, and no two lines share any."""
    x0, y0, x1, y1 = edges.astype(np.int64).T
    upright, backward = x0 == x1, x1 + y1 < x0 + y0
    along = np.where(upright, y0, x0)
    starts = ((4 * np.where(upright, x0, y0) + 2 * upright + backward - 2**32) << 31) + np.where(
        backward, 2**31 - 1 - along, along
    )
    return starts, starts + abs(x1 - x0) + abs(y1 - y0)


def _holding(starts: Ints, stops: Ints, stations: Ints) -> tuple[Ints, Bools]:
    """Which of some disjoint half-open ranges holds each station, and whether any does."""
    if not len(starts):
        return np.zeros(len(stations), np.int64), np.zeros(len(stations), bool)
    order = np.argsort(starts)
    index = order[np.searchsorted(starts[order], stations, "right") - 1]
    return index, (starts[index] <= stations) & (stations < stops[index])

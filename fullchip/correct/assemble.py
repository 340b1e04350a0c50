"""A window's final mask, from its own correction and its neighbours'."""

from collections.abc import Sequence

import numpy as np

from fullchip.arrays import Bools, Ints
from fullchip.correct.cuts import Cuts, joined_cuts
from fullchip.correct.fragments import Fragments, fragmented
from fullchip.correct.limits import mask_limits
from fullchip.correct.opc import Correction
from fullchip.correct.seeds import Seeds
from fullchip.layout.polygons import Mask, Role
from fullchip.layout.regions import merged
from fullchip.layout.window import Window
from fullchip.recipe.settings import Recipe

Part = tuple[Correction, tuple[int, int]]  # with the shift from its coordinates to the window's


def mask_reach_nm(recipe: Recipe) -> float:
    """How far from a drawn edge the mask may lie."""
    assist = recipe.assist
    seeds_nm = assist.distances_nm[-1] + assist.shared_within_nm + assist.extension_nm + max(assist.widths_nm)
    bias_nm = float(np.max(recipe.retarget.bias_nm, initial=0))
    return bias_nm + recipe.opc.max_move_nm + recipe.mask.grid_nm + assist.enabled * seeds_nm


def assemble_mask(window: Window, parts: Sequence[Part], recipe: Recipe) -> Mask:
    """The mask of the whole frame. An edge that no part has corrected stays as drawn.

    Each tile kept the mask rules against its own guess at its neighbours' moves. They are applied once more to the
    true moves, by a rule so local that both sides of a seam come to the same mask.
    """
    bounds, grid = (window.frame.x1, window.frame.y1), window.units(recipe.mask.grid_nm)
    main, main_moves = _main_fragments(window, parts, recipe)
    seeds, seed_moves = _seeds(window, parts, recipe)
    assists = seeds.fragments()
    limits = mask_limits(main + assists, window.unit_nm, recipe)
    moves = limits.obeyed(np.concatenate([main_moves, seed_moves.ravel()]).astype(float)).astype(np.int64)
    boxes = assists.polygons(moves[len(main) :], grid, bounds)
    return {
        Role.MAIN: main.polygons(moves[: len(main)], grid, bounds),
        Role.ASSIST: merged(boxes) if seeds.joints.any() else boxes,
    }


def _main_fragments(window: Window, parts: Sequence[Part], recipe: Recipe) -> tuple[Fragments, Ints]:
    """The target, cut as the parts cut it, and each fragment's move."""
    edges = np.concatenate([np.empty((0, 4), np.int64), *(part.fragments + np.tile(shift, 2) for part, shift in parts)])
    moves = np.concatenate([np.empty(0, np.int32), *(part.moves for part, _ in parts)])
    cut, runs_along = edges.clip(0, np.tile(window.frame[2:], 2)), np.tile(edges[:, :2] != edges[:, 2:], 2)
    seen = (cut[:, :2] != cut[:, 2:]).any(1) & ((cut == edges) | runs_along).all(1)
    starts, stops = _stations(cut[seen])

    marks = np.unique(np.concatenate([starts, stops]))
    edge_starts, edge_stops = _stations(window.target.edges)
    edge, inside = _holding(edge_starts + 1, edge_stops, marks)
    cuts = joined_cuts(Cuts(edge[inside], (marks[inside] - edge_starts[edge[inside]]).astype(float)))
    fragments = fragmented(window, cuts, recipe)

    owner, found = _holding(starts, stops, _stations(fragments.outline.edges)[0])
    wanted = np.zeros(len(fragments), np.int32)
    wanted[found] = moves[seen][owner[found]]
    return fragments, wanted


def _seeds(window: Window, parts: Sequence[Part], recipe: Recipe) -> tuple[Seeds, Ints]:
    """The parts' assists that may reach into the frame, and their moves."""
    none = Seeds.none()
    boxes = np.concatenate([none.boxes, *(part.seeds + np.tile(shift, 2) for part, shift in parts)])
    joints = np.concatenate([none.joints, *(part.seed_joints > 0 for part, _ in parts)])
    moves = np.concatenate([none.boxes, *(part.seed_moves for part, _ in parts)])
    seen = (boxes[:, 2:] > 0).all(1) & (boxes[:, :2] < window.frame[2:]).all(1)
    return Seeds(boxes[seen], joints[seen]), moves[seen]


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

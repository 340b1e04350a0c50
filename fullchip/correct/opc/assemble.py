"""A window's final mask, from its own correction and its neighbours'."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fullchip.arrays import Floats, Ints, dot
from fullchip.correct.fragments.edges import Fragments, split_at
from fullchip.correct.fragments.jogs import Jogs
from fullchip.correct.fragments.mrc import MrcLimits, mrc_limits
from fullchip.correct.fragments.probes import near_core
from fullchip.correct.opc.window import Correction
from fullchip.correct.resist_target import sizing_nm
from fullchip.correct.sraf.ribbons import with_ribbons
from fullchip.correct.sraf.seeds import Seeds
from fullchip.geometry.booleans import merged, snapped
from fullchip.geometry.boxes import bounds_of, grown
from fullchip.geometry.index import overlapping
from fullchip.geometry.mrc import mrc_violations
from fullchip.geometry.polygons import Mask, Polygons, Role
from fullchip.geometry.spans import point_keys
from fullchip.geometry.window import Window
from fullchip.metrology.assist_rules import large_enough
from fullchip.recipe.settings import Recipe

Part = tuple[Correction, tuple[int, int]]  # with the shift from its coordinates to the window's


def mask_reach_nm(recipe: Recipe) -> float:
    """How far from a drawn edge the mask may lie."""
    assist = recipe.assist
    seeds_nm = assist.distances_nm[-1] + assist.shared_within_nm + assist.extension_nm + max(assist.widths_nm)
    bias_nm = float(np.max(recipe.retarget.bias_nm, initial=0)) + max(sizing_nm(recipe), 0)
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
    if recipe.least_jog_nm:
        tooth = grid * int(np.ceil(recipe.mask.rule_nm / recipe.mask.grid_nm))
        main, main_moves = Jogs(main, window.unit_nm, recipe).cut_for_teeth(main_moves, tooth)
    fragments = main + assists
    limits = mrc_limits(fragments, window.unit_nm, recipe)
    moves = limits.obeyed(np.concatenate([main_moves, seed_moves.ravel()]).astype(float)).astype(np.int64)
    if recipe.least_jog_nm:
        moves = _without_low_jogs(fragments, moves.astype(float), limits, window, recipe).astype(np.int64)
    boxes = assists.polygons(moves[len(main) :], grid, bounds)
    polygons = (
        partial(_checked, main, window, recipe) if main.rule else partial(main.polygons, grid=grid, bounds=bounds)
    )
    bars = large_enough(merged(boxes) if seeds.joints.any() else boxes, window.unit_nm, recipe)
    mask = {Role.MAIN: polygons(moves[: len(main)]), Role.ASSIST: bars}
    return with_ribbons(mask, (part.ribbons.shifted(by) for part, by in parts), window, recipe)


def _without_low_jogs(fragments: Fragments, moves: Floats, limits: MrcLimits, window: Window, recipe: Recipe) -> Floats:
    """A mask rule holds at any cost. A low jog that only `opc.min_jog_nm` forbids stays if no tooth has room."""
    jogs = Jogs(fragments, window.unit_nm, recipe)
    moves = jogs.toothed(moves, limits)
    if not recipe.mask.min_jog_nm:
        return moves
    return jogs.drawn_back(moves, limits, near_core(window, recipe).holds(fragments.midpoints))


def _checked(fragments: Fragments, window: Window, recipe: Recipe, moves: Ints) -> Polygons:
    """The mask of a drawing with slanted edges, whose limits are not exact: where it breaks a rule, moves shrink."""
    mask, frame, boxes = recipe.mask, window.frame, bounds_of(fragments.outline.edges)
    width, space, grid = (window.units(length) for length in (mask.min_width_nm, mask.min_space_nm, mask.grid_nm))
    inner = frame.grown(-window.units(2 * recipe.opc.max_move_nm))  # at the rim, the frame's cut makes false errors
    for share in (0.9, 0.8, 0.7, 0.5, 0, 0):
        polygons = snapped(fragments.polygons(moves, grid, frame[2:]), grid)
        errors = mrc_violations(polygons, width, space, frame)
        errors = errors[inner.holds(errors[:, :2])].astype(np.int64)
        error, near = overlapping(grown(errors, window.units(recipe.opc.max_move_nm) + width), boxes, 10 * width)
        gaps = np.maximum(errors[error, :2] - boxes[near, 2:], boxes[near, :2] - errors[error, 2:]).max(1)
        near = near[(gaps <= abs(moves[near]) * grid + width) & (moves[near] != 0)]
        if not len(near):
            return polygons
        moves = moves.copy()
        moves[near] = share * moves[near]
    return snapped(fragments.polygons(moves, grid, frame[2:]), grid)


def _main_fragments(window: Window, parts: Sequence[Part], recipe: Recipe) -> tuple[Fragments, Ints]:
    """The target, cut at the very points at which the parts cut it, and each fragment's move."""
    target = window.target
    pieces = np.concatenate([np.empty((0, 4), np.int64), *(part.fragments + np.tile(by, 2) for part, by in parts)])
    moves = np.concatenate([np.empty(0, np.int32), *(part.moves for part, _ in parts)])
    piece, edge, spans = _lying_on(pieces, target, window.units(recipe.opc.fragment_nm) * 4)

    # Two tiles see a slanted edge rounded differently by their frames, so their cuts at a seam differ a little.
    blur = np.where(target.slanted, window.units(recipe.opc.fragment_nm) / 10, 0)
    lines, along, points = np.repeat(edge, 2), spans.ravel(), pieces.take(piece, 0).reshape(-1, 2)
    inside = np.flatnonzero((along > blur[lines]) & (along < (target.lengths - blur)[lines]))
    keys = point_keys(np.rint(along).astype(np.int64), lines)
    order = inside[np.argsort(keys[inside], kind="stable")]
    order = order[np.diff(keys[order], prepend=-1) > blur[lines[order]]]
    fragments = split_at(window, lines[order], points.take(order, 0), recipe)

    line = np.repeat(np.arange(len(blur)), np.bincount(lines[order], minlength=len(blur)) + 1)
    middles = dot(fragments.midpoints - target.vertices.take(line, 0), target.tangents.take(line, 0))
    wanted, by_start = np.zeros(len(fragments), np.int32), np.argsort(keys[::2], kind="stable")
    if len(by_start):
        owner = by_start[np.searchsorted(keys[::2][by_start], point_keys(middles.astype(np.int64), line), "right") - 1]
        found = (edge[owner] == line) & (spans[owner, 0] <= middles) & (middles < spans[owner, 1] + 10 * blur[line])
        wanted[found] = moves[piece[owner[found]]]
    return fragments, wanted


def _lying_on(pieces: Ints, target: Polygons, cell: int) -> tuple[Ints, Ints, Floats]:
    """The pieces (n, 4) that run along an edge of the target: each one's index, its edge, and its span along that."""
    piece, edge = overlapping(grown(bounds_of(pieces), 1), bounds_of(target.edges), cell)
    x0, y0, x1, y1 = (pieces.take(piece, 0) - np.tile(target.vertices, 2).take(edge, 0)).T
    tx, ty = target.tangents.take(edge, 0).T
    start, stop, aside = (
        x0 * tx + y0 * ty,
        x1 * tx + y1 * ty,
        np.maximum(abs(x0 * ty - y0 * tx), abs(x1 * ty - y1 * tx)),
    )
    on = (aside <= 2 * (tx * ty != 0)) & (np.minimum(stop, target.lengths[edge]) - start.clip(0) > 0.5)
    return piece[on], edge[on], np.column_stack([start[on], stop[on]])


def _seeds(window: Window, parts: Sequence[Part], recipe: Recipe) -> tuple[Seeds, Ints]:
    """The parts' assists that may reach into the frame, and their moves."""
    none = Seeds.none()
    boxes = np.concatenate([none.boxes, *(part.seeds + np.tile(shift, 2) for part, shift in parts)])
    joints = np.concatenate([none.joints, *(part.seed_joints > 0 for part, _ in parts)])
    moves = np.concatenate([none.boxes, *(part.seed_moves for part, _ in parts)])
    seen = (boxes[:, 2:] > 0).all(1) & (boxes[:, :2] < window.frame[2:]).all(1)
    seeds, moves = Seeds(boxes[seen], joints[seen]), moves[seen]
    return _parted(seeds, moves, window, recipe) if recipe.least_jog_nm else seeds, moves


def _parted(seeds: Seeds, moves: Ints, window: Window, recipe: Recipe) -> Seeds:
    """The seeds, with a gap in each bar whose two parts would meet at a seam with a low jog."""
    boxes, joints, grid = seeds.boxes.copy(), seeds.joints.copy(), window.units(recipe.mask.grid_nm)
    half_gap = grid * int(np.ceil(recipe.assist_space_nm / 2 / recipe.mask.grid_nm))
    for axis, (ahead, behind, flanks) in enumerate([(1, 3, [0, 2]), (2, 0, [1, 3])]):
        a, b = np.flatnonzero(joints[:, ahead]), np.flatnonzero(joints[:, behind])
        ends, starts = (
            point_keys(boxes[a, axis + 2], boxes[a, 1 - axis]),
            point_keys(boxes[b, axis], boxes[b, 1 - axis]),
        )
        _, i, j = np.intersect1d(ends, starts, return_indices=True)
        heights_nm = abs(moves[a[i]] - moves[b[j]])[:, flanks] * recipe.mask.grid_nm
        is_low = ((heights_nm > 0) & (heights_nm < recipe.least_jog_nm)).any(1)
        a, b = a[i[is_low]], b[j[is_low]]
        boxes[a, axis + 2] -= half_gap
        boxes[b, axis] += half_gap
        joints[a, ahead] = joints[b, behind] = False
    return Seeds(boxes, joints)

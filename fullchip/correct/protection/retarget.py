"""The target that protection asks for, as far as the layer's own limits allow.

A print cannot follow a short step, so an edge moves along a stretch round each point, with no short piece left between
two stretches or before a corner. The new edges are what correction aims at, and what verification judges.

      ______________________                _____________
     |                      |______________|             |______
     |     []        []                           []
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fullchip.arrays import Floats, Ints, expand
from fullchip.correct.fragments.cuts import Cuts
from fullchip.correct.fragments.edges import fragmented
from fullchip.correct.fragments.mrc import mrc_limits
from fullchip.correct.opc.markers import frozen_under_markers
from fullchip.correct.protection.needs import Needs
from fullchip.geometry.window import Window
from fullchip.recipe.settings import Recipe

PROTECTION_SETTINGS = (
    *("optics.wavelength_nm", "optics.na", "mask", "assist", "method", "opc.min_jog_nm", "tiles.halo_nm", "verify"),
)
_RAMP = 1.2  # corner zones, on each side of a point
_SHORTEST = 3  # corner zones: of a piece that stays behind
_ROOM = 1.5  # times the least printed neck: the width and space that the target keeps
_FARTHEST = 0.5  # of the search for an edge


def protected(window: Window, needs: Sequence[Needs], recipe: Recipe) -> Window:
    """Two needs of one place add up only if they are opposed."""
    if not len(joined := Needs.joined(needs)):
        return window
    grid_nm = recipe.mask.grid_nm
    least = max(math.ceil(recipe.least_jog_nm / grid_nm), 1)  # moves differ by whole jogs
    steps = np.sign(joined.move) * least * np.ceil(abs(joined.move) * window.unit_nm / grid_nm / least - 1e-6)
    edge, starts, levels = _levels(*_stretches(replace(joined, move=steps), window, recipe), window)
    fragments = fragmented(window, Cuts(edge[starts > 0], starts[starts > 0]), recipe)
    fragments = frozen_under_markers(fragments, window)
    rules = {
        name: max(getattr(recipe.mask, name), _ROOM * recipe.verify.min_neck_nm)
        for name in ("min_width_nm", "min_space_nm")
    }
    roomy = recipe.model_copy(update={"mask": recipe.mask.model_copy(update=rules)})
    moves = mrc_limits(fragments, window.unit_nm, roomy, _FARTHEST * recipe.verify.search_nm).obeyed(levels)
    return replace(window, target=fragments.polygons(moves.astype(np.int64), window.units(grid_nm), window.frame[2:]))


def _stretches(needs: Needs, window: Window, recipe: Recipe) -> tuple[Ints, Floats, Floats, Floats]:
    """Edge, start, stop and move. They overlap. Each reaches on to those nearby that move at least as far."""
    zone, lengths = window.units(recipe.verify.corner_zone_nm), window.target.lengths[needs.edge]
    starts, stops = needs.along - _RAMP * zone, needs.along + _RAMP * zone
    keys, reach = needs.edge + 1j * needs.along, (2 * _RAMP + _SHORTEST) * zone
    order = np.argsort(keys)
    firsts, lasts = (np.searchsorted(keys[order], keys + 1j * way * reach) for way in (-1, 1))
    one, rank = expand(lasts - firsts)
    other = order[firsts[one] + rank]
    is_higher = needs.move[other] / needs.move[one] >= 1
    np.minimum.at(starts, one[is_higher], needs.along[other[is_higher]])
    np.maximum.at(stops, one[is_higher], needs.along[other[is_higher]])
    starts, stops = (
        np.where(starts < _SHORTEST * zone, 0, starts),
        np.where(stops > lengths - _SHORTEST * zone, lengths, stops),
    )
    return needs.edge, starts, stops, needs.move


def _levels(edge: Ints, starts: Floats, stops: Floats, moves: Floats, window: Window) -> tuple[Ints, Floats, Floats]:
    """All the target's edges, in pieces that move as one: each one's edge, start and move."""
    lengths = window.target.lengths
    ends = [edge + 1j * np.rint(along) for along in (starts, stops)]
    keys = np.unique(np.concatenate([np.arange(len(lengths)) + 0j, ends[0], ends[1][stops < lengths[edge]]]))
    firsts, lasts = (np.searchsorted(keys, end) for end in ends)
    stretch, rank = expand(lasts - firsts)
    outward, inward = np.zeros((2, len(keys)))
    np.maximum.at(outward, firsts[stretch] + rank, moves[stretch])
    np.minimum.at(inward, firsts[stretch] + rank, moves[stretch])
    kept = (keys.imag == 0) | (np.diff(outward + inward, prepend=0) != 0)
    return keys.real[kept].astype(np.int64), keys.imag[kept], (outward + inward)[kept]

"""The levels of a clean mask: few jogs, none of them low, and those of a wire's two sides in line.

The cost is the squared EPE, by the MEEF matrix, plus a price for each jog. For one edge, with all others held, dynamic
programming finds its least over every way to level the edge's fragments on the mask grid, so a run moves as one and a
jog may slide to another cut. Edges take turns, and each makes up for what its neighbours had to round. A fixed number
of sweeps keeps the solve local.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from fullchip.arrays import Bools, Floats, Ints, offsets_of
from fullchip.correct.fragments.edges import Fragments, Kind
from fullchip.correct.fragments.jogs import Chains, Jogs, facing_cuts
from fullchip.correct.fragments.moving_mask import MovingMask
from fullchip.correct.fragments.probes import place_probes
from fullchip.correct.opc.coupling import meef_matrix
from fullchip.correct.opc.targets import room_nm
from fullchip.geometry.window import Window
from fullchip.jit import compiled, inlined
from fullchip.litho.exposure import Exposure
from fullchip.litho.process import Process
from fullchip.recipe.settings import Recipe
from fullchip.vectors import LANES, Memory, Value, emitted, loop

# Emitted code: fc70a5d8

_TURNS = 4
_IN_LINE, _SLIVER = 0.2, 3.0  # the price of a jog that faces another exactly or nearly, over that of a lone one
_SETTLING = 0.5  # added with each image to the price of opening or closing a jog, so that the last changes little
_FORBIDDEN = 1e4  # the price of a jog that is too low
_WARY = 0.9  # the share of the safe error beyond which a probe's weight grows
_ALARM = 10  # and how fast
_FASTEST = 3  # the most that a weight gains in a sweep, over itself; high jogs would overshoot at that pace
_MOST_CARE = 14  # the greatest weight of a probe; with more, one that cannot be helped spoils its neighbours
_DOUBT = 0.15  # the share of a fragment's own stiffness that holds it to the last image, as the matrix is rough
_LINK = 0.22  # the share of a fragment's stiffness that it has in common with each neighbour

# Lengths are for ArF immersion and a least jog of 2 nm. They scale with wavelength / NA, and errors with the jog.
_PRICE_NM3 = 110  # of a jog: squared EPE times the length of edge that has it
_HALF_SPAN_NM = 3  # of the difference that gives the image's slope
_CORNER_NM = 25  # the length of edge that a probe stands for beside a corner or on a line end
_TIGHT_NM = 0.75  # a probe with only this much room starts with twice the weight
_OVERSTEP_NM = 0.25  # and its weight doubles after a sweep that ends this far outside its room
_TETHER = 0.02  # the pull back to where a fragment lay in the last image, which holds moves that the image hardly feels


class _Turn(NamedTuple):
    chains: Chains
    meef: csr_array  # [fragment of the chains, probe]
    transposed: csc_array
    squares: csr_array
    together: Floats  # how each probe answers when all of them move alike
    moving: Bools


class Levels:
    """Within, moves and errors are in steps of the mask grid."""

    def __init__(
        self, mask: MovingMask, jogs: Jogs, exposure: Exposure, window: Window, recipe: Recipe, process: Process
    ) -> None:
        main, unit_nm, scale = mask.main, window.unit_nm, recipe.scale
        self._mask, self._recipe, self._jogs = mask, recipe, jogs
        self._grid_nm = recipe.mask.grid_nm
        self._settled, self._overstep = 0.0, _OVERSTEP_NM * scale / self._grid_nm
        self._probes = probes = place_probes(main, window, recipe, to_ends=True).distinct()
        at_corners_nm, slopes = probes.linearised(exposure.under(process.corners), _HALF_SPAN_NM * scale)
        self._aim, self._low, self._high, self._safe = room_nm(probes, at_corners_nm, window, recipe) / self._grid_nm
        rounded = probes.beside_inner_corner(main, unit_nm, recipe)  # these need only stay in their room
        self._aim[rounded] = np.maximum(self._aim, np.minimum(at_corners_nm[0] / self._grid_nm, self._high / 2))[
            rounded
        ]
        room = np.minimum(self._aim - self._low, self._high - self._aim) * self._grid_nm
        self._care = 1 + (_TIGHT_NM * recipe.jog_coarseness**0.5 / (room / scale).clip(0.2)) ** 2

        lengths_nm = main.outline.lengths * unit_nm
        stands_for_nm = np.where(main.kinds[probes.fragment] == Kind.RUN, 0, _CORNER_NM * scale).clip(probes.lengths_nm)
        price_nm3 = _PRICE_NM3 * scale**3 * recipe.jog_coarseness**1.5
        per_price = self._grid_nm**2 / price_nm3
        self._weights, self._tether = stands_for_nm * per_price, _TETHER * lengths_nm * per_price
        self._facing = facing_cuts(main, unit_nm, recipe)

        turn = _turns(jogs.chains, main, unit_nm)
        chains, ends = jogs.chains[np.argsort(turn, kind="stable")], offsets_of(np.bincount(turn, minlength=_TURNS))
        matrix = meef_matrix(main.outline.edges.take(chains.fragment, 0) * unit_nm, probes, slopes[0], process)
        self._turns = []
        for rows in map(slice, ends, ends[1:]):
            meef, moving = matrix[rows], np.bincount(chains.fragment[rows], minlength=len(mask.moves)) > 0
            squares = csr_array((meef.data**2, meef.indices, meef.indptr), meef.shape)
            self._turns.append(_Turn(chains[rows], meef, meef.T, squares, meef.sum(0), moving))

    def steps_nm(self, exposure: Exposure, bent_nm: Floats, others_nm: Floats) -> Floats:
        """`bent_nm` is what the fragments' targets add to their errors. Fragments in no chain take the `others_nm`."""
        errors_nm = self._probes.errors_nm(exposure, self._recipe) + bent_nm[self._probes.fragment]
        start: tuple[Floats, Floats] = self._mask.moves, errors_nm / self._grid_nm
        moves, errors = start
        if not self._settled:  # a rehearsal finds the tight places, as a jog that they need is better never closed
            self._mind(self._swept(*start)[1])
            moves, errors = self._swept(*start)
        self._mind(errors)
        moves, errors = self._swept(moves, errors)
        self._settled += _SETTLING
        steps_nm, levelled = others_nm.copy(), self._jogs.chains.fragment
        steps_nm[levelled] = (moves - self._mask.moves)[levelled] * self._grid_nm
        return steps_nm

    def _swept(self, moves: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The moves and the errors that they promise, once every edge has had its turn."""
        moves, weights = moves.copy(), self._weights * self._care.clip(1, _MOST_CARE * self._recipe.jog_coarseness)
        weights, misses = weights.astype(np.float32), (errors - self._aim).astype(np.float32)  # or SciPy would copy
        for turn in self._turns:
            steps = self._levelled(turn, moves, misses, weights) - moves[turn.chains.fragment]
            moves[turn.chains.fragment] += steps
            misses += turn.transposed @ steps.astype(np.float32)
        return moves, misses + self._aim

    def _mind(self, errors: Floats) -> None:
        """Raise the weights of the probes at which an error has left its room or nears a failure."""
        growth = abs(errors - errors.clip(self._low, self._high)) / self._overstep
        growth += _ALARM * (abs(errors) / self._safe.clip(1) - _WARY).clip(0)
        self._care *= 1 + growth.clip(0, _FASTEST / self._recipe.jog_coarseness)

    def _levelled(self, turn: _Turn, moves: Floats, misses: Floats, weights: Floats) -> Floats:
        """The stiffness is that of all the turn's fragments moving alike, so that neighbours do not overshoot."""
        chains, meef, fragment = turn.chains, turn.meef, turn.chains.fragment
        alone, now = turn.squares @ weights, moves[fragment]
        tether = self._tether[fragment] + _DOUBT * alone
        slope = meef @ (weights * misses) + tether * (now - self._mask.moves[fragment])
        stiffness = np.maximum(meef @ (weights * turn.together), 1.5 * alone) + tether

        (mine, theirs, in_line), prices = self._facing, np.ones(len(moves))
        standing = self._jogs.standing(moves)
        faces_jog = standing[theirs]
        prices[mine[faces_jog & ~in_line]] = _SLIVER
        prices[mine[faces_jog & in_line]] = _IN_LINE
        prices = prices[fragment] + self._settled * (1 - 2 * standing[fragment])
        lowest, highest = self._mask.limits.bounds(moves, turn.moving)
        joints = chains.is_first, chains.drawn, prices
        lowest, highest, least = lowest[fragment], highest[fragment], self._jogs.least
        found = _cheapest(now, slope, stiffness, lowest, highest, *joints, least)

        # That cost was a guess. Each stretch that it changes must pay by the true one, unless it broke a rule before.
        change = found - now
        at_probes = turn.transposed @ change.astype(np.float32)
        costs = change * (2 * slope + meef @ (weights * at_probes) + tether * change)
        costs -= _FORBIDDEN * ((now < lowest) | (now > highest) | (now != np.rint(now)))
        by_jogs = _jog_costs(found, *joints, least) - _jog_costs(now, *joints, least)
        stretch = np.cumsum(chains.is_first | (np.roll(change, 1) == 0))
        return np.where(np.bincount(stretch, costs + by_jogs)[stretch] < 0, found, now)


def _jog_costs(moves: Floats, is_first: Bools, drawn: Floats, prices: Floats, least: int) -> Floats:
    heights = abs(drawn + moves - np.roll(moves, 1)) * ~is_first
    return np.where(heights >= least, prices, _FORBIDDEN * (heights > 0))


def _turns(chains: Chains, main: Fragments, unit_nm: float) -> Ints:
    """The turn of each of the chains' fragments. It follows from lengths alone, so turned and mirrored copies agree."""
    outline, chain, (first, last) = main.outline, chains.edge, chains.ends
    edge = np.cumsum(outline.turns != 0)
    drawn = np.bincount(edge, outline.lengths)[edge]
    lengths = np.bincount(chain, outline.lengths[chains.fragment]), drawn[outline.preceding[first]]
    own, beside = (
        np.rint(length * unit_nm).astype(np.int64)
        for length in (lengths[0], lengths[1] + drawn[outline.following[last]])
    )
    turns: Ints = ((own * 7919 + beside * 104729) * 2654435761 >> 20) % _TURNS
    return turns.take(chain)


@compiled
def _cheapest(
    moves: Floats,
    slope: Floats,
    stiffness: Floats,
    lowest: Floats,
    highest: Floats,
    is_first: Bools,
    drawn: Floats,
    prices: Floats,
    least: int,
) -> Floats:
    """The whole moves of least cost along each chain, among those a little more than one least jog from these.

    A change d costs 2 · slope · d + stiffness · d², less what neighbours that change unequally hide of each other.
    """
    count, reach, found = len(moves), int(1.2 * least) + 3, np.empty(len(moves))
    states, rank = (2 * reach // LANES + 1) * LANES, 0  # those that only fill the last vector are out of bounds
    costs, joints = np.empty((count, states), np.float32), np.empty((count, 2 * states), np.float32)
    steps, high = np.empty(2 * states, np.float32), np.float32(least)
    for k in range(2 * states):
        steps[k] = k
    for n in range(count):
        centre = found[n] = np.rint(min(max(moves[n], lowest[n]), highest[n]))
        rank, cheapest = 0 if is_first[n] else rank + 1, np.float32(0 if is_first[n] else np.inf)
        for state in range(states):
            costs[rank, state] = cheapest
        if rank:  # joint k rises by k − states more than the one between the centres
            height = np.float32(drawn[n] + centre - found[n - 1] - states)
            unequal = np.float32(centre - moves[n] - found[n - 1] + moves[n - 1] - states)
            price, link = np.float32(prices[n]), np.float32(_LINK * min(stiffness[n - 1], stiffness[n]))
            for k in range(2 * states):
                jog = abs(height + steps[k])
                paid = price if jog >= high else np.float32(_FORBIDDEN) if jog else jog
                joints[rank, k] = paid - link * (unequal + steps[k]) ** 2
            _cross_joint(costs, joints, rank, states)
            for state in range(states):
                cheapest = min(cheapest, costs[rank, state])
        first, last = np.float32(lowest[n] - centre + reach), np.float32(min(highest[n] - centre, reach) + reach)
        off, pull, hold = np.float32(centre - moves[n] - reach), np.float32(2 * slope[n]), np.float32(stiffness[n])
        for state in range(states):
            change, is_allowed = steps[state] + off, (first <= steps[state]) & (steps[state] <= last)
            own = change * (pull + hold * change) if is_allowed else np.float32(1e8)
            costs[rank, state] = costs[rank, state] - cheapest + own
        if n == count - 1 or is_first[n + 1]:
            _walk_back(costs, joints, rank, reach, found[n - rank :])
    return found


@emitted
def _cross_joint(costs: Memory, joints: Memory, rank: Value, states: Value) -> None:
    """Lower each cost of a rank to the least of costs[rank − 1, before] + joints[rank, state − before + states]."""
    for group in loop(states / LANES):
        so_far = [costs.number((rank - 1) * states + group * LANES + k) for k in range(LANES)]
        for block in loop(states / LANES):
            place, joint = rank * states + block * LANES, (rank * 2 + 1) * states + (block - group) * LANES
            gains = [-(joints.vector(joint - k) + cost) for k, cost in enumerate(so_far)]
            costs.store(place, -reduce(Value.larger, gains, -costs.vector(place)))


@inlined
def _walk_back(costs: Floats, joints: Floats, last: int, reach: int, centres: Floats) -> None:
    """Move a chain's centres to the states of its cheapest way."""
    state, states = 0, costs.shape[1]
    for rank in range(last, -1, -1):
        after, best = state + states, np.float32(np.inf)
        for candidate in range(2 * reach + 1):
            onward = joints[rank + 1, np.uint64(after - candidate)] if rank < last else np.float32(0)
            if costs[rank, candidate] + onward < best:
                state, best = candidate, costs[rank, candidate] + onward
        centres[rank] += state - reach

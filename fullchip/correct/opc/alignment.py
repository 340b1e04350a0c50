"""Tolerance-driven steps, which spend each fragment's tolerance on closing the jogs beside it (Gupta, Kahng et al.).

Neighbours on a straight edge pull each other to one level. A pull grows while both have tolerance to spare, and fades
where one has none. Every step is continuous in the image, so tiles that see a place nearly alike move it nearly alike.
"""

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.fragments.cuts import cut_reach
from fullchip.correct.fragments.edges import Fragments, Kind
from fullchip.correct.fragments.probes import place_probes
from fullchip.geometry.window import Window
from fullchip.jit import compiled
from fullchip.litho.exposure import Exposure
from fullchip.metrology.tolerances import tolerances_at
from fullchip.recipe.settings import Recipe

_SPENT = 0.8  # of a tolerance; the rest is for rounding, and for sites between the probes
_STRONGEST = 3.0  # pull, in tolerances
_HIGH_JOG = 1.5  # tolerances: a jog this high is pulled at half strength, as it will hardly close
_SETTLING = 3  # iterations at the start in which pulls stay, and at the end in which they only fade
_IMMOVABLE = 1e4  # the weight of a stretch so long that another tile may own it


class Alignment:
    def __init__(self, main: Fragments, window: Window, recipe: Recipe) -> None:
        self._recipe = recipe
        self._checks = checks = place_probes(main, window, recipe, to_ends=True)
        tolerances = np.full((len(main), 2), np.inf)
        np.minimum.at(tolerances, checks.fragment, tolerances_at(checks.points_nm, window, recipe))
        inner, outer = np.where(np.isinf(tolerances), 0, tolerances).T
        self.start_nm: Floats = {"drawn": 0 * inner, "inner": -inner, "outer": outer}[recipe.opc.starting_side]
        self._middle_nm, self._room_nm = (outer - inner) / 2, _SPENT * (outer + inner) / 2

        outline, moving = main.outline, main.kinds <= Kind.RUN
        self._weights = np.where(outline.lengths >= cut_reach(window, recipe) / 2, _IMMOVABLE, 1.0)
        self._weights /= self._room_nm.clip(1 / _IMMOVABLE)  # so a pull moves each fragment by a share of its own room
        is_cut = (outline.turns[1:] == 0) & (np.diff(outline.ring) == 0) & ~outline.slanted[1:]
        self._joint_room_nm = np.maximum(self._room_nm[1:], self._room_nm[:-1]) * (is_cut & moving[1:] & moving[:-1])
        self._pulls, self._awake = np.ones(len(is_cut)), np.zeros(len(main))

    def steps_nm(
        self,
        iteration: int,
        exposure: Exposure,
        moves_nm: Floats,
        plain_nm: Floats,
        bent_nm: Floats,
        feedback: Floats | float,
    ) -> Floats:
        """`plain_nm` are the steps with no tolerance, and `bent_nm` what the targets add to the fragments' EPE."""
        checks, worst_nm = self._checks, np.zeros(len(moves_nm))
        at_checks = checks.errors_nm(exposure, self._recipe) + (bent_nm - self._middle_nm)[checks.fragment]
        np.maximum.at(worst_nm, checks.fragment, abs(at_checks))
        strain = (worst_nm + 1e-9) / (self._room_nm + 1e-12)
        self._awake = np.maximum(self._awake, (8 * (strain - 1)).clip(0, 1))  # one that starts in tolerance stays
        if iteration >= _SETTLING:
            slack = (1 - np.maximum(strain[1:], strain[:-1])).clip(-1)
            growth = 0.5 * (iteration < self._recipe.opc.iterations - _SETTLING)
            self._pulls = (self._pulls * np.exp(slack * np.where(slack > 0, growth, 1))).clip(0, _STRONGEST)
        heights = abs(np.diff(moves_nm)) / (_HIGH_JOG * self._joint_room_nm + 1e-12)
        pulls = np.append(self._pulls * (self._joint_room_nm > 0) / (1 + heights), 0)
        wanted = moves_nm + self._awake * (plain_nm - feedback * self._middle_nm)
        return _fused(wanted, self._weights / -feedback, pulls) - moves_nm


@compiled
def _fused(wanted: Floats, weights: Floats, pulls: Floats) -> Floats:
    """The x of least Σ weights · (x − wanted)² / 2 + Σ pulls[i] · |x[i + 1] − x[i]|: the fused lasso, in one pass.

    The slope of the least cost of the entries so far is piecewise linear in the last of them. Its knots lie in a
    queue, and each pull clips it at both ends. Where it does, there are the bounds of that entry given the next.
    """
    count = len(wanted)
    low, high, knots = np.empty(count), np.empty(count), np.empty((2 * count + 1, 3))  # place, rise of a and of b
    first, last, before = count, count - 1, 0.0
    for i in range(count):
        a, b = weights[i], -weights[i] * wanted[i] - before  # the slope is a·x + b
        while first <= last and a * knots[first, 0] + b <= -pulls[i]:
            a, b, first = a + knots[first, 1], b + knots[first, 2], first + 1
        low[i] = high[i] = (-pulls[i] - b) / a
        if pulls[i]:
            c, d = weights[i], -weights[i] * wanted[i] + before
            while first <= last and c * knots[last, 0] + d >= pulls[i]:
                c, d, last = c - knots[last, 1], d - knots[last, 2], last - 1
            high[i], first, last = (pulls[i] - d) / c, first - 1, last + 1
            knots[first, 0], knots[first, 1], knots[first, 2] = low[i], a, b + pulls[i]
            knots[last, 0], knots[last, 1], knots[last, 2] = high[i], -c, pulls[i] - d
        else:
            first, last = count, count - 1
        before = pulls[i]
    for i in range(count - 2, -1, -1):
        low[i] = min(max(low[i + 1], low[i]), high[i])
    return low

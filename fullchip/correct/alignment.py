"""Tolerance-driven steps."""

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.cuts import cut_reach
from fullchip.correct.fragments import Fragments, Kind
from fullchip.correct.probes import place_probes
from fullchip.jit import compiled
from fullchip.layout.window import Window
from fullchip.litho.image import Image
from fullchip.recipe.settings import Recipe
from fullchip.verify.tolerances import tolerances_at

K = dict(p0=1.0, pmax=3.0, up=0.5, down=1.0, h=1.5, first=3, last=3, share=0.8, begin=0, pw=1, cen=0.0, wall=0, dl=1.0)
_IMMOVABLE = 1e4


class Alignment:
    def __init__(self, main: Fragments, window: Window, recipe: Recipe) -> None:
        self._recipe = recipe
        self._checks = checks = place_probes(main, window, recipe, to_ends=True)
        tolerances = np.full((len(main), 2), np.inf)
        np.minimum.at(tolerances, checks.fragment, tolerances_at(checks.points_nm, window, recipe))
        inner, outer = np.where(np.isinf(tolerances), 0, tolerances).T
        self.start_nm = {"drawn": 0 * inner, "inner": -inner, "outer": outer}[recipe.opc.starting_side]
        self._middle_nm, self._room_nm = (outer - inner) / 2, K["share"] * (outer + inner) / 2
        outline, moving = main.outline, main.kinds <= Kind.RUN
        self._weights = np.where(outline.lengths >= cut_reach(window, recipe) / 2, _IMMOVABLE, 1.0)
        self._joined = (
            (outline.turns[1:] == 0) & (np.diff(outline.ring) == 0) & ~outline.slanted[1:] & moving[1:] & moving[:-1]
        )
        self._joint_room = np.minimum(self._room_nm[1:], self._room_nm[:-1]) * self._joined
        self._pull = np.full(len(self._joined), K["p0"])
        self._awake = np.zeros(len(main))

    def steps_nm(self, iteration, image: Image, moves_nm, errors_nm, nominal_nm, feedback) -> Floats:
        checks, recipe = self._checks, self._recipe
        errors_nm = errors_nm - self._middle_nm
        at = checks.errors_nm(image, recipe) + (errors_nm - nominal_nm)[checks.fragment]
        worst = np.zeros(len(moves_nm))
        np.maximum.at(worst, checks.fragment, abs(at))
        strain = (worst + 1e-9) / (self._room_nm + 1e-12)
        self._awake = np.maximum(self._awake, (5 * strain - 4).clip(0, 1))
        if iteration >= K["first"]:
            slack = (1 - np.maximum(strain[1:], strain[:-1])).clip(-1)
            late = iteration >= recipe.opc.iterations - K["last"]
            self._pull = (
                self._pull
                * np.exp(slack * np.where(slack > 0, K["up"] * (not late), K["down"] * (K["dl"] if late else 1)))
            ).clip(0, K["pmax"])
        jogs = abs(np.diff(moves_nm)) / (K["h"] * self._joint_room + 1e-12)
        pulls = self._pull * self._joint_room / (1 + jogs ** K["pw"]) * (iteration >= K["begin"])
        drive = errors_nm * (1 + K["cen"] * (strain.clip(0, 1) ** 2 - 1))
        wanted = moves_nm + feedback * self._awake * drive
        return _fused(wanted, self._weights / -feedback, np.append(pulls, 0)) - moves_nm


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

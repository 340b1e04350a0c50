"""Inverse DSA: the guide in which a cluster's contacts form, and how they answer an error of its edge."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import optimize

from fullchip.arrays import Floats
from fullchip.dsa.outlines import Outlines, discs_and_bars, ring_of
from fullchip.dsa.rings import DIRECTIONS, contact_errors, edge_errors, matched, normals, size_and_place
from fullchip.dsa.simulator import DsaModel
from fullchip.recipe.methods import Dsa

_PROBE_NM = 0.7  # by which a parameter is moved to find its column of the matrix
# A disc's size, the discs' spread, and a bar's width. The best goes first, and the next follow while it misses.
_FIRST_GUESSES = (
    (1.0, 1.0, 0.8),
    (0.9, 1.15, 0.6),
    (0.85, 1.3, 0.6),
    (0.95, 1.15, 0.7),
    (0.8, 1.45, 0.6),
    (1.07, 1.0, 0.8),
)
_MOST_GUESSES = 3
_SIZE_WEIGHT, _PLACE_WEIGHT = 1.8, 1.5  # beside the EPE: these errors use up the guide's tolerance
_DAMPING = 0.005  # per nm, at first
_TRIES = 3  # of a step, each more damped
_STEPS_PER_MATRIX = 3
_WORTH = 0.015  # of the cost: the least gain for which a new matrix is found
_REACHED_NM = 1.0  # a random start has reached the wanted holes if it ends this near them


@dataclass(frozen=True, eq=False)
class Guide:
    """For one form of cluster."""

    outline_nm: Floats  # (n, 2), anticlockwise
    epe_nm: Floats  # (1,): the contacts' largest; infinite if no guide gave one hole for each
    tolerance_nm: Floats  # (2,): how far inward and outward its edge may lie, with the contacts in tolerance
    reached: Floats  # (1,): the share of random starts that end in the same holes; NaN with none
    errors_nm: Floats  # (contacts, 3): of each hole's diameter, x and y
    response: Floats  # (contacts, 3, n): their change, as each point of the outline moves outward by 1 nm


def solve_guide(contacts: Floats, settings: Dsa, simulator: DsaModel) -> Guide:
    designs = [
        _Design(discs_and_bars(contacts, settings, *guess), contacts, settings, simulator) for guess in _FIRST_GUESSES
    ]
    for design in sorted(designs, key=lambda one: one.cost)[:_MOST_GUESSES]:
        design.improve()
        if design.epe_nm <= settings.limit_nm:
            break
    else:
        design = min(designs, key=lambda one: one.epe_nm)
    if np.isinf(epe_nm := design.epe_nm):
        nothing = np.empty((0, 3)), np.empty((0, 3, 0))
        return Guide(np.empty((0, 2)), np.array([np.inf]), np.zeros(2), np.array([np.nan]), *nothing)
    outline = design.outline
    tolerances = [_tolerance_nm(outline, way, contacts, settings, simulator) for way in (-1, 1)]
    ends = [_largest_epe_nm(outline, seed, contacts, simulator) for seed in range(settings.random_starts)]
    reached = np.mean([end <= epe_nm + _REACHED_NM for end in ends]) if ends else np.nan
    return Guide(outline, np.array([epe_nm]), np.array(tolerances), np.array([reached]), *design.linearised())


class _Design:
    """A guide on its way from a first guess.

    Its cost is that of its ripples, plus the largest of its misses, which counts for more as it nears the limit.
    """

    def __init__(self, guess: Floats, contacts: Floats, settings: Dsa, simulator: DsaModel) -> None:
        self._contacts, self._settings, self._simulator = contacts, settings, simulator
        self._outlines = Outlines(guess, contacts, settings)
        self._parameters, self._damping = self._outlines.start, _DAMPING
        self.cost, self._misses = self._tried(self._parameters)

    @property
    def outline(self) -> Floats:
        return self._outlines.outline(self._parameters)

    @property
    def epe_nm(self) -> float:
        return float(abs(self._edge_errors(self._misses)).max()) if len(self._misses) else np.inf

    def improve(self) -> None:
        """Damped Newton steps. A matrix costs two simulations for each parameter, so it serves for several."""
        for _ in range(self._settings.iterations if len(self._misses) else 0):
            if (before := self.cost) <= self._settings.goal_nm:
                break
            ahead, behind = (self._slopes(self._outlines.free, way * _PROBE_NM) for way in (1, -1))
            matrix, self._damping = (ahead + behind) / 2, _DAMPING
            for _ in range(_STEPS_PER_MATRIX):
                if self.cost <= self._settings.goal_nm or not self._step(matrix):
                    break
            if self.cost > (1 - _WORTH) * before:
                break

    def linearised(self) -> tuple[Floats, Floats]:
        """The holes' errors and their response, as in `Guide`."""
        outline, each = self.outline, np.eye(len(self._parameters))
        moved = (self._outlines.outline(self._parameters + _PROBE_NM * way) for way in each)
        moves = np.transpose([((one - outline) * normals(outline)).sum(1) for one in moved]) / _PROBE_NM
        by_point = self._slopes(each, _PROBE_NM) @ np.linalg.pinv(moves, 0.01)
        errors, response = (size_and_place(self._edge_errors(rows)) for rows in (self._misses, by_point.T))
        return errors, np.moveaxis(response, 0, -1)

    def _step(self, matrix: Floats) -> bool:
        """Whether a step lowered the cost. One that does not gets a short second, back into the curved valley."""
        slope = 1 + 3 * (self._misses.max() / self._settings.limit_nm) ** 2  # of the cost, by the largest miss
        free, stiffness = self._outlines.free, self._outlines.stiffness / slope
        for _ in range(_TRIES):
            parameters, misses = self._parameters, self._misses
            for damping in (self._damping, 10 * self._damping):
                parameters = parameters + _best_step(misses, matrix, parameters, free, stiffness, damping)
                cost, misses = self._tried(parameters)
                if cost < self.cost:
                    self._parameters, self.cost, self._misses = parameters, cost, misses
                    return True
                if not len(misses):
                    break
            self._damping *= 4
        return False

    def _slopes(self, ways: Floats, by_nm: float) -> Floats:
        """Of the misses, along each column of `ways`."""
        found = (self._tried(self._parameters + by_nm * way)[1] for way in ways.T)
        return np.transpose([(one if len(one) else self._misses) - self._misses for one in found]) / by_nm

    def _tried(self, parameters: Floats) -> tuple[float, Floats]:
        """The cost and the misses. There are none unless each contact has its hole."""
        outline = self._outlines.outline(parameters)
        is_simple = shapely.LinearRing(outline).is_simple
        if not is_simple or (errors := _errors(outline, self._contacts, self._contacts, self._simulator)) is None:
            return np.inf, np.empty(0)
        size, place = np.split(size_and_place(errors), [1], axis=1)
        parts = errors, -errors, _SIZE_WEIGHT * size * [1, -1], _PLACE_WEIGHT * place @ DIRECTIONS.T
        misses = np.concatenate([*parts, self._outlines.breaches(outline)], axis=None)
        worst_nm = misses.max()
        return worst_nm + worst_nm**3 / self._settings.limit_nm**2 + self._outlines.stiffness @ parameters**2, misses

    def _edge_errors(self, misses: Floats) -> Floats:
        """[..., contact, direction]: the first of the misses."""
        shape = len(self._contacts), len(DIRECTIONS)
        return misses[..., : np.prod(shape)].reshape(*misses.shape[:-1], *shape)


def _best_step(
    misses: Floats, matrix: Floats, parameters: Floats, free: Floats, stiffness: Floats, damping: float
) -> Floats:
    """The step of least cost, if the misses are linear in it. The last unknown is a bound on them all."""
    scale = 1 / np.sqrt(stiffness @ free + damping)  # in these units, the cost is equally curved every way
    slope = 2 * (stiffness * parameters) @ free * scale
    rows = np.column_stack([-matrix * scale, np.ones(len(misses))])
    found = optimize.minimize(
        lambda x: (x[-1] + x[:-1] @ (slope + x[:-1]), np.append(slope + 2 * x[:-1], 1)),
        np.append(0 * scale, misses.max()),
        jac=True,
        method="SLSQP",
        constraints=optimize.LinearConstraint(rows, misses),
    )
    step: Floats = free @ (found.x[:-1] * scale)
    return step


def _errors(outline: Floats, start: Floats | int, contacts: Floats, simulator: DsaModel) -> Floats | None:
    holes = matched(simulator.holes([outline], start), contacts)
    return None if holes is None else edge_errors(holes, contacts)


def _largest_epe_nm(outline: Floats, start: Floats | int, contacts: Floats, simulator: DsaModel) -> float:
    errors = _errors(outline, start, contacts, simulator)
    return np.inf if errors is None else float(abs(errors).max())


def _tolerance_nm(outline: Floats, way: int, contacts: Floats, settings: Dsa, simulator: DsaModel) -> float:
    """By bisection, the largest even move of the edge after which every contact is still in tolerance."""
    good, bad = 0.0, settings.min_neck_nm / 4
    for _ in range(7):
        moved = ring_of(shapely.Polygon(outline).buffer(way * (middle := (good + bad) / 2), 8))
        errors = contact_errors(simulator.holes([moved], contacts), contacts)
        good, bad = (middle, bad) if (errors <= settings.contact_tolerance * contacts[:, 2]).all() else (good, middle)
    return good

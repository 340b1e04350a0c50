"""Feedback: how far a fragment moves for each nm of its edge placement error (Omran, chapter 3)."""

from typing import Protocol

import numpy as np

from fullchip.arrays import Bools, Floats, Ints
from fullchip.correct.fragments.edges import Kind
from fullchip.recipe.methods import Opc
from fullchip.recipe.settings import Recipe

SAFE_FEEDBACK = -0.4  # for a fragment whose error did not follow its move
SMALL_FEEDBACK = -0.1
FIRST_FEEDBACK = -0.65
_STABLE_GAIN = 1.9  # feedback times sensitivity; at 2 an error never dies down
DOUBT_NM = 0.6  # a move this small says as much about a fragment's sensitivity as its past does


class Controller(Protocol):
    def __call__(self, iteration: int, moves_nm: Floats, errors_nm: Floats, undisturbed: bool) -> Floats | float:
        """Each fragment's feedback. `undisturbed` says that since the last call only the fragments have changed."""


def controller_for(recipe: Recipe, kinds: Ints) -> Controller:
    opc = recipe.opc
    match opc.controller:
        case "constant":
            return lambda iteration, moves_nm, errors_nm, undisturbed: opc.feedback
        case "table":
            return lambda iteration, moves_nm, errors_nm, undisturbed: _tabled(opc, kinds, iteration)
        case "dynamic":
            return Dynamic(DOUBT_NM * recipe.scale, recipe.verify.search_nm)


def _tabled(opc: Opc, kinds: Ints, iteration: int) -> Floats:
    table = opc.feedback_table
    line_end, corner, run = (row[min(iteration, len(row) - 1)] for row in (table.line_end, table.corner, table.run))
    return np.select([kinds == Kind.LINE_END, kinds == Kind.CORNER], [line_end, corner], run)


def feedback_for(sensitivity: Floats) -> Floats:
    """Omran's eq. 3.5, with its middle branch made continuous. Sensitivity is the change of EPE per nm moved."""
    gentle = SAFE_FEEDBACK + sensitivity.clip(0) * (SMALL_FEEDBACK - 1 - SAFE_FEEDBACK)
    feedback: Floats = np.where(sensitivity > 1, SMALL_FEEDBACK - 1 / sensitivity.clip(1), gentle)
    return feedback


class Dynamic:
    """Each fragment's feedback, from how its own error answered its last move.

    Neighbours that move together raise each other's sensitivity, and a feedback that suits them apart then makes them
    swing. So the feedback also stays stable for the highest sensitivity that the fragment has shown.
    """

    def __init__(self, doubt_nm: float, search_nm: float) -> None:
        self._doubt_nm, self._search_nm = doubt_nm, search_nm
        self._sensitivity: Floats | float = 1 / (SMALL_FEEDBACK - SAFE_FEEDBACK)  # gives the safe feedback
        self._highest: Floats | float = 1.0
        self._last: tuple[Floats, Floats, Bools] | None = None

    def __call__(self, iteration: int, moves_nm: Floats, errors_nm: Floats, undisturbed: bool) -> Floats:
        found = abs(errors_nm) < 0.95 * self._search_nm  # elsewhere the error is only a bound
        last, self._last = self._last, (moves_nm, errors_nm, found)
        if last is None:
            return np.where(found, FIRST_FEEDBACK, SAFE_FEEDBACK)
        # From no print to a bridge, or back, the edge lies within the move. Counting half of it halves the next step.
        has_leapt = ~(found | last[2]) & (errors_nm * last[1] < 0)
        moved, changed = (moves_nm - last[0]) * np.where(has_leapt, 0.5, last[2]), errors_nm - last[1]
        # After a small move the change is mostly the doing of others, so the earlier estimate keeps its weight.
        doubt = (self._doubt_nm * (1 if undisturbed else 5)) ** 2
        self._sensitivity = (moved * changed + doubt * self._sensitivity) / (moved**2 + doubt)
        self._highest = np.maximum(self._highest, moved * changed / (moved**2 + doubt))
        feedback: Floats = np.maximum(feedback_for(self._sensitivity), -_STABLE_GAIN / self._highest)
        return feedback

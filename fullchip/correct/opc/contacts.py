"""Feedback for contacts, whose four sides cannot be steered one by one.

A contact prints nearly round. If all its sides move outward, its edge moves three or four times as far; if they stretch
it, about a third as far. A feedback that is stable for the first would need many iterations for the second. So moves
and errors are split into four modes, and each mode has its own feedback:

      ↑          ·          ↑          ↓
    ← □ →      → □ →      · □ ·      ← □ →
      ↓          ·          ↑          ↑
     size     shift in x  shift in y  stretch
"""

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.fragments.edges import Fragments, Kind
from fullchip.correct.opc.controllers import Dynamic
from fullchip.recipe.settings import Recipe

_MODES = np.array([[1, 1, 1, 1], [1, 0, -1, 0], [0, 1, 0, -1], [1, -1, 1, -1]])  # [mode, side]
_SHARES = np.linalg.inv(_MODES)  # [side, mode]
_GAINS = np.array([0.8, 3, 3, 4.5])  # over a lone fragment's feedback
_SQUARE = 1.1  # length over width, up to which the full gains hold
_OBLONG = np.array([0, 3, 3, 5])  # beyond that, each gain falls by this power of it, or the ends would swing
_UNSIZED_NM = 6  # scaled; a contact this far from its size mends its other modes at half the pace
_DOUBT_NM = 2  # scaled; more than a lone fragment's, as the assists round a contact disturb it more


class Contacts:
    """The shapes of a mask that are four line ends and nothing else."""

    def __init__(self, main: Fragments, recipe: Recipe) -> None:
        outline = main.outline
        sides = outline.offsets[:-1][np.diff(outline.offsets) == 4, None] + np.arange(4)
        self._sides = sides[(main.kinds[sides] == Kind.LINE_END).all(1)]
        lengths = outline.lengths[self._sides]
        self._gains = _GAINS * (_SQUARE * lengths.min(1) / lengths.max(1)).clip(max=1)[:, None] ** _OBLONG
        self._areas = lengths / lengths.mean(1, keepdims=True)  # that each side sweeps; a stretch keeps the area
        self._last, self._grid_nm = recipe.opc.iterations - 1, recipe.mask.grid_nm
        self._unsized_nm = _UNSIZED_NM * recipe.scale
        self._controller = Dynamic(_DOUBT_NM * recipe.scale, recipe.verify.search_nm)

    def steps_nm(
        self, iteration: int, moves_nm: Floats, errors_nm: Floats, undisturbed: bool, others_nm: Floats
    ) -> Floats:
        """Each fragment's step. Those of no contact take the `others_nm`."""
        moves, errors = (moves_nm[self._sides] * self._areas) @ _SHARES, errors_nm[self._sides] @ _SHARES
        feedback = self._gains * self._controller(iteration, moves / self._gains, errors, undisturbed)
        feedback[:, 1:] /= 1 + (errors[:, :1] / self._unsized_nm) ** 2
        steps_nm = others_nm.copy()
        steps_nm[self._sides] = (feedback * errors) @ _MODES / self._areas
        if iteration == self._last:
            wanted = (moves_nm + steps_nm)[self._sides] / self._grid_nm
            steps_nm[self._sides] = _rounded(wanted) * self._grid_nm - moves_nm[self._sides]
        return steps_nm


def _rounded(moves: Floats) -> Floats:
    """Rows of whole moves whose sums are nearest to these rows'. Four sides rounded alike would spoil the size."""
    whole = np.floor(moves)
    ranks = np.argsort(np.argsort(whole - moves, axis=1, kind="stable"), axis=1)
    rounded: Floats = whole + (ranks < np.rint((moves - whole).sum(1, keepdims=True)))
    return rounded

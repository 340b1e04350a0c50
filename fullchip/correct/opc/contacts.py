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
_MOST_OBLONG = 1.1  # length over width; the ends of a longer shape answer a stretch so strongly that they would swing
_UNSIZED_NM = 6  # scaled; a contact this far from its size mends its other modes at half the pace
_DOUBT_NM = 2  # scaled; more than a lone fragment's, as the assists round a contact disturb it more


class Contacts:
    """The nearly square shapes of a mask that are four line ends and nothing else."""

    def __init__(self, main: Fragments, recipe: Recipe) -> None:
        outline = main.outline
        sides = outline.offsets[:-1][np.diff(outline.offsets) == 4, None] + np.arange(4)
        is_square = outline.lengths[sides].max(1) <= _MOST_OBLONG * outline.lengths[sides].min(1)
        self._sides = sides[is_square & (main.kinds[sides] == Kind.LINE_END).all(1)]
        self._unsized_nm = _UNSIZED_NM * recipe.scale
        self._controller = Dynamic(_DOUBT_NM * recipe.scale, recipe.verify.search_nm)

    def steps_nm(
        self, iteration: int, moves_nm: Floats, errors_nm: Floats, undisturbed: bool, others_nm: Floats
    ) -> Floats:
        """Each fragment's step. Those of no contact take the `others_nm`."""
        moves, errors = (values[self._sides] @ _SHARES for values in (moves_nm, errors_nm))
        feedback = _GAINS * self._controller(iteration, moves / _GAINS, errors, undisturbed)
        feedback[:, 1:] /= 1 + (errors[:, :1] / self._unsized_nm) ** 2
        steps_nm = others_nm.copy()
        steps_nm[self._sides] = (feedback * errors) @ _MODES
        return steps_nm

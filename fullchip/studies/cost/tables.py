"""The wire model: tables of shots for line bodies, line ends and corners, which add up over an outline.

Gupta et al. price a body as a · length + b(space), and look up line ends and corners. Real neighbours start and stop
at any distance, so here b is spread along the body, and follows the distance to the corners nearby.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Floats, Ints

REACH_NM = 600  # beyond which nothing is looked for; scaled
MEASURES = (
    "length_nm",
    "space_nm",
    "width_nm",
    "end_nm",
    "front_nm",
    "own_nm",
    "back_nm",
    "shorter_side_nm",
    "longer_side_nm",
    "crowd",
)


class Kind(IntEnum):
    """Of a sample. A body's tables hold shots for each um of outline, the others' for each edge."""

    BODY = 0
    END = 1
    JOG = 2
    NOTCH = 3


class Axes(NamedTuple):
    """A table's kind of sample, and its knots along each measure. Between knots it is linear, and past them level."""

    kind: Kind
    knots: Mapping[str, Sequence[float]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.knots.values()))


_SPACES = (60, 80, 100, 125, 150, 190, 230, 270, 310, 360, 420, 500, 600)
_FEW_SPACES = (70, 120, 200, 320, 600)
_DISTANCES = (70, 130, 200, 300, 420, 600)
_ENDS = (0, 60, 120, 200, 320, 450, 600)
_WIDTHS = (50, 70, 100, 150, 300, 600)
_LENGTHS = (20, 40, 70, 105, 140, 175, 250, 400, 600)
_TABLES = {
    "body": Axes(Kind.BODY, {"space_nm": _SPACES, "width_nm": _WIDTHS}),
    "body_near_end": Axes(Kind.BODY, {"end_nm": _ENDS, "space_nm": _FEW_SPACES}),
    "body_near_neighbour": Axes(Kind.BODY, {"front_nm": _DISTANCES, "space_nm": _FEW_SPACES}),
    "body_between_neighbours": Axes(Kind.BODY, {"front_nm": _DISTANCES, "back_nm": _DISTANCES}),
    "body_in_crowd": Axes(Kind.BODY, {"own_nm": _ENDS, "crowd": (0, 2, 5, 10, 20)}),
    "body_of_edge": Axes(Kind.BODY, {"length_nm": _LENGTHS, "width_nm": _WIDTHS}),
    "line_end_depth": Axes(Kind.END, {"length_nm": _LENGTHS, "width_nm": _LENGTHS}),
    "jog_depth": Axes(Kind.JOG, {"length_nm": _LENGTHS, "width_nm": _LENGTHS}),
    "line_end": Axes(Kind.END, {"length_nm": _LENGTHS, "space_nm": _FEW_SPACES}),
    "jog": Axes(Kind.JOG, {"length_nm": _LENGTHS, "space_nm": _FEW_SPACES}),
    "line_end_sides": Axes(Kind.END, {"length_nm": _LENGTHS, "shorter_side_nm": _LENGTHS}),
    "jog_sides": Axes(Kind.JOG, {"length_nm": _LENGTHS, "shorter_side_nm": _LENGTHS}),
    "jog_arms": Axes(Kind.JOG, {"length_nm": _LENGTHS, "longer_side_nm": _LENGTHS}),
    "notch": Axes(Kind.NOTCH, {"length_nm": _LENGTHS}),
}


def table_axes(scale: float) -> dict[str, Axes]:
    """The tables that a new model gets, with their lengths scaled by wavelength / NA."""

    def scaled(measure: str, knots: Sequence[float]) -> list[float]:
        return [round(knot * (scale if measure.endswith("_nm") else 1), 3) for knot in knots]

    return {
        name: Axes(axes.kind, {measure: scaled(measure, knots) for measure, knots in axes.knots.items()})
        for name, axes in _TABLES.items()
    }


def interpolation(axes: Axes, measures: Mapping[str, Floats], chosen: Ints) -> tuple[Ints, Floats]:
    """For each chosen sample, the entries of the flattened table round it and their weights. Both are (entries, n)."""
    entries, weights = np.zeros((1, len(chosen)), np.int64), np.ones((1, len(chosen)))
    for measure, knots in axes.knots.items():
        place = np.interp(measures[measure][chosen], knots, np.arange(len(knots)))
        low = place.astype(np.int64).clip(0, len(knots) - 2)
        entries = np.vstack([entries * len(knots) + low, entries * len(knots) + low + 1])
        weights = np.vstack([weights * (low + 1 - place), weights * (place - low)])
    return entries, weights

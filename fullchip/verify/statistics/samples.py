"""Measurements boiled down to what adds over tiles: moments, fine histograms and the worst few."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Floats, Ints, first_of_each
from fullchip.columns import Columns
from fullchip.recipe.settings import Recipe

BINS = 6000
WORST = 25  # places kept for each quantity


class Quantity(IntEnum):
    """What is measured at sites and gauges. Stored results hold these numbers."""

    EPE = 0
    LINE_END_EPE = 1
    PV_BAND = 2
    DOF = 3
    MEEF = 4
    SPACE = 5
    SPACE_ERROR = 6
    TIP_GAP = 7
    TIP_GAP_ERROR = 8
    FOCUS_ABOVE = 9  # the two parts of the DOF
    FOCUS_BELOW = 10
    NILS = 11
    CONTRAST = 12
    CAPPED_DOF = 13  # the DOF again, of the gauges that still hold at an end of the search
    OUTLINE = 14  # the sites' EPE again, and the print's depth in each of the discs that stand in for sites
    RESIST_EPE = 15  # with an etch, the two parts of the EPE
    ETCH_BIAS = 16


LEAST_IS_WORST = (Quantity.DOF, Quantity.SPACE, Quantity.TIP_GAP, Quantity.NILS, Quantity.CONTRAST)


class Samples(NamedTuple):
    values: Floats
    points_nm: Floats  # (n, 2)


def badness(quantity: Quantity, values: Floats) -> Floats:
    return -values if quantity in LEAST_IS_WORST else np.abs(values)


def bin_edges(quantity: Quantity, recipe: Recipe) -> Floats:
    """The histogram's bins. A value beyond them falls in the last one."""
    search = recipe.verify.search_nm
    match quantity:
        case Quantity.EPE | Quantity.LINE_END_EPE | Quantity.OUTLINE:
            low, high = -search, search
        case Quantity.RESIST_EPE | Quantity.ETCH_BIAS:
            low, high = -search - recipe.etch.most_nm, search + recipe.etch.most_nm
        case Quantity.PV_BAND:
            low, high = 0.0, 2 * search
        case Quantity.DOF | Quantity.FOCUS_ABOVE | Quantity.FOCUS_BELOW | Quantity.CAPPED_DOF:
            low, high = 0.0, 6 * recipe.process.focus_range_nm
        case Quantity.MEEF | Quantity.NILS:
            low, high = 0.0, 60.0
        case Quantity.CONTRAST:
            low, high = 0.0, 1.0
        case Quantity.SPACE | Quantity.TIP_GAP:
            low, high = 0.0, recipe.verify.narrow_space_nm + 2 * search
        case Quantity.SPACE_ERROR | Quantity.TIP_GAP_ERROR:
            low, high = -2 * search, 2 * search
    return np.linspace(low, high, BINS + 1)


def moments_of(measured: Mapping[Quantity, Samples]) -> Floats:
    """(quantities, 5): count, sum, sum of squares, least and greatest."""
    every = (measured[quantity].values.astype(np.float64) for quantity in Quantity)
    return np.array([(len(v), v.sum(), (v**2).sum(), v.min(initial=np.inf), v.max(initial=-np.inf)) for v in every])


def histogram_of(measured: Mapping[Quantity, Samples], recipe: Recipe) -> Ints:
    """Rows of quantity, bin and count, for the bins that are not empty."""
    counts = np.zeros((len(Quantity), BINS), np.int32)
    for quantity, samples in measured.items():
        edges = bin_edges(quantity, recipe)
        bins = ((samples.values - edges[0]) / (edges[1] - edges[0])).astype(np.int64).clip(0, BINS - 1)
        counts[quantity] = np.bincount(bins, minlength=BINS)
    filled = np.flatnonzero(counts > 0)
    return np.column_stack([*np.divmod(filled, BINS), counts.take(filled)]).astype(np.int32)


@dataclass(frozen=True, eq=False)
class WorstPlaces(Columns):
    quantity: Ints
    value: Floats
    point_nm: Floats  # (n, 2)

    def worst_first(self) -> "WorstPlaces":
        """No more than `WORST` of each quantity."""
        bad = np.where(np.isin(self.quantity, LEAST_IS_WORST), -self.value, abs(self.value))
        places = self[np.argsort(-bad, kind="stable")]
        return places[first_of_each(places.quantity, WORST)]


def worst_of(measured: Mapping[Quantity, Samples], recipe: Recipe) -> WorstPlaces:
    """The worst samples of each quantity, worst first and at distinct places."""
    parts = []
    for quantity, (values, points) in measured.items():
        bad, pool, chosen = badness(quantity, values), min(len(values), 40 * WORST), list[int]()
        left = np.flatnonzero(bad >= np.partition(bad, -pool)[-pool]) if pool else np.empty(0, np.int64)
        left = left[np.argsort(-bad[left], kind="stable")][:pool]
        x, y = points[left].T
        is_free = np.ones(len(left), bool)
        while pool and len(chosen) < WORST and is_free[first := is_free.argmax()]:
            chosen.append(left[first])
            is_free &= np.maximum(abs(x - x[first]), abs(y - y[first])) > recipe.verify.gauge_nm
        parts.append(WorstPlaces(np.full(len(chosen), int(quantity)), values[chosen].astype(float), points[chosen]))
    return WorstPlaces.joined(parts)

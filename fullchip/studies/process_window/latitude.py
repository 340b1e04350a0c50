"""The process window of single gauges: CD through focus and dose, and the figures that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Floats
from fullchip.geometry.polygons import Mask
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Condition, Exposure
from fullchip.litho.process import Process
from fullchip.metrology.gauges import Gauges, contrast, nils
from fullchip.recipe.settings import Recipe
from fullchip.verify.depth_of_focus import focus_cap_nm, focus_reach_nm
from fullchip.verify.process_window import Exposures

DOSES = np.linspace(0.5, 1.5, 201)  # relative to the nominal one
_FOCUS_STEPS = 30  # from best focus to the last plane


class Cut(NamedTuple):
    """A gauge across a drawn shape, in its window's coordinates."""

    middle_nm: tuple[float, float]
    axis: int
    drawn_nm: float

    def points_nm(self, widths: Sequence[float] | Floats) -> Floats:
        """The points that lie these shares of the drawn width from the middle."""
        points: Floats = self.middle_nm + np.outer(widths, np.eye(2)[self.axis]) * self.drawn_nm
        return points

    def edge_errors_nm(self, exposure: Exposure, recipe: Recipe) -> Floats:
        """[condition, edge]: each printed edge's distance outward from its drawn place."""
        normals = np.outer([-1, 1], np.eye(2)[self.axis])
        return exposure.epe_nm(self.points_nm([-0.5, 0.5]), normals, recipe.verify.search_nm)

    def gauge(self) -> Gauges:
        far_nm, near_nm = self.points_nm([-0.5, 0.5])[:, None]
        no, normals = np.zeros(1, bool), np.eye(2)[[self.axis]]
        return Gauges(np.zeros(1, np.int64), near_nm, far_nm, normals, np.array([self.drawn_nm], float), no, no)

    def band_nm(self, corners: Exposure, recipe: Recipe) -> float:
        """The PV band, as the mean of both edges."""
        return float(np.ptp(self.edge_errors_nm(corners, recipe), axis=0).mean())


@dataclass(frozen=True, eq=False)
class DoseWindow:
    """At rising focus, centred on 0, the doses that keep CD in tolerance. It is shut where `least` exceeds `most`."""

    focus_nm: Floats
    least: Floats
    most: Floats
    ends_nm: tuple[float, float]  # the range of focus about 0 in which it holds the whole dose range, as a run finds it

    @property
    def dof_nm(self) -> float:
        return self.ends_nm[1] - self.ends_nm[0]

    @property
    def is_capped(self) -> bool:
        """Whether the search ended before the depth of focus did."""
        return bool(np.abs(self.ends_nm).max() >= self.focus_nm[-1])

    @property
    def defocus_nm(self) -> Floats:
        """From 0 outward."""
        return self.focus_nm[_FOCUS_STEPS:]

    @property
    def latitudes(self) -> Floats:
        """The exposure latitude that holds out to ± each defocus: the range of doses over its middle."""
        least = np.maximum.accumulate(_outward(self.least).max(0))
        most = np.minimum.accumulate(_outward(self.most).min(0))
        latitudes: Floats = (2 * (most - least) / (most + least)).clip(0)
        return latitudes


def _outward(values: Floats) -> Floats:
    """Values through focus as two rows from 0 outward: below it, and above."""
    return np.array([values[_FOCUS_STEPS::-1], values[_FOCUS_STEPS:]])


@dataclass(frozen=True, eq=False)
class Reading:
    """All that is measured at one gauge. Figures that need a printed edge are NaN where there is none."""

    name: str
    drawn_nm: float
    bounds_nm: Floats  # the least and the greatest CD that will do
    cds_nm: Floats  # (window.focus_nm, DOSES)
    window: DoseWindow
    band_nm: float
    nils: float
    contrast: float
    meef: float

    @property
    def cd_nm(self) -> float:
        return float(self.cds_nm[_FOCUS_STEPS, len(DOSES) // 2])


def common_window(readings: Sequence[Reading]) -> DoseWindow:
    windows = [reading.window for reading in readings]
    least, most = np.max([w.least for w in windows], axis=0), np.min([w.most for w in windows], axis=0)
    below, above = zip(*(w.ends_nm for w in windows), strict=True)
    return DoseWindow(windows[0].focus_nm, least, most, (max(below), min(above)))


def expose(window: Window, mask: Mask, recipe: Recipe, process: Process) -> Exposures:
    return Exposures.of(mask, window.unit_nm, process.simulator(window.size_nm), recipe, process)


def read_gauge(name: str, gauge: Gauges, exposures: Exposures, recipe: Recipe) -> Reading:
    """Of one gauge, across a shape or a gap."""
    process, focused, bounds_nm = exposures.process, exposures.nominal, gauge.bounds_nm(recipe)[:, 0]
    focus_nm = np.arange(-_FOCUS_STEPS, _FOCUS_STEPS + 1) / _FOCUS_STEPS * focus_cap_nm(process)
    distinct_nm, index = np.unique(abs(focus_nm) if process.optics.is_symmetric else focus_nm, return_inverse=True)
    matrix = focused.under([Condition(focus, dose) for focus in distinct_nm for dose in DOSES])
    errors = gauge.edge_errors_nm(matrix, recipe)
    growth_nm, cds_nm = (one.reshape(-1, len(DOSES))[index] for one in (errors.sum(0), gauge.sizes_nm(errors)))
    below, above = focus_reach_nm(focused, process, gauge, recipe)[:, 0].tolist()
    if_printed = 1.0 if cds_nm[_FOCUS_STEPS, len(DOSES) // 2] else np.nan
    in_resist_nm = gauge.in_resist_nm(focused)
    near, far = gauge.owners(focused)[:, 0]
    if_paired = 1.0 if (gauge.far_nm != gauge.near_nm).any() and near == far else np.nan
    return Reading(
        name=name,
        drawn_nm=gauge.drawn_nm.item(),
        bounds_nm=bounds_nm,
        cds_nm=np.where(cds_nm > 0, cds_nm, np.nan),
        window=DoseWindow(focus_nm, *_doses(gauge, growth_nm, bounds_nm, process.tone), (-below, above)),
        band_nm=float(np.ptp(gauge.edge_errors_nm(exposures.corners, recipe), axis=1).mean()) * if_printed,
        nils=nils(focused.parts[near], *in_resist_nm).item() * if_paired,
        contrast=contrast(focused.parts[near], *in_resist_nm).item() * if_paired,
        meef=exposures.meef(gauge, recipe).item(),
    )


def _doses(gauge: Gauges, growth_nm: Floats, bounds_nm: Floats, tone: int) -> tuple[Floats, Floats]:
    """The least and the greatest dose at each focus, from how far the shapes grow [focus, dose] along the gauge."""
    rising = np.maximum.accumulate(tone * growth_nm, axis=1)  # more dose narrows a dark shape
    allowed = np.sort(tone * (-1 if gauge.is_gap.item() else 1) * (bounds_nm - gauge.drawn_nm))
    least, most = np.array([np.interp(allowed, growth, DOSES) for growth in rising]).T
    return least, most

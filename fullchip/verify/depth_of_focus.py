"""The depth of focus of gauges: how far from best focus each keeps its size, at both ends of the dose range."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from fullchip.arrays import Floats
from fullchip.litho.exposure import Exposure
from fullchip.litho.imaging.spline import search_steps
from fullchip.litho.optics.planes import Optics, rayleigh_depth_nm
from fullchip.litho.process import Process
from fullchip.metrology.gauges import Gauges, edge_search_nm
from fullchip.recipe.settings import Recipe
from fullchip.verify.focus_search import PARTS, WRAP, Cuts, FocusStack, Splines, reach_nm
from fullchip.verify.statistics.samples import Quantity, Samples

_STEP = 0.25  # of the search, in Rayleigh's depths of focus
_SETTLED = 0.01  # in Rayleigh's depths: a halving that moves an end by less is the last


def focus_cap_nm(process: Process) -> float:
    """Where the search ends, on either side of 0."""
    return max(process.optics.focus_nm)


def focus_reach_nm(exposure: Exposure, process: Process, gauges: Gauges, recipe: Recipe) -> Floats:
    """(2, n): how far below and above focus 0 each gauge stays within its bounds."""
    return _Searches(exposure, process, recipe).reach_nm(gauges)


def depths_by_site(
    exposure: Exposure, process: Process, widths: Gauges, gaps: Gauges, recipe: Recipe
) -> dict[Quantity, Samples]:
    """The least of the width and the gaps that count for each site, placed at the middle of that gauge."""
    sites, place = np.unique(np.append(widths.site, gaps.site), return_inverse=True)
    of_width, of_gap = np.split(place, [len(widths)])
    sides, points = np.full((2, len(sites)), np.inf), np.empty((len(sites), 2))
    search = _Searches(exposure, process, recipe)
    sides[:, of_width], points[of_width] = search.reach_nm(widths), widths.middles_nm
    depths = sides.sum(0)
    gap_sides = search.reach_nm(gaps, depths[of_gap])
    is_capped = sides.max(0) >= focus_cap_nm(process)
    less_deep = np.flatnonzero(gap_sides.sum(0) < depths[of_gap])
    by_depth = less_deep[np.argsort(gap_sides.sum(0)[less_deep], kind="stable")]
    worst = by_depth[np.unique(of_gap[by_depth], return_index=True)[1]]
    ended, less = of_gap[worst], gap_sides[:, worst]
    depths[ended], points[ended] = less.sum(0), gaps.middles_nm[worst]
    is_capped[ended] = less.max(0) >= focus_cap_nm(process)
    for side, gap_side in zip(sides, gap_sides, strict=True):
        np.minimum.at(side, of_gap, gap_side)
    return {
        Quantity.DOF: Samples(depths, points),
        Quantity.CAPPED_DOF: Samples(depths[is_capped], points[is_capped]),
        Quantity.FOCUS_BELOW: Samples(sides[0], points),
        Quantity.FOCUS_ABOVE: Samples(sides[1], points),
    }


class _Searches:
    """One for each of a layer's masks.

    Two masks go out of focus apart from each other. A gauge between them is therefore one-sided, and a gap loses the
    overlay too. The other side has a gauge of its own.
    """

    def __init__(self, exposure: Exposure, process: Process, recipe: Recipe) -> None:
        self._exposure, self._overlay_nm = exposure, recipe.split.overlay_nm
        self._searches = [_Search(part, process, recipe) for part in exposure.parts]

    def reach_nm(self, gauges: Gauges, enough_nm: Floats | float = np.inf) -> Floats:
        if len(self._searches) == 1:
            return self._searches[0].reach_nm(gauges, enough_nm)
        (near, far), enough_nm = gauges.owners(self._exposure), np.full(len(gauges), enough_nm)
        far_nm = np.where((near == far)[:, None], gauges.far_nm, gauges.near_nm)
        drawn_nm = gauges.drawn_nm - self._overlay_nm * (gauges.is_gap & (near != far))
        gauges, reaches_nm = replace(gauges, far_nm=far_nm, drawn_nm=drawn_nm), np.empty((2, len(gauges)))
        for number, search in enumerate(self._searches):
            reaches_nm[:, near == number] = search.reach_nm(gauges[near == number], enough_nm[near == number])
        return reaches_nm


@dataclass(frozen=True)
class _Search:
    """Through focus, in steps that the optics alone decide."""

    exposure: Exposure
    process: Process
    recipe: Recipe

    def reach_nm(self, gauges: Gauges, enough_nm: Floats | float = np.inf) -> Floats:
        """A gauge is followed no farther once its depth of focus is sure to be `enough_nm`."""
        if not len(gauges):
            return np.empty((2, 0))
        cuts, enough_nm = self._cuts(gauges), np.full(len(gauges), enough_nm)
        if self.process.optics.is_symmetric:
            return np.tile(reach_nm(self._stack(1), cuts, enough_nm / 2), (2, 1))
        return np.array([reach_nm(self._stack(way), cuts, enough_nm) for way in (-1, 1)])

    def _cuts(self, gauges: Gauges) -> Cuts:
        (ends_nm, normals), search_nm = gauges.ends(), edge_search_nm(self.recipe)
        ends_nm -= self.exposure.etch_bias_nm(ends_nm, normals)[:, None] * normals
        pixel_nm = self.exposure.images.developed(0).pixel_nm
        count = search_steps(search_nm, pixel_nm)
        return Cuts(
            ends=ends_nm.reshape(2, -1, 2) / pixel_nm,
            normals=normals.reshape(2, -1, 2),
            step_px=search_nm / count / pixel_nm,
            step_nm=search_nm / count,
            steps=count,
            drawn_nm=np.ascontiguousarray(gauges.drawn_nm, float),
            is_gap=np.ascontiguousarray(gauges.is_gap),
            bounds_nm=np.ascontiguousarray(gauges.bounds_nm(self.recipe)),
        )

    def _stack(self, way: int) -> FocusStack:
        optics, resist, depth_nm = self.process.optics, self.exposure.resist, rayleigh_depth_nm(self.recipe)
        focus_nm, weights = _visited(optics, way, _STEP * depth_nm)
        low, high = (float(resist.level(dose)) for _, dose in self.process.corners[1:3])
        power = 2 if optics.is_symmetric else 1
        return FocusStack(self._splines, focus_nm, weights, (low, high), resist.tone, power, _SETTLED * depth_nm)

    @cached_property
    def _splines(self) -> Splines:
        images = map(self.exposure.images.developed, self.process.optics.focus_nm)
        return tuple(np.pad(image.coefficients, (0, WRAP), "wrap") for image in images)


@lru_cache(maxsize=2)
def _visited(optics: Optics, way: int, step_nm: float) -> tuple[Floats, Floats]:
    """The distances from focus 0 that the search may visit, and the weights [focus, plane] of their images."""
    steps_nm = np.append(np.arange(0, cap_nm := max(optics.focus_nm), step_nm), cap_nm)
    focus_nm = np.interp(np.arange(PARTS * (len(steps_nm) - 1) + 1) / PARTS, np.arange(len(steps_nm)), steps_nm)
    by_plane = map(optics.weights_at, (way * focus_nm).tolist())
    return focus_nm, np.array(
        [[one.get(plane, 0) for plane in range(len(optics.focus_nm))] for one in by_plane], np.float32
    )

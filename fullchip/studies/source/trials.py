"""A recipe on trial: some clips corrected and verified with it, as a run would."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.opc.assemble import assemble_mask
from fullchip.correct.opc.window import correct_window
from fullchip.geometry.polygons import Mask
from fullchip.litho.exposure import Exposure
from fullchip.litho.process import Process
from fullchip.metrology.gauges import Gauges, gap_gauges, wide_gauges, width_gauges
from fullchip.metrology.sites import owned_sites, site_rows
from fullchip.recipe.settings import Recipe
from fullchip.studies.process_window.latitude import DoseWindow, common_window, expose, read_gauge
from fullchip.studies.source.clips import Clip
from fullchip.verify.depth_of_focus import focus_reach_nm
from fullchip.verify.hotspots.findings import Finding
from fullchip.verify.statistics.samples import Quantity, bin_edges
from fullchip.verify.window import Verification, verify_window

Progress = Callable[[str, int, int], None]  # a stage, its clips done, and its clips in all

MASK_ERROR_NM = 0.25  # scaled: how far each mask edge may be off, to either side. It gives MEEF a price.
WORST_POWER = 8  # of the mean that stands for the worst gauges
_CORRECTED = 0.6  # share of the halo in which the mask is kept too; beyond it, the frame's rim falsifies the image
_LIMITING = 2  # gauges of a clip whose whole window is read, for each way in which they may limit it
_FAILING = [finding for finding in Finding if finding.severity != "warning"]


@dataclass(frozen=True, eq=False)
class Print:
    clip: Clip
    mask: Mask
    verified: Verification


@dataclass(frozen=True, eq=False)
class Trial:
    recipe: Recipe
    process: Process
    prints: Sequence[Print]

    @classmethod
    def of(cls, recipe: Recipe, process: Process, clips: Sequence[Clip], stage: str, progress: Progress) -> "Trial":
        prints: list[Print] = []
        for clip in clips:
            if not prints:
                progress(stage, 0, len(clips))
            window = clip.window
            wider = replace(window, core=window.core.grown(window.units(_CORRECTED * recipe.tiles.halo_nm)))
            mask = assemble_mask(wider, [(correct_window(wider, recipe, process), (0, 0))], recipe)
            prints.append(Print(clip, mask, verify_window(window, mask, recipe, process)))
            progress(stage, len(prints), len(clips))
        return cls(recipe, process, prints)

    def among(self, numbers: Sequence[int]) -> "Trial":
        return replace(self, prints=[self.prints[number] for number in numbers])

    @cached_property
    def figures(self) -> dict[str, float]:
        """As a run defines them. One that has no sample is NaN."""
        moments = np.array([one.verified.moments for one in self.prints])
        count, total, squares = moments[..., :3].sum(0).T
        measured = np.where(count > 0, 1, np.nan)
        least, most = moments[..., 3].min(0) * measured, moments[..., 4].max(0) * measured
        mean, rms = total / count.clip(1) * measured, np.sqrt(squares / count.clip(1)) * measured
        spots = [part.finding for one in self.prints for part in (one.verified.spots, one.verified.rim_spots)]
        return {
            "sites": int(count[Quantity.EPE]),
            "common_dof_nm": float(least[Quantity.FOCUS_BELOW] + least[Quantity.FOCUS_ABOVE]),
            "mean_dof_nm": float(mean[Quantity.DOF]),
            "mean_pv_band_nm": float(mean[Quantity.PV_BAND]),
            "max_pv_band_nm": float(most[Quantity.PV_BAND]),
            "mean_meef": float(mean[Quantity.MEEF]),
            "max_meef": float(most[Quantity.MEEF]),
            "rms_epe_nm": float(rms[Quantity.EPE]),
            "hotspots": int(np.isin(np.concatenate(spots), _FAILING).sum()),
        }

    @cached_property
    def cost(self) -> float:
        """The logarithm of how far the edges stray, over the worst gauges' depth of focus. Hotspots add to it."""
        recipe, figures = self.recipe, self.figures
        by_mask_nm = 2 * MASK_ERROR_NM * recipe.scale * figures["mean_meef"]
        stray_nm = np.fmin(figures["mean_pv_band_nm"] + by_mask_nm + figures["rms_epe_nm"], 2 * recipe.verify.search_nm)
        quantity, number, count = np.concatenate([one.verified.histogram for one in self.prints]).T
        is_depth = quantity == Quantity.DOF
        depths_nm = bin_edges(Quantity.DOF, recipe)[number[is_depth]].clip(recipe.process.focus_range_nm / 5)
        worst = np.average(depths_nm**-WORST_POWER, weights=count[is_depth]) if is_depth.any() else 1
        depth_nm = math.sqrt(worst ** (-1 / WORST_POWER) * depths_nm.min(initial=np.inf)) if is_depth.any() else 1
        return math.log(stray_nm / depth_nm) + math.log1p(figures["hotspots"]) / 2

    def window(self) -> DoseWindow | None:
        """The common window of the gauges that limit it in each clip. None if no clip has a gauge."""
        recipe, readings = self.recipe, []
        for one in self.prints:
            window = one.clip.window.as_drawn()
            rows, exposures = site_rows(window, recipe), expose(window, one.mask, recipe, self.process)
            sites = owned_sites(window, rows)
            gauges = Gauges.joined(lay(window, rows, sites, recipe) for lay in (width_gauges, wide_gauges, gap_gauges))
            if not len(gauges):
                continue
            reaches_nm = focus_reach_nm(exposures.nominal, self.process, gauges, recipe)
            rooms = *reaches_nm, *_rooms(gauges, exposures.corners, recipe)
            limiting = np.unique([np.argsort(room, kind="stable")[:_LIMITING] for room in rooms])
            readings += [read_gauge("", gauges[at : at + 1], exposures, recipe) for at in limiting]
        return common_window(readings) if readings else None


def _rooms(gauges: Gauges, corners: Exposure, recipe: Recipe) -> Floats:
    """[each bound at each focus, gauge]: the way to the bound, over how far the range of doses moves the gauge."""
    sizes_nm = gauges.printed_nm(corners, recipe).reshape(-1, 3, len(gauges))
    (least_nm, most_nm), swings_nm = gauges.bounds_nm(recipe), np.ptp(sizes_nm, axis=1).clip(1e-6)
    return np.vstack([(sizes_nm[:, 0] - least_nm) / swings_nm, (most_nm - sizes_nm[:, 0]) / swings_nm])

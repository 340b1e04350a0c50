"""A forecast of how a trial's clips would print under another source, once their masks had been corrected for it.

The image is linear in the source. So each group of source pixels is imaged once, just inside and outside the ends of
some gauges, and any source's image there is a matrix product. A second mask, with all main edges moved outward, tells
how each edge answers: it is taken to move until it prints in place again. Only a contact that prints oval keeps a part
of that error, since its mask's shape has little say in it. Assists stay as they are.

*Light* is the developed image over the threshold, which is 1 at a printed edge.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import logsumexp, softmax

from fullchip.arrays import Floats
from fullchip.geometry.booleans import from_region, to_region
from fullchip.geometry.polygons import Mask, Polygons, Role
from fullchip.geometry.window import Window
from fullchip.litho.exposure import NOMINAL, Exposure
from fullchip.litho.mask.edges import Edges
from fullchip.litho.optics.abbe import SourceGroups
from fullchip.litho.process import Process
from fullchip.metrology.gauges import (
    FORWARD,
    INWARD,
    RIGHT_ANGLE,
    Gauges,
    facing_distances_nm,
    wide_gauges,
    width_gauges,
)
from fullchip.metrology.sites import owned_sites, site_rows
from fullchip.recipe.settings import Recipe
from fullchip.studies.process_window.latitude import expose
from fullchip.studies.source.trials import MASK_ERROR_NM, WORST_POWER, Print, Trial
from fullchip.verify.contours import samples_nm

# Lengths are for ArF immersion, and scale with wavelength / NA.
_HALF_SPAN_NM = 4  # of the difference that gives the image's slope
_BIAS_NM = 2  # of the second mask
_FARTHEST_NM = 12  # that an edge is trusted to move
_FLATTEST_NM = 500  # the light counts as changing by at least 1 over this
_SOFT_NM = 0.1  # rounds off the greatest of some lengths, which would have no gradient where two are equal

_KEPT_OVAL = 0.3  # the share of a change in a contact's ovality that correction leaves
_WORST, _OTHERS = 60, 140  # gauges of a clip
_FAINTEST = -0.4  # latent image of a peak that is watched
_PEAK_SOFTNESS = 0.1  # of the latent image
_PEAK_PRICE = 30  # of the squared rise of the peaks
_STEP = 1e-6  # of light, in the differences that give a gauge's gradient


class _Biased(NamedTuple):
    """A mask whose main shapes alone are larger."""

    mask: Mask
    unit_nm: float
    by_nm: float

    def edges(self, bias_nm: float) -> Edges:
        return Edges.joined(
            Edges.of(shapes, self.unit_nm, bias_nm + self.by_nm * (role == Role.MAIN))
            for role, shapes in self.mask.items()
        )


@dataclass(frozen=True, eq=False)
class Forecast:
    """The first axis of each array of light is the source's group, at unit brightness."""

    recipe: Recipe
    tone: int
    clear: Floats  # [group]: the light that it sends through a clear mask
    at_edges: Floats  # [group, mask, focus, inner or outer, end, gauge]: two ends, and two across a contact
    ovals_nm: Floats  # [gauge]: how much farther out the first two print than all four
    weights: Floats  # [gauge]: the share of all gauges that it stands for
    room_nm: Floats  # [gauge]: how far both its edges may move
    at_peaks: Floats  # [group, peak]: of assists and side lobes, at the dose that prints them most
    allowed: float  # the soft maximum of their latent image

    @classmethod
    def of(cls, trial: Trial, groups: SourceGroups) -> "Forecast":
        recipe, process = trial.recipe, trial.process
        watched = [_Watched.of(one, recipe, process) for one in trial.prints]
        masks = [
            _Biased(one.mask, one.clip.window.unit_nm, by_nm * recipe.scale)
            for one in trial.prints
            for by_nm in (0, _BIAS_NM)
        ]
        points_nm = [np.vstack([one.edges_nm.reshape(-1, 2), one.peaks_nm]) for one in watched for _ in range(2)]
        simulator, conditions = process.simulator(trial.prints[0].clip.window.size_nm), process.through_focus()
        by_focus = [simulator.by_source(groups, masks, points_nm, focus_nm) for focus_nm, _ in conditions]
        at_edges, at_peaks = [], []
        for number, one in enumerate(watched):
            latent = np.array([both[2 * number : 2 * number + 2] for both in by_focus]).transpose(2, 1, 0, 3)
            light = (1 + process.tone * latent) * groups.clear[:, None, None, None]
            edges, peaks = np.split(light, [one.edges_nm.size // 2], axis=3)
            at_edges.append(edges.reshape(*edges.shape[:3], *one.edges_nm.shape[:3]))
            at_peaks.append(peaks[:, 0].reshape(len(groups), -1) * process.through_focus(1)[0].dose)
        ovals_nm, weights, drawn_nm, now = (
            np.concatenate([getattr(one, name) for one in watched])
            for name in ("ovals_nm", "weights", "drawn_nm", "peaks")
        )
        margin = recipe.assist.print_margin
        allowed = float(np.clip(_soft_peak(now) if len(now) else 0, -2 * margin, -margin))
        edges, room_nm = np.concatenate(at_edges, -1), recipe.verify.cd_tolerance * drawn_nm / 2
        return cls(
            recipe,
            process.tone,
            groups.clear,
            edges,
            ovals_nm,
            weights / weights.sum(),
            room_nm,
            np.hstack(at_peaks),
            allowed,
        )

    @cached_property
    def _mean(self) -> Floats:
        """[group]: the light at the edges, in focus."""
        mean: Floats = self.at_edges[:, 0, 0, :, :2].mean((1, 2)) @ self.weights
        return mean

    def threshold(self, brightness: Floats, dose: float) -> float:
        """That which gives the groups this dose. At a dose of 1, the edges get as much light as before, on the mean."""
        return float(self.recipe.resist.threshold * (self._mean @ brightness) / (self.clear @ brightness) / dose)

    def cost(self, brightness: Floats, dose: float) -> float:
        """Like `Trial.cost`, with a price on peaks that come nearer to printing."""
        lit = dose * brightness / (self._mean @ brightness)
        return self._total(*self._of_gauges(np.tensordot(lit, self.at_edges, 1)))[0] + self._of_peaks(lit)[0]

    def gradient(self, brightness: Floats, dose: float) -> tuple[Floats, float]:
        """Of `cost`. A gauge answers only its own few readings, so one difference serves that reading of all gauges."""
        lit = dose * brightness / (mean := self._mean @ brightness)
        light = np.tensordot(lit, self.at_edges, 1)
        plain, readings = np.array(self._of_gauges(light)), light[..., 0].size
        nudged = light + _STEP * np.eye(readings).reshape(-1, *light.shape[:-1], 1)
        slopes = (np.array([self._of_gauges(one) for one in nudged]) - plain) / _STEP
        by_light = (slopes * self._total(*plain)[1]).sum(1)
        by_lit = self.at_edges.reshape(len(lit), -1) @ by_light.ravel() + self._of_peaks(lit)[1]
        by_dose = float(by_lit @ brightness / mean)
        return dose / mean * (by_lit - by_dose * self._mean), by_dose

    def _of_gauges(self, light: Floats) -> tuple[Floats, Floats]:
        """Each gauge's band in nm, and the inverse square of its depth of focus in some unit."""
        scale, tone, dose_range = self.recipe.scale, self.tone, self.recipe.process.dose_range
        soft_nm, flattest, farthest_nm = _SOFT_NM * scale, 1 / (_FLATTEST_NM * scale), _FARTHEST_NM * scale
        per_nm = (light[1] - light[0]) / (_BIAS_NM * scale)
        gain = _at_least(tone * per_nm[0].mean(0), flattest)
        moves_nm = farthest_nm * np.tanh(tone * (1 - light[0, 0].mean(0)) / gain / farthest_nm)
        light = light[0] + per_nm * moves_nm
        light = light / _at_least(light[0].mean(0), 0.1)  # what the move has left over
        slopes = _at_least(tone * (light[:, 0] - light[:, 1]) / (2 * _HALF_SPAN_NM * scale), flattest)
        meef = gain / slopes[0]
        ovals_nm = _KEPT_OVAL * _ovals((moves_nm.mean(0) - moves_nm) * meef) + (1 - _KEPT_OVAL) * self.ovals_nm
        doses = np.array([1 - dose_range, 1 + dose_range])[:, None, None, None]
        shifts_nm = (tone * (light.mean(1) - 1 / doses) / slopes)[:, :, :2]  # [dose, focus, end, gauge]
        band_nm = sum(_greatest(way * shifts_nm, soft_nm) for way in (1, -1)) + 2 * MASK_ERROR_NM * scale * meef[:2]

        # To either side, CD drifts with the square of the defocus until it has used the room that the dose leaves.
        shallowness, floor_nm = [], self.room_nm / 20
        for way in (1, -1):
            growth_nm = way * (shifts_nm.mean(2) + ovals_nm)
            in_focus_nm, defocused_nm = _greatest(growth_nm[:, :1], soft_nm), _greatest(growth_nm[:, 1:], soft_nm)
            drift_nm = _at_least(defocused_nm - in_focus_nm, floor_nm)
            shallowness.append(drift_nm / _at_least(self.room_nm - in_focus_nm, floor_nm))
        return band_nm.mean(0) + np.hypot(ovals_nm, 3 * soft_nm), np.linalg.norm(shallowness, WORST_POWER / 2, axis=0)

    def _total(self, bands_nm: Floats, shallowness: Floats) -> tuple[float, Floats]:
        """The cost, and its derivatives [2, gauge]."""
        mean_nm, powers = self.weights @ bands_nm, self.weights * shallowness ** (WORST_POWER / 2)
        by_gauge = np.array([self.weights / mean_nm, powers / powers.sum() / shallowness / 2])
        return float(np.log(mean_nm) + np.log(powers.sum()) / WORST_POWER), by_gauge

    def _of_peaks(self, lit: Floats) -> tuple[float, Floats]:
        """Their cost, and its gradient."""
        if not self.at_peaks.size:
            return 0, 0 * lit
        latent = self.tone * (lit @ self.at_peaks - 1)
        excess = max(_soft_peak(latent) - self.allowed, 0)
        by_latent = 2 * _PEAK_PRICE * excess * softmax(latent / _PEAK_SOFTNESS)
        return _PEAK_PRICE * excess**2, self.tone * self.at_peaks @ by_latent


class _Watched(NamedTuple):
    """The places of one clip that the forecast reads."""

    edges_nm: Floats  # [inner or outer, end, gauge, 2], about the resist's edge
    ovals_nm: Floats
    weights: Floats
    drawn_nm: Floats
    peaks_nm: Floats  # (n, 2)
    peaks: Floats  # their latent image, through focus

    @classmethod
    def of(cls, one: Print, recipe: Recipe, process: Process) -> "_Watched":
        """The gauges with the widest bands for their size, and a sample that stands for the others."""
        window = one.clip.window.as_drawn()
        gauges, corners = _gauges(window, recipe), expose(window, one.mask, recipe, process).corners
        bands_nm = np.ptp(gauges.edge_errors_nm(corners, recipe), axis=1).sum(0)
        worst, others = np.split(np.argsort(-bands_nm / gauges.drawn_nm, kind="stable"), [_WORST])
        sample = np.random.default_rng(0).permutation(others)[:_OTHERS]
        weights = np.concatenate([np.ones(len(worst)), np.full(len(sample), len(others) / max(len(sample), 1))])
        gauges = gauges[np.concatenate([worst, sample])]
        ends_nm, normals = map(np.vstack, zip(gauges.ends(), _across(gauges, window, recipe).ends(), strict=True))
        errors_nm = corners.under(NOMINAL).epe_nm(ends_nm, normals, recipe.verify.search_nm).reshape(4, -1)
        ends_nm -= corners.etch_bias_nm(ends_nm, normals)[:, None] * normals
        edges_nm = ends_nm + np.multiply.outer([-1, 1], normals) * _HALF_SPAN_NM * recipe.scale
        largest = corners.under(process.through_focus(1))
        peaks_nm = _peaks_nm(one.clip.window, largest, process)
        return cls(
            edges_nm.reshape(2, 4, -1, 2),
            _ovals(errors_nm),
            weights,
            gauges.drawn_nm,
            peaks_nm,
            largest.latent(peaks_nm).ravel(),
        )


def _gauges(window: Window, recipe: Recipe) -> Gauges:
    """Each width once, and a one-sided gauge at each line end that has no width."""
    rows = site_rows(window, recipe)
    sites = owned_sites(window, rows)
    widths = Gauges.joined(lay(window, rows, sites, recipe) for lay in (width_gauges, wide_gauges))
    left = np.setdiff1d(np.arange(len(sites.points)), widths.site)
    points_nm, no = sites.points[left] * window.unit_nm, np.zeros(len(left), bool)
    ends = Gauges(left, points_nm, points_nm, sites.normals[left], np.full(len(left), recipe.verify.gauge_nm), no, no)
    is_twin = window.core.holds(widths.far_nm / window.unit_nm) & (widths.near_nm != widths.far_nm).any(1)
    return Gauges.joined([widths[~is_twin | (widths.normals @ FORWARD > 0)], ends])


def _across(gauges: Gauges, window: Window, recipe: Recipe) -> Gauges:
    """The other width of each contact. Any other gauge stands for itself."""
    normals, middles_nm = gauges.normals @ RIGHT_ANGLE, gauges.middles_nm
    reaches_nm = [
        facing_distances_nm(window, middles_nm / window.unit_nm, way * normals, INWARD, recipe.verify.end_length_nm)
        for way in (-1, 1)
    ]
    contact = gauges.tip_to_tip & (sum(reaches_nm) <= recipe.verify.end_length_nm)
    other = replace(gauges, near_nm=gauges.near_nm.copy(), far_nm=gauges.far_nm.copy(), normals=gauges.normals.copy())
    other.normals[contact] = normals[contact]
    for ends_nm, way, reach_nm in zip((other.near_nm, other.far_nm), (1, -1), reaches_nm, strict=True):
        ends_nm[contact] = middles_nm[contact] + way * reach_nm[contact, None] * normals[contact]
    return other


def _ovals(errors_nm: Floats) -> Floats:
    """From the EPE [end, gauge]."""
    ovals_nm: Floats = errors_nm[:2].mean(0) - errors_nm.mean(0)
    return ovals_nm


def _peaks_nm(window: Window, exposure: Exposure, process: Process) -> Floats:
    """Where the latent image peaks outside the shapes, and is not far from printing."""
    x_nm, y_nm = samples_nm(window.core, window.unit_nm, process)
    latent = exposure.latent_on(x_nm, y_nm).max(0)
    y, x = np.nonzero((latent == maximum_filter(latent, 9))[1:-1, 1:-1] & (latent[1:-1, 1:-1] > _FAINTEST))
    points = np.column_stack([x_nm[x + 1], y_nm[y + 1]]) // window.unit_nm
    dots = to_region(Polygons.from_boxes(np.hstack([points, points + 1])))
    return from_region(dots.not_interacting(to_region(window.target))).vertices[::4] * float(window.unit_nm)


def _soft_peak(latent: Floats) -> float:
    return float(_PEAK_SOFTNESS * logsumexp(latent / _PEAK_SOFTNESS, b=1 / len(latent)))


def _greatest(values: Floats, softness: float) -> Floats:
    """Softly, over the first two axes."""
    top = values.max((0, 1))
    greatest: Floats = top + softness * np.log(np.exp((values - top) / softness).sum((0, 1)))
    return greatest


def _at_least(values: Floats, least: Floats | float) -> Floats:
    """Softly."""
    bounded: Floats = (values + least + np.hypot(values - least, least)) / 2
    return bounded

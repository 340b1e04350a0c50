"""An assist rule table from the optics (Omran, chapter 4): the adjoint map says where to look, and sweeps decide."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.resist_target import sizing_nm
from fullchip.errors import InputError
from fullchip.litho.etch import Etch
from fullchip.litho.process import Process
from fullchip.recipe.files import changed
from fullchip.recipe.settings import Recipe
from fullchip.studies.process_window.latitude import common_window
from fullchip.studies.process_window.patterns import Pattern
from fullchip.studies.process_window.places import read_pattern
from fullchip.studies.sraf_rules.sensitivity import GainMap, Lobe, gain_map
from fullchip.studies.sraf_rules.sweeps import Bench, Ring, Trial

_MOST_RINGS = 3  # unless more are asked for
_WORTHWHILE = 0.5  # of the first ring's gain; every ring costs about as many shots
_PLATEAU, _USEFUL = 0.9, 0.5  # of the best gain in a lobe
_LEAST_GAIN = 0.02  # of the band
_SEED_SHARE = 0.7  # of the widest assist: in a layout, neighbours add light, and growth finds the rest
_SWEEP_POINTS = 17


@dataclass(frozen=True, eq=False)
class RingStudy:
    lobe: Lobe
    by_distance: list[Trial]  # each at its widest
    by_width: list[Trial]  # at the chosen distance
    plateau_nm: tuple[float, float]
    useful_nm: tuple[float, float]
    widest: Trial  # in the middle of the plateau
    seed: Ring
    gain_nm: float  # the PV band that it removes at its widest, with the inner rings as seeded


@dataclass(frozen=True, eq=False)
class RuleStudy:
    recipe: Recipe  # with the table filled in
    gains: GainMap
    bare_band_nm: float
    rings: list[RingStudy]
    through_pitch: Floats  # rows of pitch, DOF without and with assists, PV band without and with; isolated last


def study_rules(recipe: Recipe, process: Process, rings: int | None = None, through_pitch: bool = True) -> RuleStudy:
    """The table for the feature that the recipe names, with this many rings or else those that are worth having.

    Assists act on the resist, so the feature is studied at the size that it has before the etch.
    """
    etch = {f"etch.{key}": getattr(recipe.etch, key) for key in ("bias_nm", "space_bias_nm", "density_bias_nm")}
    size_nm = recipe.assist.feature_nm
    in_resist = changed(recipe, dict.fromkeys(etch, 0) | {"assist.feature_nm": size_nm + 2 * sizing_nm(recipe)})
    study = _study(in_resist, replace(process, etch=Etch.from_recipe(in_resist)), rings, through_pitch)
    return replace(study, recipe=changed(study.recipe, etch | {"assist.feature_nm": size_nm}))


def _study(recipe: Recipe, process: Process, rings: int | None, through_pitch: bool) -> RuleStudy:
    bare = changed(recipe, {"assist.enabled": False})
    pattern = Pattern(bare, recipe.assist.feature, recipe.assist.feature_nm)
    name = f"an isolated {pattern.size_nm:g} nm {pattern.feature}"
    alone = Bench(pattern, process, 0).trial([])
    if not alone.allowed:
        raise InputError(f"{name} cannot be sized to print in this process; change --size, or calibrate the resist")
    gains = gain_map(pattern, process)
    lobes = gains.lobes()[: rings or _MOST_RINGS]
    extension_nm = _extension_nm(gains, lobes[0]) if lobes and pattern.feature == "contact" else None

    bench, found = Bench(pattern, process, extension_nm or 0), list[RingStudy]()
    for lobe in lobes:
        ring = _study_ring(bench, [inner.seed for inner in found], lobe, recipe)
        if ring is None or (found and not rings and ring.gain_nm < _WORTHWHILE * found[0].gain_nm):
            break
        found.append(ring)
    if rings and 0 < len(found) < rings:
        raise InputError(f"--rings {rings}: no ring beyond ring {len(found)} helps {name}; ask for fewer")
    assisted = changed(recipe, _table(found, extension_nm, recipe)) if found else None
    if assisted is None or not _helps(pattern, assisted, process):
        raise InputError(
            f"no assist that the mask rules allow helps {name} without printing; "
            "lower the least width or assist.print_margin, or leave assists off"
        )
    pitches = _through_pitch(bare, assisted, process) if through_pitch else np.empty((0, 5))
    return RuleStudy(assisted, gains, alone.pv_band_nm, found, pitches)


def _helps(bare: Pattern, assisted: Recipe, process: Process) -> bool:
    """Whether the table narrows the band in a real correction, which may drop assists that a sweep allowed."""
    assisted = changed(assisted, {"assist.dof_goal_nm": 0})  # centring narrows the band even with no assist
    without, with_assists = (read_pattern(pattern, process) for pattern in (bare, replace(bare, recipe=assisted)))
    before_nm, after_nm = (sum(reading.band_nm for reading in each) for each in (without, with_assists))
    return not (math.isnan(after_nm) or after_nm > (1 - _LEAST_GAIN) * before_nm)


def _extension_nm(gains: GainMap, lobe: Lobe) -> float:
    """How far past a contact's corner a straight assist keeps half its gain, short of the next side's assist."""
    recipe, past_nm = gains.pattern.recipe, gains.distances_nm
    gain = gains.facing(lobe.golden_nm, gains.pattern.size_nm / 2 + past_nm)
    room_nm = lobe.golden_nm - recipe.assist_width_nm - recipe.assist_space_nm
    return max(0.0, min(float(past_nm[np.argmax(gain < gains.facing(lobe.golden_nm) / 2)]), room_nm))


def _study_ring(bench: Bench, inner: list[Ring], lobe: Lobe, recipe: Recipe) -> RingStudy | None:
    """None if no allowed ring in the lobe narrows the band."""
    before_nm, least_nm = bench.trial(inner).pv_band_nm, recipe.assist_width_nm
    limit_nm = least_nm + (lobe.forbidden_nm - lobe.start_nm) / 2  # anything wider overhangs the lobe
    distances = np.linspace(lobe.start_nm, lobe.forbidden_nm, _SWEEP_POINTS)
    by_distance = [bench.widest(inner, distance, limit_nm) for distance in distances.tolist()]
    gains = np.array([(before_nm - trial.pv_band_nm) * trial.allowed for trial in by_distance])
    gains[[0, -1]] = 0  # a ring lies between the forbidden distances, never on one
    if gains.max() <= 0:
        return None
    plateau, useful = (_stretch(distances, gains, share) for share in (_PLATEAU, _USEFUL))
    widest = bench.widest(inner, sum(plateau) / 2, limit_nm)
    seed = Ring(widest.distance_nm, max(least_nm, _SEED_SHARE * widest.width_nm))
    widths = np.linspace(least_nm, 1.3 * widest.width_nm, _SWEEP_POINTS)
    by_width = [bench.trial([*inner, Ring(seed.distance_nm, width)]) for width in widths.tolist()]
    return RingStudy(lobe, by_distance, by_width, plateau, useful, widest, seed, before_nm - widest.pv_band_nm)


def _stretch(distances_nm: Floats, gains: Floats, share: float) -> tuple[float, float]:
    """The unbroken stretch round the best distance in which the gain is at least this share of the best."""
    fine = np.linspace(distances_nm[0], distances_nm[-1], 20 * (len(gains) - 1) + 1)
    good = np.interp(fine, distances_nm, gains) >= share * gains.max()
    stretch = np.cumsum(~good)
    inside = fine[good & (stretch == stretch[20 * gains.argmax()])]
    return float(inside[0]), float(inside[-1])


def _table(rings: list[RingStudy], extension_nm: float | None, recipe: Recipe) -> dict[str, Any]:
    (near_nm, far_nm), seed = rings[0].useful_nm, rings[0].seed
    lengths: dict[str, float | list[float]] = {
        "distances_nm": [ring.seed.distance_nm for ring in rings],
        "widths_nm": [ring.seed.width_nm for ring in rings],
        "forbidden_nm": [ring.lobe.forbidden_nm for ring in rings],
        "clearance_nm": max(near_nm - seed.width_nm / 2, recipe.assist_space_nm + rings[0].widest.bias_nm),
        # One assist midway between two is worth having while it stays useful to both features.
        "shared_within_nm": max(2 * (far_nm - seed.distance_nm), seed.width_nm + recipe.assist_space_nm),
        "extension_nm": recipe.assist.extension_nm if extension_nm is None else extension_nm,
    }
    return {"assist.enabled": True} | {f"assist.{key}": np.round(nm, 1).tolist() for key, nm in lengths.items()}


def _through_pitch(bare: Recipe, assisted: Recipe, process: Process) -> Floats:
    """From lines and spaces of equal width, or the finest pitch that the optics resolve, to room for every ring."""
    table, optics = assisted.assist, assisted.optics
    finest_nm = max(2 * table.feature_nm, 1.2 * optics.wavelength_nm / optics.na / (1 + assisted.source.sigma_out))
    widest_nm = finest_nm + 2 * table.forbidden_nm[-1] + table.shared_within_nm
    rows = []
    for pitch_nm in [*np.geomspace(finest_nm, widest_nm, _SWEEP_POINTS).round().tolist(), math.inf]:
        both = [read_pattern(Pattern(r, table.feature, table.feature_nm, pitch_nm), process) for r in (bare, assisted)]
        dofs = [common_window(each).dof_nm for each in both]
        rows.append([pitch_nm, *dofs, *(np.mean([r.band_nm for r in each]) for each in both)])
    return np.array(rows)

"""Deriving assist rules, and measuring process windows."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fullchip.api.results import open_run, stored_run
from fullchip.errors import InputError
from fullchip.litho.process import Process
from fullchip.recipe.files import recipe_text
from fullchip.recipe.settings import Recipe
from fullchip.report.plots import Row
from fullchip.report.studies.process_window import gauge_rows, write_window
from fullchip.report.studies.sraf_rules import ring_rows, write_rules
from fullchip.run.request import resolve_recipe
from fullchip.run.writing import writing
from fullchip.studies.process_window.latitude import Reading, common_window
from fullchip.studies.process_window.patterns import Pattern
from fullchip.studies.process_window.places import read_pattern, read_place
from fullchip.studies.sraf_rules.table import study_rules

_LARGEST_NM = 1000  # of a test feature; scaled


@dataclass(frozen=True)
class RulesResult:
    """A derived rule table."""

    folder: Path
    recipe: Recipe  # as in recipe.toml
    rings: list[Row]  # as in rings.csv
    bare_pv_band_nm: float  # of the isolated feature, corrected without assists
    assisted_pv_band_nm: float  # and by the new recipe


@dataclass(frozen=True)
class WindowResult:
    """The process window of some gauges."""

    folder: Path
    gauges: list[Row]  # as in gauges.csv
    common_dof_nm: float
    common_exposure_latitude: float  # at best focus, as a share of the dose
    common_dof_capped: bool = False  # whether the search ended before the depth of focus did


def derive_rules(
    recipe: Recipe | str | Path,
    *,
    out: str | Path,
    feature: str | None = None,
    size_nm: float | None = None,
    rings: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> RulesResult:
    """Derive assist rules for a "line" or a "contact" from the optics, and write them to `out` as recipe.toml.

    The arguments are the options of `fullchip rules`. Raises `InputError` for bad input.
    """
    if rings is not None and rings < 1:
        raise InputError(f"--rings {rings}: give 1 or more")
    settings, inputs = _for_feature(recipe, overrides, feature, size_nm)
    with writing(Path(out), "rules", inputs) as folder:
        study = study_rules(settings, _process(settings), rings)
        write_rules(folder, study)
        (folder / "recipe.toml").write_text(recipe_text(study.recipe), "utf-8")
    return RulesResult(Path(out), study.recipe, ring_rows(study), *study.through_pitch[-1, -2:].tolist())


def measure_run_window(run: str | Path, *, at_um: Sequence[tuple[float, float]], out: str | Path) -> WindowResult:
    """The process window at places on a finished run, as `fullchip window DIR --at X,Y` writes it to `out`."""
    result = open_run(run)
    if not at_um:
        raise InputError("give at least one place on the run, as --at X,Y in um")
    recipe, store = result.recipe(), stored_run(result)
    with writing(Path(out), "window", []) as folder:
        process = _process(recipe)
        readings = [read_place(store, place, recipe, process) for place in at_um]
        write_window(folder, readings, recipe)
    return _window_result(Path(out), readings)


def measure_pattern_window(
    recipe: Recipe | str | Path,
    *,
    out: str | Path,
    feature: str | None = None,
    size_nm: float | None = None,
    pitches_nm: Sequence[float] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> WindowResult:
    """The process window of corrected lines or contacts, as `fullchip window --recipe` writes it to `out`.

    An infinite pitch is an isolated feature. The default is 2, 3 and 5 times the size, and isolated.
    """
    settings, inputs = _for_feature(recipe, overrides, feature, size_nm)
    feature, size_nm, reach_nm = settings.assist.feature, settings.assist.feature_nm, settings.model.reach_nm
    least_nm, most_nm = size_nm + settings.mask.min_space_nm, 5 * size_nm + 2 * reach_nm
    for pitch_nm in pitches_nm or ():
        if not (least_nm <= pitch_nm <= most_nm or pitch_nm == math.inf):
            raise InputError(f"--pitch {pitch_nm:g}: give {least_nm:g} to {most_nm:g} nm, or inf for no neighbours")
    with writing(Path(out), "window", inputs) as folder:
        process, readings = _process(settings), []
        for pitch_nm in pitches_nm or [times * size_nm for times in (2, 3, 5, math.inf)]:
            readings += read_pattern(Pattern(settings, feature, size_nm, pitch_nm), process)
        write_window(folder, readings, settings)
    return _window_result(Path(out), readings)


def _for_feature(
    recipe: Recipe | str | Path, overrides: Mapping[str, Any] | None, feature: str | None, size_nm: float | None
) -> tuple[Recipe, list[Path]]:
    """The recipe with the feature named in it, and the file that it came from, if any."""
    given = {"assist.feature": feature, "assist.feature_nm": size_nm}
    named = {key: value for key, value in given.items() if value is not None}
    settings, file = resolve_recipe(recipe, {**(overrides or {}), **named}, None)
    if settings.method in ("altpsm", "dsa"):
        raise InputError(
            "test patterns are corrected by edge OPC; give --set method=opc, or measure a run with `window DIR --at`"
        )
    least_nm, most_nm = settings.mask.min_width_nm, _LARGEST_NM * settings.scale
    if not least_nm <= (size_nm := settings.assist.feature_nm) <= most_nm:
        raise InputError(f"--size {size_nm:g} (assist.feature_nm): give {least_nm:g} to {most_nm:.0f} nm")
    return settings, [file] if file else []


def _process(recipe: Recipe) -> Process:
    return Process.from_recipe(recipe, logging.getLogger("fullchip").info)


def _window_result(out: Path, readings: Sequence[Reading]) -> WindowResult:
    common = common_window(readings)
    return WindowResult(out, gauge_rows(readings), common.dof_nm, float(common.latitudes[0]), common.is_capped)

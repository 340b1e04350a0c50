"""Setting up a process: a first recipe, test patterns, and a fit to their measured CDs or contours."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fullchip.api.inputs import Layout, takes_layouts
from fullchip.arrays import Floats
from fullchip.chip.stitch import ENCODERS
from fullchip.errors import InputError
from fullchip.layout.sources import Layers, Source, parse_layers
from fullchip.recipe.files import changed, recipe_from_keys, recipe_text
from fullchip.recipe.first_guess import commented_text, first_guess
from fullchip.recipe.notices import notices_of
from fullchip.recipe.settings import Recipe
from fullchip.recipe.tables import plain_name
from fullchip.report.plots import Row, write_csv
from fullchip.report.studies.calibration import (
    contour_rows,
    parameter_rows,
    picture_rows,
    residual_rows,
    term_rows,
    write_contours,
    write_parameters,
    write_residuals,
)
from fullchip.run.request import resolve_recipe
from fullchip.run.writing import writing
from fullchip.studies.calibration.alignment import aligned_clips
from fullchip.studies.calibration.contours import Clip, read_clips
from fullchip.studies.calibration.fit import Calibration, TableFit, calibrate
from fullchip.studies.calibration.gauges import (
    FORMAT_VERSION,
    Gauge,
    Measurements,
    laid_out,
    read_measurements,
    standard_gauges,
)
from fullchip.studies.calibration.micrographs import edge_kinds, read_micrographs
from fullchip.studies.calibration.parameters import named_keys
from fullchip.studies.calibration.prints import Comparison, compared
from fullchip.studies.calibration.widths import anchored_threshold

_GAUGE_LAYER = (1, 0)
_MOST_STRAYS = 10  # that a warning names

_CALIBRATION_KERNELS = 64  # with fewer, the error of the simulator is as large as that of a good measurement


@dataclass(frozen=True)
class ContourScore:
    """How far measured contours lie from a recipe's print. Those that fit nothing count too."""

    median_nm: float
    p90_nm: float  # 90 % of their length lies within this
    rms_nm: float

    @classmethod
    def of(cls, misses_nm: Floats) -> "ContourScore":
        median_nm, p90_nm = np.percentile(abs(misses_nm), (50, 90)).tolist()
        return cls(median_nm, p90_nm, _rms(misses_nm))


@dataclass(frozen=True)
class EtchScore:
    """How well resist and etch together predict the etched CDs."""

    residuals: list[Row]  # as in etch-residuals.csv
    fitted_rms_nm: float
    held_out_rms_nm: float
    uncalibrated_rms_nm: float  # by the fitted resist and the etch as it was


@dataclass(frozen=True)
class CalibrationResult:
    """A fitted recipe, and how well it predicts.

    The three rms figures are of the table's CDs in the resist; with none, of the contours; and else of the etched CDs.
    """

    folder: Path
    recipe: Recipe  # as in recipe.toml
    parameters: list[Row]  # as in parameters.csv
    residuals: list[Row]  # as in residuals.csv
    fitted_rms_nm: float  # without the outliers, which the fit leaves out
    held_out_rms_nm: float  # with them
    uncalibrated_rms_nm: float  # of the held-out gauges, by the recipe as it was
    warnings: list[str]
    terms: list[Row] = field(default_factory=list)  # as in terms.csv
    contours: list[Row] = field(default_factory=list)  # as in contours.csv
    scores: dict[str, ContourScore] = field(default_factory=dict)  # before, fitted, held_out and, if given, check
    etch: EtchScore | None = None  # if the table has etched CDs
    pictures: list[Row] = field(default_factory=list)  # as in pictures.csv


def new_recipe(
    *,
    out: str | Path,
    wavelength_nm: float,
    na: float,
    source: str,
    sigma: Sequence[float],
    tone: str,
    size_nm: float,
    cd_nm: float,
    pitch_nm: float = math.inf,
    feature: str = "line",
    overrides: Mapping[str, Any] | None = None,
) -> Recipe:
    """Write a recipe whose threshold prints a feature drawn `size_nm` wide at `cd_nm`: `fullchip recipe new`."""
    if len(sigma) != (1 if plain_name(source) == "conventional" else 2):
        raise InputError("--sigma: give one radius for a conventional source, and IN,OUT for any other")
    keys = first_guess(wavelength_nm, na, plain_name(tone).replace("_", "-"))
    keys |= {"source.shape": source, "assist.feature": feature, "assist.feature_nm": size_nm}
    keys |= dict(zip(("source.sigma_out", "source.sigma_in"), reversed(sigma), strict=False))
    keys |= {key.strip().lower(): value for key, value in (overrides or {}).items()}
    recipe = recipe_from_keys(keys)
    for notice in notices_of(recipe):
        logging.getLogger("fullchip").warning(f"Notice: {notice}")
    gauge = Gauge(recipe.assist.feature, size_nm, pitch_nm)
    if flaw := gauge.flaw(recipe):
        raise InputError(f"--size and --pitch: {flaw}")
    if not 0 < cd_nm < math.inf:
        raise InputError(f"--cd {cd_nm:g}: give the printed width in nm")
    if Path(out).exists():
        raise InputError(f"--out {out} exists; give the name of a new file")
    recipe = changed(recipe, {"resist.threshold": round(anchored_threshold(recipe, gauge, cd_nm), 5)})
    among = "with no neighbours" if math.isinf(pitch_nm) else f"at a pitch of {pitch_nm:g} nm"
    heading = (
        f"The threshold prints a {size_nm:g} nm {gauge.kind} {among} at {cd_nm:g} nm.\n"
        "Mask rules, blur and focus range are guesses from the optics: put in your own, or see `fullchip calibrate`."
    )
    try:
        Path(out).parent.mkdir(parents=True, exist_ok=True)
        Path(out).write_text(commented_text(recipe, keys, heading), "utf-8")
    except OSError as error:
        raise InputError(f"--out {out} cannot be written ({error.strerror}); give another file") from None
    return recipe


def write_gauges(
    recipe: Recipe | str | Path,
    *,
    out: str | Path,
    size_nm: float | None = None,
    format: str = "oas",
    overrides: Mapping[str, Any] | None = None,
) -> list[Row]:
    """Write a layout of test patterns and its gauge table to `out`, as `fullchip gauges` does. Returns the table."""
    if format not in ENCODERS:
        raise InputError(f"--format {format}: give {' or '.join(ENCODERS)}")
    settings, file = resolve_recipe(recipe, overrides, None)
    size_nm = settings.assist.feature_nm if size_nm is None else size_nm
    if flaw := Gauge("line", size_nm).flaw(settings):
        raise InputError(f"--size: {flaw}")
    gauges, encoder = standard_gauges(settings, size_nm), ENCODERS[format]
    shapes, middles_nm = laid_out(gauges, settings)
    rows = [_gauge_row(gauge, middle_nm) for gauge, middle_nm in zip(gauges, middles_nm, strict=True)]
    with writing(Path(out), "gauges", [file] if file else []) as folder:
        blanks = []
        for table in ([_in_format_1(row) for row in rows], rows):
            write_csv(folder / "gauges.csv", table)
            blanks.append((folder / "gauges.csv").read_bytes())
        if (old := Path(out, "gauges.csv")).exists() and old.read_bytes() not in blanks:
            raise InputError(f"{old} differs from the new table and may hold measurements; give another --out")
        parts = [encoder.header(settings.mask.grid_nm), encoder.cell("PATTERNS", {_GAUGE_LAYER: shapes})]
        (folder / f"gauges.{format}").write_bytes(b"".join([*parts, *encoder.trailer("GAUGES", [("PATTERNS", 0, 0)])]))
    return rows


@takes_layouts(layout="mask_layer", check="mask_layer")
def calibrate_recipe(
    table: str | Path | None = None,
    *,
    recipe: Recipe | str | Path,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    fit: str | Sequence[str] = (),
    layout: Layout = None,
    mask_layer: Layers | None = None,
    contour_layer: Layers | None = None,
    check: Layout = None,
    cell: str | None = None,
    images: str | Path | Sequence[str | Path] = (),
    pixel_nm: float | Sequence[float] = (),
    at_um: Sequence[tuple[float, float]] = (),
    edges: str | None = None,
) -> CalibrationResult:
    """Fit a recipe to a gauge table, a layout's contours or both, and write it to `out`: `fullchip calibrate`.

    `fit` names further keys to free. `check` is a layout with the same two layers, which is scored and not fitted.
    `images` are SEM pictures with their middles at `at_um`. They take the place of the layout's contours.
    """
    settings, file = resolve_recipe(recipe, overrides, None)
    if "model.kernels" not in (overrides or {}) and not settings.model.kernel_file:
        settings = changed(settings, {"model.kernels": max(settings.model.kernels, _CALIBRATION_KERNELS)})
    keys = named_keys([fit] if isinstance(fit, str) else fit, settings)
    pictures, kinds = read_micrographs(images, pixel_nm, at_um, settings.scale), edge_kinds(edges)
    if pictures and not (layout and mask_layer):
        raise InputError("--image needs the mask that printed it; give --layout and --mask-layer")
    if pictures and contour_layer and not check:
        raise InputError("--image takes the place of --contour-layer; give only one of them, or add --check")
    if table is None and layout is None:
        raise InputError("there is nothing to fit; give a gauge table, or --layout with its contours")
    if layout is None and check is None and (mask_layer or contour_layer or cell):
        raise InputError("--mask-layer, --contour-layer and --cell choose from a layout; give --layout too")
    measured = None if table is None else read_measurements(Path(table), settings)
    clips, unseen = (
        _clips(path, mask_layer, contour_layer, cell, settings) if path else []
        for path in (None if pictures else layout, check)
    )
    inputs = [Path(path) for path in (file, layout, check, *(each.name for each in pictures)) if path]
    with writing(Path(out), "calibrate", inputs) as folder:
        aligned = list[Row]()
        if pictures and layout and mask_layer:
            mask = Source(Path(layout), parse_layers(mask_layer, "--mask-layer"), cell)
            clips, alignments = aligned_clips(mask, pictures, kinds, settings)
            write_csv(folder / "pictures.csv", aligned := picture_rows(alignments))
        patterns = (
            [f"{len({*measured.gauges, *(measured.etched or measured).gauges})} patterns through focus"]
            if measured
            else []
        )
        logging.getLogger("fullchip").info(f"Imaging {' and '.join(patterns + [f'{len(clips)} clips'] * bool(clips))}")
        found = calibrate(settings, measured, clips, keys)
        checked = compared(found.recipe, unseen) if unseen else None
        write_parameters(folder, found)
        if found.table and measured:
            write_residuals(folder / "residuals", found.table, measured)
        if found.etch and measured and measured.etched:
            write_residuals(folder / "etch-residuals", found.etch, measured.etched)
        for name, comparison in (("contours", found.contours and found.contours.after), ("check", checked)):
            if comparison:
                write_contours(folder / name, comparison, settings.scale)
        (folder / "recipe.toml").write_text(recipe_text(found.recipe), "utf-8")
    return replace(_result(Path(out), found, measured, checked), pictures=aligned)


def _clips(
    layout: str | Path, mask_layer: Layers | None, contour_layer: Layers | None, cell: str | None, recipe: Recipe
) -> list[Clip]:
    if not (mask_layer and contour_layer):
        raise InputError(
            f"say where {layout} has its mask and its contours, as in --mask-layer 1/0 --contour-layer 2/0"
        )
    mask, contours = parse_layers(mask_layer, "--mask-layer"), parse_layers(contour_layer, "--contour-layer")
    if set(mask) & set(contours):
        raise InputError("--mask-layer and --contour-layer name the same layer; give the measured contours' own")
    return read_clips(Source(Path(layout), mask, cell), Source(Path(layout), contours, cell), recipe)


def _result(
    out: Path, fit: Calibration, measured: Measurements | None, checked: Comparison | None
) -> CalibrationResult:
    residuals, contours, scores, notes = list[Row](), list[Row](), dict[str, ContourScore](), list[str]()
    etch = None
    if fit.etch and measured and measured.etched:
        misses_nm = _table_misses_nm(fit.etch, measured.etched)
        etch = EtchScore(residual_rows(fit.etch, measured.etched), *map(_rms, misses_nm))
    if fit.contours:
        before, after, held_out = fit.contours.before, fit.contours.after, fit.contours.held_out
        misses_nm = after.misses_nm[~held_out & ~after.strays], after.misses_nm[held_out], before.misses_nm[held_out]
        scores = dict(zip(("fitted", "held_out", "before"), map(ContourScore.of, misses_nm), strict=True))
        contours, notes = contour_rows(after), _stray_notes(after, "are left out of the fit")
    if fit.table and measured:
        misses_nm, residuals = _table_misses_nm(fit.table, measured), residual_rows(fit.table, measured)
    if checked:
        scores["check"] = ContourScore.of(checked.misses_nm)
        notes += _stray_notes(checked, "count in the score of --check")
    fitted_nm, held_out_nm, before_nm = map(_rms, misses_nm)
    figures, warnings = (fitted_nm, held_out_nm, before_nm), (measured.notes if measured else []) + notes + fit.warnings
    return CalibrationResult(
        out, fit.recipe, parameter_rows(fit), residuals, *figures, warnings, term_rows(fit), contours, scores, etch
    )


def _table_misses_nm(fit: TableFit, measured: Measurements) -> tuple[Floats, Floats, Floats]:
    """Of the fitted rows, of the held-out ones, and of those before the fit."""
    off_nm, fitted = fit.model_nm - measured.cd_nm, ~fit.held_out & ~fit.outliers & (measured.weight > 0)
    return off_nm[fitted], off_nm[fit.held_out], (fit.before_nm - measured.cd_nm)[fit.held_out]


def _stray_notes(comparison: Comparison, fate: str) -> list[str]:
    places = [
        f"{row['contour']} at {row['x_um']},{row['y_um']}" for row in contour_rows(comparison) if row["fits_nothing"]
    ]
    more = f"; and {len(places) - _MOST_STRAYS} more" if len(places) > _MOST_STRAYS else ""
    return [f"These contours fit nothing, and {fate}: {'; '.join(places[:_MOST_STRAYS])} (um){more}."] if places else []


def _gauge_row(gauge: Gauge, middle_nm: Floats) -> Row:
    pitch = "iso" if math.isinf(gauge.pitch_nm) else f"p{gauge.pitch_nm:g}"
    return {
        "gauge": f"{gauge.kind}_{gauge.size_nm:g}_{pitch}" + (f"_g{gauge.gap_nm:g}" if gauge.gap_nm else ""),
        "kind": gauge.kind,
        "size_nm": gauge.size_nm,
        "pitch_nm": "" if math.isinf(gauge.pitch_nm) else gauge.pitch_nm,
        "gap_nm": gauge.gap_nm or "",
        "direction": gauge.direction,
        "x_um": float(middle_nm[0]) / 1000,
        "y_um": float(middle_nm[1]) / 1000,
        "focus_nm": 0,
        "dose": 1,
        "cd_nm": "",
        "etch_cd_nm": "",
        "format": FORMAT_VERSION,
    }


def _in_format_1(row: Row) -> Row:
    return {name: cell for name, cell in row.items() if name != "etch_cd_nm"} | {"format": 1}


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))

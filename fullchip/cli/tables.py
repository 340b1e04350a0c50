"""What the studies print."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fullchip.report.plots import Row

if TYPE_CHECKING:
    from fullchip import (
        CalibrationResult,
        Characterization,
        ContestResult,
        Prediction,
        RulesResult,
        SourceResult,
        StackResult,
        WindowResult,
    )
    from fullchip.api.calibration import EtchScore

# Each column's heading and format.
_RINGS = {
    "ring": ("Ring", "d"),
    "golden_nm": ("Golden", ".1f"),
    "distance_nm": ("Distance", ".1f"),
    "forbidden_nm": ("Forbidden", ".1f"),
    "widest_nm": ("Widest", ".1f"),
    "width_nm": ("Seed width", ".1f"),
    "gain": ("Gain", ".0%"),
}
_GAUGES = {
    "gauge": ("Gauge", "s"),
    "drawn_nm": ("Drawn", ".1f"),
    "cd_nm": ("CD", ".1f"),
    "dof_nm": ("DOF", ".0f"),
    "exposure_latitude": ("EL", ".1%"),
    "pv_band_nm": ("Band", ".1f"),
    "nils": ("NILS", ".2f"),
    "contrast": ("Contrast", ".2f"),
    "meef": ("MEEF", ".1f"),
}
_THICKNESSES = {
    "film": ("Film", "s"),
    "kind": ("At", "s"),
    "thickness_nm": ("Thickness", ".1f"),
    "quantity": ("Quantity", "s"),
    "value": ("Value", ".2%"),
}
_PARAMETERS = {
    "key": ("Key", "s"),
    "start": ("Was", ".4g"),
    "value": ("Fitted", ".4g"),
    "standard_error": ("Error", ".2g"),
}
_TERMS = {"term": ("Term", "s"), "with_nm": ("With", ".2f"), "without_nm": ("Without", ".2f"), "kept": ("Kept", "s")}
_SCORES = {"of": ("Contours", "s"), "median_nm": ("Median", ".2f"), "p90_nm": ("90 %", ".2f"), "rms_nm": ("rms", ".2f")}
_SCORED = {"before": "Held out, before", "fitted": "Fitted", "held_out": "Held out", "check": "Check"}
_OUTLIERS = {
    "gauge": ("Outlier", "s"),
    "focus_nm": ("Focus", "g"),
    "dose": ("Dose", "g"),
    "cd_nm": ("Measured", ".1f"),
    "model_nm": ("Model", ".1f"),
}
_CLIPS = {
    "clip": ("Clip", "s"),
    "l2_nm2": ("L2", ",.0f"),
    "pv_band_nm2": ("PV band", ",.0f"),
    "epe_violations": ("EPE violations", ".4g"),
    "cost": ("Cost", ",.0f"),
    "shots": ("Shots", ",.0f"),
    "convolutions": ("Convolutions", ",.0f"),
    "cpu_seconds": ("CPU s", ".2f"),
}
_HYPOTHESES = {
    "hypothesis": ("Hypothesis", "s"),
    "tolerance_nm": ("Tolerance", "g"),
    "mean": ("Mean miss", ".1%"),
    "max": ("Worst", ".1%"),
}
_SATURATIONS = {"series": ("Series", "s"), "tolerance_nm": ("Tolerance", "g"), "distance_nm": ("Saturates at", ".0f")}
_SWEEP = {
    "tolerance_nm": ("Tolerance", "g"),
    "shots": ("Shots", ","),
    "slivers": ("Slivers", ","),
    "epe_rms_nm": ("EPE rms", ".2f"),
    "epe_p99_nm": ("EPE p99", ".2f"),
    "pv_band_mean_nm": ("PV band", ".2f"),
    "faults": ("Faults", ","),
}
_SOURCE = {
    "common_dof_nm": ("Common DOF", ".1f"),
    "exposure_latitude": ("Exposure latitude", ".1%"),
    "mean_pv_band_nm": ("Mean PV band", ".2f"),
    "max_pv_band_nm": ("Widest PV band", ".2f"),
    "max_meef": ("Largest MEEF", ".1f"),
    "rms_epe_nm": ("EPE rms", ".2f"),
    "hotspots": ("Hotspots", ","),
    "threshold": ("Threshold", ".4f"),
    "pupil_fill": ("Pupil fill", ".0%"),
}
_MOST_OUTLIERS = 10
_MOST_CELLS = 12


def print_rules(result: RulesResult) -> None:
    table = result.recipe.assist
    _print_rows(result.rings, _RINGS)
    print(
        f"PV band of an isolated {table.feature_nm:g} nm {table.feature}: "
        f"{result.bare_pv_band_nm:.1f} nm without assists, {result.assisted_pv_band_nm:.1f} nm with them"
    )
    print(f"Recipe: {result.folder / 'recipe.toml'}\nPlots and CSV: {result.folder}")


def print_source(result: SourceResult) -> None:
    metrics = result.metrics
    rows = [
        {"figure": label}
        | {
            when: "none" if (value := metrics[when][key]) is None else format(value, style)
            for when in ("before", "after")
        }
        for key, (label, style) in _SOURCE.items()
    ]
    columns = {"figure": (f"Held-out clips: {metrics['clips']['held_out']}", "s")}
    _print_rows(rows, columns | {"before": ("Before", "s"), "after": ("After", "s")})
    if result.recipe.assist.enabled and not metrics["new_assist_rules"]:
        print("The assist rules are the given ones, as no new ones served the clips better.")
    if not result.improved:
        print("The new source is no better than the given one on these clips; keep the given recipe.")
    print(f"Recipe: {result.folder / 'recipe.toml'}\nPlots, CSV and source.json: {result.folder}")


def print_window(result: WindowResult) -> None:
    rows = [{**row, "dof_nm": _dof_text(float(row["dof_nm"]), bool(row["dof_capped"]))} for row in result.gauges]
    capped = " A DOF with ≥ reaches the end of the search." * any(row["dof_capped"] for row in rows)
    _print_rows(rows, _GAUGES, f"Lengths are in nm.{capped}")
    common = _dof_text(result.common_dof_nm, result.common_dof_capped)
    print(f"Common window: DOF {common} nm, exposure latitude {result.common_exposure_latitude:.1%}")
    print(f"Plots and CSV: {result.folder}")


def _dof_text(dof_nm: float, is_capped: bool) -> str:
    return f"{'≥' * is_capped}{dof_nm:.0f}"


def print_stack(result: StackResult) -> None:
    _print_rows(result.thicknesses, _THICKNESSES)
    print(f"Swing: {result.swing:.1%} from peak to peak, with a period of {result.swing_period_nm:.1f} nm")
    if sum(row["film"] == "resist" for row in result.thicknesses) == 1:
        print("The swing is too weak to give the curve a maximum or a minimum, so no thickness of resist is best.")
    print(f"Plot and CSV: {result.folder}")


def print_calibration(result: CalibrationResult) -> None:
    _print_rows(result.parameters, _PARAMETERS)
    if terms := [{**row, "kept": "yes" if row["kept"] else "no"} for row in result.terms]:
        _print_rows(terms, _TERMS, "Errors on unseen data, in nm.")
    if scores := [{"of": label, **vars(result.scores[of])} for of, label in _SCORED.items() if of in result.scores]:
        _print_rows(scores, _SCORES, "Distances from the print, in nm.")
    if result.residuals:
        _print_residuals("CDs", result)
    if result.etch:
        _print_residuals("Etched CDs", result.etch)
    for warning in result.warnings:
        print(f"Warning: {warning}")
    print(f"Recipe: {result.folder / 'recipe.toml'}\nPlot and CSV: {result.folder}")


def _print_residuals(what: str, result: CalibrationResult | EtchScore) -> None:
    outliers = [row for row in result.residuals if row["outlier"]]
    if outliers:
        _print_rows(sorted(outliers, key=lambda row: -abs(float(row["residual_nm"])))[:_MOST_OUTLIERS], _OUTLIERS)
    held_out = sum(bool(row["held_out"]) for row in result.residuals)
    print(
        f"{what}: {len(result.residuals)}, of which {held_out} held out; outliers: {len(outliers)}\n"
        f"Residual rms, fitted:   {result.fitted_rms_nm:.2f} nm without outliers\n"
        f"Residual rms, held out: {result.held_out_rms_nm:.2f} nm with them ({result.uncalibrated_rms_nm:.2f} before)"
    )


def print_contest(result: ContestResult) -> None:
    rows: list[Row] = [*map(vars, result.clips), {"clip": "Mean", **result.means}]
    convention = "as OpenILT reads them" if result.openilt else "read exactly"
    _print_rows(rows, _CLIPS, f"Areas are in nm2. Kernels and clips are {convention}.")
    print(
        f"EPE violations with sites every 30 nm: {result.means['epe_violations_pitch_30']:.1f} a clip\n"
        f"Width and space errors in all masks: {sum(clip.rule_violations for clip in result.clips)}\n"
        f"Masks and scores.csv: {result.folder}"
    )


def print_characterization(result: Characterization) -> None:
    if result.hypotheses:
        _print_rows(result.hypotheses, _HYPOTHESES, "Misses are shares of a cell's shots.")
    _print_rows(result.saturations, _SATURATIONS)
    misses = ", ".join(f"{rms:.1f} at {nm:g} nm" for nm, rms in result.wire_rms_shots.items())
    print(f"Wire tables, rms miss in shots a shape: {misses}\nModel: {result.model}\nCSV: {result.model.parent}")


def print_prediction(result: Prediction) -> None:
    columns = {"cell": ("Cell", "s"), "placements": ("Placed", ",")} | {
        str(nm): (f"{nm:g} nm", ",") for nm in result.shots
    }
    cells: dict[str | float, dict[str, str | float]] = {}
    for row in result.cells:
        cells.setdefault(row["cell"], dict(row))[str(row["tolerance_nm"])] = row["shots"]
    total: Row = {"cell": "Total", "placements": "", **{str(nm): shots for nm, shots in result.shots.items()}}
    _print_rows(
        [*list(cells.values())[:_MOST_CELLS], total], columns, "Shots at each tolerance, costliest cells first."
    )
    print(f"The model holds for: {result.description}")
    print("Assists are left out: this predicts a run with assist.enabled=false.")


def print_sweep(rows: Sequence[Row], folder: Path) -> None:
    _print_rows(rows, _SWEEP)
    print(f"Plot, CSV and runs: {folder}")


def _print_rows(rows: Sequence[Row], columns: Mapping[str, tuple[str, str]], note: str = "Lengths are in nm.") -> None:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, caption=note, caption_justify="left")
    for heading, _ in columns.values():
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_text(row[key], style)) for key, (_, style) in columns.items()))
    Console().print(table)


def _text(value: str | float, style: str) -> str:
    if isinstance(value, str):
        return value
    return "lost" if math.isnan(value) else format(value, style)

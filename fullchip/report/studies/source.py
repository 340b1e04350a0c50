"""The plots and tables of `fullchip source`."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fullchip.litho.optics.source import brightness
from fullchip.recipe.settings import Recipe
from fullchip.recipe.source_map import sigmas
from fullchip.report.plots import Row, panels, write_csv
from fullchip.report.studies.process_window import window_rows
from fullchip.studies.process_window.latitude import DoseWindow
from fullchip.studies.source.alternation import SourceStudy
from fullchip.studies.source.illuminator import Illuminator, pupil_fill
from fullchip.studies.source.trials import Trial

FORMAT_VERSION = 1  # of source.json
_CORE = ("x0_um", "y0_um", "x1_um", "y1_um")


def write_source(folder: Path, study: SourceStudy, illuminator: Illuminator) -> dict[str, Any]:
    """Write all but the recipe, and give what source.json holds."""
    both = {"before": study.before, "after": study.after}
    windows = {name: window for name, trial in both.items() if (window := trial.window())}
    metrics: dict[str, Any] = {
        "format": FORMAT_VERSION,
        "illuminator": asdict(illuminator),
        "improved": study.is_better,
        "chosen_trial": study.chosen,
        "new_assist_rules": study.after.recipe.assist != study.before.recipe.assist,
        "clips": {
            "drawn": len(study.roles),
            "used": len(study.trials[0][1].prints),
            "held_out": len(study.before.prints),
        },
    }
    for name, trial in both.items():
        latitude = float(windows[name].latitudes[0]) if name in windows else math.nan
        figures = _figures(trial) | {"exposure_latitude": latitude}
        metrics[name] = {key: None if math.isnan(value) else round(value, 4) for key, value in figures.items()}
    (folder / "source.json").write_text(json.dumps(metrics, indent=2) + "\n", "utf-8")
    write_csv(folder / "trials.csv", _trial_rows(study))
    write_csv(folder / "clips.csv", _clip_rows(study), digits=10)
    write_csv(folder / "window.csv", window_rows(list(windows.items())))
    _plot_sources(folder / "source.png", {name: trial.recipe for name, trial in both.items()})
    _plot_windows(folder / "window.png", windows, study.before.recipe)
    return metrics


def _figures(trial: Trial) -> dict[str, float]:
    return {"threshold": trial.recipe.resist.threshold, "pupil_fill": pupil_fill(trial.recipe.source), **trial.figures}


def _trial_rows(study: SourceStudy) -> list[Row]:
    numbered = enumerate(study.trials)
    return [{"trial": n, "change": change, **_figures(trial), "cost": trial.cost} for n, (change, trial) in numbered]


def _clip_rows(study: SourceStudy) -> list[Row]:
    """Only held-out clips have figures, as no others were corrected with both recipes and left unused."""
    rows: list[Row] = []
    held_out = {one.clip: number for number, one in enumerate(study.before.prints)}
    for clip, role in study.roles.items():
        figures = {
            f"{key}_{name}": round(trial.among([held_out[clip]]).figures[key], 3) if clip in held_out else math.nan
            for key in ("common_dof_nm", "mean_pv_band_nm", "hotspots")
            for name, trial in (("before", study.before), ("after", study.after))
        }
        rows.append({"role": role, **dict(zip(_CORE, clip.core_um, strict=True)), **figures})
    return rows


def _plot_sources(path: Path, recipes: Mapping[str, Recipe]) -> None:
    turn = np.linspace(0, 2 * np.pi, 200)
    with panels(path, "The source", len(recipes)) as every:
        for axes, (name, recipe) in zip(every, recipes.items(), strict=True):
            light = brightness(recipe.source, sigmas(401))
            picture = axes.imshow(light / light.max(), origin="lower", extent=(-1, 1, -1, 1), vmin=0, cmap="inferno")
            axes.plot(np.cos(turn), np.sin(turn), color="0.6", linewidth=0.8)
            title = f"{name.capitalize()}: fill {pupil_fill(recipe.source):.0%}, threshold {recipe.resist.threshold:g}"
            axes.set(title=title, xlabel="σ along x", ylabel="σ along y", xlim=(-1, 1), ylim=(-1, 1))
        every[-1].figure.colorbar(picture, label="Brightness")


def _plot_windows(path: Path, windows: Mapping[str, DoseWindow], recipe: Recipe) -> None:
    title = f"Common window of the held-out clips, for CD within ±{100 * recipe.verify.cd_tolerance:g} %"
    with panels(path, title, 2) as (doses, trade):
        for name, window in windows.items():
            least, most = window.least, window.most
            doses.fill_between(window.focus_nm, least, most, least < most, interpolate=True, alpha=0.45, label=name)
            trade.plot(2 * window.defocus_nm, 100 * window.latitudes, label=name)
        trade.axhline(200 * recipe.process.dose_range, color="0.4", linestyle="--", label="the recipe's dose range")
        doses.set(xlabel="Focus (nm)", ylabel="Dose")
        trade.set(xlabel="Depth of focus (nm)", ylabel="Exposure latitude (%)")

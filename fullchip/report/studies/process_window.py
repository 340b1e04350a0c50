"""The plots and tables of `fullchip window`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fullchip.recipe.settings import Recipe
from fullchip.report.plots import Row, panels, write_csv
from fullchip.studies.process_window.latitude import DOSES, DoseWindow, Reading, common_window

_BOSSUNG_DOSES = np.searchsorted(DOSES, np.linspace(0.85, 1.15, 7) - 1e-9)


def gauge_rows(readings: Sequence[Reading]) -> list[Row]:
    return [
        {
            "gauge": reading.name,
            "drawn_nm": reading.drawn_nm,
            "cd_nm": reading.cd_nm,
            "dof_nm": reading.window.dof_nm,
            "exposure_latitude": float(reading.window.latitudes[0]),
            "pv_band_nm": reading.band_nm,
            "nils": reading.nils,
            "contrast": reading.contrast,
            "meef": reading.meef,
            "dof_capped": reading.window.is_capped,
        }
        for reading in readings
    ]


def write_window(folder: Path, readings: Sequence[Reading], recipe: Recipe) -> None:
    windows = [(reading.name, reading.window) for reading in readings] + [("common", common_window(readings))]
    write_csv(folder / "gauges.csv", gauge_rows(readings))
    write_csv(folder / "bossung.csv", _bossung_rows(readings))
    write_csv(folder / "window.csv", window_rows(windows))
    _plot_bossung(folder / "bossung.png", readings)
    _plot_windows(folder / "window.png", windows, recipe)


def _bossung_rows(readings: Sequence[Reading]) -> Iterator[Row]:
    for reading in readings:
        for dose in _BOSSUNG_DOSES:
            curve = zip(reading.window.focus_nm, reading.cds_nm[:, dose], strict=True)
            yield from ({"gauge": reading.name, "dose": DOSES[dose], "focus_nm": z, "cd_nm": cd} for z, cd in curve)


def window_rows(windows: Sequence[tuple[str, DoseWindow]]) -> Iterator[Row]:
    for name, window in windows:
        latitudes = np.concatenate([window.latitudes[:0:-1], window.latitudes])
        for z, least, most, latitude in zip(window.focus_nm, window.least, window.most, latitudes, strict=True):
            doses = {"least_dose": least, "most_dose": most} if least < most else {}
            shut = {"gauge": name, "defocus_nm": z, "least_dose": "", "most_dose": "", "exposure_latitude": latitude}
            yield shut | doses


def _plot_bossung(path: Path, readings: Sequence[Reading]) -> None:
    with panels(path, "Bossung curves; the grey band is the CD tolerance", len(readings)) as every:
        for axes, reading in zip(every, readings, strict=True):
            focus_nm = reading.window.focus_nm
            axes.axhspan(*reading.bounds_nm.clip(max=1.5 * max(reading.drawn_nm, reading.bounds_nm[0])), color="0.9")
            for dose in _BOSSUNG_DOSES:
                style = {"color": "black", "linewidth": 2} if np.isclose(DOSES[dose], 1) else {}
                label = f"dose {DOSES[dose]:.2f}" if axes is every[0] else None
                axes.plot(focus_nm, reading.cds_nm[:, dose], label=label, **style)
            axes.set(title=reading.name, xlabel="Focus (nm)", ylabel="CD (nm)", xlim=focus_nm[[0, -1]])


def _plot_windows(path: Path, windows: Sequence[tuple[str, DoseWindow]], recipe: Recipe) -> None:
    *own, (_, common) = windows
    dose_range, focus_nm = recipe.process.dose_range, common.focus_nm
    with panels(path, f"Process window for CD within ±{100 * recipe.verify.cd_tolerance:g} %", 2) as (doses, trade):
        for index, (name, window) in enumerate(own):
            for bound in (window.least, window.most):
                doses.plot(focus_nm, np.where(window.least < window.most, bound, np.nan), f"C{index}")
            trade.plot(2 * window.defocus_nm, 100 * window.latitudes, f"C{index}", label=name)
        least, most = common.least, common.most
        doses.fill_between(focus_nm, least, most, least < most, interpolate=True, color="0.85", label="common")
        label = f"DOF {'≥ ' * common.is_capped}{common.dof_nm:.0f} nm at ±{100 * dose_range:g} % dose"
        doses.fill_between(common.ends_nm, 1 - dose_range, 1 + dose_range, color="0.5", label=label)
        doses.set(xlabel="Focus (nm)", ylabel="Dose", xlim=focus_nm[[0, -1]], ylim=(0.7, 1.3))
        trade.plot(2 * common.defocus_nm, 100 * common.latitudes, "k--", label="common")
        trade.set(xlabel="Depth of focus (nm)", ylabel="Exposure latitude (%)")

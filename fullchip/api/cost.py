"""Mask cost: fracturing a layout, fitting a cost model, predicting by it, and sweeping the tolerance."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fullchip.api.inputs import Layout, takes_layouts
from fullchip.api.results import RunResult, stored_run
from fullchip.api.run import correct_layout
from fullchip.arrays import Floats
from fullchip.chip.stitch import ENCODERS
from fullchip.cost.layouts import write_shots
from fullchip.cost.writing import writing_figures
from fullchip.errors import InputError
from fullchip.layout.cells.fingerprints import LibraryCell, library_cells
from fullchip.layout.objects.snapshot import Snapshot
from fullchip.layout.read.isolation import isolated
from fullchip.layout.sources import Layers, Source
from fullchip.layout.write import gdsii
from fullchip.layout.write.streams import magnification_of
from fullchip.recipe.files import changed, load_recipe
from fullchip.recipe.settings import Recipe
from fullchip.recipe.signoff import Writer
from fullchip.report.plots import Row, write_csv
from fullchip.report.studies.cost import plot_sweep
from fullchip.run.request import Region, check_one_mask, resolve_recipe, sources_of
from fullchip.run.writing import layout_suffix, writing, written_aside
from fullchip.studies.cost.model import FILE, read_model
from fullchip.studies.cost.prediction import predicted

if TYPE_CHECKING:
    from distributed import Client

TOLERANCES_NM = (0.0, 1.0, 2.0, 4.0)  # scaled
OTHER_SHAPES = "(wires and other shapes)"
_LARGEST_CELL_NM = 30_000  # scaled


@dataclass(frozen=True)
class FractureResult:
    """A layout's shots, and what they take to write."""

    file: Path
    shots: int
    slivers: int
    data_bytes: int
    seconds: float
    magnification: float = 1.0  # of the file, and so of the shots


@dataclass(frozen=True)
class Characterization:
    """A fitted cost model. Each list is the rows of the CSV file of its name."""

    model: Path
    cells: list[Row]
    hypotheses: list[Row]
    saturations: list[Row]
    wire_rms_shots: dict[float, float]  # by tolerance: how far the wire tables miss a shape of the library mask


@dataclass(frozen=True)
class Prediction:
    """Shots without assists, by tolerance in nm."""

    shots: dict[float, int]
    cells: list[Row]  # cell, placements, tolerance_nm, shots: the costliest first
    description: str  # of the recipe that the model holds for


@takes_layouts(layout="layer")
def fracture_layout(
    layout: Layout,
    *,
    layer: Layers | None = None,
    out: str | Path,
    cell: str | None = None,
    recipe: Recipe | str | Path | None = None,
    max_shot_nm: float | None = None,
    magnification: float | None = None,
) -> FractureResult:
    """Write each shot of a layer as a shape. The writer is the recipe's, or else the default one.

    Its lengths are multiplied by the file's `magnification`, which an exported file tells itself. `max_shot_nm` is a
    length in the file.
    """
    (source,), writer = sources_of(layout, layer, cell), Writer()
    if recipe is not None:
        settings = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
        check_one_mask(source.layers, settings)
        writer = settings.writer
    if magnification is None:
        magnification = magnification_of(Path(layout))
    if not 0 < magnification < math.inf:
        raise InputError(f"--magnification {magnification:g}: give a number above 0")
    writer = writer.model_copy(
        update={key: magnification * getattr(writer, key) for key in ("max_shot_nm", "sliver_nm")}
    )
    if max_shot_nm is not None:
        if not (max_shot_nm == 0 or 1 <= max_shot_nm < math.inf):
            raise InputError(f"--max-shot {max_shot_nm:g}: give at least 1 nm, or 0 for no limit")
        writer = writer.model_copy(update={"max_shot_nm": max_shot_nm})
    write = partial(_write_shots, source, writer, magnification, layout_suffix(Path(out), [source.path]))
    shots, slivers = map(round, written_aside(write, Path(out), str(layout)))
    return FractureResult(Path(out), shots, **writing_figures(shots, slivers, writer), magnification=magnification)


@takes_layouts(library="layer")
def characterize_cost(
    library: Layout = None,
    *,
    layer: Layers | None = None,
    recipe: Recipe | str | Path,
    out: str | Path,
    tolerances_nm: Sequence[float] | None = None,
    width_nm: float | None = None,
    pitch_nm: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: "str | Path | Client | None" = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Characterization:
    """Correct a library mask of the cells in `library` and of generated wires, and fit a model to its shots.

    The arguments are the options of `fullchip cost characterize`. Assists are left out.
    """
    from fullchip.studies.cost.fitting import Measured  # a prediction need not load the simulator
    from fullchip.studies.cost.library_mask import library_mask
    from fullchip.studies.cost.wires import Rules

    settings, file = resolve_recipe(recipe, {**(overrides or {}), "assist.enabled": False}, None)
    if settings.split.masks > 1:
        raise InputError("a cell's colours depend on the chip, so a split layer has no cost model; use `cost sweep`")
    tolerances_nm, width_nm = _checked(tolerances_nm, settings), width_nm or settings.assist.feature_nm
    rules = Rules(width_nm, pitch_nm or 2 * width_nm, settings.scale)
    if not (settings.mask.rule_nm <= min(rules.width_nm, rules.space_nm) and rules.pitch_nm <= 1000 * settings.scale):
        least_nm, most_nm = settings.mask.rule_nm, 1000 * settings.scale
        limits = f"a width and a space of at least {least_nm:g} nm, and a pitch of at most {most_nm:.0f}"
        raise InputError(f"--width {rules.width_nm:g} with --pitch {rules.pitch_nm:g}: give {limits}")
    if (library is None) != (layer is None) and not isinstance(library, Snapshot):
        raise InputError("LIBRARY and --layer go together; give neither for a model of wires alone")
    cells = _cells(library, layer, settings) if library else []
    with writing(Path(out), "cost characterize", [Path(path) for path in (library, file) if path]) as folder:
        mask = library_mask(cells, rules, settings)
        (layout := folder / "library.gds").write_bytes(
            gdsii.single_cell("LIBRARY", {(1, 0): mask.drawn}, settings.mask.grid_nm)
        )
        correct = partial(correct_layout, layout, layer="1/0", workers=workers, scheduler=scheduler, progress=progress)
        runs = _runs(correct, settings, tolerances_nm, Path(out))
        measured = Measured(mask, list(map(stored_run, runs)), tolerances_nm, settings)
        model, misses = measured.model(cells)
        (folder / FILE).write_text(model.model_dump_json() + "\n", "utf-8")
        rows: list[Row] = [
            {"cell": " ".join(cell.names), "tolerance_nm": nm, "isolated": isolated, "fenced": fenced, "placed": placed}
            for cell in model.cells
            for nm, isolated, fenced, placed in zip(tolerances_nm, cell.isolated, cell.fenced, cell.placed, strict=True)
        ]
        tables: dict[str, list[Row]] = {"cells": rows, "hypotheses": [*measured.hypotheses(cells)]}
        tables["saturations"] = [*measured.saturations()]
        for name, table in (tables | {"wires": [*measured.series()]}).items():
            write_csv(folder / f"{name}.csv", table)
    return Characterization(Path(out, FILE), wire_rms_shots=dict(zip(tolerances_nm, misses, strict=True)), **tables)


@takes_layouts(layout="layer")
def predict_cost(
    layout: Layout,
    *,
    layer: Layers | None = None,
    model: str | Path,
    cell: str | None = None,
    out: str | Path | None = None,
) -> Prediction:
    """Estimate a layer's shots without assists, for each tolerance of a model that `characterize_cost` wrote."""
    fitted, (source,) = read_model(Path(model)), sources_of(layout, layer, cell)
    found = isolated(partial(predicted, source, fitted), str(layout))[0]
    parts = sorted([*found.cells, (OTHER_SHAPES, 1, found.wires.clip(0))], key=lambda part: -part[2][0])
    totals = np.sum([shots for _, _, shots in parts], axis=0)
    rows: list[Row] = [
        {"cell": name, "placements": count, "tolerance_nm": nm, "shots": round(shots)}
        for name, count, by_tolerance in parts
        for nm, shots in zip(fitted.tolerances_nm, by_tolerance.tolist(), strict=True)
    ]
    if out is not None:
        with writing(Path(out), "cost predict", []) as folder:
            write_csv(folder / "cells.csv", rows, digits=12)
    return Prediction(
        dict(zip(fitted.tolerances_nm, map(round, totals.tolist()), strict=True)), rows, fitted.description
    )


@takes_layouts(layout="layer")
def sweep_cost(
    layout: Layout,
    *,
    layer: Layers | None = None,
    recipe: Recipe | str | Path,
    out: str | Path,
    tolerances_nm: Sequence[float] | None = None,
    cell: str | None = None,
    region_um: Region | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: "str | Path | Client | None" = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> list[Row]:
    """Correct a layer at each tolerance, and plot its shots against EPE and PV band. Gives the rows of sweep.csv."""
    settings, file = resolve_recipe(recipe, overrides, None)
    tolerances_nm = _checked(tolerances_nm, settings)
    with writing(Path(out), "cost sweep", [Path(path) for path in (layout, file) if path]) as folder:
        correct = partial(correct_layout, layout, layer=layer, cell=cell, region_um=region_um, progress=progress)
        runs = _runs(partial(correct, workers=workers, scheduler=scheduler), settings, tolerances_nm, Path(out))
        rows = [_sweep_row(nm, run.metrics) for nm, run in zip(tolerances_nm, runs, strict=True)]
        write_csv(folder / "sweep.csv", rows, digits=10)
        plot_sweep(folder / "sweep.png", rows)
    return rows


def _write_shots(source: Source, writer: Writer, magnification: float, suffix: str, path: Path) -> Floats:
    return write_shots(source, writer, magnification, ENCODERS[suffix], path)


def _checked(tolerances_nm: Sequence[float] | None, recipe: Recipe) -> list[float]:
    if recipe.method != "opc":
        raise InputError(f"tolerances save shots in edge OPC only, and this recipe's method is {recipe.method}")
    if tolerances_nm is None:
        return [round(nm * recipe.scale, 2) for nm in TOLERANCES_NM]
    if not tolerances_nm or not all(0 <= nm <= recipe.verify.search_nm / 2 for nm in tolerances_nm):
        raise InputError(f"--tolerances: give lengths from 0 to {recipe.verify.search_nm / 2:g} nm, such as 0,2,4")
    return sorted(set(map(float, tolerances_nm)))


def _runs(
    correct: Callable[..., RunResult], recipe: Recipe, tolerances_nm: Sequence[float], out: Path
) -> list[RunResult]:
    """Each in a folder of its own, so that a repeat of the study goes on from their tiles."""
    runs = []
    for nm in tolerances_nm:
        logging.getLogger("fullchip").info(f"Tolerance {nm:g} nm")
        keys = {"opc.tolerance_nm": nm, "opc.inner_tolerance_nm": None, "opc.outer_tolerance_nm": None}
        runs.append(correct(recipe=changed(recipe, keys), out=out / f"tolerance-{nm:g}"))
    return runs


def _sweep_row(tolerance_nm: float, metrics: Mapping[str, Any]) -> Row:
    figures = {
        f"{name}_{figure}_nm": math.nan if (value := metrics[f"{name}_nm"][figure]) is None else value
        for name, figure in (("epe", "rms"), ("epe", "p99"), ("pv_band", "mean"))
    }
    counts = {"shots": metrics["shots"], "slivers": metrics["writing"]["slivers"]}
    return {"tolerance_nm": tolerance_nm, **counts, **figures, "faults": sum(metrics["faults"].values())}


def _cells(library: str | Path, layer: Layers | None, recipe: Recipe) -> list[LibraryCell]:
    (source,) = sources_of(library, layer, None)
    cells, too_large = isolated(partial(library_cells, source, _LARGEST_CELL_NM * recipe.scale), str(library))[0]
    if not cells:
        logging.getLogger("fullchip").warning(f"{source} has no cell with shapes, so the model is of wires alone")
    if too_large:
        logging.getLogger("fullchip").info(f"Too large to be cells, so priced as wires: {', '.join(too_large)}")
    return cells

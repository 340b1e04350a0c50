"""Distributed full-chip mask correction. The names in `__all__` are the interface; all else is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fullchip.errors import IncompleteRunError, InputError
from fullchip.version import __version__ as __version__

if TYPE_CHECKING:
    from fullchip.api.calibration import CalibrationResult, ContourScore, calibrate_recipe, new_recipe, write_gauges
    from fullchip.api.clip import ClipResult, correct_shapes
    from fullchip.api.compare import Comparison, compare_runs
    from fullchip.api.contest import ClipScores, ContestResult, run_iccad13
    from fullchip.api.cost import (
        Characterization,
        FractureResult,
        Prediction,
        characterize_cost,
        fracture_layout,
        predict_cost,
        sweep_cost,
    )
    from fullchip.api.describe import describe_layout
    from fullchip.api.export import ExportResult, export_mask, export_mask_set
    from fullchip.api.mask_set import SetResult, correct_mask_set, open_mask_set
    from fullchip.api.process import Process
    from fullchip.api.results import RunResult, open_run
    from fullchip.api.run import correct_layout, verify_layout
    from fullchip.api.simulate import Simulation, simulate, write_kernels
    from fullchip.api.source import SourceResult, optimize_source
    from fullchip.api.stack import StackResult, sweep_stack
    from fullchip.api.status import RunStatus, read_status
    from fullchip.api.studies import RulesResult, WindowResult, derive_rules, measure_pattern_window, measure_run_window
    from fullchip.api.submitted import SubmittedRun, submit
    from fullchip.chip.stage import Batches, Neighbours, Own, Stage, WholeChip
    from fullchip.chip.stages.own import core_shapes
    from fullchip.recipe.files import list_recipes, load_recipe
    from fullchip.recipe.settings import Recipe

__all__ = [
    "Batches",
    "CalibrationResult",
    "Characterization",
    "ClipResult",
    "ClipScores",
    "Comparison",
    "ContestResult",
    "ContourScore",
    "ExportResult",
    "FractureResult",
    "IncompleteRunError",
    "InputError",
    "Neighbours",
    "Own",
    "Prediction",
    "Process",
    "Recipe",
    "RulesResult",
    "RunResult",
    "RunStatus",
    "SetResult",
    "Simulation",
    "SourceResult",
    "StackResult",
    "Stage",
    "SubmittedRun",
    "WholeChip",
    "WindowResult",
    "calibrate_recipe",
    "characterize_cost",
    "compare_runs",
    "core_shapes",
    "correct_layout",
    "correct_mask_set",
    "correct_shapes",
    "derive_rules",
    "describe_layout",
    "export_mask",
    "export_mask_set",
    "fracture_layout",
    "list_recipes",
    "load_recipe",
    "measure_pattern_window",
    "measure_run_window",
    "new_recipe",
    "open_mask_set",
    "open_run",
    "optimize_source",
    "predict_cost",
    "read_status",
    "run_iccad13",
    "simulate",
    "submit",
    "sweep_cost",
    "sweep_stack",
    "verify_layout",
    "write_gauges",
    "write_kernels",
]

# Imported on first use, so that `fullchip --help` loads no numerics.
_HOMES = {
    "Batches": "chip.stage",
    "CalibrationResult": "api.calibration",
    "Characterization": "api.cost",
    "ClipResult": "api.clip",
    "ClipScores": "api.contest",
    "Comparison": "api.compare",
    "ContestResult": "api.contest",
    "ContourScore": "api.calibration",
    "ExportResult": "api.export",
    "FractureResult": "api.cost",
    "Neighbours": "chip.stage",
    "Own": "chip.stage",
    "Prediction": "api.cost",
    "Process": "api.process",
    "Recipe": "recipe.settings",
    "RulesResult": "api.studies",
    "RunResult": "api.results",
    "RunStatus": "api.status",
    "SetResult": "api.mask_set",
    "Simulation": "api.simulate",
    "SourceResult": "api.source",
    "StackResult": "api.stack",
    "Stage": "chip.stage",
    "SubmittedRun": "api.submitted",
    "WholeChip": "chip.stage",
    "WindowResult": "api.studies",
    "calibrate_recipe": "api.calibration",
    "characterize_cost": "api.cost",
    "compare_runs": "api.compare",
    "core_shapes": "chip.stages.own",
    "correct_layout": "api.run",
    "correct_mask_set": "api.mask_set",
    "correct_shapes": "api.clip",
    "derive_rules": "api.studies",
    "describe_layout": "api.describe",
    "export_mask": "api.export",
    "export_mask_set": "api.export",
    "fracture_layout": "api.cost",
    "list_recipes": "recipe.files",
    "load_recipe": "recipe.files",
    "measure_pattern_window": "api.studies",
    "measure_run_window": "api.studies",
    "new_recipe": "api.calibration",
    "open_mask_set": "api.mask_set",
    "open_run": "api.results",
    "optimize_source": "api.source",
    "predict_cost": "api.cost",
    "read_status": "api.status",
    "run_iccad13": "api.contest",
    "simulate": "api.simulate",
    "submit": "api.submitted",
    "sweep_cost": "api.cost",
    "sweep_stack": "api.stack",
    "verify_layout": "api.run",
    "write_gauges": "api.calibration",
    "write_kernels": "api.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fullchip' has no attribute {name!r}")
    return getattr(import_module(f"fullchip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

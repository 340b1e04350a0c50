"""Distributed full-chip mask correction. The names in `__all__` are the interface; all else is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fullchip.errors import IncompleteRunError, InputError

if TYPE_CHECKING:
    from fullchip.api.contest import ClipScores, ContestResult, run_iccad13
    from fullchip.api.describe import describe_layout
    from fullchip.api.export import ExportResult, export_mask
    from fullchip.api.process import CalibrationResult, calibrate_recipe, new_recipe, write_gauges
    from fullchip.api.run import RunResult, correct_layout, verify_layout
    from fullchip.api.simulate import Simulation, simulate, write_kernels
    from fullchip.api.status import RunStatus, read_status
    from fullchip.api.studies import RulesResult, WindowResult, derive_rules, measure_pattern_window, measure_run_window
    from fullchip.recipe.files import load_recipe
    from fullchip.recipe.settings import Recipe

__version__ = "0.1.0"
__all__ = [
    "CalibrationResult",
    "ClipScores",
    "ContestResult",
    "ExportResult",
    "IncompleteRunError",
    "InputError",
    "Recipe",
    "RulesResult",
    "RunResult",
    "RunStatus",
    "Simulation",
    "WindowResult",
    "calibrate_recipe",
    "correct_layout",
    "derive_rules",
    "describe_layout",
    "export_mask",
    "load_recipe",
    "measure_pattern_window",
    "measure_run_window",
    "new_recipe",
    "read_status",
    "run_iccad13",
    "simulate",
    "verify_layout",
    "write_gauges",
    "write_kernels",
]

# Imported on first use, so that `fullchip --help` loads no numerics.
_HOMES = {
    "CalibrationResult": "api.process",
    "ClipScores": "api.contest",
    "ContestResult": "api.contest",
    "ExportResult": "api.export",
    "Recipe": "recipe.settings",
    "RulesResult": "api.studies",
    "RunResult": "api.run",
    "RunStatus": "api.status",
    "Simulation": "api.simulate",
    "WindowResult": "api.studies",
    "calibrate_recipe": "api.process",
    "correct_layout": "api.run",
    "derive_rules": "api.studies",
    "describe_layout": "api.describe",
    "export_mask": "api.export",
    "load_recipe": "recipe.files",
    "measure_pattern_window": "api.studies",
    "measure_run_window": "api.studies",
    "new_recipe": "api.process",
    "read_status": "api.status",
    "run_iccad13": "api.contest",
    "simulate": "api.simulate",
    "verify_layout": "api.run",
    "write_gauges": "api.process",
    "write_kernels": "api.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fullchip' has no attribute {name!r}")
    return getattr(import_module(f"fullchip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

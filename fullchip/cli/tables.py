"""What the studies print."""

import math
from collections.abc import Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from fullchip.api.studies import RulesResult, WindowResult
from fullchip.report.plots import Row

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


def print_rules(result: RulesResult) -> None:
    table = result.recipe.assist
    _print_rows(result.rings, _RINGS)
    print(
        f"PV band of an isolated {table.feature_nm:g} nm {table.feature}: "
        f"{result.bare_pv_band_nm:.1f} nm without assists, {result.assisted_pv_band_nm:.1f} nm with them"
    )
    print(f"Recipe: {result.folder / 'recipe.toml'}\nPlots and CSV: {result.folder}")


def print_window(result: WindowResult) -> None:
    _print_rows(result.gauges, _GAUGES)
    print(f"Common window: DOF {result.common_dof_nm:.0f} nm, exposure latitude {result.common_exposure_latitude:.1%}")
    print(f"Plots and CSV: {result.folder}")


def _print_rows(rows: Sequence[Row], columns: Mapping[str, tuple[str, str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, caption="Lengths are in nm.", caption_justify="left")
    for heading, _ in columns.values():
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(_text(row[key], style) for key, (_, style) in columns.items()))
    Console().print(table)


def _text(value: str | float, style: str) -> str:
    return "lost" if isinstance(value, float) and math.isnan(value) else format(value, style)

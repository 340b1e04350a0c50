"""The metrics in words, shared by the terminal's table and the HTML report."""

from collections.abc import Mapping
from typing import Any

Metrics = Mapping[str, Any]

NAMES = {
    "epe_nm": "EPE",
    "line_end_epe_nm": "EPE at line ends",
    "pv_band_nm": "PV band",
    "dof_nm": "Depth of focus",
    "meef": "MEEF",
    "nils": "NILS",
    "contrast": "Contrast",
    "space_nm": "Narrow spaces",
    "tip_gap_nm": "Tip-to-tip gaps",
}


def label(key: str) -> str:
    return NAMES[key] + (" (nm)" if key.endswith("_nm") else "")


def print_rows(metrics: Metrics) -> list[tuple[str, list[tuple[str, str]]]]:
    """Each measured quantity with its named figures, of which it has none if nothing was sampled."""
    rows = []
    for key in filter(metrics.__contains__, NAMES):
        digits = 0 if key == "dof_nm" else 2
        shown = {name: value for name, value in metrics[key].items() if value is not None and name != "count"}
        figures = [(name.replace("error_", "Δ"), f"{value:z.{digits}f}") for name, value in shown.items()]
        rows.append((label(key), figures))
    return rows


def run_rows(metrics: Metrics) -> list[tuple[str, str]]:
    """What was measured, and what it cost."""
    tiles = metrics["tiles"]
    return [
        ("Area", f"{metrics['area_um2']:,.1f} µm²"),
        ("PV band area", f"{metrics['pv_band_area_um2']:,.3f} µm²"),
        ("Sites, gauges", f"{metrics['sites']:,} and {metrics['gauges']:,}"),
        ("Assists that print", f"{metrics['printed_assists']:,}"),
        ("Shots", f"{metrics['shots']:,}"),
        ("Tiles", f"{tiles['total']:,} ({tiles['computed']:,} computed, {tiles['reused']:,} reused)"),
        ("Convolutions", f"{metrics['convolutions']:,}"),
        ("CPU time", f"{sum(metrics['cpu_seconds'].values()):,.1f} s"),
    ]

"""The geometry of the report's charts, in SVG coordinates: y runs downward."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LEFT, RIGHT, TOP, BOTTOM = 46, 346, 10, 160  # the plot's frame


class Mark(NamedTuple):
    """A bar that stands on the frame's bottom, or a point if it has no width."""

    x: float
    y: float
    width: float
    note: str


class Chart(NamedTuple):
    title: str
    y_title: str
    marks: list[Mark]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def histogram(title: str, edges: Sequence[float], counts: Sequence[int]) -> Chart:
    """Counts go on a logarithmic axis: the few samples in the tails matter most."""
    x = np.interp(edges, (edges[0], edges[-1]), (LEFT, RIGHT)).tolist()
    y, y_ticks = _log_axis(counts, least=0.5)
    marks = [
        Mark(x[i], y[i], x[i + 1] - x[i], f"{edges[i]:g} to {edges[i + 1]:g}: {count:,}")
        for i, count in enumerate(counts)
        if count
    ]
    return Chart(title, "samples", marks, _x_ticks(edges[0], edges[-1]), y_ticks)


def convergence(epe_nm: Sequence[float]) -> Chart:
    last = max(1, len(epe_nm) - 1)
    y, y_ticks = _log_axis(epe_nm, least=10 ** math.floor(math.log10(max(min(epe_nm), 1e-3))))
    marks = [
        Mark(LEFT + (RIGHT - LEFT) * i / last, y[i], 0, f"iteration {i}: {value:.3f} nm")
        for i, value in enumerate(epe_nm)
    ]
    return Chart("Iteration", "EPE rms (nm)", marks, _x_ticks(0, last, min(last, 6)), y_ticks)


def _log_axis(values: Sequence[float], least: float) -> tuple[list[float], list[tuple[float, str]]]:
    """The height of each value, and a tick at each power of ten."""
    low = math.log10(least)
    high = max(math.floor(low) + 1, math.ceil(math.log10(max(*values, least))))
    heights = np.interp(np.log10(np.maximum(values, least)), (low, high), (BOTTOM, TOP)).tolist()
    ticks = [
        (float(np.interp(power, (low, high), (BOTTOM, TOP))), f"{10.0**power:g}" if power < 4 else f"1e{power}")
        for power in range(math.ceil(low), high + 1)
    ]
    return heights, ticks


def _x_ticks(low: float, high: float, most_steps: float = 6) -> list[tuple[float, str]]:
    values = round_values(low, high, most_steps)
    return [(float(np.interp(value, (low, high), (LEFT, RIGHT))), f"{value:g}") for value in values]


def round_values(low: float, high: float, most_steps: float) -> list[float]:
    """The places of an axis's ticks."""
    rough = (high - low) / most_steps
    step = next(s for factor in (1, 2, 5, 10) if (s := factor * 10.0 ** math.floor(math.log10(rough))) >= rough)
    return [step * n for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]

"""What the studies' plots and tables share. Matplotlib loads only when a plot is drawn, and needs no display."""

import csv
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Row = Mapping[str, str | float]

_PANEL_INCHES = (5.2, 3.8)


@contextmanager
def panels(path: Path, title: str, count: int = 1) -> Iterator[list[Any]]:
    """The axes of a figure, which is saved when the block ends. Each gets a legend if anything on it has a label."""
    from matplotlib.figure import Figure

    rows = math.isqrt(count)
    columns = math.ceil(count / rows)
    figure = Figure((_PANEL_INCHES[0] * columns + 1, _PANEL_INCHES[1] * rows + 0.4), layout="constrained")
    figure.suptitle(title)
    every = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    yield every
    for axes in every:
        if not axes.images:
            axes.grid(alpha=0.25)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    figure.savefig(path, dpi=110)


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    """The first row's keys are the header. NaN, a figure that could not be measured, is left empty."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for index, row in enumerate(rows):
            if not index:
                writer.writerow(row)
            writer.writerow(map(_cell, row.values()))


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{value:.6g}"

"""What the studies' plots and tables share. Matplotlib loads only when a plot is drawn, and needs no display."""

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

Row = Mapping[str, str | float]

_PANEL_INCHES = (5.2, 3.8)


@contextmanager
def panels(path: Path | BinaryIO, title: str, count: int = 1) -> Iterator[list[Any]]:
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
    figure.savefig(path, dpi=110, format="png")


def write_csv(path: Path, rows: Iterable[Row], header: Sequence[str] = (), digits: int = 6) -> None:
    """Unless a header is given, it is the first row's keys. NaN, a figure that could not be measured, is left empty."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([header] if header else [])
        for index, row in enumerate(rows):
            if not (index or header):
                writer.writerow(row)
            writer.writerow(_cell(value, digits) for value in row.values())


def text_of_cell(cell: str) -> str:
    """The text that `write_csv` was given."""
    return cell.removeprefix("'")


def _cell(value: str | float, digits: int) -> str:
    if isinstance(value, str):  # a spreadsheet would run a name such as =A1 as a formula
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@", "'")) else value
    return "" if math.isnan(value) else f"{value:.{digits}g}"

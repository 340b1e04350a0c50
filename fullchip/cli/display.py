"""What the commands show. Progress and notices go to stderr, results to stdout."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn
from rich.text import Text

import fullchip
from fullchip.errors import InputError, InterruptedRunError
from fullchip.layout.sources import LayoutInfo, layers_text

if TYPE_CHECKING:
    from fullchip.api.mask_set import SetResult
    from fullchip.api.results import RunResult

_LINE_SECONDS = 10  # between progress lines, where there is no terminal


class _Meter:
    """Shows each stage as a bar, or else as plain lines. A run's stages overlap, so it has one time left for all."""

    def __init__(self, bars: Progress | None, unit: str, run: str | Path | None) -> None:
        self._bars, self._unit, self._run, self._bar_of = bars, unit, run, dict[str, TaskID]()
        self._started, self._printed = dict[str, float](), dict[str, float]()

    def __call__(self, stage: str, done: int, total: int) -> None:
        now, timing = time.monotonic(), ""
        if not done:
            self._started[stage] = now
        elif done == total:
            timing = f"in {timedelta(seconds=round(now - self._started[stage]))}"
        elif self._run is None:
            timing = f"{timedelta(seconds=round((now - self._started[stage]) * (total - done) / done))} left"
        if self._bars is not None:
            if not done:
                self._bar_of[stage] = self._bars.add_task(stage, total=total, timing=timing)
            self._bars.update(self._bar_of[stage], completed=done, timing=timing)
        elif done in (0, total) or now > self._printed[stage] + _LINE_SECONDS:
            self._printed[stage] = now
            parts = f"{stage}: {done}/{total} {self._unit} {timing}".rstrip(), _time_left(self._run)
            print("; ".join(filter(None, parts)), file=sys.stderr, flush=True)


class _Bars(Progress):
    run: str | Path | None = None

    def get_renderables(self) -> Iterator[RenderableType]:
        yield from super().get_renderables()
        if self.tasks and (left := _time_left(self.run)):
            yield Text(left)


def _time_left(run: str | Path | None) -> str:
    """What `fullchip status` says of the run in a folder."""
    with suppress(InputError):
        if run is not None and (seconds := fullchip.read_status(run).stage_seconds_left) is not None:
            return f"the run has {timedelta(seconds=round(seconds))} left"
    return ""


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)  # rich moves this above the bars


@contextmanager
def watching(unit: str = "tiles", run: str | Path | None = None) -> Iterator[Callable[[str, int, int], None]]:
    """Show a run's notices, and give the function that shows its progress. `run` is the folder of its status."""
    logger, notices = logging.getLogger("fullchip"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(notices)
    columns = (
        TextColumn("{task.description:9}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        unit + " {task.fields[timing]}",
    )
    bars = _Bars(*columns, console=Console(stderr=True), refresh_per_second=2) if sys.stderr.isatty() else None
    if bars:
        bars.run = run
    try:
        with bars or nullcontext():
            yield _Meter(bars, unit, run)
    except KeyboardInterrupt:
        raise InterruptedRunError("it was interrupted") from None
    finally:
        logger.removeHandler(notices)


def print_result(result: "RunResult") -> None:
    from fullchip.report.summary import summary_table

    Console().print(summary_table(result.metrics))
    if result.mask:
        print(f"Mask:    {result.mask}")
    _print_review(result)


def print_set(result: "SetResult") -> None:
    from fullchip.report.summary import set_table

    layers = result.layers()
    Console().print(set_table(result.metrics, {name: run.metrics for name, run in layers.items()}))
    for run in layers.values():
        print(f"Mask:    {run.mask}")
    _print_review(result)


def _print_review(result: "RunResult | SetResult") -> None:
    print(f"Report:  {result.folder / 'report.html'}")
    print(f"KLayout: {result.klayout_command.encode(errors='backslashreplace').decode()}")


def print_layout(name: str, info: LayoutInfo) -> None:
    print(f"{name}: {info.cells:,} cell{'s' * (info.cells != 1)}, database unit {info.dbu_nm:g} nm\n")
    width = max(map(len, ("Top cell", *info.top_cells)))
    print(f"{'Top cell':{width}}  {'Size (um)':>21}  Bounds (um)")
    for cell, box in info.top_cells.items():
        size = f"{box[2] - box[0]:.3f} x {box[3] - box[1]:.3f}" if box else "empty"
        print(f"{cell:{width}}  {size:>21}  {','.join(f'{side:.10g}' for side in box or ())}")
    is_named = any(layer.name for layer in info.layers)
    print(f"\n{'Layer':>11}  {'Stored shapes':>14}  {'Flat shapes':>16}{'  Name' * is_named}")
    for layer in info.layers:
        counts = f"{layer.stored_shapes:>14,}  {layer.flat_shapes:>16,}"
        print(f"{layers_text([layer.layer]):>11}  {counts}  {layer.name}".rstrip())

"""Telling of a run's progress: to the caller, the log, the status file and the dashboard."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fullchip.arrays import Floats, Ints
from fullchip.chip.execution.monitor import Monitor
from fullchip.chip.execution.tasks import Outcome, State
from fullchip.chip.stage import Stage
from fullchip.chip.tiling.plan import Plan
from fullchip.run.folder import RunFolder
from fullchip.run.request import Request

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[str, int, int], None]  # a stage, its tiles done, and its tiles in all


@contextmanager
def monitored(
    folder: RunFolder, cores_um: Floats, client: "Client | None" = None, layers: Mapping[str, str] | None = None
) -> Iterator[Monitor]:
    """A monitor that is told in the end how the block has ended."""
    monitor, outcome = Monitor(folder.path, cores_um, client, layers), "failed"
    try:
        yield monitor
        outcome = "finished"
    except KeyboardInterrupt:
        outcome = "interrupted"
        raise
    finally:
        monitor.close(outcome)


class RunWatcher:
    def __init__(
        self, request: Request, plan: Plan, folder: RunFolder, progress: Progress, monitor: Monitor | None = None
    ) -> None:
        self._request, self._plan, self._folder, self._progress, self._monitor = (
            request,
            plan,
            folder,
            progress,
            monitor,
        )
        self._totals, self._done = dict[str, int](), Counter[str]()
        self._failed: set[str] = set()  # keys

    def planned(self, stage: Stage, tiles: Ints) -> None:
        self._totals[stage.name], self._done[stage.name] = len(tiles), 0
        if self._monitor:
            self._monitor.stage(stage.name, tiles)

    def started(self, stage: Stage) -> None:
        if self._monitor:
            self._monitor.start(stage.name)
        self._tell(stage)

    def ended(self, stage: Stage, tile: int, outcome: Outcome) -> None:
        if outcome.state is State.FAILED:
            self._set_aside(stage, tile, outcome)
        elif self._monitor and outcome.is_good:
            worst_epe_nm = outcome.brief if stage.kind == "results" else None
            self._monitor.done(stage.name, tile, worst_epe_nm, outcome.state is State.REUSED)
        self._done[stage.name] += 1
        self._tell(stage)

    def announce(self, text: str) -> None:
        self._folder.announce(self._request.said(text))

    def _tell(self, stage: Stage) -> None:
        self._progress(f"{self._request.name} {stage.name}".lstrip(), self._done[stage.name], self._totals[stage.name])

    def _set_aside(self, stage: Stage, tile: int, outcome: Outcome) -> None:
        message, traceback = outcome.brief
        if self._monitor:
            self._monitor.failed(stage.name, tile, message)
        if outcome.key in self._failed:  # a repeat of a tile that has been told of
            return
        self._failed.add(outcome.key)
        core_um = ",".join(f"{side * self._plan.grid_nm / 1000:.10g}" for side in self._plan.tiles[tile].core)
        self.announce(f"Tile {tile} at {core_um} um is set aside in the {stage.name} stage: {message}")
        if not self._request.name:  # a set's tile may need other layers
            self.announce(f"To rerun it alone: {self._request.tile_command(tile, self._folder.recipe_file.name)}")
        if traceback:
            self._folder.log(traceback)

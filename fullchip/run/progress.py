"""Telling of a run's progress: to the caller, the log, the status file and the dashboard."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

from fullchip.arrays import Ints
from fullchip.chip.execution.monitor import Layer, Monitor
from fullchip.chip.execution.tally import Tally
from fullchip.chip.execution.tasks import Outcome, State
from fullchip.chip.memory import no_images
from fullchip.chip.stage import Stage
from fullchip.chip.tiling.plan import Plan
from fullchip.errors import IncompleteRunError, InputError
from fullchip.report.summary import check_rows
from fullchip.run.folder import RunFolder
from fullchip.run.request import Request

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[str, int, int], None]  # a stage, its tiles done, and its tiles in all

# What a tile usually costs, against its correction. The time left rests on these only until a stage has been timed.
_WEIGHTS = {"correct": 1, "verify": 0.5, "ilt": 40, "altpsm": 30, "dsa": 30, "repair": 2, "assembly": 2}
_IMAGING_WEIGHT, _PLAIN_WEIGHT = 0.15, 0.05  # of other stages
_OUTPUT_SECONDS = 1  # for a layer's report


def monitored(
    folder: RunFolder, requests: Sequence[Request], plans: Sequence[Plan], folders: Sequence[RunFolder]
) -> AbstractContextManager[Monitor]:
    """The monitor of a run, or of a mask set and its layers. It is told in the end how the block has ended."""
    layers = {}
    for request, plan, own in zip(requests, plans, folders, strict=True):
        tally = Tally(plan.boxes("core") * (plan.grid_nm / 1000), plan.is_written, request.recipe.limits.epe_nm)
        layers[request.name] = Layer(own.path, tally, 0 if request.is_drawn else _OUTPUT_SECONDS)
    return _ending(Monitor(folder.path, layers), requests[0])


def on_dashboard(
    monitor: Monitor, request: Request, client: "Client", announce: Callable[[str], None]
) -> AbstractContextManager[Monitor]:
    """The run ends with the block, so that the scheduler hears of it while the client is still open."""
    from fullchip.chip.execution.dashboard import page_address

    monitor.show_on(client)
    if link := page_address(client, monitor.id):
        announce(f"Dashboard: {link}")
    return _ending(monitor, request)


@contextmanager
def _ending(monitor: Monitor, request: Request) -> Iterator[Monitor]:
    try:
        yield monitor
    except KeyboardInterrupt:
        how = "cancelled" if request.resources.cancelled.is_set() else "interrupted"
        monitor.close("interrupted", f"it was {how}")
        raise
    except BaseException as error:
        is_foreseen = isinstance(error, InputError | IncompleteRunError)
        monitor.close("failed", str(error) if is_foreseen else f"{type(error).__name__}: {error}")
        raise
    monitor.close("finished")


def verdict_of(metrics: Mapping[str, Any], layers: Sequence[Mapping[str, Any]] = ()) -> dict[str, Any]:
    """In a few words: that of a run, or that of a mask set with its corrected layers' metrics."""
    if layers:
        rows = [check | {"name": f"{check['kind']} of {check['of']}"} for check in metrics["checks"]]
        missed = [f"layer {name}" for name, layer in metrics["layers"].items() if not layer.get("passed", True)]
    else:
        rows, missed = check_rows(metrics), []
    return {
        "passed": metrics["verdict"]["passed"],
        "missed": missed + [row["name"] for row in rows if not row["passed"]],
        "waived": sum(row["waived"] for row in rows) + sum(verdict_of(layer)["waived"] for layer in layers),
        "partial": metrics["partial"],
    }


class RunWatcher:
    def __init__(
        self, request: Request, plan: Plan, folder: RunFolder, progress: Progress, monitor: Monitor | None = None
    ) -> None:
        self._request, self._plan, self._folder = request, plan, folder
        self._progress, self._monitor = progress, monitor
        self._totals, self._done = dict[str, int](), Counter[str]()
        self._failed: set[str] = set()  # keys

    def planned(self, stage: Stage, tiles: Ints) -> None:
        self._totals[stage.name], self._done[stage.name] = len(tiles), 0
        if self._monitor:
            usual = _PLAIN_WEIGHT if stage.peak_bytes is no_images else _IMAGING_WEIGHT
            self._monitor.stage(self._request.name, stage.name, tiles, _WEIGHTS.get(stage.family, usual))

    def started(self, stage: Stage) -> None:
        if self._monitor:
            self._monitor.start(self._request.name, stage.name)
        self._tell(stage)

    def ended(self, stage: Stage, tile: int, outcome: Outcome) -> None:
        if self._monitor:
            worst_epe_nm = outcome.brief if outcome.is_good and stage.kind == "results" else None
            message = outcome.brief[0] if outcome.state is State.FAILED else ""
            self._monitor.ended(self._request.name, stage.name, tile, outcome.state.name.lower(), worst_epe_nm, message)
        if outcome.state is State.FAILED:
            self._set_aside(stage, tile, outcome)
        self._done[stage.name] += 1
        self._tell(stage)

    def timed(self, stage: Stage, seconds: float) -> None:
        if self._monitor:
            self._monitor.timed(self._request.name, stage.name, seconds)

    def announce(self, text: str) -> None:
        self._folder.announce(self._request.said(text))

    def _tell(self, stage: Stage) -> None:
        self._progress(f"{self._request.name} {stage.name}".lstrip(), self._done[stage.name], self._totals[stage.name])

    def _set_aside(self, stage: Stage, tile: int, outcome: Outcome) -> None:
        message, traceback = outcome.brief
        if outcome.key in self._failed:  # a repeat of a tile that has been told of
            return
        self._failed.add(outcome.key)
        core_um = ",".join(f"{side * self._plan.grid_nm / 1000:.10g}" for side in self._plan.tiles[tile].core)
        self.announce(f"Tile {tile} at {core_um} um is set aside in the {stage.name} stage: {message}")
        if not self._request.name:  # a set's tile may need other layers
            self.announce(f"To rerun it alone: {self._request.tile_command(tile, self._folder.recipe_file.name)}")
        if traceback:
            self._folder.log(traceback)

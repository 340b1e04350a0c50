"""A whole run's workers: this process, a scheduler's, or local ones, which may start while the layout is being read."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

import numpy as np

from fullchip.arrays import Floats
from fullchip.chip.execution.pool import InProcess, Pool
from fullchip.chip.memory import WindowSize, machine_bytes
from fullchip.chip.stage import Stage
from fullchip.chip.tiling.plan import Plan, Tile
from fullchip.geometry.boxes import Box
from fullchip.run.flow import Chip, later_stages, memory_of
from fullchip.run.request import Request

_SHAPES_MARGIN = 1.25  # on a worker's memory, for the shapes, which are not known yet
_LARGE_FILE_BYTES = 2_000_000


class Workers:
    """For the layers of one run, which share their layout, region and resources."""

    def __init__(self, requests: Sequence[Request]) -> None:
        self._requests, self._started, self._held = requests, ExitStack(), list[str]()
        self._announce: Callable[[str], None] = self._held.append  # until the run has its log
        self._pool: Pool | None = None

    def start_early(self, is_read: Callable[[], bool]) -> None:
        """A layout that takes longer to read than Dask takes to load is taken to have a tile for every core."""
        request = self._requests[0]
        if request.resources.scheduler is not None or request.region_um:
            return
        with suppress(Exception):  # the reader, or the later start, tells what is wrong
            if request.sources[0].path.stat().st_size < _LARGE_FILE_BYTES:
                return
            import_module("fullchip.chip.execution.cluster")
            if not is_read():
                self._pool = self._dask(max(map(_foreseen_bytes, self._requests)), sys.maxsize)

    @contextmanager
    def pool(self, chips: Sequence[Chip], announce: Callable[[str], None]) -> Iterator[Pool]:
        self._announce = announce
        with self._started:
            for text in self._held:
                announce(text)
            layers = list(zip(self._requests, chips, strict=True))
            if self._pool:
                yield self._pool
            elif self._requests[0].resources.scheduler is None and all(_is_small(*layer) for layer in layers):
                yield InProcess()
            else:
                needed_bytes = max(_needed_bytes(request, chip.plan, chip.stages) for request, chip in layers)
                yield self._dask(needed_bytes, sum(len(chip.plan) for chip in chips))

    def close(self) -> None:
        self._started.close()

    def _dask(self, needed_bytes: float, most: int) -> Pool:
        from fullchip.chip.execution.cluster import dask_pool  # importing Dask costs as much as a small tile

        resources = self._requests[0].resources
        workers = resources.local_workers(most, int(machine_bytes() / needed_bytes))
        return self._started.enter_context(dask_pool(resources, workers, lambda text: self._announce(text)))


def _is_small(request: Request, chip: Chip) -> bool:
    return len(chip.plan) == 1 or float(_areas_nm2(chip.plan, "core").sum()) <= request.recipe.tiles.core_nm**2


def _needed_bytes(request: Request, plan: Plan, stages: Sequence[Stage]) -> float:
    return _SHAPES_MARGIN * memory_of(request, stages).needed_bytes(WindowSize(_areas_nm2(plan, "frame").max(), 0))


def _foreseen_bytes(request: Request) -> float:
    """Before there is a plan."""
    tiling = request.tiling(0)
    core = Box(0, 0, tiling.side, tiling.side).grown(tiling.halo)  # with a sliver at both ends
    plan = Plan([Tile(core, core.grown(tiling.halo), core)], request.recipe.mask.grid_nm)
    return _needed_bytes(request, plan, later_stages(request, plan))


def _areas_nm2(plan: Plan, name: str) -> Floats:
    boxes_nm = plan.boxes(name) * plan.grid_nm
    return np.asarray((boxes_nm[:, 2:] - boxes_nm[:, :2]).prod(1))

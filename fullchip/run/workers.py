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
    def __init__(self, request: Request) -> None:
        self._request, self._started, self._held = request, ExitStack(), list[str]()
        self._announce: Callable[[str], None] = self._held.append  # until the run has its log
        self._pool: Pool | None = None

    def start_early(self, is_read: Callable[[], bool]) -> None:
        """A layout that takes longer to read than Dask takes to load is taken to have a tile for every core."""
        request = self._request
        if request.resources.scheduler is not None or request.region_um:
            return
        with suppress(Exception):  # the reader, or the later start, tells what is wrong
            if request.sources[0].path.stat().st_size < _LARGE_FILE_BYTES:
                return
            import_module("fullchip.chip.execution.cluster")
            if not is_read():
                tiling = request.tiling(0)
                core = Box(0, 0, tiling.side, tiling.side).grown(tiling.halo)  # with a sliver at both ends
                plan = Plan([Tile(core, core.grown(tiling.halo), core)], request.recipe.mask.grid_nm)
                self._pool = self._dask(plan, later_stages(request, plan), sys.maxsize)

    @contextmanager
    def pool(self, chip: Chip, announce: Callable[[str], None]) -> Iterator[Pool]:
        self._announce = announce
        with self._started:
            for text in self._held:
                announce(text)
            is_alone = self._request.resources.scheduler is None and self._is_small(chip.plan)
            yield self._pool or (InProcess() if is_alone else self._dask(chip.plan, chip.stages, len(chip.plan)))

    def close(self) -> None:
        self._started.close()

    def _is_small(self, plan: Plan) -> bool:
        return len(plan) == 1 or float(_areas_nm2(plan, "core").sum()) <= self._request.recipe.tiles.core_nm**2

    def _dask(self, plan: Plan, stages: Sequence[Stage], most: int) -> Pool:
        from fullchip.chip.execution.cluster import dask_pool  # importing Dask costs as much as a small tile

        resources, largest = self._request.resources, WindowSize(_areas_nm2(plan, "frame").max(), 0)
        memory_holds = int(machine_bytes() / (_SHAPES_MARGIN * memory_of(self._request, stages).needed_bytes(largest)))
        workers = resources.local_workers(most, memory_holds)
        return self._started.enter_context(dask_pool(resources, workers, lambda text: self._announce(text)))


def _areas_nm2(plan: Plan, name: str) -> Floats:
    boxes_nm = plan.boxes(name) * plan.grid_nm
    return np.asarray((boxes_nm[:, 2:] - boxes_nm[:, :2]).prod(1))

"""Running a few tiles in this process: one for debugging, or a sample to estimate a whole run."""

import faulthandler
import resource
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fullchip.arrays import Ints
from fullchip.chip.execution.pool import InProcess
from fullchip.chip.tiling.plan import Plan
from fullchip.errors import InputError
from fullchip.run.flow import Chip, LayerRun, opened_store, read_chip, run_flow
from fullchip.run.folder import STORE, RunFolder, claimed
from fullchip.run.progress import Progress, RunWatcher
from fullchip.run.request import Request

_SAMPLES = 4


@dataclass(frozen=True)
class Estimate:
    """What a run would take if no window repeated and none were stored."""

    tiles: int
    samples: int
    cpu_hours: float
    worker_bytes: float
    store_bytes: float
    mask_bytes: float


def rerun_tile(request: Request, number: int, progress: Progress) -> None:
    """Take one tile through every stage, and let any error through. Its records are kept for the next whole run."""
    inputs = [source.path for source in request.sources]
    with claimed(request.out, request.command, inputs) as folder, read_chip(request, folder) as chip:
        if not 0 <= number < len(chip.plan):
            raise InputError(f"--only-tile {number}: this run's tiles are numbered 0 to {len(chip.plan) - 1}")
        faulthandler.enable(sys.__stderr__ or sys.stderr)  # a tile that killed workers may crash this process too
        with opened_store(request, chip, folder) as context:
            watcher = RunWatcher(request, chip.plan, folder, progress)
            run_flow([LayerRun(request, chip, context, watcher, folder.scratch)], InProcess(sets_aside=False), [number])


def estimate_run(request: Request, progress: Progress) -> Estimate:
    """Plan the whole chip, and scale up a few tiles' cost by the area of the frames. `request.out` is not touched."""
    with (
        tempfile.TemporaryDirectory(prefix="fullchip-") as place,
        claimed(Path(place), "run", []) as folder,
        read_chip(request, folder) as chip,
    ):
        chip.extracts.wait_for(chip.read.blocks)
        areas = np.fromiter((tile.frame.width * tile.frame.height for tile in chip.plan.tiles), float)
        written = np.flatnonzero(chip.plan.is_written)
        sample = np.sort(np.random.default_rng(0).choice(written, min(_SAMPLES, len(written)), replace=False))
        # The first tile of a process also pays for kernels and compiled loops.
        _sample(request, chip, folder, written[[areas[written].argmin()]], lambda stage, done, total: None)
        seconds, store_bytes, mask_bytes = _sample(request, chip, folder, sample, progress)
    scale = float(areas.sum() / areas[sample].sum())
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    cpu_hours = (chip.extracts.cpu_seconds + scale * seconds) / 3600
    return Estimate(len(areas), len(sample), cpu_hours, peak_bytes, scale * store_bytes, scale * mask_bytes)


def _sample(
    request: Request, chip: Chip, folder: RunFolder, numbers: Ints, progress: Progress
) -> tuple[float, int, int]:
    """The CPU seconds of some tiles, taken for a chip of their own, and their bytes in the store and in the mask."""
    request = replace(request, storage=None, reuse=False)
    chip = replace(chip, plan=Plan([chip.plan.tiles[number] for number in numbers], chip.plan.grid_nm))
    with tempfile.TemporaryDirectory(dir=folder.scratch) as place:
        with opened_store(request, chip, out := RunFolder(Path(place))) as context:
            watcher = RunWatcher(request, chip.plan, out, progress)
            (done,) = run_flow(
                [LayerRun(request, chip, context, watcher, out.path)], InProcess(sets_aside=False)
            ).values()
        stored, mask = (
            sum(p.stat().st_size for p in out.path.glob(name) if p.is_file()) for name in (f"{STORE}/**/*", "mask.*")
        )
        return sum(done.cost.cpu_seconds.values()), stored, mask

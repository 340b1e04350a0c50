"""The stages in order, over a whole chip: partition, correct, verify, stitch."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from fullchip.arrays import Floats
from fullchip.chip import stages
from fullchip.chip.job import Cost, Job
from fullchip.chip.plan import Tile, neighbours
from fullchip.chip.runner import Arguments, Runner, Stage
from fullchip.chip.stitch import MaskFormat, Stitcher
from fullchip.chip.store import key_of
from fullchip.chip.survey import Survey, extract_path
from fullchip.verify.statistics import ChipStatistics

R = TypeVar("R")
Progress = Callable[[str, int, int], None]  # stage, tiles done, tiles in all


@dataclass
class Flow:
    """One run over one chip. Each step gives a key for every tile, and tiles that share a key share the work."""

    job: Job
    survey: Survey
    runner: Runner
    progress: Progress
    cost: Cost = field(default_factory=Cost)

    def partition(self, extracts: Path) -> list[str]:
        survey = self.survey
        order = sorted(range(len(survey.tiles)), key=survey.blocks.__getitem__)  # a worker keeps its last extracts

        def task(number: int) -> Arguments:
            files = [(given, extract_path(extracts, survey.blocks[number], n)) for n, given in enumerate(survey.inputs)]
            return survey.tiles[number], files, survey.unit_nm

        keys = dict(zip(order, self._map(stages.partition, map(task, order), len(order)), strict=True))
        return [keys[number] for number in range(len(order))]

    def correct(self, windows: list[str]) -> tuple[list[str], list[float]]:
        """Also gives the chip's rms EPE at each iteration."""
        settings = self.job.key
        keys = [key_of("correct", settings, window) for window in windows]
        tasks, uses = {keys[number]: windows[number] for number in self._largest_first()}, Counter(keys)
        sums: Floats = np.zeros((0, 2))
        for key, rows in zip(tasks, self._map(stages.correct, tasks.items(), len(tasks)), strict=True):
            sums = _added(sums, uses[key] * rows)
        return keys, [float(np.sqrt(squares / count)) for squares, count in sums if count]

    def verify(self, windows: list[str], corrections: list[str] | None) -> list[str | None]:
        """Without corrections, the windows hold the mask. A tile outside the region has no key."""
        tiles, settings = self.survey.tiles, self.job.key
        nearby = list(neighbours(tiles))
        keys: list[str | None] = [None] * len(tiles)
        tasks = {}
        for number in self._largest_first():
            if not (tile := tiles[number]).scope.is_empty:
                parts = (
                    [(corrections[n], tile.local(tiles[n].frame)[:2]) for n in nearby[number]] if corrections else []
                )
                task = (windows[number], tile.local(tile.scope), parts)
                keys[number] = key = key_of("verify", settings, task)
                tasks[key] = (key, *task)
        for _ in self._map(stages.verify, tasks.values(), len(tasks)):
            pass
        self._save_plan({"windows": windows, "corrections": corrections or [None] * len(tiles), "results": keys})
        return keys

    def stitch(
        self, results: list[str | None], output: MaskFormat | None, stitcher: Stitcher | None
    ) -> tuple[ChipStatistics, int]:
        """Place the patches and add up the figures, in plan order. Also gives the number of shots."""
        statistics, shots = ChipStatistics(self.job.recipe), 0
        for tile, result in self._results(results, output):
            with self.cost.timing("stitch"):
                statistics.add(result.verification, tile.origin_nm(self.job.recipe.mask.grid_nm))
                shots += result.shots
                if stitcher and result.patch:
                    stitcher.place(result.patch, tile.scope.x0, tile.scope.y0)
        return statistics, shots

    def _results(self, keys: list[str | None], output: MaskFormat | None) -> Iterator[tuple[Tile, stages.TileResult]]:
        """Each distinct result is fetched once, and held only until its last use."""
        uses = Counter(key for key in keys if key)
        fetched = self._map(stages.encode, [(key, output) for key in uses], len(uses))
        held = {}
        for tile, key in zip(self.survey.tiles, keys, strict=True):
            if key:
                if key not in held:
                    held[key] = next(fetched)
                uses[key] -= 1
                yield tile, held[key] if uses[key] else held.pop(key)

    def _largest_first(self) -> list[int]:
        """Tiles of one shape share their kernels' spectra, so they come together; small ones fill the tail."""
        sizes = [(tile.frame.width * tile.frame.height, tile.frame.width) for tile in self.survey.tiles]
        return sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True)

    def _map(self, stage: Stage[R], tasks: Iterable[Arguments], count: int) -> Iterator[R]:
        self.progress(stage.__name__, 0, count)
        for done, (result, cost) in enumerate(self.runner(stage, self.job, tasks, count), 1):
            self.cost.add(cost)
            self.progress(stage.__name__, done, count)
            yield result

    def _save_plan(self, keys: dict[str, Iterable[str | None]]) -> None:
        tiles = self.survey.tiles
        record = {name: np.array([getattr(tile, name) for tile in tiles]) for name in ("core", "frame", "scope")}
        for kind, column in keys.items():
            digests = b"".join(bytes.fromhex(key) if key else bytes(16) for key in column)
            record[kind] = np.frombuffer(digests, np.uint8).reshape(-1, 16)
        self.job.store.write("plans", "latest", record | {"grid_nm": np.array([self.job.recipe.mask.grid_nm])})


def _added(first: Floats, second: Floats) -> Floats:
    """Rows of sums. A tile that stopped early stays as it ended."""
    if not len(first) or not len(second):
        return first if len(first) else second
    rows = np.arange(max(len(first), len(second)))
    total: Floats = first.take(rows, axis=0, mode="clip") + second.take(rows, axis=0, mode="clip")
    return total

"""The counts of one layer's tiles: by stage, and by place on the chip."""

import math
import time
from typing import Any

import numpy as np

from fullchip.arrays import Bools, Floats, Ints
from fullchip.chip.execution.forecast import Work

_MAP_SIDE = 48  # cells along the chip's longer side
_FAILURES_KEPT = 20
MESSAGE_CHARACTERS = 500

_COUNTS = ("steps", "computed", "reused", "failed")  # a step is one stage of one tile


class ChipMap:
    """Tiles, binned by their centres. On a small chip each has a cell to itself."""

    def __init__(self, cores_um: Floats, is_written: Bools | None = None) -> None:
        low, high = cores_um[:, :2], cores_um[:, 2:]
        corner = low.min(axis=0, initial=np.inf)
        pitch = (high - corner).max(initial=1e-3) / _MAP_SIDE
        column, row = (((low + high) / 2 - corner) // pitch).astype(np.int32).T
        _, cell_of, tiles = np.unique(row * (_MAP_SIDE + 1) + column, return_inverse=True, return_counts=True)
        self.cell_of = cell_of.astype(np.int16)
        self.boxes_um = np.tile([np.inf, np.inf, -np.inf, -np.inf], (len(tiles), 1))
        np.minimum.at(self.boxes_um[:, :2], cell_of, low)
        np.maximum.at(self.boxes_um[:, 2:], cell_of, high)
        halo = np.bincount(cell_of[:0] if is_written is None else cell_of[~is_written], minlength=len(tiles))
        self.fixed: dict[str, Any] = {"tiles": tiles.tolist(), "halo": halo.tolist()}
        self.fixed["boxes_um"] = self.boxes_um.round(3).tolist()
        self.counts = {name: np.zeros(len(tiles), np.int64) for name in _COUNTS}
        self.worst_epe_nm = np.full(len(tiles), -1.0)  # negative until measured

    def changing(self) -> dict[str, Any]:
        counts = {name: counts.tolist() for name, counts in self.counts.items()}
        return counts | {"worst_epe_nm": self.worst_epe_nm.round(2).tolist()}


class Tally:
    """Tiles that are not `is_written` lie in the halo of a region, and only give others their surroundings."""

    def __init__(self, cores_um: Floats, is_written: Bools | None = None, epe_limit_nm: float = 0) -> None:
        self._cores_um = np.asarray(cores_um, float).reshape(-1, 4)
        self.map = ChipMap(self._cores_um, is_written)
        self.map.fixed["epe_limit_nm"] = epe_limit_nm
        self.works: dict[str, Work] = {}
        self._times: dict[str, list[float]] = {}  # of each stage's start and its last tile
        self._failures: list[dict[str, Any]] = []

    def __len__(self) -> int:
        return len(self._cores_um)

    def add(self, stage: str, tiles: Ints, weight: float) -> None:
        """A stage that comes again begins a new pass over the chip."""
        if stage in self.works:
            self.works, self._times, self._failures = {}, {}, []
            for counts in self.map.counts.values():
                counts[:] = 0
        self.works[stage], self._times[stage] = Work(stage.split()[0], len(tiles), weight), [0.0, 0.0]
        np.add.at(self.map.counts["steps"], self.map.cell_of[tiles], 1)

    def start(self, stage: str) -> None:
        self._times[stage] = [time.monotonic()] * 2

    def count(self, stage: str, tile: int, kind: str, worst_epe_nm: float | None, message: str) -> None:
        work, cell = self.works[stage], int(self.map.cell_of[tile])
        if kind in _COUNTS:  # a blocked step stays undone
            self.map.counts[kind][cell] += 1
        setattr(work, kind, getattr(work, kind) + 1)
        self._times[stage][1] = time.monotonic()
        if worst_epe_nm is not None and math.isfinite(worst_epe_nm):
            self.map.worst_epe_nm[cell] = max(self.map.worst_epe_nm[cell], abs(worst_epe_nm))
        if kind == "failed" and len(self._failures) < _FAILURES_KEPT:
            place = {"tile": int(tile), "stage": stage, "core_um": self._cores_um[tile].round(4).tolist()}
            self._failures.append(place | {"message": message[:MESSAGE_CHARACTERS]})

    def stages(self, layer: str) -> list[dict[str, Any]]:
        return [
            {"name": f"{layer} {name}".lstrip()}
            | {key: getattr(work, key) for key in ("total", "computed", "reused", "failed")}
            | {"seconds": self._times[name][1] - self._times[name][0]}
            for name, work in self.works.items()
        ]

    def failures(self, layer: str) -> list[dict[str, Any]]:
        return [failure | {"stage": f"{layer} {failure['stage']}".lstrip()} for failure in self._failures]


def summed(tallies: dict[str, Tally]) -> dict[str, Any]:
    """Their part of a status. A stage bears its layer's name."""
    worst_nm = max(float(tally.map.worst_epe_nm.max(initial=-1)) for tally in tallies.values())
    return {
        "tiles": sum(map(len, tallies.values())),
        "stages": [stage for name, tally in tallies.items() for stage in tally.stages(name)],
        "main_stage": _main_stage(tallies),
        "worst_epe_nm": worst_nm if worst_nm >= 0 else None,
        "failures": [failure for name, tally in tallies.items() for failure in tally.failures(name)],
    }


def _main_stage(tallies: dict[str, Tally]) -> dict[str, Any] | None:
    """Of the stages that are under way, the one with the most work left."""
    works = {f"{layer} {name}".lstrip(): work for layer, one in tallies.items() for name, work in one.works.items()}
    ranks = {name: (work.left < work.total, work.left * work.weight) for name, work in works.items() if work.left}
    if not ranks:
        return None
    work = works[name := max(ranks, key=ranks.__getitem__)]
    return {"name": name, "ended": work.total - work.left, "total": work.total}

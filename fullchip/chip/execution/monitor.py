"""A run's progress, kept for those who watch it: in the folder's status file, and on the Dask dashboard."""

import json
import math
import os
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fullchip.arrays import Floats, Ints

if TYPE_CHECKING:
    from distributed import Client


STATUS_FILE = "status.json"
STATUS_FORMAT = 1

_MAP_SIDE = 48  # cells along the chip's longer side
_FAILURES_KEPT = 20
_MESSAGE_CHARACTERS = 500
_BEAT_SECONDS = 1.0
_CLOSE_SECONDS = 2.0  # the longest wait for a disk or a scheduler that does not answer
_RATE_SAMPLES = 120  # a second or more apart


class ChipMap:
    """Tiles, binned by their centres. On a small chip each has a cell to itself."""

    def __init__(self, cores_um: Floats) -> None:
        low, high = cores_um[:, :2], cores_um[:, 2:]
        corner = low.min(axis=0, initial=np.inf)
        pitch = (high - corner).max(initial=1e-3) / _MAP_SIDE
        column, row = (((low + high) / 2 - corner) // pitch).astype(np.int32).T
        _, cell_of, self.tiles = np.unique(row * (_MAP_SIDE + 1) + column, return_inverse=True, return_counts=True)
        self.cell_of = cell_of.astype(np.int16)
        self.boxes_um = np.tile([np.inf, np.inf, -np.inf, -np.inf], (len(self.tiles), 1))
        np.minimum.at(self.boxes_um[:, :2], cell_of, low)
        np.maximum.at(self.boxes_um[:, 2:], cell_of, high)
        # A step is one stage of one tile.
        self.steps, self.computed, self.reused, self.failed = np.zeros((4, len(self.tiles)), np.int64)
        self.worst_epe_nm = np.full(len(self.tiles), -1.0)  # negative until measured

    def columns(self) -> dict[str, Any]:
        counts = {name: getattr(self, name).tolist() for name in ("tiles", "steps", "computed", "reused", "failed")}
        return counts | {
            "boxes_um": self.boxes_um.round(3).tolist(),
            "worst_epe_nm": self.worst_epe_nm.round(2).tolist(),
        }


class Monitor:
    """Counts tiles as they end. Threads of its own publish the counts, so no disk or scheduler can hold up the run."""

    def __init__(
        self, folder: Path, cores_um: Floats, client: "Client | None" = None, layers: Mapping[str, str] | None = None
    ) -> None:
        """A mask set's monitor has no tiles, but names its `layers` and their folders, which have their own."""
        self._cores_um = np.asarray(cores_um, float).reshape(-1, 4)
        self._map = ChipMap(self._cores_um)
        self._run = {
            "format": STATUS_FORMAT,
            "folder": str(folder),
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": time.time(),
            "tiles": len(self._cores_um),
            **({"layers": dict(layers)} if layers else {}),
        }
        self._state = "running"
        self._stages: dict[str, dict[str, Any]] = {}
        self._started: dict[str, float] = {}
        self._failures: list[dict[str, Any]] = []
        self._samples: deque[tuple[float, int]] = deque(maxlen=_RATE_SAMPLES)  # time, steps ended
        self._lock, self._closed = threading.Lock(), threading.Event()
        outlets = [partial(self._write, folder)] + ([partial(self._send, client)] if client else [])
        self._threads = [threading.Thread(target=self._beat, args=[outlet], daemon=True) for outlet in outlets]
        for thread in self._threads:
            thread.start()

    def stage(self, name: str, tiles: Ints) -> None:
        """Add a stage, for which `done` or `failed` will be called once for each of these tiles."""
        with self._lock:
            self._stages[name] = {
                "name": name,
                "total": len(tiles),
                "computed": 0,
                "reused": 0,
                "failed": 0,
                "seconds": 0.0,
            }
            np.add.at(self._map.steps, self._map.cell_of[tiles], 1)

    def start(self, stage: str) -> None:
        with self._lock:
            self._started[stage] = time.monotonic()
            self._samples.extend([] if self._samples else [(self._started[stage], 0)])

    def done(self, stage: str, tile_index: int, worst_epe_nm: float | None = None, reused: bool = False) -> None:
        with self._lock:
            cell = self._count(stage, tile_index, "reused" if reused else "computed")
            if worst_epe_nm is not None and math.isfinite(worst_epe_nm):
                self._map.worst_epe_nm[cell] = max(self._map.worst_epe_nm[cell], abs(worst_epe_nm))

    def failed(self, stage: str, tile_index: int, message: str) -> None:
        with self._lock:
            self._count(stage, tile_index, "failed")
            if len(self._failures) < _FAILURES_KEPT:
                self._failures.append(
                    {
                        "tile": int(tile_index),
                        "stage": stage,
                        "core_um": self._cores_um[tile_index].round(4).tolist(),
                        "message": message[:_MESSAGE_CHARACTERS],
                    }
                )

    def close(self, outcome: str) -> None:
        """Publish how the run ended: "finished", "failed" or "interrupted". Call it before the client closes."""
        self._state = outcome
        self._closed.set()
        deadline = time.monotonic() + _CLOSE_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _count(self, name: str, tile_index: int, kind: str) -> int:
        stage, cell, now = self._stages[name], int(self._map.cell_of[tile_index]), time.monotonic()
        getattr(self._map, kind)[cell] += 1
        stage[kind] += 1
        stage["seconds"] = now - self._started[name]
        if now > self._samples[-1][0] + _BEAT_SECONDS:
            self._samples.append((now, sum(map(_ended, self._stages.values()))))
        return cell

    def _status(self) -> dict[str, Any]:
        with self._lock:
            rate = left = None
            if self._samples and self._state == "running":
                stages, (then, before) = self._stages.values(), self._samples[0]
                ended, steps = sum(map(_ended, stages)), sum(stage["total"] for stage in stages)
                if ended > before:
                    steps_per_second = (ended - before) / max(time.monotonic() - then, 1e-3)
                    rate, left = steps_per_second * len(self._cores_um) / steps, (steps - ended) / steps_per_second
            worst_nm = float(self._map.worst_epe_nm.max(initial=-1))
            return self._run | {
                "state": self._state,
                "updated": time.time(),
                "stages": [dict(stage) for stage in self._stages.values()],
                "tiles_per_second": rate,
                "stage_seconds_left": left,
                "worst_epe_nm": worst_nm if worst_nm >= 0 else None,
                "failures": list(self._failures),
            }

    def _beat(self, outlet: Callable[[], None]) -> None:
        while True:
            is_last = self._closed.is_set()
            with suppress(Exception):  # the run itself reports a full disk or a lost scheduler
                outlet()
            if is_last:
                return
            self._closed.wait(_BEAT_SECONDS)

    def _write(self, folder: Path) -> None:
        draft = folder / f".{STATUS_FILE}"
        try:
            draft.write_text(json.dumps(self._status()) + "\n")
            draft.replace(folder / STATUS_FILE)
        finally:
            draft.unlink(missing_ok=True)

    def _send(self, client: "Client") -> None:
        from fullchip.chip.execution.dashboard import show

        state = self._status() | {"map": self._map.columns()}
        show(client, f"{state['host']}-{state['pid']}-{state['started']}", json.dumps(state))


def _ended(stage: dict[str, Any]) -> int:
    return int(stage["computed"] + stage["reused"] + stage["failed"])

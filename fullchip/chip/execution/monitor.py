"""A run's progress, kept for those who watch it: in the folder's status file, and on the Dask dashboard."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fullchip.arrays import Ints
from fullchip.chip.execution.forecast import Forecast
from fullchip.chip.execution.tally import MESSAGE_CHARACTERS, Tally, summed

if TYPE_CHECKING:
    from distributed import Client


STATUS_FILE = "status.json"
STATUS_FORMAT = 1

_BEAT_SECONDS = 1.0
_CLOSE_SECONDS = 2.0  # the longest wait for a disk or a scheduler that does not answer
_CELLS_A_BEAT = 500  # larger maps are sent less often


class Layer(NamedTuple):
    folder: Path
    tally: Tally
    closing_seconds: float = 0  # for its outputs, after its last tile


class Monitor:
    """Counts tiles as they end. Threads of its own publish the counts, so no disk or scheduler can hold up the run.

    A plain run has one layer, whose name is empty. A mask set's layers also get status files in their own folders.
    """

    def __init__(self, folder: Path, layers: Mapping[str, Layer]) -> None:
        self.id = uuid.uuid4().hex[:8]
        self._folder, self._layers = folder, layers
        self._run: dict[str, Any] = {
            "format": STATUS_FORMAT,
            "id": self.id,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": time.time(),
            "state": "running",
        }
        self._verdicts: dict[Path, Mapping[str, Any]] = {}
        self._forecast, self._timed_at = Forecast(), time.monotonic()
        self._maps_sent: dict[str, dict[str, str]] = {}  # as the scheduler has them
        self._beats_to_maps = 0
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._threads: list[threading.Thread] = []
        self._publish(self._write)

    def show_on(self, client: "Client") -> None:
        self._publish(partial(self._send, client))

    def stage(self, layer: str, stage: str, tiles: Ints, weight: float = 1) -> None:
        """Add a stage, for which `ended` will be called once for each of these tiles. See `Work` for its weight."""
        with self._lock:
            self._layers[layer].tally.add(stage, tiles, weight)
            self._forecast.works = [work for one in self._layers.values() for work in one.tally.works.values()]

    def start(self, layer: str, stage: str) -> None:
        with self._lock:
            self._layers[layer].tally.start(stage)

    def ended(
        self, layer: str, stage: str, tile: int, kind: str, worst_epe_nm: float | None = None, message: str = ""
    ) -> None:
        """The tile was "computed", "reused" or "blocked", or has "failed" with a message."""
        with self._lock:
            self._layers[layer].tally.count(stage, tile, kind, worst_epe_nm, message)

    def timed(self, layer: str, stage: str, seconds: float) -> None:
        """What the stage's tiles that have ended since the last call took a worker."""
        with self._lock:
            self._timed_at = time.monotonic()
            self._forecast.timed(self._layers[layer].tally.works[stage], seconds, self._timed_at)

    def judged(self, folder: Path, verdict: Mapping[str, Any]) -> None:
        """The folder, which is the run's or a layer's, now has its report."""
        with self._lock:
            self._verdicts[folder] = {**verdict, "report": str(folder / "report.html")}

    def close(self, state: str, reason: str | None = None) -> None:
        """Publish how the run ended: "finished", "failed" or "interrupted". Call it before the client closes."""
        if self._closed.is_set():
            return
        with self._lock:
            self._run |= {"state": state, "reason": reason and reason[:MESSAGE_CHARACTERS]}
        self._closed.set()
        deadline = time.monotonic() + _CLOSE_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _status(self, folder: Path) -> dict[str, Any]:
        """Of the run's folder or a layer's. Layers share the workers, so the time left is the whole run's in both."""
        own = next(({"": layer.tally} for layer in self._layers.values() if layer.folder == folder), None)
        with self._lock:
            status = self._run | {"folder": str(folder), "updated": time.time(), "verdict": self._verdicts.get(folder)}
            status |= summed(own or {name: layer.tally for name, layer in self._layers.items()}) | self._outlook()
            if not own:
                status["layers"] = {name: layer.folder.name for name, layer in self._layers.items()}
                status["layer_verdicts"] = {name: self._verdicts.get(one.folder) for name, one in self._layers.items()}
            return status

    def _outlook(self) -> dict[str, float | None]:
        now, rate, left = time.monotonic(), None, None
        if self._run["state"] == "running" and (outlook := self._forecast.outlook(now)):
            (whole, left), layers = outlook, self._layers.values()
            closing = sum(layer.closing_seconds for layer in layers)
            if any(work.left for work in self._forecast.works):
                rate, left = sum(len(layer.tally) for layer in layers) / max(whole, 1e-3), left + closing
            else:
                left = max(closing - (now - self._timed_at), 1)
        return {"tiles_per_second": rate, "stage_seconds_left": left}

    def _publish(self, outlet: Callable[[], None]) -> None:
        self._threads.append(threading.Thread(target=self._beat, args=[outlet], daemon=True))
        self._threads[-1].start()

    def _beat(self, outlet: Callable[[], None]) -> None:
        while True:
            is_last = self._closed.is_set()
            with suppress(Exception):  # the run itself reports a full disk or a lost scheduler
                outlet()
            if is_last:
                return
            self._closed.wait(_BEAT_SECONDS)

    def _write(self) -> None:
        for folder in dict.fromkeys([*(layer.folder for layer in self._layers.values()), self._folder]):
            draft = folder / f".{STATUS_FILE}"
            try:
                draft.write_text(json.dumps(self._status(folder)) + "\n")
                draft.replace(folder / STATUS_FILE)
            finally:
                draft.unlink(missing_ok=True)

    def _send(self, client: "Client") -> None:
        from fullchip.chip.execution.dashboard import show

        status = self._status(self._folder)
        is_over, self._beats_to_maps = status["state"] != "running", self._beats_to_maps - 1
        maps = self._changed_maps() if is_over or self._beats_to_maps < 0 else {}
        threads = show(client, self.id, json.dumps(status), maps, is_over)
        for name, parts in maps.items():
            self._maps_sent[name] = self._maps_sent.get(name, {}) | parts
        with self._lock:
            if threads != self._forecast.threads:
                self._forecast.staffed(threads, time.monotonic())

    def _changed_maps(self) -> dict[str, dict[str, str]]:
        """By layer, the columns that the scheduler does not have yet, as JSON."""
        maps, changed = {name: layer.tally.map for name, layer in self._layers.items()}, {}
        self._beats_to_maps = max(len(chip.boxes_um) for chip in maps.values()) // _CELLS_A_BEAT
        for name, chip in maps.items():
            sent = self._maps_sent.get(name, {})
            with self._lock:
                columns = chip.changing() | ({} if sent else chip.fixed)
            texts = {key: json.dumps(column, separators=(",", ":")) for key, column in columns.items()}
            changed[name] = {key: text for key, text in texts.items() if text != sent.get(key)}
        return changed

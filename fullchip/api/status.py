"""How the run in a folder stands, as seen from another process."""

import fcntl
import json
import os
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fullchip.chip.execution.monitor import STATUS_FILE, STATUS_FORMAT
from fullchip.errors import InputError
from fullchip.run.folder import MARK, METRICS, SCRATCH, SET_COMMAND, UNFINISHED_RECIPE, RunFolder

_SILENT_SECONDS = 120  # a network file system may show a file a minute late


@dataclass(frozen=True)
class StageStatus:
    """A stage's tiles, by how they ended, and its wall time so far."""

    name: str
    total: int
    computed: int
    reused: int
    failed: int
    seconds: float


@dataclass(frozen=True)
class TileFailure:
    tile: int
    stage: str
    core_um: tuple[float, ...]  # x0, y0, x1, y1
    message: str


@dataclass(frozen=True)
class RunStatus:
    """A run that has reported nothing, as while it reads its layout, has a state alone."""

    state: str  # running, finished, failed, interrupted, or dead: killed before it could say so
    host: str | None = None
    pid: int | None = None
    silent_seconds: float | None = None
    stages: tuple[StageStatus, ...] = ()
    tiles_per_second: float | None = None
    stage_seconds_left: float | None = None
    worst_epe_nm: float | None = None
    failures: tuple[TileFailure, ...] = ()  # the first few; the stages count them all
    passed: bool | None = None  # the verdict of a run that has finished
    reason: str | None = None  # why it has failed or was interrupted


def read_status(folder: str | os.PathLike[str]) -> RunStatus:
    """Report on the run in a folder, whether it is going on or not. Changes nothing there."""
    path = Path(folder)
    try:
        command = json.loads((path / MARK).read_bytes())["command"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} holds no run that can be read; give the --out folder of one") from None
    if command not in ("run", "verify", SET_COMMAND):
        raise InputError(f"{folder} holds the results of `fullchip {command}`; give the --out folder of a run")
    is_locked = _is_locked(path)  # first: a run that ends meanwhile has then written its last word
    try:
        return _reported(path, json.loads((path / STATUS_FILE).read_bytes()), is_locked)
    except FileNotFoundError:
        return RunStatus("running" if is_locked else _silent_end(path))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path / STATUS_FILE} cannot be read ({error}); see {RunFolder(path).log_file}") from None


def _reported(path: Path, report: dict[str, Any], is_locked: bool | None) -> RunStatus:
    if report["format"] != STATUS_FORMAT:
        raise InputError(f"{path / STATUS_FILE} has format {report['format']}, not {STATUS_FORMAT}; upgrade fullchip")
    report = _with_layers(path, report) if "layers" in report and not report["stages"] else report
    state, silent_seconds = report["state"], max(time.time() - report["updated"], 0)
    if state == "running" and not is_locked:
        lock_would_show = is_locked is not None and report["host"] == socket.gethostname()
        if lock_would_show or silent_seconds > _SILENT_SECONDS:
            state = _silent_end(path)
    return RunStatus(
        state=state,
        host=report["host"],
        pid=report["pid"],
        silent_seconds=silent_seconds,
        stages=tuple(StageStatus(**stage) for stage in report["stages"]),
        tiles_per_second=report["tiles_per_second"] if state == "running" else None,
        stage_seconds_left=report["stage_seconds_left"] if state == "running" else None,
        worst_epe_nm=report["worst_epe_nm"],
        failures=tuple(TileFailure(**one | {"core_um": tuple(one["core_um"])}) for one in report["failures"]),
        passed=(report.get("verdict") or {}).get("passed"),
        reason=report.get("reason"),
    )


def _with_layers(path: Path, report: dict[str, Any]) -> dict[str, Any]:
    """A mask set's report may list no stages of its own, and then its layers' reports have them."""
    layers = {}
    for name, folder in report["layers"].items():
        with suppress(FileNotFoundError):  # it has not written its first yet
            layers[name] = json.loads((path / folder / STATUS_FILE).read_bytes())

    def named(part: str, key: str) -> list[dict[str, Any]]:
        return [row | {key: f"{name} {row[key]}"} for name, layer in layers.items() for row in layer[part]]

    errors_nm = [layer["worst_epe_nm"] for layer in layers.values() if layer["worst_epe_nm"] is not None]
    return report | {
        "stages": named("stages", "name"),
        "failures": named("failures", "stage"),
        "worst_epe_nm": max(errors_nm, default=None),
    }


def _silent_end(path: Path) -> str:
    if (path / SCRATCH).exists():  # a run that ends by itself removes this
        return "dead"
    return "finished" if (path / METRICS).exists() and not (path / UNFINISHED_RECIPE).exists() else "failed"


def _is_locked(path: Path) -> bool | None:
    """None where the file system has no locks."""
    if not (path / SCRATCH).exists():
        return False  # and trying the lock might turn away a run that is just starting
    try:
        with (path / MARK).open("rb") as mark:
            fcntl.flock(mark, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False

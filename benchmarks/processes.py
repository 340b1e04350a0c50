"""The CPU and peak memory of each process of a running command."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_EVERY_SECONDS = 0.2  # a process that ends between two looks loses up to this much CPU


class Usage(NamedTuple):
    cpu_seconds: float  # its own, without its children's
    peak_mb: float


def usage_of(process: psutil.Process) -> Usage:
    """Linux keeps the peak. Elsewhere this is the present size."""
    status = Path(f"/proc/{process.pid}/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return Usage(sum(process.cpu_times()[:2]), (1024 * int(peak[1]) if peak else process.memory_info().rss) / 1e6)


@contextmanager
def watching(pid: int) -> Iterator[dict[str, Usage]]:
    """Fills in the largest figures of any one process in each role."""
    roles: dict[str, Usage] = {}
    client, done = psutil.Process(pid), threading.Event()

    def watch() -> None:
        while not done.wait(_EVERY_SECONDS):
            with suppress(psutil.Error, OSError):  # one has just ended
                for process in client, *client.children(recursive=True):
                    if role := "client" if process is client else _role(process.cmdline(), client.cmdline()):
                        roles[role] = Usage(*map(max, usage_of(process), roles.get(role, (0, 0))))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield roles
    finally:
        done.set()
        watcher.join()


def _role(command: list[str], clients: list[str]) -> str | None:
    """A reader may be a fork of the client."""
    if command == clients or "fullchip.layout.read.isolation" in command:
        return "reader"
    return "worker" if "spawn_main" in " ".join(command) else None

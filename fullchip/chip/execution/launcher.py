"""What passes between runs and the launcher of a batch queue: how many workers they can use, and why none comes."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Scheduler
from distributed.client import ClosedClientError

from fullchip.chip.execution.dashboard import ProgressPage
from fullchip.errors import IncompleteRunError

# A worker sends no heartbeat during a long call into KLayout, and Dask would restart it after five minutes.
WORKER_TTL = "1h"

_TOPIC = "fullchip-launcher"
_SILENT_SECONDS = 60  # after which a run counts as dead


def workers_wanted(scheduler: Scheduler) -> int:
    """One for each tile that is left, while tasks wait for a worker. Otherwise, one for each task.

    Dask's own estimate counts tasks. A run submits only a few for each worker that it has, so the cluster would creep
    up from one worker, with a wait in the queue at every step.
    """
    workers = scheduler.workers.values()
    tasks = len(scheduler.queued) + len(scheduler.unrunnable) + sum(len(worker.processing) for worker in workers)
    tiles = sum(map(_tiles_left, _live_runs(scheduler)))
    return max(tasks, tiles if tasks > len(workers) else min(tiles, 1))


def _live_runs(scheduler: Scheduler) -> list[dict[str, Any]]:
    page = scheduler.plugins.get(ProgressPage.name)
    runs = page.live_runs() if isinstance(page, ProgressPage) else []
    return [json.loads(run.status) for run in runs if run.silent_seconds < _SILENT_SECONDS]


def _tiles_left(state: dict[str, Any]) -> int:
    left = (stage["total"] - stage["computed"] - stage["reused"] - stage["failed"] for stage in state["stages"])
    return int(max(left, default=state["tiles"]))


def tell_runs(scheduler: Scheduler, text: str, gives_up: bool = False) -> None:
    """A launcher that gives up closes its scheduler next, and the runs then stop with this text."""
    scheduler.log_event(_TOPIC, {"text": text, "gives_up": gives_up})


@contextmanager
def launcher_heard(client: Client, announce: Callable[[str], None]) -> Iterator[None]:
    """Pass on the launcher's notices, and name its cause if it gives up."""
    causes: list[str] = []

    def hear(event: tuple[float, dict[str, Any]]) -> None:
        _, message = event
        (causes.append if message["gives_up"] else announce)(message["text"])

    with suppress(ClosedClientError):  # the pool reports a lost scheduler
        client.subscribe_topic(_TOPIC, hear)
    try:
        yield
    except IncompleteRunError as error:
        if causes:
            raise IncompleteRunError(causes[-1]) from error
        raise
    finally:
        with suppress(ClosedClientError):
            client.unsubscribe_topic(_TOPIC)

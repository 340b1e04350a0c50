"""The /fullchip page of the Dask dashboard. A run gives its scheduler the plugin, so that needs no preload."""

import asyncio
import json
import math
import sys
import time
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any
from urllib.parse import urljoin
from weakref import WeakSet

from distributed import Client, Scheduler, SchedulerPlugin
from tornado.web import Application, RequestHandler

_PAGE = "fullchip"
_ENDED_RUNS_KEPT = 8
_EVENTS_KEPT = 50  # for each run
_PACE_SECONDS = 1  # between two answers to an open page
_FAREWELL_SECONDS = 0.5  # for an open page to learn how its run has ended, before the scheduler closes

_prepared: WeakSet[Client] = WeakSet()  # whose schedulers have the page


def page_address(client: Client, run: str = "") -> str | None:
    link: str = client.dashboard_link
    return urljoin(link, f"{_PAGE}?run={run}" if run else _PAGE) if link else None


def show(client: Client, run: str, status: str, maps: Mapping[str, Mapping[str, str]], is_over: bool) -> int:
    """Send a run's newest status, and the changed columns of its layers' maps, as JSON. Gives the workers' threads."""
    if client not in _prepared:
        client.register_plugin(ProgressPage())
        _prepared.add(client)
    assert client.scheduler
    news = {"run": run, "client": client.id, "status": status, "maps": maps, "is_over": is_over}
    threads: int = client.sync(client.scheduler.fullchip_show, **news)
    return threads


@dataclass
class ShownRun:
    """Its status and its maps are JSON already, and the scheduler has better things to do than to parse them."""

    client: str
    status: str = ""
    maps: dict[str, dict[str, str]] = field(default_factory=dict)  # by layer and column
    heard_at: float = 0
    is_over: bool = False
    is_dead: bool = False  # its client went without a last word
    events: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=_EVENTS_KEPT))

    @property
    def is_live(self) -> bool:
        return not (self.is_over or self.is_dead)

    @property
    def silent_seconds(self) -> float:
        return time.monotonic() - self.heard_at

    def note(self, text: str) -> None:
        self.events.append({"time": time.time(), "text": text})

    def json(self, with_maps: bool) -> str:
        """The first layer's map is the status's `map`, and a mask set has those of all its layers in `maps`."""
        maps = {name: _object(columns.items()) for name, columns in self.maps.items()} if with_maps else {}
        more = [("map", first) for first in list(maps.values())[:1]]
        more += [("maps", _object(maps.items()))] if maps and "" not in maps else []
        status = f"{self.status[:-1]},{_object(more)[1:]}" if more else self.status
        own = {"silent_seconds": round(self.silent_seconds, 1), "dead": self.is_dead, "events": list(self.events)}
        return f'{json.dumps(own)[:-1]},"status":{status}}}'


def _object(members: Iterable[tuple[str, str]]) -> str:
    return "{" + ",".join(f"{json.dumps(key)}:{text}" for key, text in members) + "}"


class ProgressPage(SchedulerPlugin):
    """Serves the page, the newest status of the latest runs, and what has befallen them."""

    name = "fullchip-progress"
    idempotent = True

    def start(self, scheduler: Scheduler) -> None:  # type: ignore[override]
        self.scheduler, self.runs = scheduler, dict[str, ShownRun]()
        self.closing, self.asked_at = asyncio.Event(), -math.inf
        scheduler.handlers["fullchip_show"] = self._show
        # Under any prefix, since --dashboard-prefix moves the whole dashboard.
        routes: list[Any] = [(rf".*/{_PAGE}", _Page), (rf".*/{_PAGE}\.json", _State, {"plugin": self})]
        scheduler.http_application.add_application(Application(routes))
        if plots := sys.modules.get("distributed.dashboard.scheduler"):  # not with --no-dashboard
            plots.template_variables(scheduler)["pages"].append(_PAGE)

    def _show(self, run: str, client: str, status: str, maps: dict[str, dict[str, str]], is_over: bool) -> int:
        shown = self.runs.setdefault(run, ShownRun(client))
        shown.status, shown.heard_at, shown.is_over = status, time.monotonic(), is_over
        for layer, columns in maps.items():
            shown.maps.setdefault(layer, {}).update(columns)
        ended = sorted((one.heard_at, key) for key, one in self.runs.items() if not one.is_live)
        for _, key in ended[:-_ENDED_RUNS_KEPT]:
            del self.runs[key]
        return self.scheduler.total_nthreads

    def live_runs(self) -> list[ShownRun]:
        return [run for run in self.runs.values() if run.is_live]

    def log_event(self, topic: str, msg: Any) -> None:
        """Unlike `remove_worker`, this is told whether the worker was meant to go."""
        if topic == "all" and isinstance(msg, dict) and msg.get("action") == "remove-worker":
            fate = "was retired" if msg.get("expected") else "was lost"
            for run in self.live_runs():
                run.note(f"The worker {msg['worker']} {fate}. Workers left: {len(self.scheduler.workers)}.")

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        for run in self.live_runs() if len(scheduler.workers) == 1 else ():
            run.note(f"The worker {worker} has joined.")

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        for run in self.live_runs():
            if run.client == client and not self.closing.is_set():
                run.is_dead = True
                run.note("The run's client is gone.")

    async def before_close(self) -> None:
        self.closing.set()
        if time.monotonic() < self.asked_at + 2 * _PACE_SECONDS:
            await asyncio.sleep(_FAREWELL_SECONDS)


class _Page(RequestHandler):
    def get(self) -> None:
        self.write(files("fullchip.chip.execution").joinpath("dashboard.html").read_bytes())


class _State(RequestHandler):
    """With `run`, only that run has its maps. With `wait`, the answer comes a second later, or as the scheduler closes.

    A page that waits needs no timer, which a browser would slow down in a tab that is not in front.
    """

    def initialize(self, plugin: ProgressPage) -> None:
        self._plugin = plugin

    async def get(self) -> None:
        plugin, chosen = self._plugin, self.get_argument("run", None)
        if self.get_argument("wait", None) is not None:
            plugin.asked_at = time.monotonic()
            with suppress(TimeoutError):
                await asyncio.wait_for(plugin.closing.wait(), _PACE_SECONDS)
        runs = ",".join(run.json(with_maps=chosen in (None, key)) for key, run in plugin.runs.items())
        own = {"workers": len(plugin.scheduler.workers), "closing": plugin.closing.is_set()}
        self.set_header("Content-Type", "application/json")
        self.set_header("Cache-Control", "no-store")
        self.write(f'{json.dumps(own)[:-1]},"runs":[{runs}]}}')

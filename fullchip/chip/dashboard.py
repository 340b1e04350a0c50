"""The /fullchip page of the Dask dashboard. A run adds it to its scheduler, which so needs no preload."""

import time
from importlib.resources import files
from typing import Any
from urllib.parse import urljoin

from distributed import Client, Scheduler
from tornado.web import Application, RequestHandler

_RUNS_KEPT = 8

Runs = dict[str, tuple[float, str]]  # for each run, when it was last heard of, and its state as JSON


def page_address(client: Client) -> str | None:
    link: str = client.dashboard_link
    return urljoin(link, "fullchip") if link else None


def show(run: str, state: str, dask_scheduler: Scheduler) -> None:
    """Runs on the scheduler: keep a run's newest state, and serve the page from the first one on."""
    if "fullchip" not in dask_scheduler.extensions:
        dask_scheduler.extensions["fullchip"] = {}
        _add_routes(dask_scheduler)
    runs: Runs = dask_scheduler.extensions["fullchip"]
    runs[run] = (time.monotonic(), state)
    if len(runs) > _RUNS_KEPT:
        del runs[min(runs, key=lambda name: runs[name][0])]


def _add_routes(scheduler: Scheduler) -> None:
    # Under any prefix, since --dashboard-prefix moves the whole dashboard.
    routes: list[Any] = [(r".*/fullchip", _Page), (r".*/fullchip\.json", _State, {"scheduler": scheduler})]
    scheduler.http_application.add_application(Application(routes))


class _Page(RequestHandler):
    def get(self) -> None:
        self.write(files("fullchip.chip").joinpath("dashboard.html").read_bytes())


class _State(RequestHandler):
    def initialize(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def get(self) -> None:
        runs: Runs = self._scheduler.extensions["fullchip"]
        now, workers = time.monotonic(), len(self._scheduler.workers)
        # The states are JSON already, and the scheduler has better things to do than to parse them.
        entries = ",".join(f'{{"silent_seconds":{now - heard:.1f},"status":{state}}}' for heard, state in runs.values())
        self.set_header("Content-Type", "application/json")
        self.set_header("Cache-Control", "no-store")
        self.write(f'{{"workers":{workers},"runs":[{entries}]}}')

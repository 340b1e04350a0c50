"""A cheap chip of four tiles, and real Dask processes on loopback."""

import asyncio
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial

import psutil
from distributed import Client, LocalCluster, Worker

from fullchip import correct_layout
from fullchip.chip.execution.monitor import Layer, Monitor
from fullchip.chip.execution.tally import Tally
from fullchip.layout.synthetic.chip import generate_layout

CHEAP = {
    "layer": "11/0",
    "recipe": "arfi-metal",
    "tile_um": 2,
    "overrides": {"opc.iterations": 2, "assist.enabled": False},
}
CHEAP_OPTIONS = "--layer 11/0 --recipe arfi-metal --tile 2 --set opc.iterations=2 --set assist.enabled=false"
STAGES = ("partition", "correct", "verify", "encode")


def small_chip(folder):
    """Gives a function that corrects it."""
    generate_layout(folder / "chip.oas", 4)
    return partial(correct_layout, folder / "chip.oas", **CHEAP)


def monitor_of(folder, cores_um, client=None, **stages):
    """Of a run in which these stages have started, each on so many tiles."""
    monitor = Monitor(folder, {"": Layer(folder, Tally(cores_um, epe_limit_nm=2))})
    for stage, tiles in stages.items():
        monitor.stage("", stage, range(tiles))
        monitor.start("", stage)
    if client:
        monitor.show_on(client)
    return monitor


def compute(monitor, stage, tiles, seconds_each=100):
    for tile in tiles:
        monitor.ended("", stage, tile, "computed")
        monitor.timed("", stage, seconds_each)


@contextmanager
def threaded_client(workers=1, **options):
    """Its workers live in this process, so they start at once and see what a test has patched."""
    options |= {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, memory_limit=0, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def dask_process(*words, **environment):
    line = [sys.executable, "-m", "dask", *map(str, words), "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen(line, env=os.environ | environment) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


@contextmanager
def scheduler_process(file, *words, **environment):
    """Gives the process and its address."""
    with dask_process(
        "scheduler", "--port=0", "--no-dashboard", "--scheduler-file", file, *words, **environment
    ) as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


def start_worker_thread(address):
    """It ends with its scheduler."""

    async def work():
        async with Worker(
            address, nthreads=1, memory_limit=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as worker:
            await worker.finished()

    threading.Thread(target=lambda: asyncio.run(work()), daemon=True).start()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)

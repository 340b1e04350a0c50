"""A rehearsal of a large run: the real client, scheduler, store and graph, with stages that only sleep.

    python benchmarks/rehearsal.py                   20,000 tiles on 200 threads, after a tenth of them; 8 minutes
    python benchmarks/rehearsal.py --tiles 2000      a quick look

It needs some 15 GB of disk. Run it on an idle machine.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import klayout.db as db
import psutil
from distributed import Client
from processes import usage_of
from sleepers import sleeping

from fullchip import correct_layout, load_recipe
from fullchip.collector import collect_rarely
from fullchip.layout.synthetic.chip import generate_layout
from fullchip.run import flow, whole

RECIPE, LAYER = "arfi-metal", (11, 0)
TILE_UM = load_recipe(RECIPE).tiles.core_nm / 1000
PROJECTED_MM2, PROJECTED_CORES = 100, 1000
THREADS_A_PROCESS = 50
SETTINGS = Path(__file__).parents[1] / "cluster" / "environment.sh"


@dataclass(frozen=True)
class Rehearsed:
    """Times are in seconds."""

    tiles: int
    asleep: float  # the mean of the threads
    head: float  # from the start until the first stage starts
    body: float  # from then until the last verification
    tail: float  # from then until the folder is finished
    client_cpu: float
    scheduler_cpu: float
    client_mb: float  # the peak so far

    @property
    def wall(self) -> float:
        return self.head + self.body + self.tail


@contextmanager
def cluster(folder: Path, threads: int) -> Iterator[tuple[str, psutil.Process]]:
    """A scheduler's address and process. It and its workers have the settings that the launchers give them."""
    file, environment = folder / "scheduler.json", os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    common = ["--scheduler-file", str(file), "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments: str) -> psutil.Process:
            command = ["bash", "-c", '. "$0"; exec "$@"', SETTINGS, sys.executable, "-m", "dask", *arguments, *common]
            child = stack.enter_context(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
            stack.callback(child.kill)
            return psutil.Process(child.pid)

        scheduler = start("scheduler", "--port", "0")
        shares = [min(THREADS_A_PROCESS, threads - first) for first in range(0, threads, THREADS_A_PROCESS)]
        for share in shares:
            start("worker", f"--nthreads={share}", "--no-nanny", "--memory-limit=0", "--preload=sleepers")
        while not file.exists() or not file.read_text().endswith("}"):
            if scheduler.status() == psutil.STATUS_ZOMBIE:
                sys.exit("dask scheduler did not start")
            time.sleep(0.2)
        with Client(address := json.loads(file.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(len(shares), timeout=300)
        yield address, scheduler


def sample_run(out: Path) -> Path:
    """A real run on 3 x 3 tiles of generated logic. Its middle tile lends its records to the sleeping stages."""
    if not (out / "metrics.json").exists():
        generate_layout(layout := out.with_suffix(".oas"), 3 * TILE_UM)
        options = "--layer", "{}/{}".format(*LAYER), "--recipe", RECIPE, "--workers", "2", "--out", out
        subprocess.run([sys.executable, "-m", "fullchip", "run", layout, *options], capture_output=True, check=True)
    return out


def plate(path: Path, tiles: int) -> Path:
    """One rectangle that takes about this many tiles."""
    columns, layout = max(round(math.sqrt(tiles / 2)), 1), db.Layout()
    box = db.DBox(1, 1, columns * TILE_UM - 1, math.ceil(tiles / columns) * TILE_UM - 1)
    layout.create_cell("CHIP").shapes(layout.layer(*LAYER)).insert(box)
    layout.write(str(path))
    return path


def rehearse(folder: Path, tiles: int, threads: int, tile_seconds: float, sample: Path) -> Rehearsed:
    moments, counts = {}, {}

    def run_flow(layers, pool):
        (layer,) = layers
        stages = [sleeping(stage, tile_seconds, sample) for stage in layer.chip.stages]
        done = flow.run_flow([replace(layer, chip=replace(layer.chip, stages=stages))], pool)
        counts.update(done[""].cost.counts)
        return done

    def progress(stage: str, done: int, total: int) -> None:
        if (stage, done) in (("partition", 0), ("verify", total)):
            moments[stage] = time.monotonic()

    folder.mkdir()
    layout, layer = plate(folder / "plate.oas", tiles), "{}/{}".format(*LAYER)
    with cluster(folder, threads) as (address, scheduler), mock.patch.object(whole, "run_flow", run_flow):
        processes = psutil.Process(), scheduler
        before, start = [usage_of(process).cpu_seconds for process in processes], time.monotonic()
        run = correct_layout(
            layout, layer=layer, recipe=RECIPE, out=folder / "run", scheduler=address, progress=progress
        )
        end, (client, server) = time.monotonic(), map(usage_of, processes)
    parts = moments["partition"] - start, moments["verify"] - moments["partition"], end - moments["verify"]
    cpu = client.cpu_seconds - before[0], server.cpu_seconds - before[1]
    return Rehearsed(run.metrics["tiles"]["total"], counts["slept_seconds"] / threads, *parts, *cpu, client.peak_mb)


def projection(small: Rehearsed, large: Rehearsed, tile_seconds: float, read_seconds: float) -> str:
    """The head and the tail grow with the tiles as they did between the rehearsals. In between, the threads are as busy
    as they were, unless the client or the scheduler, which each have one core, cannot keep up.
    """
    tiles = PROJECTED_MM2 * 1e6 / TILE_UM**2
    ends = large.head + large.tail
    ends += max(ends - small.head - small.tail, 0) * (tiles - large.tiles) / (large.tiles - small.tiles)
    work, serial = tiles * tile_seconds / PROJECTED_CORES, ends + read_seconds * PROJECTED_MM2
    dispatch = tiles * max(large.client_cpu, large.scheduler_cpu) / large.tiles
    wall = serial + max(work * large.body / large.asleep, dispatch)
    return f"{100 * work / wall:.0f} % efficient: {wall / 60:.1f} min, {serial / 60:.1f} of them serial"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiles", type=int, default=20_000)
    parser.add_argument("--threads", type=int, default=200)
    parser.add_argument("--units", type=float, default=5.4, help="FFT units that the stages take for each um2")
    parser.add_argument("--unit-ms", type=float, default=1.8)
    parser.add_argument("--read-seconds", type=float, default=1.4, help="to parse and check 1 mm2, and find arrays")
    parser.add_argument("--sample", type=Path, help="keeps the sample run for the next time")
    arguments = parser.parse_args()
    collect_rarely()  # as the command line does
    tile_seconds = TILE_UM**2 * arguments.units * arguments.unit_ms / 1000
    with tempfile.TemporaryDirectory(prefix="fullchip-rehearsal-") as place:
        sample = sample_run((arguments.sample or Path(place, "sample")).absolute())
        runs = []
        for tiles in arguments.tiles // 10, arguments.tiles:
            runs.append(rehearse(Path(place, str(tiles)), tiles, arguments.threads, tile_seconds, sample))
            print(runs[-1], flush=True)
        small, large = runs
        client_ms, scheduler_ms = (1000 * seconds / large.tiles for seconds in (large.client_cpu, large.scheduler_cpu))
        rows = {
            "The run": f"{large.tiles:,} tiles on {arguments.threads} threads, in {large.wall:.0f} s",
            "Share of the threads' time in stages": f"{100 * large.asleep / large.wall:.1f} %",
            "CPU a tile, client and scheduler": f"{client_ms:.2f} and {scheduler_ms:.2f} ms",
            "From the last verification to the finished folder": f"{large.tail:.1f} s",
            "Client's peak memory, after a tenth of the tiles": f"{small.client_mb:.0f} to {large.client_mb:.0f} MB",
            f"Projection: {PROJECTED_MM2} mm2 on {PROJECTED_CORES:,} cores": projection(
                small, large, tile_seconds, arguments.read_seconds
            ),
        }
        print("| Measure | Result |\n|---|---|", *(f"| {name} | {row} |" for name, row in rows.items()), sep="\n")


if __name__ == "__main__":
    main()

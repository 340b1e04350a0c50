#!/usr/bin/env python3
"""Keep a Dask scheduler here, and have SLURM or LSF supply as many workers as its runs need. See docs/cluster.md."""

import argparse
import asyncio
import logging
import os
import shlex
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

import dask.config
from dask.utils import parse_bytes
from distributed import Scheduler, Security

from fullchip.chip.execution.launcher import WORKER_TTL, tell_runs, workers_wanted

try:
    from fleet import Fleet, NoWorkerError, Patience
    from queues import SYSTEMS, Queue
except ModuleNotFoundError as error:
    if error.name != "dask_jobqueue":
        raise
    sys.exit("This launcher needs dask-jobqueue: pip install 'fullchip[cluster]'")

POLL_SECONDS = 5
LEAST_MEMORY_BYTES = 10**8  # less is a number without its unit
ENVIRONMENT = Path(__file__).resolve().with_name("environment.sh")


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("system", choices=SYSTEMS)
    add("tls", type=Path, metavar="TLS_FOLDER", help="what certificates.sh made; gets scheduler.json and logs/")
    add("--max-workers", type=int, required=True, metavar="N", help="each is a job of one core")
    add("--min-workers", type=int, default=0, metavar="N", help="kept while there is no work (default: 0)")
    add("--queue", help="the partition or queue")
    add("--account", help="the account or project to charge")
    add("--memory", default="4GiB", help="for each worker (default: %(default)s)")
    add("--walltime", type=int, default=60, metavar="MINUTES", help="of each job (default: %(default)s)")
    add("--lifetime", type=float, metavar="MINUTES", help="until a worker retires (default: 90 %% of the wall time)")
    add("--attempts", type=int, default=Patience.attempts, metavar="N", help="to start a first worker (%(default)s)")
    add("--retry-delay", type=float, default=Patience.pause_seconds, metavar="SECONDS", help="doubles (%(default)s)")
    add("--join-timeout", type=float, default=Patience.join_seconds, metavar="SECONDS", help="of a job (%(default)s)")
    add("--directive", action="append", default=[], metavar="TEXT", help="one more #SBATCH or #BSUB line")
    add("--host", default=socket.gethostname(), help="this host, as the workers reach it (default: its name)")
    add("--interface", help="the workers' network interface, such as ib0")
    add("--dashboard", default="127.0.0.1:8787", metavar="ADDRESS", help="open to all who reach it (%(default)s)")
    add("--print", action="store_true", help="show the job script, and start nothing")
    options = parser.parse_args(arguments)
    options.tls = options.tls.resolve()
    if not (options.tls / "dask.yaml").is_file():
        parser.error(f"{options.tls} holds no certificates; make them with certificates.sh")
    if any(shlex.quote(part) != part for part in options.tls.parts):
        parser.error(f"{options.tls} cannot stand in a job script; choose a path without spaces or shell characters")
    if not 0 <= options.min_workers <= options.max_workers or options.max_workers < 1:
        parser.error("--max-workers must be at least 1, and --min-workers between 0 and that")
    if options.lifetime is None:
        options.lifetime = 0.9 * options.walltime
    if options.walltime < 1 or not options.lifetime > 0:
        parser.error("--walltime and --lifetime must be positive")
    if not is_memory(options.memory):
        parser.error("--memory must be a size with its unit, such as 4GiB, and at least 100MB")
    if not all(value > 0 for value in (options.attempts, options.retry_delay, options.join_timeout)):
        parser.error("--attempts, --retry-delay and --join-timeout must be positive")
    return options


def is_memory(text: str) -> bool:
    with suppress(ValueError, OverflowError):
        return parse_bytes(text) >= LEAST_MEMORY_BYTES
    return False


def security(folder: Path) -> Security:
    files = {
        f"tls_{role}_{kind}": str(folder / f"{role}.{suffix}")
        for role in ("scheduler", "worker", "client")
        for kind, suffix in (("cert", "pem"), ("key", "key"))
    }
    return Security(require_encryption=True, tls_ca_file=str(folder / "ca.pem"), **files)


def job_settings(options: argparse.Namespace) -> dict[str, object]:
    hours, minutes = divmod(options.walltime, 60)
    lifetime_seconds = 60 * options.lifetime
    # Staggered, so that workers that started together do not all retire together.
    arguments = ["--lifetime", f"{lifetime_seconds:.0f}s", "--lifetime-stagger", f"{lifetime_seconds / 20:.0f}s"]
    arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if options.interface:
        arguments += ["--interface", options.interface]
    by_system = {
        "slurm": {"walltime": f"{hours:02}:{minutes:02}:00", "account": options.account},
        "lsf": {"walltime": f"{hours:02}:{minutes:02}", "project": options.account},
    }
    return by_system[options.system] | {
        "job_name": "fullchip",
        # One worker a job: a job of several is not replaced when they retire, and small jobs fill a queue's gaps.
        "cores": 1,
        "processes": 1,
        "memory": options.memory,
        "queue": options.queue,
        "death_timeout": 120,
        "log_directory": str(options.tls / "logs"),
        "job_extra_directives": options.directive,
        "job_script_prologue": [f"source {shlex.quote(str(ENVIRONMENT))}"],
        "worker_extra_args": arguments,
        "security": security(options.tls),
        "protocol": "tls://",
    }


async def supply(scheduler: Scheduler, fleet: Fleet, options: argparse.Namespace) -> None:
    """Follow the runs' needs until a signal comes. The queue's commands are slow, so they get a thread."""
    while not fleet.stopped.is_set():
        wanted = min(max(workers_wanted(scheduler), options.min_workers), options.max_workers)
        await asyncio.to_thread(fleet.adjust, wanted, {worker.name for worker in scheduler.workers.values()})
        if spare := fleet.spare(wanted, {worker.name for worker in scheduler.workers.values() if worker.processing}):
            await scheduler.retire_workers(names=spare, close_workers=True)
            await asyncio.to_thread(fleet.cancel, spare)
        await asyncio.to_thread(fleet.stopped.wait, min(POLL_SECONDS, options.retry_delay))


async def serve(options: argparse.Namespace) -> None:
    loop, scheduler_file = asyncio.get_running_loop(), options.tls / "scheduler.json"
    async with Scheduler(
        host=options.host,
        port=0,
        protocol="tls://",
        security=security(options.tls),
        dashboard=True,
        dashboard_address=options.dashboard,
        scheduler_file=str(scheduler_file),
        worker_ttl=WORKER_TTL,
    ) as scheduler:

        def tell(text: str) -> None:
            with suppress(OSError):  # the terminal may be gone
                print(text, file=sys.stderr, flush=True)
            loop.call_soon_threadsafe(tell_runs, scheduler, text)

        queue = Queue(SYSTEMS[options.system], scheduler.address, job_settings(options))
        fleet = Fleet(queue, Patience(options.attempts, options.retry_delay, options.join_timeout), tell)
        for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(stop, fleet.stopped.set)
        print(f"export DASK_CONFIG={options.tls / 'dask.yaml'}")
        print(f"fullchip run ... --scheduler {scheduler_file}", flush=True)
        try:
            await supply(scheduler, fleet, options)
        except NoWorkerError as error:
            tell_runs(scheduler, str(error), gives_up=True)
            await asyncio.sleep(1)  # a closing scheduler drops what it has not yet sent
            raise
        finally:
            await asyncio.to_thread(fleet.close)


def main() -> None:
    options = parse()
    example = Queue(SYSTEMS[options.system], "tls://SCHEDULER:PORT", job_settings(options)).job("NAME")
    if options.print:
        print(example.job_script())
        return
    os.environ["DASK_CONFIG"] = str(options.tls / "dask.yaml")
    dask.config.refresh()
    for library in ("distributed", "bokeh"):
        logging.getLogger(library).setLevel(logging.WARNING)
    try:
        asyncio.run(serve(options))
    except NoWorkerError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()

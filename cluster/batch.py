#!/usr/bin/env python3
"""Keep a Dask scheduler here, and have SLURM or LSF supply as many workers as its runs need. See docs/cluster.md."""

import argparse
import os
import shlex
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

import dask.config
from distributed import Security

try:
    from dask_jobqueue import LSFCluster, SLURMCluster
except ImportError:
    sys.exit("This launcher needs dask-jobqueue: pip install 'fullchip[cluster]'")

SYSTEMS = {"slurm": SLURMCluster, "lsf": LSFCluster}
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
    return options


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
        "lsf": {"walltime": f"{hours:02}:{minutes:02}", "project": options.account, "use_stdin": True},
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


def serve(options: argparse.Namespace) -> None:
    scheduler_file = options.tls / "scheduler.json"
    scheduler = {"host": options.host, "dashboard_address": options.dashboard, "scheduler_file": str(scheduler_file)}
    with SYSTEMS[options.system](
        scheduler_options=scheduler, silence_logs="warning", **job_settings(options)
    ) as cluster:
        # An idle worker is kept for two minutes, so that the lull between two stages costs no place in the queue.
        cluster.adapt(minimum=options.min_workers, maximum=options.max_workers, interval="5s", wait_count=24)
        print(f"export DASK_CONFIG={options.tls / 'dask.yaml'}")
        print(f"fullchip run ... --scheduler {scheduler_file}", flush=True)
        with suppress(KeyboardInterrupt):
            while True:
                signal.pause()


def main() -> None:
    options = parse()
    if options.print:
        job = SYSTEMS[options.system].job_cls
        print(job("tls://SCHEDULER:PORT", name="NAME", **job_settings(options)).job_script())
        return
    os.environ["DASK_CONFIG"] = str(options.tls / "dask.yaml")
    dask.config.refresh()
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # leaving `serve` cancels the jobs
        signal.signal(stop, signal.default_int_handler)
    serve(options)


if __name__ == "__main__":
    main()

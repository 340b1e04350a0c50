"""Finding a Dask cluster: worker processes of this machine, a scheduler's, or those of the user's own client."""

import gc
import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from types import ModuleType

import dask
from distributed import Client, LocalCluster, Security

from fullchip.chip.execution.dask_pool import DaskPool
from fullchip.chip.execution.launcher import WORKER_TTL, launcher_heard
from fullchip.chip.execution.resources import Resources
from fullchip.errors import InputError

_CONNECT_SECONDS = 10

# A terminal sends it to every process. The client alone answers, and closes the workers.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
_DIE_WITH_CLIENT = "from fullchip.layout.read.isolation import die_with_parent\ndie_with_parent()"
_COLLECT_RARELY = "from fullchip.collector import collect_rarely\ncollect_rarely()"
_LOCAL_CONFIG = {
    "distributed.scheduler.worker-ttl": WORKER_TTL,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    # Dask has glibc give freed memory back at once. Every image would then start with thousands of page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 30,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
    "distributed.scheduler.active-memory-manager.start": False,
}


@contextmanager
def dask_pool(resources: Resources, local_workers: int, announce: Callable[[str], None]) -> Iterator[DaskPool]:
    with _client(resources, local_workers) as client, launcher_heard(client, announce):
        yield DaskPool(client, announce, resources.cancelled)


def _client(resources: Resources, local_workers: int) -> AbstractContextManager[Client]:
    scheduler = resources.scheduler
    if scheduler is None:
        return _local_client(local_workers)
    if isinstance(scheduler, Client):
        return nullcontext(scheduler)  # the user's to close
    address = _address(str(scheduler))
    if resources.has_tls and "://" not in address:
        address = f"tls://{address}"
    if resources.has_tls and not address.startswith("tls://"):
        raise InputError(f"--scheduler {address} is not encrypted; give a tls:// address, or leave out the TLS options")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, security=_security(resources), set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        reason = str(error)
    gc.collect()  # the half-made client: collected later, on another client's thread, it can block that one's start
    advice = "give a running one's address, as tcp://HOST:PORT, or its scheduler file"
    if address.startswith("tls://"):
        advice = "check that it runs, and give a --tls-ca-file, --tls-cert and --tls-key that it accepts"
    raise InputError(f"--scheduler {scheduler} cannot be reached ({reason}); {advice}")


def _address(scheduler: str) -> str:
    """Dask itself would wait for ever for a scheduler file that is not there."""
    if "://" in scheduler or (":" in scheduler and not Path(scheduler).exists()):
        return scheduler
    try:
        return str(json.loads(Path(scheduler).read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"--scheduler {scheduler} is neither an address nor a scheduler file; "
            "give tcp://HOST:PORT, or the file that `dask scheduler --scheduler-file` wrote"
        ) from None


def _security(resources: Resources) -> Security:
    """What is not given comes from Dask's own configuration."""
    files = {"ca_file": resources.tls_ca_file, "client_cert": resources.tls_cert, "client_key": resources.tls_key}
    given = {f"tls_{name}": str(path) for name, path in files.items() if path is not None}
    return Security(require_encryption=True if given else None, **given)


@contextmanager
def _local_client(workers: int) -> Iterator[Client]:
    with (
        dask.config.set(_LOCAL_CONFIG),
        _main_module_hidden(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            memory_limit=0,  # results live in the store, so pausing or spilling would free nothing
            silence_logs=logging.CRITICAL,
            preload=[_IGNORE_CTRL_C, _COLLECT_RARELY, _DIE_WITH_CLIENT],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A spawned worker imports its parent's script, and would start the run again if that has no main guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main

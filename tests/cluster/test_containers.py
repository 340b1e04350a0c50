"""The limits of a container, on a machine of 64 cores and 256 GB, and the settings of a local cluster."""

import builtins
import io
import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from fullchip.chip.execution.cluster import _local_client
from fullchip.chip.execution.resources import Resources
from fullchip.chip.memory import machine_bytes

V1 = {"cpu,cpuacct/cpu.cfs_period_us": "100000"}


@pytest.mark.skipif(sys.platform != "linux", reason="cgroups are Linux's")
@pytest.mark.parametrize(
    ("files", "workers", "memory_bytes"),
    [
        ({"cpu.max": "250000 100000", "memory.max": "8000000000"}, 3, 8e9),
        ({"cpu.max": "max 100000", "memory.max": "max", "memory.high": "6000000000"}, 64, 6e9),
        (V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "memory/memory.limit_in_bytes": "2000000000"}, 4, 2e9),
        (V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1", "memory/memory.limit_in_bytes": str(2**63 - 4096)}, 64, 256e9),
    ],
)
def test_workers_and_memory_follow_the_cgroup(monkeypatch, files, workers, memory_bytes):
    texts = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()} | {"/proc/self/cgroup": "0::/"}

    def opened(path, *arguments, real=open, **options):
        if path in texts:
            return io.StringIO(texts[path] + "\n")
        if str(path).startswith("/sys/fs/cgroup"):
            raise FileNotFoundError(path)
        return real(path, *arguments, **options)

    monkeypatch.setattr(builtins, "open", opened)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: list(range(64)))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * 10**9))
    assert machine_bytes() == memory_bytes
    assert Resources().local_workers(tiles=1000, memory_holds=1000) == workers
    assert Resources().local_workers(tiles=1000, memory_holds=2) == 2
    assert Resources(workers=100).local_workers(tiles=1000, memory_holds=2) == 100


def test_the_memory_limit_is_found_without_loading_dask():
    code = "import sys; from fullchip.chip.memory import machine_bytes; print(machine_bytes(), *sys.modules)"
    limit, *loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert int(limit) == machine_bytes()
    assert {"dask", "distributed"}.isdisjoint(loaded)


def test_a_local_worker_may_be_silent_for_an_hour():
    with _local_client(0) as client:
        assert client.cluster.scheduler.worker_ttl == 3600

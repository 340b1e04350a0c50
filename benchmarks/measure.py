"""Measuring one `fullchip` command from outside."""

import json
import os
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from processes import Usage, watching
from scipy import fft

_UNIT_TRANSFORMS = 1500  # some seconds' worth, for a shared machine's pace changes from one second to the next


def fft_unit_seconds() -> float:
    """The CPU time of one inverse 2-D FFT of 512 x 512 complex64 values, in place, on one thread."""
    values = np.random.default_rng(0).normal(size=(512, 512, 2)).astype(np.float32).view(np.complex64)[..., 0]
    start = time.process_time()
    for _ in range(_UNIT_TRANSFORMS):
        values = fft.ifft2(values, norm="ortho", overwrite_x=True, workers=1)
    return (time.process_time() - start) / _UNIT_TRANSFORMS


@dataclass(frozen=True)
class Measurement:
    cpu_seconds: float  # user and system, of the command and all its descendants
    wall_seconds: float
    unit_seconds: float  # the mean of the FFT unit just before the command and just after it
    peak_mb: float  # of the largest process, which on a chip is a worker
    metrics: dict[str, Any]
    roles: dict[str, Usage]  # client, reader, worker

    @property
    def units(self) -> float:
        return self.cpu_seconds / self.unit_seconds

    @property
    def units_per_um2(self) -> float:
        return self.units / self.metrics["area_um2"]

    def breakdown(self) -> str:
        stages = self.metrics["cpu_seconds"]
        stages = stages | {"start-up and Dask": self.cpu_seconds - sum(stages.values())}
        shares = ", ".join(f"{stage} {100 * seconds / self.cpu_seconds:.1f} %" for stage, seconds in stages.items())
        return (
            f"  {self.cpu_seconds:.1f} s of CPU in {self.wall_seconds:.1f} s, peak {self.peak_mb:,.0f} MB a process\n"
            f"  one FFT unit: {1000 * self.unit_seconds:.2f} ms\n"
            f"  {shares}"
        )


def measure(arguments: list[str], caches: Path, out: Path | None = None) -> Measurement:
    environment = os.environ | {"FULLCHIP_CACHE": str(caches)}
    for name in ("NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"):  # an installed package has its bytecode
        environment.pop(name, None)
    unit_before = fft_unit_seconds()
    start = time.perf_counter()
    command = [sys.executable, "-m", "fullchip", *arguments]
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
        with watching(child.pid) as roles:
            messages = child.stderr.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    wall_seconds = time.perf_counter() - start
    if status:
        sys.exit(f"fullchip {' '.join(arguments)} failed:\n{messages}")
    metrics = json.loads((out / "metrics.json").read_text()) if out else {}
    cpu_seconds, unit_seconds = usage.ru_utime + usage.ru_stime, (unit_before + fft_unit_seconds()) / 2
    return Measurement(cpu_seconds, wall_seconds, unit_seconds, _megabytes(usage), metrics, roles)


def _megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6

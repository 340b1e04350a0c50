"""The workers that a run is asked to use, checked without loading Dask."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from fullchip.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Resources:
    workers: int | None = None  # local ones
    scheduler: "str | Path | Client | None" = None  # an address, a scheduler file or a client
    tls_ca_file: str | Path | None = None
    tls_cert: str | Path | None = None
    tls_key: str | Path | None = None
    worker_memory_gb: float | None = None
    cancelled: Event = field(default_factory=Event, compare=False)  # another thread sets it to take the workers away

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("--workers starts local workers and --scheduler uses others; give only one of them")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers {self.workers}: give 1 or more")
        if isinstance(self.scheduler, str) and not self.scheduler.strip():
            raise InputError("--scheduler is empty; give an address, as tcp://HOST:PORT, or a scheduler file")
        if self.worker_memory_gb is not None and not 0 < self.worker_memory_gb < math.inf:
            raise InputError(f"--worker-memory {self.worker_memory_gb:g}: give a number of GB above 0")
        for option, path in self._tls_files.items():
            if not isinstance(self.scheduler, str | Path):
                raise InputError(f"{option} is for reaching a scheduler; give its address with --scheduler")
            if not Path(path).is_file():
                raise InputError(f"{option} {path} is no file; give one in PEM format")

    @property
    def has_tls(self) -> bool:
        return bool(self._tls_files)

    @property
    def memory_bytes(self) -> float | None:
        return self.worker_memory_gb and self.worker_memory_gb * 1e9

    def local_workers(self, tiles: int, memory_holds: int) -> int:
        """Unless told, one for each core that the affinity and the CPU quota allow, as far as the memory holds them."""
        from dask.system import cpu_count

        return min(self.workers or max(min(cpu_count(), memory_holds), 1), tiles)

    @property
    def _tls_files(self) -> dict[str, str | Path]:
        files = {"--tls-ca-file": self.tls_ca_file, "--tls-cert": self.tls_cert, "--tls-key": self.tls_key}
        return {option: path for option, path in files.items() if path is not None}

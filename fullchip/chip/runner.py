"""Running a stage over many tiles. This module's runner works in the calling process; `cluster` has Dask's."""

import errno
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from fullchip.chip.job import Cost, Job
from fullchip.chip.memory import machine_bytes
from fullchip.errors import IncompleteRunError, InputError

if TYPE_CHECKING:
    from distributed import Client

R = TypeVar("R")
Stage = Callable[..., tuple[R, Cost]]  # takes the job, then one tile's arguments
Arguments = tuple[Any, ...]


@dataclass(frozen=True)
class Failure:
    """What a tile gives when it keeps failing."""

    message: str
    traceback: str = ""


Outcome = tuple[R, Cost] | Failure


class Runner(Protocol):
    @property
    def client(self) -> "Client | None":
        """Dask's, if the runner has one."""

    def admit(self, job: Job) -> int:
        """Refuse workers that cannot do the job. Gives the bytes of memory that one tile may take."""

    def map(self, stage: Stage[R], job: Job, tasks: Iterable[Arguments], count: int) -> Iterator[Outcome[R]]:
        """The outcomes of `count` tasks, in their order."""


@dataclass(frozen=True)
class InProcess:
    sets_aside: bool = True  # or else a tile's error goes up the stack, where a debugger can see it
    client: None = None

    def admit(self, job: Job) -> int:
        return machine_bytes()

    def map(self, stage: Stage[R], job: Job, tasks: Iterable[Arguments], count: int) -> Iterator[Outcome[R]]:
        for task in tasks:
            yield _attempt(stage, job, task) if self.sets_aside else stage(job, *task)


def run_batch(stage: Stage[R], job: Job, tasks: Sequence[Arguments]) -> list[Outcome[R]]:
    with threadpool_limits(1):  # threads would fight for cores, and change the order of sums
        return [_attempt(stage, job, task) for task in tasks]


def _attempt(stage: Stage[R], job: Job, task: Arguments, retries: int = 1) -> Outcome[R]:
    try:
        return stage(job, *task)
    except (InputError, IncompleteRunError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise  # every tile would fail alike
        failure = Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
    return _attempt(stage, job, task, retries - 1) if retries else failure

"""Running a stage over many tiles. This module's runner works in the calling process; `cluster` has Dask's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from fullchip.chip.job import Cost, Job

R = TypeVar("R")
Stage = Callable[..., tuple[R, Cost]]  # takes the job, then one tile's arguments
Arguments = tuple[Any, ...]


class Runner(Protocol):
    def __call__(self, stage: Stage[R], job: Job, tasks: Iterable[Arguments], count: int) -> Iterator[tuple[R, Cost]]:
        """The results of `count` tasks, in their order."""


def run_here(stage: Stage[R], job: Job, tasks: Iterable[Arguments], count: int) -> Iterator[tuple[R, Cost]]:
    for task in tasks:
        yield from run_batch(stage, job, [task])


def run_batch(stage: Stage[R], job: Job, tasks: Sequence[Arguments]) -> list[tuple[R, Cost]]:
    with threadpool_limits(1):  # threads would fight for cores, and change the order of sums
        return [stage(job, *task) for task in tasks]

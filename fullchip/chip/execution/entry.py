"""What every Dask task names. The scheduler imports it, so it loads no more of fullchip until a worker calls it."""

from typing import Any

from dask.task_spec import Task


class UniqueTask(Task):
    """Its key is never used again, so Dask need not hash its arguments. That would be a fifth of the client's work."""

    __slots__ = ()

    def __dask_tokenize__(self) -> str:
        return str(self.key)


def run_task(*arguments: Any) -> Any:
    from fullchip.chip.execution.admission import run_packed

    return run_packed(*arguments)

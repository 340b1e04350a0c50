"""The function that every Dask task names. The scheduler imports it, so it loads nothing until a worker calls it."""

from typing import Any


def run_task(*arguments: Any) -> Any:
    from fullchip.chip.execution.admission import run_packed

    return run_packed(*arguments)

"""Starting a run without waiting for it."""

import inspect
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import Client

from fullchip.api.inputs import Layout, takes_layouts
from fullchip.api.results import RunResult
from fullchip.api.run import correct_layout, correction_request, run_request
from fullchip.chip.execution.dask_pool import Cancellation
from fullchip.errors import InputError, InterruptedRunError
from fullchip.run.request import Request


class RunCancelledError(InterruptedRunError, CancelledError):
    """What the `result` of a cancelled run raises."""


class SubmittedRun:
    """A run that a thread of this process leads, while the cluster does the work."""

    def __init__(self, request: Request, progress: Callable[[str, int, int], None] | None) -> None:
        self._request, self._tell, self._tiles = request, progress, dict[str, tuple[int, int]]()
        self._outcome = Future[RunResult]()
        threading.Thread(target=self._lead, name=f"fullchip {request.out}", daemon=True).start()

    @property
    def folder(self) -> Path:
        return self._request.out

    @property
    def state(self) -> str:
        """It is "running", and then "finished", "failed" or "cancelled"."""
        if not self.done():
            return "running"
        error = self._outcome.exception()
        return "cancelled" if isinstance(error, RunCancelledError) else "failed" if error else "finished"

    def progress(self) -> dict[str, tuple[int, int]]:
        """For each stage that has started, its tiles done and its tiles in all."""
        return dict(self._tiles)

    def done(self) -> bool:
        return self._outcome.done()

    def cancel(self) -> bool:
        """Stop the run, and wait until its folder is free. Gives False if it has ended in another way first.

        The finished tiles are kept, so the same call to `submit` goes on from them.
        """
        self._request.resources.cancelled.set()
        return isinstance(self._outcome.exception(), RunCancelledError)

    def result(self, timeout: float | None = None) -> RunResult:
        """Wait for the run, and raise what it raised. After `timeout` seconds, this raises `TimeoutError`."""
        return self._outcome.result(timeout)

    def __repr__(self) -> str:
        stages = "".join(f", {stage} {done}/{total}" for stage, (done, total) in self.progress().items())
        return f"<SubmittedRun {self.folder}: {self.state}{stages}>"

    def _lead(self) -> None:
        try:
            self._outcome.set_result(run_request(self._request, self._count))
        except Cancellation:
            self._outcome.set_exception(RunCancelledError(f"the run in {self.folder} was cancelled"))
        except BaseException as error:
            self._outcome.set_exception(error)

    def _count(self, stage: str, done: int, total: int) -> None:
        self._tiles[stage] = done, total
        if self._tell:
            self._tell(stage, done, total)


@takes_layouts(layout="layer")
def submit(layout: Layout, *, client: Client | None = None, **options: Any) -> SubmittedRun:
    """Start `correct_layout` on a `distributed.Client`, and return at once. It takes the same arguments.

    Without `client` or `scheduler`, it uses the current client. Bad arguments raise `InputError` here, and `result`
    raises whatever goes wrong later.
    """
    call = inspect.signature(correct_layout).bind(layout, **options)
    call.apply_defaults()
    given = call.arguments
    if client is not None and given["scheduler"] is not None:
        raise InputError("give `client` or `scheduler`, and not both")
    if given["scheduler"] is None:
        given["scheduler"] = _current_client() if client is None else client
    for name in ("layout", "out", "waivers"):  # the caller may change its folder while the run goes on
        if isinstance(given[name], str | Path):
            given[name] = Path(given[name]).absolute()
    request = correction_request(given)
    recipe_file = request.recipe_file and request.recipe_file.absolute()
    return SubmittedRun(replace(request, recipe_file=recipe_file), given["progress"])


def _current_client() -> Client:
    try:
        client: Client = Client.current()
    except ValueError:
        raise InputError("submit needs a cluster; start a distributed.Client, and give it as `client`") from None
    return client

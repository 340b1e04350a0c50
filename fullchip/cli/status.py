"""The status command."""

from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fullchip
from fullchip.errors import IncompleteRunError, InputError, InterruptedRunError

if TYPE_CHECKING:
    from fullchip.api.results import RunResult
    from fullchip.api.status import RunStatus

_ADVICE = {
    "interrupted": InterruptedRunError.advice,
    "failed": IncompleteRunError.advice,
    "dead": f"It was killed, perhaps for lack of memory or time. {IncompleteRunError.advice}",
}


def status(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of a run or a mask set.")],
) -> None:
    """Report on a run, whether it is going on, over or dead.

    \b
    Example:
      fullchip status out/chip
    """
    from fullchip.run.folder import RunFolder

    run = fullchip.read_status(folder)
    print(f"{folder}: {run.state}")
    if run.silent_seconds is not None:
        print(f"Process {run.pid} on {run.host}, last heard of {_clock(run.silent_seconds)} ago")
    elif run.state == "running":
        print("It has no tiles yet: the layout is being read")
    if run.stages:
        _print_progress(run)
    if run.passed is not None:
        print(f"Verdict: {'passes' if run.passed else 'fails'}\nReport:  {Path(folder, 'report.html')}")
    if run.reason:
        print(f"Cause: {run.reason}")
    if run.state in _ADVICE:
        print(f"See {RunFolder(Path(folder)).log_file}. {_ADVICE[run.state]}")
    with suppress(InputError, OSError):
        _print_outputs(fullchip.open_run(folder), run.state)


def _print_outputs(result: "RunResult", state: str) -> None:
    """Which run the folder's outputs belong to, wherever that might be mistaken."""
    from fullchip.api.results import is_recipe_edited
    from fullchip.run.folder import UNFINISHED_RECIPE

    if state != "finished" and (state == "running" or (result.folder / UNFINISHED_RECIPE).exists()):
        print("The outputs there, with recipe.toml and run.log, are those of an earlier run that finished.")
    if result.region_um:
        print(f"The outputs cover only the region {','.join(f'{side:.10g}' for side in result.region_um)} um.")
    if is_recipe_edited(result):
        print("recipe.toml has been edited since; report.html has the settings that the outputs were made with.")


def _print_progress(run: "RunStatus") -> None:
    width = max(10, *(len(stage.name) for stage in run.stages))
    row = f"{{:{width}}}{{:>11}}{{:>11}}{{:>11}}{{:>9}}  {{}}".format
    print("\n" + row("Stage", "Tiles", "Computed", "Reused", "Failed", "Time"))
    for stage in run.stages:
        counts = (f"{count:,}" for count in (stage.total, stage.computed, stage.reused, stage.failed))
        print(row(stage.name, *counts, _clock(stage.seconds)))
    print()
    if run.stage_seconds_left is not None:
        rate = f"{60 * run.tiles_per_second:,.1f} tiles a minute" if run.tiles_per_second else "Writing the outputs"
        print(f"{rate}, {_clock(run.stage_seconds_left)} left")
    if run.worst_epe_nm is not None:
        print(f"Worst EPE: {run.worst_epe_nm:.1f} nm")
    for failure in run.failures:
        core = ",".join(f"{side:.10g}" for side in failure.core_um)
        print(f"Tile {failure.tile} at {core} um failed in {failure.stage}: {failure.message}")
    if (unlisted := sum(stage.failed for stage in run.stages) - len(run.failures)) > 0:
        print(f"{unlisted:,} more failed")


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))

"""Stages of the user's own. They follow a run's other stages, and may need any of those, but change none of them."""

import hashlib
import inspect
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from pydantic_core import to_jsonable_python

from fullchip.arrays import Floats
from fullchip.chip.stage import Batches, Figures, Neighbours, Own, Stage, WholeChip
from fullchip.chip.stages.encode import verified_tile
from fullchip.chip.store.records import OF_THE_RUN, Record
from fullchip.errors import InputError
from fullchip.geometry.booleans import clipped
from fullchip.recipe.settings import Recipe

_RESERVED = (*OF_THE_RUN, "core", "frame", "scope", "store", "grid_nm")  # in the store and its plan
_FOR_FULLCHIP = ("makes", "by_content", "file")


def own_stages(stages: Sequence[Stage], recipe: Recipe) -> tuple[Stage, ...]:
    """The stages, checked, with keys that follow their code."""
    if not isinstance(stages, list | tuple) or not all(isinstance(stage, Stage) for stage in stages):
        raise InputError("stages: give a list of fullchip.Stage")
    for stage in stages:
        if problem := _problem(stage, recipe):
            raise InputError(f"the stage {stage.name!r} {problem}")
    return tuple(
        replace(
            stage,
            version=stage.version + _code_hash(stage),
            figures=partial(_figures, stage.name, stage.figures) if is_for_chip(stage) else None,
        )
        for stage in stages
    )


def followed(earlier: Sequence[Stage], own: Sequence[Stage]) -> list[Stage]:
    """A run's stages and then the user's, if each finds what it needs."""
    stages = list(earlier)
    for stage in own:
        if stage.name in {*_RESERVED, *(name for other in stages for name in (other.family, other.kind))}:
            raise InputError(f"the name of the stage {stage.name!r} is taken; give another")
        offered = {other.kind for other in stages if not (other.file or other.merge)}
        for need in stage.needs:
            if (name := getattr(need, "of", None)) not in offered:
                raise InputError(
                    f"the stage {stage.name!r} needs {name!r}, which no earlier stage makes for a tile; "
                    f"choose among {', '.join(sorted(offered))}"
                )
        stages.append(stage)
    return stages


def is_for_chip(stage: Stage) -> bool:
    return any(isinstance(need, Batches | WholeChip) for need in stage.needs)


def core_shapes(window: Record, result: Record) -> dict[str, list[Floats]]:
    """The `target`, `main` and `assist` rings (n, 2) that a tile owns, in µm from its core's lower left corner.

    It takes a tile's records of "windows" and "results". A hull runs anticlockwise, and its holes follow it, clockwise.
    """
    tile, mask = verified_tile(window, result)
    rings: dict[str, list[Floats]] = {}
    for name, whole in {"target": tile.target, **{role.name.lower(): mask[role] for role in mask}}.items():
        rings[name] = clipped(whole, tile.core).shifted(-tile.core.x0, -tile.core.y0).rings_um(tile.unit_nm)
    return rings


def _problem(stage: Stage, recipe: Recipe) -> str | None:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", str(stage.name)):
        return "needs a name of at most 40 small letters, digits and underscores, which starts with a letter"
    if not callable(stage.run):
        return "needs a function to run"
    if not stage.needs or not all(isinstance(need, Own | Neighbours | Batches | WholeChip) for need in stage.needs):
        return 'must list what it needs, as in [Own("windows"), Own("results")]'
    if is_for_chip(stage) and len(stage.needs) > 1:
        return "can need nothing beside Batches or WholeChip"
    if isinstance(stage.needs[0], Batches) != bool(stage.merge):
        return "must have a `merge` if it needs Batches, and otherwise none"
    if stage.figures and not is_for_chip(stage):
        return "runs for each tile, and only one that needs Batches or WholeChip has `figures`"
    if field := next((name for name in _FOR_FULLCHIP if getattr(stage, name)), None):
        return f"sets `{field}`, which is for fullchip's own stages"
    for key in stage.settings:
        try:
            attrgetter(key)(recipe)
        except (AttributeError, TypeError):
            return f"lists the setting {key!r}, which is no section or key of a recipe"
    return None


def _code_hash(stage: Stage) -> str:
    """A notebook's function is pickled with the values that it uses. A module's is only named, so its file counts."""
    import cloudpickle  # only a run with such stages pays for loading it

    try:
        digest = hashlib.sha256(cloudpickle.dumps((stage.run, stage.merge)))
    except Exception as error:
        raise InputError(f"the stage {stage.name!r} cannot be sent to a worker ({error})") from error
    for function in stage.run, stage.merge:
        with suppress(OSError, TypeError):  # it has no file
            digest.update(inspect.getsource(inspect.getmodule(getattr(function, "func", function))).encode())  # type: ignore[arg-type]
    return digest.hexdigest()


def _figures(name: str, figures: Callable[[Record], Any] | None, total: Record) -> Figures:
    values = figures(total) if figures else total
    plain = to_jsonable_python(values, fallback=lambda array: array.tolist(), inf_nan_mode="null")
    return Figures({f"stage_{name}": plain})

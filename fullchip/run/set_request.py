"""A mask set's arguments: one request for each layer, checked against each other before any work starts."""

import os
import shlex
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fullchip.chip.stages.checks import refuse_unfit
from fullchip.chip.stitch import MaskFormat
from fullchip.errors import InputError
from fullchip.layout.objects.snapshot import Snapshot, path_in
from fullchip.layout.sources import KEEP, NO_ASSIST, Source, parse_layers
from fullchip.recipe.attachments import FILE_KEYS
from fullchip.recipe.checks import Check
from fullchip.recipe.files import find_recipe
from fullchip.recipe.sets import SetLayer, find_set, read_set
from fullchip.recipe.settings import Recipe
from fullchip.recipe.waivers import Waiver, read_waivers
from fullchip.run.folder import SET_COMMAND, drawn_folder
from fullchip.run.request import (
    Named,
    Request,
    markers_of,
    resolve_recipe,
    resolve_waivers,
    setting_texts,
    tolerance_markers,
)


@dataclass(frozen=True)
class SetRequest:
    file: Path
    description: str
    out: Path
    layers: tuple[Request, ...]  # the corrected ones first
    checks: tuple[Check, ...]
    waivers: tuple[Waiver, ...]  # of the checks' hotspots
    waiver_file: Path | None
    snapshots: tuple[Snapshot, ...] = ()  # of a layout in memory


@dataclass(frozen=True)
class SetOptions:
    """What the caller gives beside the file. It goes before the file's own keys."""

    out: Path
    layout: str | Path | Snapshot | None
    cell: str | None
    tile_um: float | None
    overrides: Mapping[str, Any]
    format: str
    waivers: Path | None
    request: Callable[..., Request]  # with the region, the resources and all else that the layers share


def resolve_set(name: str | Path, options: SetOptions) -> SetRequest:
    found = read_set(file := find_set(name))
    if (layout := options.layout or _beside(file, found.layout)) is None:
        raise InputError(f'set file {file} names no layout; give --layout FILE, or add a line layout = "chip.gds"')
    requests: dict[str, Request] = {}
    for key, layer in sorted(found.layers.items(), key=lambda item: item[1].recipe is None):
        try:
            target = Source(
                path_in(options.out, layout), parse_layers(layer.layer, "layer ="), options.cell or found.cell
            )
            if layer.recipe is None:
                requests[key] = _as_drawn(key, target, next(iter(requests.values())), options.out)
            else:
                requests[key] = _corrected(key, target, layer, file, options)
        except InputError as error:
            raise InputError(f"set file {file}: layer {key}: {error}") from None
    recipes = {key: None if request.is_drawn else request.recipe for key, request in requests.items()}
    try:
        _refuse_unlike_reductions(recipes)
        refuse_unfit(found.checks, recipes)
    except InputError as error:
        raise InputError(f"set file {file}: {error}") from None
    waiver_file = options.waivers or _beside(file, found.waivers)
    waivers = read_waivers(waiver_file, sorted({check.kind for check in found.checks})) if waiver_file else ()
    command = _command_line(file, options, next(iter(requests.values())))
    among = partial(replace, checks=found.checks, recipes=recipes, check_waivers=waivers)
    layers = tuple(among(request, named=replace(request.named, set_command=command)) for request in requests.values())
    snapshots = (layout,) if isinstance(layout, Snapshot) else ()
    return SetRequest(file, found.description, options.out, layers, found.checks, waivers, waiver_file, snapshots)


def _command_line(file: Path, options: SetOptions, layer: Request) -> str:
    """The one that repeats the set's run."""
    given = {
        "layout": options.layout and layer.sources[0].path.absolute(),
        "cell": options.cell,
        "out": options.out.absolute(),
        "region": layer.region_um and ",".join(map(str, layer.region_um)),
        "tile": options.tile_um,
        "format": options.format,
        "waivers": options.waivers and options.waivers.absolute(),
    }
    pairs = [*given.items(), *(("set", text) for text in setting_texts(options.overrides))]
    words = [word for name, value in pairs if value is not None for word in (f"--{name}", str(value))]
    return shlex.join(["fullchip", SET_COMMAND, str(file.absolute()), *words, *["--contours"] * layer.contours])


def _refuse_unlike_reductions(recipes: Mapping[str, Recipe | None]) -> None:
    reductions = {name: recipe.optics.reduction for name, recipe in recipes.items() if recipe}
    if len(set(reductions.values())) > 1:
        listed = ", ".join(f"{name} {reduction:g}x" for name, reduction in reductions.items())
        raise InputError(f"the recipes have unlike reductions ({listed}); give them all the same optics.reduction")


def _corrected(name: str, target: Source, layer: SetLayer, file: Path, options: SetOptions) -> Request:
    markers = markers_of(target, {KEEP: layer.keep_layer, NO_ASSIST: layer.no_assist_layer})
    overrides = {
        key: str(_beside(file, value) or "") if key in FILE_KEYS and isinstance(value, str) else value
        for key, value in _dotted(layer.overrides)
    }
    recipe_file = find_recipe(str(layer.recipe), file.parent)
    return options.request(
        (target, *markers, *tolerance_markers(target, layer.tolerance_layers)),
        *resolve_recipe(recipe_file, {**overrides, **options.overrides}, options.tile_um),
        options.out / name,
        MaskFormat(options.format, target.layers[0][0]),
        waivers=resolve_waivers(_beside(file, layer.waivers)),
        name=name,
        named=Named(str(layer.recipe), {**overrides, **options.overrides}, _beside(file, layer.waivers)),
    )


def _as_drawn(name: str, target: Source, like: Request, out: Path) -> Request:
    """It is cut into tiles like another layer, and its hidden folder holds only their records."""
    bare = replace(like, recipe_file=None, output=None, waivers=(), contours=False, is_drawn=True)
    return replace(bare, sources=(target,), out=drawn_folder(out, name), name=name)


def _beside(file: Path, name: str | None) -> Path | None:
    return file.parent / os.path.expanduser(name) if name else None  # noqa: PTH111 (never raises)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        key = prefix + name.strip().lower()
        yield from _dotted(value, f"{key}.") if isinstance(value, dict) and value else [(key, value)]

"""The checks between the layers of a mask set.

Each layer traces its prints once, tile by tile and some way past each core. A check runs on the tiles of its `of`.
The other layer has tiles of its own, so a core is parted where those meet, and each part is judged by one of them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from fullchip.chip.memory import imaging
from fullchip.chip.stage import Across, Batches, Foreign, Given, Job, Own, Placed, Stage
from fullchip.chip.stages.encode import verified_tile
from fullchip.chip.stages.verify import is_written, scope_of
from fullchip.chip.store.records import (
    Record,
    from_record,
    layers_from,
    layers_record,
    record_of,
    window_from,
    window_record,
)
from fullchip.correct.protection.needs import allowance_nm, needs_of
from fullchip.correct.protection.retarget import PROTECTION_SETTINGS, protected
from fullchip.errors import InputError
from fullchip.geometry.booleans import clipped, merged
from fullchip.geometry.boxes import Box, common_unit_nm, refined
from fullchip.geometry.clipping import shapes_meeting
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.litho.process import PROCESS_SETTINGS
from fullchip.recipe.checks import Check, Coverage, Enclosure, EndCap, GateCd, Spacing
from fullchip.recipe.settings import Recipe
from fullchip.recipe.waivers import Waiver
from fullchip.verify.contours import envelopes
from fullchip.verify.layers.measures import Layer, Scene, look_nm, measured
from fullchip.verify.layers.sums import CheckResult, CheckSums, TileCheck

Recipes = Mapping[str, Recipe | None]  # by layer; one with none is taken as drawn

_REACH = 0.5  # of the halo: how far past its core a tile's prints are traced
_DRAWN = 3  # beside the three envelopes in a record
# Protection takes turns. Each sees what the earlier ones have moved, so metal follows a contact that leaves a gate.
_TURNS = {"protect gates": (EndCap, GateCd), "protect spacing": (Spacing,), "protect cover": (Coverage, Enclosure)}


def refuse_unfit(checks: Sequence[Check], recipes: Recipes) -> None:
    """Raise for a check that cannot be made, before any work."""
    for number, check in enumerate(checks, 1):
        what, (reach_nm, search_nm) = f"check {number} ({check})", _distances_nm(check, recipes)
        if (needed_nm := 2 * look_nm(check, search_nm)) > reach_nm:
            advice = f"raise its layers' tiles.halo_nm to {needed_nm / _REACH:g}"
            if not all(recipes[name] for name in check.layers):
                advice += f" (a layer without a recipe has that of {next(filter(recipes.get, recipes))})"
            raise InputError(f"{what} looks too far; {advice}")
        for name in check.layers:
            if (recipe := recipes[name]) and recipe.method == "dsa":
                raise InputError(f"{what}: the layer {name} has method = dsa, whose mask prints guides, not its shapes")
        if check.protect and not any(recipes[name] for name in check.movable):
            raise InputError(f"{what}: protect moves the edges of {' or '.join(check.movable)}, which has no recipe")


def protect_stages(name: str, checks: Sequence[Check], recipes: Recipes) -> list[Stage]:
    """They follow a layer's `partition`. Their windows are keyed by content, so only changed ones are corrected."""
    stages, latest = [], dict.fromkeys(recipes, "partition")
    for turn, kinds in _TURNS.items():
        due = [check for check in checks if check.protect and isinstance(check, kinds)]
        moved = {layer for check in due for layer in check.movable if recipes[layer]}
        if name in moved:
            stages.append(
                _protect_stage(turn, name, [check for check in due if name in check.movable], recipes, latest)
            )
        latest |= dict.fromkeys(moved, turn)
    return stages


def _protect_stage(turn: str, name: str, checks: Sequence[Check], recipes: Recipes, latest: Mapping[str, str]) -> Stage:
    """`latest` names the stage from which each other layer's drawing is taken."""
    own = [check.model_copy(update={"allowance_nm": allowance_nm(check, recipes)}) for check in checks]
    others = [check.others if name == check.of else (check.of,) for check in own]
    names = sorted(set().union(*others))
    run = partial(protect, own, [[names.index(other) for other in some] for some in others])
    across = (Across(other, latest[other]) for other in names)
    return Stage(turn, run, (Own("windows"), *across), PROTECTION_SETTINGS, makes="windows", by_content=True)


def protect(
    checks: Sequence[Check], others: Sequence[Sequence[int]], job: Job, stored: Record, *layers: Sequence[Foreign]
) -> Record:
    window = window_from(stored)
    drawings = [_drawing(tiles, window) for tiles in layers]
    united = (_united([drawings[number] for number in numbers]) for numbers in others)
    needs = [needs_of(check, window, other, job.recipe) for check, other in zip(checks, united, strict=True)]
    return stored | window_record(protected(window, needs, job.recipe))


def _drawing(tiles: Sequence[Foreign], window: Window) -> Polygons:
    """Another layer's drawing, in the window's frame and unit."""
    pieces = []
    for tile in tiles:
        other, (x, y) = window_from(tile.record), map(window.units, tile.offset_nm)
        ratio = other.unit_nm / window.unit_nm
        core = Box(*(round(side * ratio) for side in other.core)).shifted(x, y) & window.frame
        shapes = Polygons(np.rint(other.target.vertices * ratio).astype(np.int32), other.target.offsets).shifted(x, y)
        pieces.append(_meeting(shapes, core))
    return clipped(Polygons.joined(pieces), window.frame)


def check_stages(name: str, checks: Sequence[Check], recipes: Recipes, waivers: Sequence[Waiver] = ()) -> list[Stage]:
    """They follow all the layer's other stages."""
    if not (own := [check for check in checks if name in check.layers]):
        return []
    if recipes[name]:
        ways = sorted(set().union(*(_ways(name, check) for check in own)))
        needs = Own("partition"), Own("windows"), Own("results")
        stages = [Stage("prints", partial(prints, ways), needs, (*PROCESS_SETTINGS, "tiles.halo_nm"), imaging)]
    else:
        stages = [Stage("prints", as_drawn, (Own("partition"), Given(scope_of)), ("mask.grid_nm",), where=is_written)]
    for number, check in enumerate(checks, 1):
        if check.of == name:
            run = partial(judge, check.model_copy(update={"protect": False}), *_distances_nm(check, recipes))
            across = (Across(other, "prints") for other in check.others)
            layers: tuple[Own | Across, ...] = Own("partition"), Own("prints"), *across
            stages += [
                Stage(f"check {number}", run, layers, ("optics.wavelength_nm", "optics.na"), makes="checks"),
                Stage(
                    f"checked {number}",
                    partial(_summed, waivers),
                    (Batches(f"check {number}"),),
                    ("mask.grid_nm",),
                    merge=_merged,
                ),
            ]
    return stages


def check_results(
    checks: Sequence[Check], sums: Mapping[str, Mapping[str, Record]], recipe: Recipe, waivers: Sequence[Waiver] = ()
) -> list[CheckResult]:
    """From the sums of each layer's stages."""
    return [
        from_record(CheckSums, sums[check.of][f"checked {number}"]).result(check, recipe, waivers)
        for number, check in enumerate(checks, 1)
    ]


def prints(ways: Sequence[int], job: Job, drawn: Record, stored: Record, result: Record) -> Record:
    """The drawing before any retargeting, and the envelopes that the checks need."""
    window, mask = verified_tile(stored, result)
    wider = replace(window, core=window.core.grown(window.units(_REACH * job.recipe.tiles.halo_nm)))
    traced = {way + 1: shapes for way, shapes in envelopes(wider, mask, job.process, ways).items()}
    place = {"scope": result["scope"], "unit_nm": drawn["unit_nm"]}
    return layers_record(traced | {_DRAWN: window_from(drawn).target}) | place


def as_drawn(job: Job, drawn: Record, scope: Box) -> Record:
    window = window_from(drawn)
    place = {"scope": np.array(refined(scope, window.units(job.recipe.mask.grid_nm))), "unit_nm": drawn["unit_nm"]}
    return layers_record({_DRAWN: window.target}) | place


def judge(
    check: Check, reach_nm: float, search_nm: float, job: Job, drawn: Record, own: Record, *others: Sequence[Foreign]
) -> Record:
    window, records = window_from(drawn), [[(tile.record, tile.offset_nm) for tile in tiles] for tiles in others]
    unit_nm = common_unit_nm({window.unit_nm, *(record["unit_nm"].item() for some in records for record, _ in some)})
    mine, theirs = _Prints.of(own, (0, 0), unit_nm), [[_Prints.of(*one, unit_nm) for one in some] for some in records]
    places, reach = [], round(reach_nm / unit_nm)
    for box in _parts(mine.scope, [tile.scope for tiles in theirs for tile in tiles]):
        near = box.grown(reach)
        layers = [tile.layer.mapped(partial(_meeting, box=near)) for tiles in theirs for tile in _showing(tiles, box)]
        by = Layer(*(_united([layer[field] for layer in layers]) for field in range(len(Layer._fields))))
        of = mine.layer.mapped(partial(_meeting, box=near))
        places.append(measured(check, Scene(of, by, box, unit_nm, reach_nm, search_nm)))
    return record_of(TileCheck.of(check, places, unit_nm, window, job.recipe))


class _Prints(NamedTuple):
    """A tile's, in the frame and unit of a check."""

    layer: Layer
    scope: Box

    @classmethod
    def of(cls, record: Record, offset_nm: tuple[float, float], unit_nm: float) -> "_Prints":
        factor, (x, y) = round(record["unit_nm"].item() / unit_nm), (round(length / unit_nm) for length in offset_nm)
        shapes = {
            number: Polygons(polygons.vertices * np.int32(factor), polygons.offsets).shifted(x, y)
            for number, polygons in layers_from(record).items()
        }
        layer = Layer(shapes[_DRAWN], *(shapes.get(number, shapes[_DRAWN]) for number in range(_DRAWN)))
        return cls(layer, refined(Box(*record["scope"].tolist()), factor).shifted(x, y))


def _parts(scope: Box, others: Sequence[Box]) -> Iterator[Box]:
    """The scope, cut along the sides of those that overlap it."""
    boxes = [scope, *(part for other in others if not (part := other & scope).is_empty)]
    xs, ys = (sorted({side for box in boxes for side in box[axis::2]}) for axis in (0, 1))
    return (Box(x0, y0, x1, y1) for (x0, x1), (y0, y1) in product(pairwise(xs), pairwise(ys)))


def _showing(tiles: Sequence[_Prints], box: Box) -> Sequence[_Prints]:
    """The tile that holds a part. Where the layer has none, its shapes may still reach near from those round it."""
    return [tile for tile in tiles if not (tile.scope & box).is_empty] or tiles


def _meeting(shapes: Polygons, box: Box) -> Polygons:
    return shapes.selected(shapes_meeting(shapes, box)[0])


def _united(parts: Sequence[Polygons]) -> Polygons:
    filled = [part for part in parts if len(part)]
    return filled[0] if len(filled) == 1 else merged(Polygons.joined(filled))


def _ways(name: str, check: Check) -> set[int]:
    """The envelopes of a layer that a check reads."""
    if isinstance(check, GateCd):
        return {-1, 0, 1}
    return {-1} if name != check.of and isinstance(check, Coverage | Enclosure) else {-1, 1}


def _distances_nm(check: Check, recipes: Recipes) -> tuple[float, float]:
    """The reach and the search of a `Scene`. Layers that are taken as drawn have the first recipe's tiles."""
    first = next(recipe for recipe in recipes.values() if recipe)
    own = [recipes[name] or first for name in check.layers]
    return _REACH * min(recipe.tiles.halo_nm for recipe in own), max(recipe.verify.search_nm for recipe in own)


def _summed(waivers: Sequence[Waiver], job: Job, tiles: Sequence[Placed]) -> Record:
    parts = ((from_record(TileCheck, tile.record), np.multiply(tile.offset, job.recipe.mask.grid_nm)) for tile in tiles)
    return record_of(CheckSums.merged([CheckSums.of(*part, waivers) for part in parts]))


def _merged(records: Sequence[Record]) -> Record:
    return record_of(CheckSums.merged([from_record(CheckSums, record) for record in records]))

"""The check of the drawn pitches, which goes ahead of correction so that the user is told early."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fullchip.arrays import Floats
from fullchip.chip.stage import Batches, Figures, Job, Placed, Stage
from fullchip.chip.store.records import Record, from_record, record_of, window_from
from fullchip.geometry.boxes import Box, refined
from fullchip.recipe.settings import Recipe
from fullchip.verify.hotspots.findings import Finding, Hotspots, chained
from fullchip.verify.hotspots.patterns import with_patterns
from fullchip.verify.pitch import PITCH_SETTINGS, Pitches, least_pitch_nm, unresolved_pitches

_PLACES_TOLD = 5


@dataclass(frozen=True, eq=False)
class _Unresolved:
    """Of some tiles, or of all."""

    spots: Hotspots  # one round each patch
    worst_nm: Floats  # at most one row: the pitch that falls farthest short of its limit, and that limit


def pitch_stage(recipe: Recipe) -> Stage:
    merge, settings = partial(_merged, _join_nm(recipe)), (*PITCH_SETTINGS, "mask.grid_nm")
    return Stage("pitch", check_pitches, (Batches("windows"),), settings, merge=merge, figures=_figures, notice=_notice)


def check_pitches(job: Job, windows: Sequence[Placed]) -> Record:
    found, parts = dict[tuple[str, Box], _Unresolved](), []
    for placed in windows:
        assert placed.tile is not None
        scope = placed.tile.local(placed.tile.scope)
        if (placed.key, scope) not in found:
            found[placed.key, scope] = _in_window(placed.record, scope, job.recipe)
        one, origin_nm = found[placed.key, scope], np.multiply(placed.offset, job.recipe.mask.grid_nm)
        parts.append(record_of(replace(one, spots=one.spots.shifted(origin_nm))))
    return _merged(_join_nm(job.recipe), parts)


def _in_window(stored: Record, scope: Box, recipe: Recipe) -> _Unresolved:
    window = window_from(stored)
    window = replace(window, core=refined(scope, window.units(recipe.mask.grid_nm)))
    pitches = Pitches.joined(unresolved_pitches(part, recipe) for part in window.by_mask())
    ends_nm = pitches.start_nm, pitches.stop_nm
    boxes_nm = np.hstack([np.minimum(*ends_nm), np.maximum(*ends_nm)])
    spots = chained(Hotspots.of(Finding.UNRESOLVED_PITCH, boxes_nm, pitches.length_nm), _join_nm(recipe))
    limits_nm = least_pitch_nm(recipe, pitches.stop_nm - pitches.start_nm)
    return _Unresolved(with_patterns(spots, window, recipe), _worst(np.column_stack([pitches.length_nm, limits_nm])))


def _join_nm(recipe: Recipe) -> float:
    """As the pixel of `chained`, this joins the samples along an edge, across a seam too."""
    return float(least_pitch_nm(recipe, np.eye(2)).min() / 2)


def _worst(rows_nm: Floats) -> Floats:
    return rows_nm[np.argsort(rows_nm[:, 0] / rows_nm[:, 1], kind="stable")[:1]]


def _merged(join_nm: float, records: Sequence[Record]) -> Record:
    parts = [from_record(_Unresolved, record) for record in records]
    spots = chained(Hotspots.joined(part.spots for part in parts), join_nm)
    return record_of(_Unresolved(spots, _worst(np.concatenate([part.worst_nm for part in parts]))))


def _figures(total: Record) -> Figures:
    found = from_record(_Unresolved, total)
    if not len(found.spots):
        return Figures({})
    drawn_nm, limit_nm = found.worst_nm[0].round(2).tolist()
    return Figures({"unresolved_pitch_nm": {"drawn": drawn_nm, "limit": limit_nm}}, found.spots)


def _notice(total: Record) -> str:
    found = from_record(_Unresolved, total)
    if not (count := len(found.spots)):
        return ""
    ((pitch_nm, limit_nm),), finest = found.worst_nm, found.spots[np.argsort(found.spots.value, kind="stable")]
    boxes = [",".join(f"{side:.3f}" for side in box_nm / 1000) for box_nm in finest.box_nm[:_PLACES_TOLD]]
    return (
        f"Cannot print: a pitch of {pitch_nm:.1f} nm is below the source's limit of {limit_nm:.1f} nm. "
        f"Places, in um: {'; '.join(boxes)}{f' and {count - len(boxes):,} more' if count > len(boxes) else ''}. "
        "The run goes on, and they are `unresolved_pitch` faults"
    )

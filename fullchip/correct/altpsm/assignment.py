"""One phase for each shape of a chip, from what its tiles see."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Floats, Ints
from fullchip.correct.altpsm.colouring import two_phases
from fullchip.correct.altpsm.gaps import Gaps, distances, gaps_between
from fullchip.correct.colouring.shapes import Sightings, chip_numbers, sighted
from fullchip.geometry.boxes import Box
from fullchip.geometry.window import Window
from fullchip.recipe.methods import AltPsm


@dataclass(frozen=True, eq=False)
class Summary:
    """A window's shapes, numbered in its own order."""

    shapes: Sightings
    gaps: Gaps


class Assignment(NamedTuple):
    shifted: list[Bools]  # for each summary, which of its shapes are at 180°
    conflicts_nm: Floats  # (n, 4): the narrowest gap between two shapes of one phase, the strongest interaction first
    conflict_distances: Floats


def summarised(window: Window, neighbours: Sequence[Box], settings: AltPsm) -> Summary:
    """`neighbours` are the cores round the window's own."""
    target, core, reach = window.target, window.core, window.units(settings.interaction_nm)
    return Summary(sighted(target, core, neighbours, reach), gaps_between(target, core, reach))


def assigned(summaries: Sequence[Summary], origins: Ints, unit_nm: float, settings: AltPsm) -> Assignment:
    """Shapes are put in the order of their lowest points, and lengths are whole, so the tiling leaves no trace."""
    numbers, count = chip_numbers([summary.shapes for summary in summaries], origins)
    placed = list(zip(summaries, numbers, np.tile(origins, 2), strict=True))
    ends = np.sort(np.concatenate([own[summary.gaps.shapes] for summary, own, _ in placed]))
    widths_nm = np.rint(np.concatenate([summary.gaps.widths for summary in summaries]) * unit_nm).clip(1)
    lengths = np.concatenate([summary.gaps.lengths for summary in summaries])
    boxes = np.concatenate([summary.gaps.boxes + shift for summary, _, shift in placed])
    apart = ends[:, 0] != ends[:, 1]
    kinds, kind = np.unique(np.column_stack([ends, widths_nm.astype(np.int64)])[apart], axis=0, return_inverse=True)
    links, narrowest, link = np.unique(kinds[:, :2], axis=0, return_index=True, return_inverse=True)
    lengths_nm = np.bincount(kind, lengths[apart]) * unit_nm / 2  # all gaps of one width count as one
    far = distances(settings.distance, link, kinds[:, 2].astype(float), lengths_nm)

    shifted = two_phases(count, links, far, settings.small_group)
    failed = np.flatnonzero(shifted[links[:, 0]] == shifted[links[:, 1]])
    failed = failed[np.argsort(far[failed], kind="stable")]
    hulls = np.full((len(kinds), 4), np.inf)
    np.minimum.at(hulls, kind, boxes[apart] * [1, 1, -1, -1])
    conflicts_nm = hulls[narrowest[failed]] * [1, 1, -1, -1] * unit_nm
    return Assignment([shifted[own] for own in numbers], conflicts_nm, far[failed])

"""What a core's part of a mask takes to write, and the totals of a chip."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fullchip.arrays import Floats
from fullchip.cost.fracture import Shots, fracture, parts_along, split_trapezoids
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import PLAIN_ROLES, Mask
from fullchip.geometry.window import Window
from fullchip.recipe.signoff import Writer


@dataclass(frozen=True, eq=False)
class OwnedShots:
    """Pieces of a fracture, before they are cut to size. One that crosses a seam is shared with a neighbour."""

    points_nm: Floats  # (n, 2), in the core
    shots: Floats  # that the core counts of each
    slivers: Floats
    role: Floats

    @property
    def totals(self) -> Floats:
        """The shots of each role, and then the slivers."""
        return np.append(np.bincount(self.role.astype(np.int64), self.shots, len(PLAIN_ROLES)), self.slivers.sum())


def owned_shots(mask: Mask, window: Window, writer: Writer) -> OwnedShots:
    largest, sliver = window.units(writer.max_shot_nm), window.units(writer.sliver_nm)
    rows = [np.empty((0, 5))]
    for role, shapes in mask.items():
        if len(shapes):
            pieces = fracture(shapes, sliver, largest)
            counts = _counted(pieces, window.core, window.frame, largest)
            points = pieces.anchors.clip(window.core[:2], np.subtract(window.core[2:], 1)) * window.unit_nm
            slivers = counts * (pieces.thicknesses < sliver)
            rows.append(np.column_stack([points, counts, slivers, np.full(len(counts), role.plain)])[counts > 0])
    table = np.concatenate(rows)
    return OwnedShots(table[:, :2], *table[:, 2:].T)


def writing_metrics(totals: Floats, writer: Writer) -> dict[str, Any]:
    """From the sum of `OwnedShots.totals`."""
    *by_role, slivers = (round(count) for count in totals.tolist())
    counts = {role.name.lower(): count for role, count in zip(PLAIN_ROLES, by_role, strict=True)}
    return {"shots": sum(by_role), "shots_by_role": counts, "writing": writing_figures(sum(by_role), slivers, writer)}


def writing_figures(shots: int, slivers: int, writer: Writer) -> dict[str, Any]:
    exposure_s = 1e-6 * writer.dose_uc_per_cm2 / writer.current_a_per_cm2
    seconds_each = exposure_s + 1e-9 * writer.passes * writer.settling_ns
    return {"slivers": slivers, "data_bytes": shots * writer.bytes_per_shot, "seconds": round(shots * seconds_each, 6)}


def _counted(pieces: Shots, core: Box, frame: Box, largest: int) -> Floats:
    """A piece's first shot belongs where its anchor lies, and the others are shared out by area.

    The piece's own corners would serve less well: the cut that makes one may start beyond the window. Where the frame
    hides a long piece's length, its last shot counts as half full.
    """
    boxes, is_owned = pieces.boxes, core.holds(pieces.anchors)
    sides = boxes[:, 2:] - boxes[:, :2]
    parts = parts_along(sides, largest).astype(float)
    is_hidden = ((boxes[:, :2] <= frame[:2]) | (boxes[:, 2:] >= frame[2:])) & (parts > 1)
    is_hidden[len(pieces.rectangles) :] = False
    shots = np.where(is_hidden, sides / max(largest, 1), parts).prod(1)
    shots[len(pieces.rectangles) :] = np.bincount(split_trapezoids(pieces.trapezoids, largest)[1])
    inside = (np.minimum(boxes[:, 2:], core[2:]) - np.maximum(boxes[:, :2], core[:2])).clip(0)
    share = (inside / sides).prod(1)
    last = np.where(is_hidden, 0.5, parts).prod(1)
    counts: Floats = np.where(is_hidden.any(1), share * shots + is_owned * last, share * (shots - 1) + is_owned)
    return counts

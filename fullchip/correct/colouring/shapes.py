"""One number for each shape of a chip, from the fragments that its tiles see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Ints, offsets_of
from fullchip.geometry.booleans import clipped
from fullchip.geometry.boxes import Box
from fullchip.geometry.clipping import shapes_meeting
from fullchip.geometry.index import near
from fullchip.geometry.polygons import Polygons
from fullchip.graphs import groups

ROUNDING = 2  # units by which two windows may differ where they cut a slanted edge


@dataclass(frozen=True, eq=False)
class Sightings:
    """A window's shapes, numbered in its own order."""

    lowest: Ints  # (shapes, 2): the leftmost of each shape's lowest points
    tags: Ints  # rows of shape, x0, y0, x1, y1: the bounds of its pieces where a neighbour sees the very same ones


def sighted(shapes: Polygons, core: Box, neighbours: Sequence[Box], reach: int) -> Sightings:
    """Of shapes that matter up to `reach` from the core. `neighbours` are the cores round it."""
    tags = [np.empty((0, 5), np.int64)]
    for other in neighbours:
        shared = other.grown(reach + ROUNDING) & core.grown(reach + ROUNDING)
        for number in np.unique(shapes.shape[shapes_meeting(shapes, shared)[0]]):
            bounds = clipped(shapes.selected(shapes.shape == number), shared).bounds()
            tags.append(np.insert(bounds, 0, number, axis=1))
    lowest = shapes.vertices[_firsts(shapes.shape[shapes.ring], shapes.vertices)].astype(np.int64)
    return Sightings(lowest, np.concatenate(tags))


def chip_numbers(windows: Sequence[Sightings], origins: Ints, layers: Ints | None = None) -> tuple[list[Ints], int]:
    """For each window, the chip's numbers of its shapes; and how many shapes the chip has.

    They are in the order of their lowest points, so the tiling leaves no trace. Where shapes may overlap, `layers` has
    one number for each shape of each window, and those with unlike numbers are never taken for one.
    """
    starts = offsets_of(np.array([len(window.lowest) for window in windows]))
    placed = list(zip(windows, starts, np.tile(origins, 2), strict=False))
    lowest = np.concatenate([window.lowest + shift[:2] for window, _, shift in placed])
    tags = np.concatenate([window.tags + np.r_[start, shift] for window, start, shift in placed])
    same = np.column_stack(near(corners := np.tile(tags[:, 1:3], 2).astype(float), corners, ROUNDING))
    same = tags[same[abs(tags[same[:, 0], 3:] - tags[same[:, 1], 3:]).max(1, initial=0) <= ROUNDING], 0]
    shape = groups(len(lowest), same if layers is None else same[layers[same[:, 0]] == layers[same[:, 1]]])
    order = np.lexsort(lowest[_firsts(shape, lowest)].T)
    return np.split(np.argsort(order)[shape], starts[1:-1]), len(order)


def _firsts(group: Ints, points: Ints) -> Ints:
    """For each group, the index of the leftmost of its lowest points."""
    order = np.lexsort(points.T)
    return order[np.unique(group[order], return_index=True)[1]]

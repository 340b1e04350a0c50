"""Cutting shots to the writer's largest size. Parts are equal, so none is a sliver."""

import numpy as np

from fullchip.arrays import Floats, Ints, expand


def parts_along(lengths: Ints | Floats, largest: int) -> Ints:
    """Into how many parts each length is cut. A largest size of 0 is no limit."""
    return np.ceil(lengths / (largest or np.inf) - 1e-9).astype(np.int64).clip(1)


def split_rectangles(boxes: Ints, largest: int) -> Ints:
    for axis in (0, 1):
        sides = boxes[:, axis + 2] - boxes[:, axis]
        box, rank = expand(counts := parts_along(sides, largest))
        boxes = boxes[box]
        cuts = np.column_stack([rank, rank + 1]) * sides[box, None] // counts[box, None]
        boxes[:, axis::2] = boxes[:, [axis]] + cuts
    return boxes


def split_trapezoids(corners: Floats, largest: int) -> tuple[Floats, Ints]:
    """The parts (n, 4, 2), and the trapezoid of each."""
    is_level = (corners[:, 0, 1] == corners[:, 1, 1]) & (corners[:, 2, 1] == corners[:, 3, 1])
    parts, whole = _split_level(np.where(is_level[:, None, None], corners, corners[:, ::-1, ::-1]), largest)
    return np.where(is_level[whole, None, None], parts, parts[:, ::-1, ::-1]), whole


def _split_level(corners: Floats, largest: int) -> tuple[Floats, Ints]:
    """First into bands whose sides run at most half a shot sideways; equal upright cuts then miss those sides."""
    rises = corners[:, [3, 2]] - corners[:, :2]  # of the left and the right side
    fits = parts_along(np.ptp(corners, axis=1).max(1), largest) == 1
    counts = np.where(fits, 1, parts_along(np.maximum(rises[:, 0, 1], 2 * abs(rises[..., 0]).max(1)), largest))
    whole, rank = expand(counts)
    low, high = (corners[whole, :2] + (at / counts[whole])[:, None, None] * rises[whole] for at in (rank, rank + 1))
    bands = np.concatenate([low, high[:, ::-1]], axis=1)

    left, width = bands[..., 0].min(1), np.ptp(bands[..., 0], axis=1)
    band, rank = expand(counts := parts_along(width, largest))
    parts = bands[band]
    for corner, at, is_cut in ((0, rank, rank > 0), (1, rank + 1, rank + 1 < counts[band])):
        x = left[band] + at / counts[band] * width[band]
        parts[is_cut, corner, 0] = parts[is_cut, 3 - corner, 0] = x[is_cut]
    return parts, whole[band]

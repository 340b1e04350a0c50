"""Tests finer than a pixel along the zero contour of a smooth field [y, x]. Lengths are in pixels."""

import numpy as np
from numpy.typing import NDArray

from fullchip.arrays import Bools, Floats
from fullchip.jit import compiled, in_place, inlined

Words = NDArray[np.uint64]


@compiled
def above_zero(field: Floats) -> Bools:
    """The pixels in which the field is positive, be it only at a peak or on a ridge between their centres."""
    rows, columns = field.shape
    above = np.empty((rows, columns), np.bool_)
    for j in range(rows):
        below, here, over, row = field[max(j - 1, 0)], field[j], field[min(j + 1, rows - 1)], above[j]
        is_inner = 0 < j < rows - 1
        row[0], row[-1] = here[0] > 0, here[-1] > 0
        for i in range(columns - 2):  # it has no branch, so it runs on vectors
            value = here[i + 1]
            peak = value + _rise(here[i], value, here[i + 2]) + _rise(below[i + 1], value, over[i + 1])
            row[i + 1] = (value > 0) | (is_inner & (peak > 0))
    return above


@inlined
def _rise(a: np.float32, value: np.float32, b: np.float32) -> np.float32:
    """How far the parabola through three samples peaks above the middle one, if that is the highest."""
    rise = (a - b) * (a - b) / (np.float32(8) * (value - a + value - b))
    return rise if (a < value) & (b <= value) else np.float32(0)


@inlined
def _bilinear(field: Floats, x: float, y: float) -> float:
    i, j, one = np.uint64(int(x)), np.uint64(int(y)), np.uint64(1)  # so that no index is checked
    u, v = x - int(x), y - int(y)
    low, high = (1 - u) * field[j, i] + u * field[j, i + one], (1 - u) * field[j + one, i] + u * field[j + one, i + one]
    return float((1 - v) * low + v * high)


@compiled
def trace_contour(field: Floats, distance: Floats, stray: float, neck: float, far: Bools, narrow: Bools) -> None:
    """Visit the contour wherever it passes between two pixels, and mark two things.

    In `far`, the positive pixel beside a point whose `distance` exceeds `stray`. In `narrow`, a disc that spans the
    gap, if the field is positive again within `neck` straight across from the point.
    """
    rows, columns = field.shape
    rim, crossed, one = int(1.5 * neck) + 4, np.empty(columns + 8, np.uint64), np.uint64(1)
    words = np.zeros(columns // 8 + 1, np.uint64)
    flags = words.view(np.bool_)
    for row in range(rim, rows - rim):
        for up in range(2):
            j, dj, di = np.uint64(row), np.uint64(up), np.uint64(1 - up)  # so that no index is checked
            for k in range(_changes(field[row, rim:-rim], field[row + up, rim + 1 - up :], flags, words, crossed)):
                i = np.uint64(rim) + crossed[k]
                n, m = j + dj, i + di
                here, there = field[j, i], field[n, m]
                t = float(here / (here - there))
                x, y = np.int64(i) + t * (1 - up), row + t * up
                if (1 - t) * distance[j, i] + t * distance[n, m] > stray:
                    far[j if here > 0 else n, i if here > 0 else m] = True
                dx = (1 - t) * (field[j, i - one] - field[j, i + one]) + t * (field[n, m - one] - field[n, m + one])
                dy = (1 - t) * (field[j - one, i] - field[j + one, i]) + t * (field[n - one, m] - field[n + one, m])
                scale = neck / 2 / (np.sqrt(dx * dx + dy * dy) + 1e-30)
                dx, dy = dx * scale, dy * scale
                if max(_bilinear(field, x + 2 * dx, y + 2 * dy), _bilinear(field, x + dx, y + dy)) > 0:
                    _stamp_disc(narrow, x + dx, y + dy, neck / 2 + 1)


@inlined
def _changes(first: Floats, second: Floats, flags: Bools, words: Words, found: Words) -> int:
    """Counts and lists the places where only one of two rows is positive. `words` are the `flags`, eight at a time."""
    for i in range(len(first)):  # it runs on vectors
        flags[i] = (first[i] > 0) != (second[i] > 0)
    count = 0
    for word in range(len(words)):
        if words[word]:
            for i in range(np.uint64(8 * word), np.uint64(8 * word + 8)):
                found[np.uint64(count)] = i
                count += flags[i]
    return count


@in_place
def _stamp_disc(canvas: Bools, x: float, y: float, radius: float) -> None:
    for j in range(int(y - radius), int(y + radius) + 1):
        for i in range(int(x - radius), int(x + radius) + 1):
            if (i - x) ** 2 + (j - y) ** 2 <= radius**2:
                canvas[j, i] = True

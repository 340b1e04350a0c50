"""Which boxes of one set meet which of another."""

import numpy as np

from fullchip.arrays import Ints, expand, offsets_of
from fullchip.jit import compiled


def grown(boxes: Ints, by: int) -> Ints:
    """Rows of x0, y0, x1, y1, each side moved outward."""
    larger: Ints = boxes + np.array([-by, -by, by, by])
    return larger


def bounds_of(edges: Ints) -> Ints:
    """The box of each edge."""
    return np.hstack([np.minimum(edges[:, :2], edges[:, 2:]), np.maximum(edges[:, :2], edges[:, 2:])]).astype(np.int64)


def overlapping(first: Ints, second: Ints, cell: int) -> tuple[Ints, Ints]:
    """Index pairs of boxes that overlap; touching is not enough. `cell` is about the size of a usual box."""
    if not (len(first) and len(second)):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    origin = np.tile(np.minimum(first[:, :2].min(0), second[:, :2].min(0)), 2)
    first, second = (np.ascontiguousarray(boxes - origin, np.int64) for boxes in (first, second))
    columns, rows = np.maximum(first[:, 2:].max(0), second[:, 2:].max(0)) // cell + 1
    x0, y0, x1, y1 = (second // cell).T
    box, rank = expand((x1 - x0 + 1) * (y1 - y0 + 1))
    row, column = np.divmod(rank, (x1 - x0 + 1)[box])
    cells = (y0[box] + row) * columns + x0[box] + column
    starts = offsets_of(np.bincount(cells, minlength=rows * columns))
    return _pairs(first, second, box[np.argsort(cells)], starts, int(columns), cell)


@compiled
def _pairs(first: Ints, second: Ints, members: Ints, starts: Ints, columns: int, cell: int) -> tuple[Ints, Ints]:
    found, count = np.empty((2, 0), np.int64), 0
    for _ in range(2):  # once to count, once to fill
        found, count = np.empty((2, count), np.int64), 0
        for a in range(len(first)):
            x0, y0, x1, y1 = first[a, 0], first[a, 1], first[a, 2], first[a, 3]
            for row in range(y0 // cell, y1 // cell + 1):
                for column in range(x0 // cell, x1 // cell + 1):
                    for member in range(starts[row * columns + column], starts[row * columns + column + 1]):
                        b = members[member]
                        meet = second[b, 0] < x1 and x0 < second[b, 2] and second[b, 1] < y1 and y0 < second[b, 3]
                        # A pair is taken in the cell where its overlap starts.
                        if meet and max(x0, second[b, 0]) >= column * cell and max(y0, second[b, 1]) >= row * cell:
                            if count < found.shape[1]:
                                found[0, count], found[1, count] = a, b
                            count += 1
    return found[0], found[1]

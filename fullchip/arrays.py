"""Names for array types, and the index arithmetic that ragged arrays need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Bools = NDArray[np.bool_]


def dot(a: Floats | Ints, b: Floats) -> Floats:
    """Of rows (n, 2). It is several times as fast as a sum along so short an axis."""
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1]


def as_complex(rows: Floats | Ints) -> Complexes:
    """Rows (n, 2) as x + iy, which NumPy scales and picks several times as fast. It may be a view."""
    return np.ascontiguousarray(rows, float).view(complex)[:, 0]


def offsets_of(counts: Ints) -> Ints:
    """Where each group starts, and where the last one ends: (2, 0, 3) gives (0, 2, 2, 5)."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])


def first_of_each(kinds: Ints, limit: int) -> Ints:
    """The indices of the first so many items of each kind, sorted by kind."""
    order = np.argsort(kinds, kind="stable")
    return order[np.arange(len(order)) - np.searchsorted(kinds[order], kinds[order]) < limit]


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """Each item's group and its rank in that group: (2, 0, 3) gives (0, 0, 2, 2, 2) and (0, 1, 0, 1, 2)."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - offsets_of(counts)[group]

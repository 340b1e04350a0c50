"""The keys of a stage's records, held in 16 bytes a tile."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_KEY_BYTES = 16


class Keys:
    """One key for each unit, in hexadecimal. That of a unit which has not been planned is all zeros."""

    def __init__(self, count: int) -> None:
        self._bytes = bytearray(_KEY_BYTES * count)

    def __getitem__(self, unit: int) -> str:
        return self._bytes[_KEY_BYTES * unit : _KEY_BYTES * (unit + 1)].hex()

    def __setitem__(self, unit: int, key: str) -> None:
        self._bytes[_KEY_BYTES * unit : _KEY_BYTES * (unit + 1)] = bytes.fromhex(key)

    @property
    def rows(self) -> NDArray[np.uint8]:
        """(units, 16)."""
        return np.frombuffer(self._bytes, np.uint8).reshape(-1, _KEY_BYTES)


class KeySet:
    """Whether a name is one of some keys, which are given as `Keys.rows`."""

    def __init__(self, rows: Sequence[NDArray[np.uint8]]) -> None:
        self._sorted = np.sort(np.concatenate(rows).view(f"V{_KEY_BYTES}").ravel())

    def __contains__(self, name: object) -> bool:
        try:
            key = np.void(bytes.fromhex(str(name)))
        except ValueError:
            return False
        place = self._sorted.searchsorted(key) if key.nbytes == _KEY_BYTES else len(self._sorted)
        return bool(place < len(self._sorted) and self._sorted[place] == key)

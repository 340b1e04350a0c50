"""A streaming GDSII encoder.

A file is `header`, any number of `cell`s and `trailer`, end to end. Each piece can be encoded by a different process.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from fullchip.errors import InputError
from fullchip.geometry.polygons import Polygons
from fullchip.layout.write.streams import (
    Placement,
    check_top,
    library_name,
    stored_name,
    stored_placements,
    without_holes,
)

MAX_POINTS = 4000  # in one polygon, the closing point included: some readers refuse more
SAFE_NAME_BYTES = 32  # of a cell: the standard's limit, which mask shops' tools may keep

# Record types, each with its data type in the low byte.
_HEADER, _BGNLIB, _LIBNAME, _UNITS, _ENDLIB = 0x0002, 0x0102, 0x0206, 0x0305, 0x0400
_BGNSTR, _STRNAME, _ENDSTR = 0x0502, 0x0606, 0x0700
_BOUNDARY, _SREF, _LAYER, _DATATYPE, _XY, _ENDEL, _SNAME = 0x0800, 0x0A00, 0x0D02, 0x0E02, 0x1003, 0x1100, 0x1206

_TIMESTAMPS = struct.pack(">6h", 100, 1, 1, 0, 0, 0) * 2  # always 1 January 2000: the same mask, the same bytes
_MAX_COORDINATE = 2**31 - 1
_MAX_LAYER = 2**16 - 1


def header(dbu_nm: float, magnification: float = 1) -> bytes:
    """The start of a file whose database unit is `dbu_nm`."""
    return (
        _record(_HEADER, struct.pack(">h", 600))
        + _record(_BGNLIB, _TIMESTAMPS)
        + _record(_LIBNAME, library_name(magnification))
        + _record(_UNITS, _real(dbu_nm / 1e3) + _real(dbu_nm / 1e9))
    )


def cell(name: str, layers: Mapping[tuple[int, int], Polygons]) -> bytes:
    """A cell with the polygons of each (layer, datatype), in database units."""
    records = [_cell_start(name)]
    for (layer, datatype), polygons in sorted(layers.items()):
        if not (0 <= layer <= _MAX_LAYER and 0 <= datatype <= _MAX_LAYER):
            raise InputError(
                f"GDSII cannot hold layer {layer}/{datatype}. Use numbers from 0 to {_MAX_LAYER}, or write OASIS."
            )
        _check_coordinate(int(np.abs(polygons.vertices, dtype=np.int64).max(initial=0)))
        records.append(_boundaries(without_holes(polygons, MAX_POINTS - 1), layer, datatype))
    return b"".join([*records, _record(_ENDSTR)])


def trailer(top: str, placements: Iterable[Placement]) -> Iterator[bytes]:
    """The top cell, which places the others, and the end of the file."""
    placements = list(placements)
    check_top(top, [name for name, _, _ in placements])
    return top_cell(top, placement_run(placements))


def placement_run(placements: Iterable[Placement]) -> Iterator[bytes]:
    """Some of the top cell's placements."""
    for name, x, y in stored_placements(placements, as_utf8=True):
        _check_coordinate(max(abs(x), abs(y)))
        yield _record(_SREF) + _record(_SNAME, name) + _record(_XY, struct.pack(">2i", x, y)) + _record(_ENDEL)


def top_cell(top: str, runs: Iterable[bytes]) -> Iterator[bytes]:
    """The `trailer`, from placements that are encoded already."""
    yield _cell_start(top)
    yield from runs
    yield _record(_ENDSTR) + _record(_ENDLIB)


def single_cell(name: str, layers: Mapping[tuple[int, int], Polygons], dbu_nm: float) -> bytes:
    """A whole, flat file."""
    return header(dbu_nm) + cell(name, layers) + _record(_ENDLIB)


def _boundaries(hulls: Polygons, layer: int, datatype: int) -> bytes:
    """One element a hull, built from 32-bit words: five before its vertices, then the closing point and one more."""
    opening = (
        _record(_BOUNDARY) + _record(_LAYER, struct.pack(">H", layer)) + _record(_DATATYPE, struct.pack(">H", datatype))
    )
    bounds = 2 * hulls.offsets + 8 * np.arange(len(hulls) + 1)
    starts, ends = bounds[:-1], bounds[1:]
    words = np.empty(bounds[-1], ">i4")
    words[starts[:, None] + np.arange(4)] = np.frombuffer(opening, ">i4")
    words[starts + 4] = (4 + 8 * (np.diff(hulls.offsets) + 1)) << 16 | _XY
    place = 2 * np.arange(len(hulls.vertices)) + 8 * hulls.ring + 5
    words[place], words[place + 1] = hulls.vertices.T
    words[ends - 3], words[ends - 2] = hulls.vertices[hulls.offsets[:-1]].T
    words[ends - 1] = int.from_bytes(_record(_ENDEL))
    return words.tobytes()


def _check_coordinate(distance: int) -> None:
    if distance > _MAX_COORDINATE:
        raise InputError(
            f"The mask reaches {distance:,} database units from the origin, and GDSII holds at most "
            f"{_MAX_COORDINATE:,}. Write OASIS instead (--format oas)."
        )


def _cell_start(name: str) -> bytes:
    return _record(_BGNSTR, _TIMESTAMPS) + _record(_STRNAME, stored_name(name, as_utf8=True))


def _record(kind: int, data: bytes = b"") -> bytes:
    data += bytes(len(data) % 2)
    return struct.pack(">2H", 4 + len(data), kind) + data


def _real(value: float) -> bytes:
    """A positive number as a power of 16, in excess 64, and a fraction of 56 bits."""
    power = math.ceil(math.frexp(value)[1] / 4)
    return bytes([64 + power]) + round(math.ldexp(value, 56 - 4 * power)).to_bytes(7)

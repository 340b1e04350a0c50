"""A streaming OASIS encoder (SEMI P39).

A file is `header`, any number of `cell`s and `trailer`, end to end. Cells carry their names and there are no tables,
so each piece can be encoded by a different process.
"""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

import numpy as np

from fullchip.arrays import Ints, offsets_of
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

_START, _END, _CELL, _XY_RELATIVE, _PLACEMENT, _POLYGON, _PROPERTY, _CBLOCK = 1, 2, 14, 16, 17, 21, 28, 34  # records
_PROPERTY_FIELDS, _ASCII = 0b0001_0100, 10  # a name and one value; that value's type
_PLACEMENT_FIELDS = 0b1011_0000  # name, x, y
_POLYGON_FIELDS = 0b0011_1011  # layer, datatype, points, x, y
_HORIZONTAL_FIRST, _VERTICAL_FIRST, _ANY_ANGLE = 0, 1, 4  # point-list types
_WHOLE_NUMBER, _DOUBLE = 0, 7  # types of real number
_PLACEMENTS_PER_BLOCK = 4096
_MAX_LAYER = 2**31 - 1


def header(dbu_nm: float, magnification: float = 1) -> bytes:
    """The start of a file whose database unit is `dbu_nm`."""
    per_um = 1000 / dbu_nm
    if math.isclose(per_um, round(per_um), rel_tol=1e-12):
        unit = _unsigned(_WHOLE_NUMBER, round(per_um))
    else:
        unit = struct.pack("<Bd", _DOUBLE, per_um)
    no_tables = bytes(13)  # a flag that the offsets follow here, then six empty tables
    start = b"%SEMI-OASIS\r\n" + _unsigned(_START) + _string(b"1.0") + unit + no_tables
    if magnification == 1:
        return start
    name = _unsigned(_ASCII) + _string(library_name(magnification))
    return start + _unsigned(_PROPERTY, _PROPERTY_FIELDS) + _string(b"LIBNAME") + name


def cell(name: str, layers: Mapping[tuple[int, int], Polygons]) -> bytes:
    """A cell with the polygons of each (layer, datatype), in database units."""
    records = [_unsigned(_XY_RELATIVE)]
    position = np.zeros((1, 2), np.int64)
    for (layer, datatype), polygons in sorted(layers.items()):
        if not (0 <= layer <= _MAX_LAYER and 0 <= datatype <= _MAX_LAYER):
            raise InputError(f"OASIS cannot hold layer {layer}/{datatype}. Use numbers from 0 to {_MAX_LAYER}.")
        hulls = without_holes(polygons)
        starts = np.vstack([position, hulls.vertices[hulls.offsets[:-1]]])
        records.append(_packed(_polygon_numbers(hulls, np.diff(starts, axis=0), layer, datatype)))
        position = starts[-1:]
    return _unsigned(_CELL) + _string(stored_name(name)) + _compressed(b"".join(records))


def trailer(top: str, placements: Iterable[Placement]) -> Iterator[bytes]:
    """The top cell, which places the others, and the end of the file."""
    placements = list(placements)
    check_top(top, [name for name, _, _ in placements])
    return top_cell(top, placement_run(placements))


def placement_run(placements: Iterable[Placement]) -> Iterator[bytes]:
    """Some of the top cell's placements. They depend on no record before them."""
    records = (
        bytes([_PLACEMENT, _PLACEMENT_FIELDS]) + _string(name) + _unsigned(2 * abs(x) + (x < 0), 2 * abs(y) + (y < 0))
        for name, x, y in stored_placements(placements)
    )
    while block := b"".join(islice(records, _PLACEMENTS_PER_BLOCK)):
        yield _compressed(block)


def top_cell(top: str, runs: Iterable[bytes]) -> Iterator[bytes]:
    """The `trailer`, from placements that are encoded already."""
    yield _unsigned(_CELL) + _string(stored_name(top))
    yield from runs
    yield _unsigned(_END) + _string(bytes(252)) + _unsigned(0)  # padded to 256 bytes; no checksum


def _polygon_numbers(hulls: Polygons, moves: Ints, layer: int, datatype: int) -> Ints:
    """The hulls' records, every field an unsigned number. `moves` (rings, 2) lead from one start to the next."""
    x, y = hulls.vertices.T.astype(np.int64)
    dx, dy = x[hulls.following] - x, y[hulls.following] - y
    ring, first, counts = hulls.ring, hulls.offsets[:-1], np.diff(hulls.offsets)

    # A ring whose edges are horizontal and vertical by turns needs one number an edge, and its last two are implied.
    # Any other needs two numbers an edge, and only its last is implied.
    alternates = ((dx == 0) != (dy == 0)) & ((dx == 0) == (dy[hulls.following] == 0))
    manhattan = np.bincount(ring[~alternates], minlength=len(hulls)) == 0
    kind = np.where(manhattan, np.where(dy[first] == 0, _HORIZONTAL_FIRST, _VERTICAL_FIRST), _ANY_ANGLE)
    stored, width = counts - 1 - manhattan, 2 - manhattan

    head = np.column_stack([np.tile([_POLYGON, _POLYGON_FIELDS, layer, datatype], (len(hulls), 1)), kind, stored])
    bounds = offsets_of(head.shape[1] + stored * width + 2)
    numbers = np.empty(bounds[-1], np.int64)
    numbers[bounds[:-1, None] + np.arange(head.shape[1])] = head
    numbers[bounds[1:, None] + np.array([-2, -1])] = _signed(moves)

    rank = np.arange(len(ring)) - first[ring]
    place = bounds[ring] + head.shape[1] + rank * width[ring]
    listed = rank < stored[ring]
    short, long = listed & manhattan[ring], listed & ~manhattan[ring]
    numbers[place[short]] = _signed((dx + dy)[short])
    numbers[place[long]] = 2 * _signed(dx[long]) + 1
    numbers[place[long] + 1] = _signed(dy[long])
    return numbers


def _signed(values: Ints) -> Ints:
    """OASIS keeps a number's sign in its lowest bit."""
    folded: Ints = 2 * np.abs(values) + (values < 0)
    return folded


def _packed(numbers: Ints) -> bytes:
    """`_unsigned` for a whole array."""
    columns = [numbers]
    while (rest := columns[-1] >> 7).any():
        columns.append(rest)
    used = np.column_stack([np.ones(len(numbers), bool), *(column > 0 for column in columns[1:])])
    groups = np.column_stack([(column & 0x7F).astype(np.uint8) for column in columns])
    groups[:, :-1] |= used[:, 1:] * np.uint8(0x80)
    return bytes(groups[used])


def _unsigned(*numbers: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that more follow."""
    encoded = bytearray()
    for number in numbers:
        while number > 0x7F:
            encoded.append(number & 0x7F | 0x80)
            number >>= 7
        encoded.append(number)
    return bytes(encoded)


def _string(text: bytes) -> bytes:
    return _unsigned(len(text)) + text


def _compressed(records: bytes) -> bytes:
    deflated = zlib.compress(records, level=3, wbits=-zlib.MAX_WBITS)
    return _unsigned(_CBLOCK, 0, len(records), len(deflated)) + deflated

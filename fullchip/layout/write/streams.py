"""What GDSII and OASIS files share: plain cell names, a name that tells their scale, and polygons without holes."""

import gzip
import hashlib
import re
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import klayout.db as db
import numpy as np

from fullchip.errors import InputError
from fullchip.geometry.booleans import from_region, to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.clipping import part_in
from fullchip.geometry.polygons import Polygons

Placement = tuple[str, int, int]  # a cell's name, and the x and y of its origin in database units

_MAX_NAME_BYTES = 32_000  # a GDSII record's length is a signed 16-bit number to some readers
_HASH_DIGITS = 6
_HEADER_BYTES = 128  # within which both formats have the library's name


def library_name(magnification: float) -> bytes:
    """Neither format has a field for a file's scale, so the name tells it."""
    return b"FULLCHIP" if magnification == 1 else f"FULLCHIP_{magnification:.12g}X".encode()


def magnification_of(path: Path) -> float:
    """The scale that `library_name` gave a file. Any other file is at wafer scale, or is the reader's to refuse."""
    for opened in (open, gzip.open):
        with suppress(OSError, EOFError, ValueError, zlib.error), opened(path, "rb") as file:
            if named := re.search(rb"FULLCHIP_([\d.e+-]+)X", file.read(_HEADER_BYTES)):
                return float(named[1]) or 1.0
    return 1.0


def shortened(name: str, most_bytes: int) -> str:
    """A name that GDSII stores in so many bytes. A longer one ends in its hash, so that names stay distinct."""
    if len(stored_name(name, as_utf8=True)) <= most_bytes:
        return name
    ending = "_" + hashlib.sha256(stored_name(name)).hexdigest()[:_HASH_DIGITS].upper()
    names = (name[:length] + ending for length in range(most_bytes, -1, -1))
    return next(one for one in names if len(stored_name(one, as_utf8=True)) <= most_bytes)


def stored_name(name: str, as_utf8: bool = False) -> bytes:
    """A cell's name in visible ASCII, or visible UTF-8. The rest is escaped as in a URL, so names stay distinct."""

    def escaped(found: re.Match[str]) -> str:
        is_held = as_utf8 and not found[0].isascii() and found[0].isprintable()
        return found[0] if is_held else quote(found[0], errors="surrogateescape")

    stored = re.sub(r"[^!-~]|%", escaped, name).encode() or b"%"
    if len(stored) > _MAX_NAME_BYTES:
        raise InputError(f"The cell name {name[:40]!r}... is over {_MAX_NAME_BYTES} bytes long. Rename the cell.")
    return stored


def stored_placements(placements: Iterable[Placement], as_utf8: bool = False) -> Iterator[tuple[bytes, int, int]]:
    """With stored names and Python's integers, which cannot overflow."""
    return ((stored_name(name, as_utf8), int(x), int(y)) for name, x, y in placements)


def check_top(top: str, placed: Collection[str]) -> None:
    if top in placed:
        raise InputError(f"The top cell {top!r} has the name of a cell that it places. Rename the top cell.")


def without_holes(polygons: Polygons, max_vertices: float = np.inf) -> Polygons:
    """The same area as hulls alone: holes are joined to their hull by cuts of no width, and long rings are split.

    Shapes with slanted edges are parted through their holes instead, which moves no edge.
    """
    areas, shape = polygons.areas(), polygons.shape
    awkward = np.isin(shape, shape[(areas < 0) | (np.diff(polygons.offsets) > max_vertices)])
    pieces = db.Region()
    for polygon in to_region(polygons.selected(awkward)).each():
        pieces.insert(list(_hulls(polygon, max_vertices)))
    return Polygons.joined([polygons.selected(~awkward & (areas > 0)), from_region(pieces)])


def _hulls(polygon: db.Polygon, max_vertices: float) -> Iterator[db.Polygon]:
    if not polygon.is_rectilinear() and (x := _parting_line(polygon, max_vertices)) is not None:
        whole, box = from_region(db.Region(polygon)), polygon.bbox()
        for x0, x1 in (box.left, x), (x, box.right):
            for part in to_region(part_in(whole, Box(x0, box.bottom, x1, box.top))).each():
                yield from _hulls(part, max_vertices)
    elif (hull := polygon.resolved_holes()).num_points() <= max_vertices:
        yield hull
    else:
        for half in polygon.split():
            yield from _hulls(half, max_vertices)


def _parting_line(polygon: db.Polygon, max_vertices: float) -> int | None:
    """The x of an upright line through the middle hole, or else through the middle of too long a ring."""
    if not polygon.holes() and polygon.num_points() <= max_vertices:
        return None
    rings = from_region(db.Region(polygon))
    left, right = (extreme.reduceat(rings.vertices[:, 0], rings.offsets[:-1]) for extreme in (np.minimum, np.maximum))
    middles = (left + (right - left) // 2)[right - left > 1]
    middles = np.sort(middles[1:] if polygon.holes() else middles)
    return int(middles[len(middles) // 2]) if len(middles) else None

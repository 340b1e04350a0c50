"""The mask file: workers encode patches and their placements, and the stitcher appends those bytes."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, BinaryIO, NamedTuple

import numpy as np

from fullchip.arrays import offsets_of
from fullchip.chip.store.records import Record, layers_record
from fullchip.chip.store.tiles import content_key
from fullchip.geometry.boxes import Box
from fullchip.geometry.clipping import part_in, shapes_meeting
from fullchip.geometry.polygons import Polygons
from fullchip.layout.write import gdsii, oasis
from fullchip.layout.write.streams import check_top

ENCODERS = {"oas": oasis, "gds": gdsii}

_COPIED_BYTES = 1 << 20  # at a time


@dataclass(frozen=True)
class MaskFormat:
    suffix: str  # a key of ENCODERS
    layer: int  # a role's value is its datatype


class Patch(NamedTuple):
    """An encoded cell. Its name follows from its shapes, so equal patches share one."""

    name: str
    data: bytes


def encode_patch(mask: Mapping[int, Polygons], box: Box, step: int, output: MaskFormat) -> Patch | None:
    """Shapes by datatype, inside the box and from its corner, in grid steps of `step` units. None if there is none."""
    patch = {}
    for role, whole in mask.items():
        polygons = whole.shifted(-box.x0, -box.y0)
        if (polygons.vertices[Box(0, 0, box.width + 1, box.height + 1).holds(polygons.vertices)] % step).any():
            raise ValueError("the assembled mask lies off the mask grid")
        on_grid = Polygons(polygons.vertices // step, polygons.offsets)
        if len(inside := _inside(on_grid, Box(0, 0, box.width // step, box.height // step))):
            patch[role] = inside
    if not patch:
        return None
    name = f"PATCH_{content_key(layers_record(patch))[:24].upper()}"
    layers = {(output.layer, int(role)): polygons for role, polygons in patch.items()}
    return Patch(name, ENCODERS[output.suffix].cell(name, layers))


def _inside(polygons: Polygons, box: Box) -> Polygons:
    """Only the few shapes that cross the box's rim need a boolean."""
    meeting, within = shapes_meeting(polygons, box)
    return Polygons.joined([polygons.selected(within), part_in(polygons.selected(meeting & ~within), box)])


def piece_of(placed: Sequence[tuple[Patch, int, int]], output: MaskFormat) -> Record:
    """A piece of a layout file, from patches and their places. Each distinct patch stands in it once."""
    patches = {patch.name: patch.data for patch, _, _ in placed}
    run = ENCODERS[output.suffix].placement_run((patch.name, x, y) for patch, x, y in placed)
    return {
        "names": np.frombuffer(" ".join(patches).encode(), np.uint8),
        "data": np.frombuffer(b"".join(patches.values()), np.uint8),
        "sizes": np.array(list(map(len, patches.values())), np.int64),
        "placements": np.frombuffer(b"".join(run), np.uint8),
    }


class Stitcher:
    """Appends each distinct patch to the file once, and its placements to another, which becomes the top cell."""

    def __init__(self, file: BinaryIO, placements: IO[bytes]) -> None:
        self._file, self._placements = file, placements
        self.names: set[str] = set()

    def append(self, piece: Record) -> None:
        names, starts = piece["names"].tobytes().decode().split(), offsets_of(piece["sizes"])
        for name, start, stop in zip(names, starts, starts[1:], strict=False):
            if name not in self.names:
                self.names.add(name)
                self._file.write(piece["data"][start:stop].data)
        self._placements.write(piece["placements"].data)


@contextmanager
def stitching(path: Path, grid_nm: float, top_cell: str) -> Iterator[Stitcher]:
    """A whole layout file at `path` when the block ends well; the caller gives it its final name."""
    encoder = ENCODERS[path.suffix[1:]]
    with path.open("wb") as file, TemporaryFile(dir=path.parent) as placements:
        file.write(encoder.header(grid_nm))
        stitcher = Stitcher(file, placements)
        yield stitcher
        check_top(top_cell, stitcher.names)
        placements.seek(0)
        file.writelines(encoder.top_cell(top_cell, iter(partial(placements.read, _COPIED_BYTES), b"")))
        file.flush()
        os.fsync(file.fileno())

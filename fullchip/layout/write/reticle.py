"""A mask as its maker wants it: magnified, mirrored, perhaps reversed, and on another grid. Use through `isolated`.

Both the writing and the check go block by block, so that only one block is ever flat.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import klayout.db as db
import numpy as np

from fullchip.errors import InputError
from fullchip.geometry.booleans import from_region
from fullchip.geometry.boxes import Box, blocks_over, hull, refined
from fullchip.geometry.mrc import corners_and_areas, mrc_violations, short_shapes
from fullchip.geometry.polygons import Polygons
from fullchip.layout.read import limits
from fullchip.layout.read.drawing import Drawing, read_drawing
from fullchip.layout.sources import Layer, Source
from fullchip.layout.write.streams import Placement, shortened

BoxUm = tuple[float, float, float, float]

_BLOCK_RULES = 1500  # a block's side, in least widths
_PLACES_KEPT = 1000
_NUMBER_BYTES = 8  # at the end of a block's name


@dataclass(frozen=True)
class Reticle:
    """Lengths are at mask scale, but for the frame and the region, which are in the layout's coordinates."""

    magnification: float
    mirror: str | None  # the coordinate that changes sign
    grid_nm: float
    unit_nm: float
    reversed_within_um: BoxUm | None
    min_width_nm: float  # of the shapes that are written
    min_space_nm: float
    region_um: Sequence[float] | None = None  # that the run cut its mask to
    max_name_bytes: int | None = None  # of a cell
    min_corner_nm: float = 0.0
    min_area_nm2: float = 0.0
    min_assist_length_nm: float = 0.0
    assists: Source | None = None  # of the run, as the file may not tell them from other shapes

    def cell_name(self, name: str, spare_bytes: int = 0) -> str:
        return shortened(name, self.max_name_bytes - spare_bytes) if self.max_name_bytes else name

    def onto_grid(self, dbu_nm: float) -> db.DCplxTrans:
        """From the layout's coordinates, in this unit, to steps of the grid."""
        scale = self.magnification * dbu_nm / self.grid_nm
        return db.DCplxTrans(scale, 180.0 if self.mirror == "x" else 0.0, self.mirror is not None, 0.0, 0.0)


@dataclass(frozen=True)
class Written:
    """What was found on reading the file back. Lengths are at mask scale."""

    bounds_um: BoxUm
    violations: int
    places_um: list[BoxUm]  # of the first violations

    @classmethod
    def joined(cls, parts: Sequence["Written"]) -> "Written":
        x0, y0, x1, y1 = zip(*(part.bounds_um for part in parts), strict=True)
        places_um = [place for part in parts for place in part.places_um][:_PLACES_KEPT]
        return cls((min(x0), min(y0), max(x1), max(y1)), sum(part.violations for part in parts), places_um)


class Plate(NamedTuple):
    """One of a file's masks: the sources of its new layers, and its rules. A file's plates differ in nothing else."""

    layers: dict[Layer, Source]
    reticle: Reticle


def write_reticle(
    plates: Sequence[Plate], passed: dict[Layer, Source], top: str, encoder: ModuleType, path: Path
) -> list[Written]:
    """Write each source on its new layer, then check each plate's layers in the file itself."""
    uncut, blocks = _write(plates, passed, top, encoder, path)
    return [
        _checked(read_drawing(Source(path, tuple(plate.layers))), box, blocks, plate.reticle)
        for plate, box in zip(plates, uncut, strict=True)
    ]


def _write(
    plates: Sequence[Plate], passed: dict[Layer, Source], top: str, encoder: ModuleType, path: Path
) -> tuple[list[Box], list[Box]]:
    """Gives each plate's box whose sides are cuts and no edges, and the blocks that are more than empty field.

    Both are in file units.
    """
    mask, reticle = {layer: source for plate in plates for layer, source in plate.layers.items()}, plates[0].reticle
    drawings = {layer: read_drawing(source) for layer, source in (mask | passed).items()}
    spans = {layer: _moved(x.bounds, reticle.onto_grid(x.dbu_nm)) for layer, x in drawings.items()}
    frame = _frame(reticle, hull(spans[layer] for layer in mask))
    area, units = hull([*spans.values(), *filter(None, [frame])]), round(reticle.grid_nm / reticle.unit_nm)
    if max(*map(abs, area), area.width, area.height) * units > limits.COORDINATE:
        raise limits.too_far("the magnified mask, or its width,", reticle.unit_nm)

    margin = math.ceil(max(max(one.min_width_nm, one.min_space_nm) for _, one in plates) / reticle.grid_nm)

    def source_box(drawing: Drawing, block: Box) -> Box:
        return _moved(block.grown(margin), reticle.onto_grid(drawing.dbu_nm).inverted())

    def occupied(block: Box) -> bool:
        return any(drawing.touches(source_box(drawing, block)) for drawing in drawings.values())

    placements: list[Placement] = []
    stem = reticle.cell_name(top, _NUMBER_BYTES)
    blocks = list(blocks_over(area.grown(1), _BLOCK_RULES * margin, occupied))
    with path.open("wb") as file:
        file.write(encoder.header(reticle.unit_nm, reticle.magnification))
        for block in blocks:
            layers = {}
            for layer, drawing in drawings.items():
                shapes = drawing.shapes_at(source_box(drawing, block)).merged(True, 0)
                shapes.transform(db.ICplxTrans(reticle.onto_grid(drawing.dbu_nm)))
                if frame and layer in mask:
                    shapes = _region(block & frame) - shapes
                if len(inside := _cut(shapes, block)):
                    layers[layer] = Polygons(inside.vertices * units, inside.offsets)
            if layers:
                placements.append((f"{stem}_{len(placements)}", block.x0 * units, block.y0 * units))
                file.write(encoder.cell(placements[-1][0], layers))
        file.writelines(encoder.trailer(reticle.cell_name(top), placements))
        file.flush()
        os.fsync(file.fileno())
    whole = frame or area.grown(margin)
    uncut = [whole & _run_region(one, drawings[next(iter(layers))].dbu_nm, whole) for layers, one in plates]
    return [refined(box, units) for box in uncut], [refined(block, units) for block in blocks if occupied(block)]


def _frame(reticle: Reticle, mask: Box) -> Box | None:
    if reticle.reversed_within_um is None:
        return None
    box = reticle.onto_grid(1000) * db.DBox(*reticle.reversed_within_um)
    frame = Box(*map(round, (box.left, box.bottom, box.right, box.top)))
    if frame.grown(1) & mask != mask:
        span = reticle.onto_grid(1000).inverted() * db.DBox(*mask)
        sides = ",".join(f"{side + 0:.10g}" for side in (span.left, span.bottom, span.right, span.top))
        raise InputError(f"--frame would cut the mask, which spans {sides} um; give a frame that holds it")
    return frame


def _run_region(reticle: Reticle, dbu_nm: float, within: Box) -> Box:
    """On the new grid, rounded twice as the mask's vertices along it were. It is kept to about `within`."""
    if reticle.region_um is None:
        return within
    move = reticle.onto_grid(dbu_nm)
    region = Box(*(round(side * 1000 / dbu_nm) for side in reticle.region_um)) & _moved(within, move.inverted())
    box = db.ICplxTrans(move) * db.Box(*region)
    return Box(box.left, box.bottom, box.right, box.top)


def _checked(written: Drawing, uncut: Box, blocks: list[Box], reticle: Reticle) -> Written:
    width, space = (math.ceil(rule / written.dbu_nm - 1e-6) for rule in (reticle.min_width_nm, reticle.min_space_nm))
    corner, area = math.ceil(reticle.min_corner_nm / written.dbu_nm - 1e-6), reticle.min_area_nm2 / written.dbu_nm**2
    length = reticle.min_assist_length_nm / written.dbu_nm
    assists = read_drawing(reticle.assists) if reticle.assists and length else None
    halo, count, um = (
        2 * math.ceil(max(width, space, corner, length, area / min(width, space))),
        0,
        written.dbu_nm / 1000,
    )
    places: list[BoxUm] = []

    for block in blocks:
        seen = block.grown(halo) & uncut
        if seen.is_empty:
            continue
        shapes, local = _cut(written.shapes_at(seen), seen), seen.shifted(-seen.x0, -seen.y0)
        broken = list(corners_and_areas(shapes, corner, area, local))
        if assists and len(bars := _as_written(assists, seen, reticle)):
            broken.append(short_shapes(bars, length, local))
        found = np.concatenate([mrc_violations(shapes, width, space, local), *(one.boxes for one in broken)])
        boxes = np.unique(found, axis=0).astype(float) + 2 * [seen.x0, seen.y0]
        boxes = boxes[block.holds(boxes[:, :2])]
        count += len(boxes)
        places += [_in_um(box, um) for box in boxes[: _PLACES_KEPT - len(places)].tolist()]
    return Written(_in_um(written.bounds, um), count, places)


def _as_written(drawing: Drawing, box: Box, reticle: Reticle) -> Polygons:
    """A source's shapes within a box of the file, measured from its corner."""
    move, to_units = reticle.onto_grid(drawing.dbu_nm), db.DCplxTrans(round(reticle.grid_nm / reticle.unit_nm))
    shapes = drawing.shapes_at(_moved(box, (to_units * move).inverted()).grown(1)).merged(True, 0)
    return _cut(shapes.transformed(db.ICplxTrans(move)).transformed(db.ICplxTrans(to_units)), box)


def _cut(shapes: db.Region, box: Box) -> Polygons:
    """The union within the box, measured from its corner."""
    shapes.min_coherence = shapes.strict_handling = True
    return from_region(shapes & _region(box)).shifted(-box.x0, -box.y0)


def _region(box: Box) -> db.Region:
    return db.Region() if box.is_empty else db.Region(db.Box(*box))


def _moved(box: Box, move: db.DCplxTrans) -> Box:
    moved, noise = move * db.DBox(*box), 1e-6
    low, high = (moved.left, moved.bottom), (moved.right, moved.top)
    return Box(*(math.floor(side + noise) for side in low), *(math.ceil(side - noise) for side in high))


def _in_um(box: Sequence[float], um: float) -> BoxUm:
    x0, y0, x1, y1 = (round(side * um, 7) for side in box)
    return x0, y0, x1, y1

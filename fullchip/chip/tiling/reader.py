"""The one pass over the user's files: read them, plan the tiles, and write the extracts that workers cut."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fullchip.chip.tiling.arrays import Scaled, find_arrays
from fullchip.chip.tiling.plan import Plan, Tile, Tiles, Tiling, plan_tiles
from fullchip.errors import InputError
from fullchip.geometry.boxes import Box, common_unit_nm, hull
from fullchip.layout.read.drawing import read_drawing
from fullchip.layout.read.extracts import number_cells, write_extract
from fullchip.layout.read.limits import COORDINATE, check_tiles
from fullchip.layout.sources import Source

BLOCK_TILES = 8  # cores along the side of an extract


@dataclass(frozen=True)
class Input:
    """A source, as the reader found it."""

    source: Source
    cell: str
    units_per_dbu: int
    sha256: str


@dataclass(frozen=True)
class LayoutRead:
    """All that a run knows of its files. Boxes are in mask grid steps."""

    inputs: tuple[Input, ...]  # the target, and then the mask or the markers, if given
    unit_nm: float  # divides the mask grid and every input's database unit
    bounds: Box  # of the target
    tiles: Tiles
    blocks: int  # of tiles, each with an extract of every input
    cell_names: dict[int, str]  # of the target, by the numbers that they have in the extracts


def extract_path(folder: Path, block: int, input_number: int) -> Path:
    return folder / f"{block}-{input_number}.oas"


def read_and_plan(
    sources: tuple[Source, ...], grid_nm: float, tiling: Tiling, folder: Path
) -> Iterator[LayoutRead | float]:
    """The plan, once nothing is left to refuse; then the CPU seconds so far, as each block's extracts are written.

    Run this in a `Reader`: it holds the whole hierarchy in memory.
    """
    drawings = [read_drawing(source) for source in sources]
    if drawings[0].bounds.is_empty:
        raise InputError(f"{sources[0]} has only shapes of no area; choose another layer")
    unit_nm = common_unit_nm([grid_nm, *(drawing.dbu_nm for drawing in drawings)])
    step = round(grid_nm / unit_nm)
    scales = [round(drawing.dbu_nm / unit_nm) for drawing in drawings]
    layers = [Scaled(drawing, scale, step) for drawing, scale in zip(drawings, scales, strict=True)]
    drawn = [layer for layer, source in zip(layers, sources, strict=True) if source.marker is None]
    filled = [layer for layer in drawn if not layer.drawing.bounds.is_empty]
    bounds = [layer.in_steps(layer.drawing.bounds) for layer in filled]
    if tiling.region and not _has_shapes(layers[0], tiling.region, tiling.reach):
        spans = ",".join(f"{side * grid_nm / 1000:g}" for side in bounds[0])
        raise InputError(f"{sources[0]} has no shape in --region; its shapes span {spans} um")

    def occupied(box: Box) -> bool:
        return any(layer.touches(box) for layer in drawn)

    check_tiles(tiling.area(hull(bounds)), tiling.side, occupied, str(sources[0]))
    arrays = find_arrays(layers[0], tiling.area(bounds[0]), tiling)
    tiles, blocks = _in_blocks(plan_tiles(hull(bounds), occupied, tiling, arrays), tiling, grid_nm)
    for box in blocks:
        _check_range(box, tiling, step, grid_nm, sources[0])
    hashes = {path: _sha256(path) for path in {source.path for source in sources}}
    inputs = tuple(
        Input(source, drawing.name, scale, hashes[source.path])
        for source, drawing, scale in zip(sources, drawings, scales, strict=True)
    )
    yield LayoutRead(inputs, unit_nm, bounds[0], tiles, len(blocks), drawings[0].names)

    number_cells(drawings[0])
    for block, box in enumerate(blocks):
        for number, layer in enumerate(layers):
            write_extract(layer.drawing, layer.in_dbu(box), extract_path(folder, block, number))
        yield time.process_time()


def _has_shapes(layer: Scaled, region: Box, reach: int) -> bool:
    """A region may lie in a shape's slot or hole, if it is within reach of the shape."""
    inside = region & layer.in_steps(layer.drawing.bounds)
    return not inside.is_empty and layer.drawing.spans(layer.in_dbu(inside)) and layer.touches(inside.grown(reach))


def _in_blocks(tiles: list[Tile], tiling: Tiling, grid_nm: float) -> tuple[Tiles, list[Box]]:
    """The tiles with their blocks' numbers, which follow the order of work, and the box round each block's frames."""
    plan = Plan(tiles, grid_nm)
    cores = plan.boxes("core")
    places = list(map(tuple, ((cores[:, :2] + cores[:, 2:]) // (2 * BLOCK_TILES * tiling.side)).tolist()))
    frames = defaultdict(list)
    for number in plan.order.tolist():
        frames[places[number]].append(tiles[number].frame)
    numbers = {place: block for block, place in enumerate(frames)}
    numbered = (Tile(one.core, one.frame, one.scope, numbers[place]) for one, place in zip(tiles, places, strict=True))
    return Tiles(numbered), list(map(hull, frames.values()))


def _check_range(block: Box, tiling: Tiling, step: int, grid_nm: float, source: Source) -> None:
    """Refuse a block of frames that 32 bits cannot hold."""
    cores = block.grown(-tiling.halo)
    is_too_wide = max(block.width, block.height) * step > COORDINATE // 2
    if is_too_wide and 2 * tiling.halo > max(cores.width, cores.height, BLOCK_TILES * tiling.side):
        raise InputError(
            f"tiles.halo_nm ({tiling.halo * grid_nm:g}) makes a tile too large for 32-bit coordinates; lower it"
        )
    if max(map(abs, block)) > COORDINATE:
        raise InputError(
            f"{source} lies more than {COORDINATE * grid_nm / 1e6:.0f} mm from the origin, past the 32-bit coordinates "
            f"of a mask on a {grid_nm:g} nm grid; move it nearer, or raise mask.grid_nm"
        )
    if is_too_wide:
        raise InputError(
            f"the database unit of {source.path} and mask.grid_nm ({grid_nm:g}) share only a step of "
            f"{grid_nm / step:.3g} nm, too fine for 32-bit tiles; make one a multiple of the other, or lower --tile"
        )


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

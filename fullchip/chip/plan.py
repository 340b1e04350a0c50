"""Which tiles a chip has. Every length here is a whole number of mask grid steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from rtree.index import Index

from fullchip.layout.polygons import Box


@dataclass(frozen=True)
class Tiling:
    """What the planner is asked for."""

    side: int  # of a core
    halo: int
    reach: int  # how far from a shape there can be something to write or to measure
    region: Box | None = None  # what is written and measured
    rim: int = 0  # how far past the region the layout is corrected, so that the region has its real surroundings


@dataclass(frozen=True)
class Tile:
    core: Box  # corrected by this tile alone
    frame: Box  # read by it
    scope: Box  # the part of the core that is written and measured; may be empty

    def local(self, box: Box) -> Box:
        """A box of the chip in this tile's own coordinates."""
        return box.shifted(-self.frame.x0, -self.frame.y0)

    def origin_nm(self, grid_nm: float) -> tuple[float, float]:
        return self.frame.x0 * grid_nm, self.frame.y0 * grid_nm


def plan_tiles(extent: Box, occupied: Callable[[Box], bool], tiling: Tiling) -> list[Tile]:
    """Cores on a grid anchored at the origin, row by row, wherever a shape is within reach.

    `extent` holds all the shapes, and `occupied` tells whether any touches a box.
    """
    area = extent.grown(tiling.reach)
    if tiling.region is not None:
        area &= tiling.region.grown(tiling.rim)
    if area.is_empty:
        return []
    xs, ys = _cuts(area.x0, area.x1, tiling), _cuts(area.y0, area.y1, tiling)
    cores = _occupied_cores(xs, ys, lambda box: occupied(box.grown(tiling.reach)))
    return [
        Tile(core, core.grown(tiling.halo), core & (tiling.region or core))
        for core in sorted(cores, key=lambda core: (core.y0, core.x0))
    ]


def _cuts(low: int, high: int, tiling: Tiling) -> list[int]:
    """The grid lines between two ends. A sliver at an end would be nearly all halo, so its neighbour takes it in."""
    sliver = min(tiling.reach + tiling.halo // 4, tiling.side // 2)
    if high - low <= tiling.side + sliver:
        return [low, high]
    first = ((low + sliver) // tiling.side + 1) * tiling.side
    return [low, *range(first, high - sliver, tiling.side), high]


def _occupied_cores(xs: list[int], ys: list[int], occupied: Callable[[Box], bool]) -> Iterator[Box]:
    """Halve the grid again and again, so that a large empty space costs one query."""
    box = Box(xs[0], ys[0], xs[-1], ys[-1])
    if not occupied(box):
        return
    if len(xs) == len(ys) == 2:
        yield box
        return
    for x_half in _halves(xs):
        for y_half in _halves(ys):
            yield from _occupied_cores(x_half, y_half, occupied)


def _halves(cuts: list[int]) -> list[list[int]]:
    ends = sorted({0, len(cuts) // 2, len(cuts) - 1})
    return [cuts[start : stop + 1] for start, stop in pairwise(ends)]


def neighbours(tiles: list[Tile]) -> Iterator[list[int]]:
    """For each tile, those whose core overlaps its frame, itself included, in plan order."""
    index = Index((number, tile.core, None) for number, tile in enumerate(tiles))
    for tile in tiles:
        yield sorted(near for near in index.intersection(tile.frame) if not (tiles[near].core & tile.frame).is_empty)

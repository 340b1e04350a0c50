"""Which tiles a chip has. Every length here is a whole number of mask grid steps."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from fullchip.arrays import Bools, Ints
from fullchip.geometry.boxes import Box, hull

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DISTRICT_TILES = 16 * 16
_BAND_TILES = 16_384  # whose neighbours are found at once, so that the search takes little memory


@dataclass(frozen=True)
class Tiling:
    """What the planner is asked for."""

    side: int  # of a core
    halo: int
    reach: int  # how far from a shape there can be something to write or to measure
    region: Box | None = None  # what is written and measured
    rim: int = 0  # how far past the region the layout is corrected, so that the region has its real surroundings

    def area(self, extent: Box) -> Box:
        """What is tiled, for shapes that span the extent.

        A region that needs most of it takes all, and so has the whole run's tiles and its very mask.
        """
        area = extent.grown(self.reach)
        needed = area & self.region.grown(self.rim) if self.region else area
        return needed if needed.is_empty or 2 * needed.area < area.area else area


@dataclass(frozen=True)
class Tile:
    core: Box  # corrected by this tile alone
    frame: Box  # read by it
    scope: Box  # the part of the core that is written and measured; may be empty
    block: int = 0  # the extract that it is cut from

    def local(self, box: Box) -> Box:
        """A box of the chip in this tile's own coordinates."""
        return box.shifted(-self.frame.x0, -self.frame.y0)

    def origin_nm(self, grid_nm: float) -> tuple[float, float]:
        return self.frame.x0 * grid_nm, self.frame.y0 * grid_nm


class Tiles(Sequence[Tile]):
    """Tiles as the rows of one array, in a seventh of a list's memory."""

    def __init__(self, tiles: Iterable[Tile]) -> None:
        rows = ((*tile.core, *tile.frame, *tile.scope, tile.block) for tile in tiles)
        self.rows: Ints = tiles.rows if isinstance(tiles, Tiles) else np.fromiter(rows, (np.int64, 13))
        self.rows.flags.writeable = False

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, number: int) -> Tile:  # type: ignore[override]
        row = self.rows[number].tolist()
        return Tile(Box._make(row[:4]), Box._make(row[4:8]), Box._make(row[8:12]), row[12])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tiles) and np.array_equal(self.rows, other.rows)


class Plan:
    """A chip's tiles, row by row, and how they lie to each other."""

    def __init__(self, tiles: Iterable[Tile], grid_nm: float) -> None:
        self.tiles, self.grid_nm = Tiles(tiles), grid_nm

    def __len__(self) -> int:
        return len(self.tiles)

    def boxes(self, name: str) -> Ints:
        """(tiles, 4): the cores, frames or scopes."""
        start = 4 * ("core", "frame", "scope").index(name)
        return self.tiles.rows[:, start : start + 4]

    @cached_property
    def is_written(self) -> Bools:
        """Which tiles have a scope."""
        scopes = self.boxes("scope")
        return np.asarray((scopes[:, 2:] > scopes[:, :2]).all(1))

    @cached_property
    def neighbours(self) -> "csr_array":
        """[tile, other]: whether the other's core overlaps the tile's frame. Each tile is its own neighbour."""
        return self.overlaps(self)

    def overlaps(self, plan: "Plan") -> "csr_array":
        """[tile, tile of the plan]: whether the latter's core overlaps the former's frame. The grids may differ."""
        from scipy.sparse import csr_array, vstack  # the reader plans tiles, and starts far sooner without these

        from fullchip.geometry.index import near

        cores, bands = plan.boxes("core") * (plan.grid_nm / self.grid_nm), []
        for frames in np.array_split(self.boxes("frame"), 1 + len(self) // _BAND_TILES):
            within = np.flatnonzero((cores[:, 3] > frames[:, 1].min()) & (cores[:, 1] < frames[:, 3].max()))
            tile, other = near(frames + np.array([0.5, 0.5, -0.5, -0.5]), cores[within])
            pairs = tile.astype(np.int32), within[other].astype(np.int32)
            bands.append(csr_array((np.ones(len(tile), bool), pairs), (len(frames), len(plan))))
        return vstack(bands, "csr").sorted_indices()

    def nearby(self, number: int) -> list[int]:
        starts = self.neighbours.indptr
        return list(self.neighbours.indices[starts[number] : starts[number + 1]].tolist())

    @cached_property
    def colours(self) -> Ints:
        """For each tile, the first colour that no earlier neighbour has. A grid needs four, and repeats them."""
        colours = np.full(len(self), -1, np.int32)
        for number in range(len(self)):
            taken = set(colours[self.nearby(number)].tolist())
            colours[number] = min(set(range(len(taken))) - taken)
        return colours

    @cached_property
    def order(self) -> Ints:
        """The tiles in the order of work: along a Z-shaped curve, so that any few in a row are neighbours.

        Within each district, tiles of one size come together, as they share their kernels' spectra. The largest come
        first, so that small ones fill the tail.
        """
        cores = self.boxes("core")
        width, height = (cores[:, 2:] - cores[:, :2]).T
        x, y = (
            ((cores[:, :2] + cores[:, 2:]) // 2 - cores[:, :2].min(0)) // int(np.median(np.maximum(width, height)))
        ).T
        curve = sum(((x >> bit & 1) + 2 * (y >> bit & 1)) << 2 * bit for bit in range(31))
        return np.lexsort((curve, -width, -width * height, curve // _DISTRICT_TILES))


@dataclass(frozen=True)
class Ruling:
    """Cuts along one axis, from `low` to at most `high`, that lie at the same offsets in every period."""

    low: int
    high: int
    period: int
    offsets: tuple[int, ...]


Rulings = tuple[Ruling | None, Ruling | None]  # along x and y


@dataclass(frozen=True)
class Array:
    """A part of the chip that repeats along x, y or both."""

    box: Box
    rulings: Rulings
    saving: float  # tiles' worth of work, against the plain grid


def plan_tiles(
    extent: Box, occupied: Callable[[Box], bool], tiling: Tiling, arrays: Sequence[Array] = ()
) -> list[Tile]:
    """Cores row by row, wherever a shape is within reach: on the arrays' pitch, or on a grid anchored at the origin.

    `extent` holds all the shapes, and `occupied` tells whether any touches a box. The best array comes first.
    """
    if (area := tiling.area(extent)).is_empty:
        return []

    def needed(box: Box) -> bool:
        return occupied(box.grown(tiling.reach))

    def cores_of(box: Box, rulings: Rulings) -> list[Box]:
        xs, ys = (cuts_between(box[axis], box[axis + 2], tiling, rulings[axis]) for axis in (0, 1))
        return list(occupied_cores(xs, ys, needed))

    cores = []
    for zone, rulings in _zones(area, arrays, tiling):
        for island in _islands(cores_of(zone, rulings)):
            trimmed = _trimmed(box := hull(island), needed)
            cores += island if trimmed == box else cores_of(trimmed, rulings)
    return [
        Tile(core, core.grown(tiling.halo), core & (tiling.region or core))
        for core in sorted(cores, key=lambda core: (core.y0, core.x0))
    ]


def _zones(area: Box, arrays: Sequence[Array], tiling: Tiling) -> Iterator[tuple[Box, Rulings]]:
    """Part the area until each zone has one array, whose cuts then run through all of it.

    What lies beside an array, like its drivers, tends to share its pitch.
    """
    pending = [(area, arrays)]
    while pending:
        zone, candidates = pending.pop()
        inside = [array for array in candidates if (array.box & zone).area >= tiling.side**2]
        if len(inside) < 2:
            yield zone, inside[0].rulings if inside else (None, None)
            continue
        best, second, *others = inside
        lower, upper = _parted(zone, best.box & zone, second.box & zone)
        if min(lower.width, lower.height, upper.width, upper.height) < tiling.side // 2:
            pending.append((zone, [best, *others]))
        else:
            ours, theirs = sorted((lower, upper), key=lambda half: -(half & best.box).area)
            pending += [(ours, [best, *others]), (theirs, [second, *others])]


def _parted(zone: Box, one: Box, other: Box) -> tuple[Box, Box]:
    """Cut the zone midway between two boxes, along the axis on which they are farther apart."""
    between = one & other  # inside out, where they are apart
    if between.width < between.height:
        x = (between.x0 + between.x1) // 2
        return zone._replace(x1=x), zone._replace(x0=x)
    y = (between.y0 + between.y1) // 2
    return zone._replace(y1=y), zone._replace(y0=y)


def _islands(cores: list[Box]) -> Iterator[list[Box]]:
    """The groups that empty rows and columns keep apart."""
    for axis in 0, 1:
        groups: list[list[Box]] = []
        end = 0
        for core in sorted(cores, key=itemgetter(axis)):
            if not groups or core[axis] > end:
                groups.append([])
            groups[-1].append(core)
            end = core[axis + 2]
        if len(groups) != 1:
            for group in groups:
                yield from _islands(group)
            return
    yield cores


def _trimmed(box: Box, needed: Callable[[Box], bool]) -> Box:
    """The box without its empty margins."""

    def margin(strip: Callable[[int], Box], length: int) -> int:
        return 0 if needed(strip(1)) else bisect_left(range(1, length), True, key=lambda depth: needed(strip(depth)))

    x0, y0, x1, y1 = box
    return Box(
        x0 + margin(lambda depth: Box(x0, y0, x0 + depth, y1), box.width),
        y0 + margin(lambda depth: Box(x0, y0, x1, y0 + depth), box.height),
        x1 - margin(lambda depth: Box(x1 - depth, y0, x1, y1), box.width),
        y1 - margin(lambda depth: Box(x0, y1 - depth, x1, y1), box.height),
    )


def cuts_between(low: int, high: int, tiling: Tiling, ruling: Ruling | None = None) -> list[int]:
    """Both ends and the cuts between. A sliver at an end would be nearly all halo, so its neighbour takes it in."""
    sliver = min(tiling.reach + tiling.halo // 4, tiling.side // 2)
    if high - low <= tiling.side + sliver:
        return [low, high]
    if ruling:
        lines = (start + at for start in range(ruling.low, ruling.high + 1, ruling.period) for at in ruling.offsets)
        if ruled := [line for line in lines if low + sliver < line < high - sliver and line <= ruling.high]:
            return sorted({*cuts_between(low, ruled[0], tiling), *ruled, *cuts_between(ruled[-1], high, tiling)})
    first = ((low + sliver) // tiling.side + 1) * tiling.side
    return [low, *range(first, high - sliver, tiling.side), high]


def occupied_cores(xs: list[int], ys: list[int], occupied: Callable[[Box], bool]) -> Iterator[Box]:
    """Halve the grid again and again, so that a large empty space costs one query."""
    box = Box(xs[0], ys[0], xs[-1], ys[-1])
    if not occupied(box):
        return
    if len(xs) == len(ys) == 2:
        yield box
        return
    for x_half in _halves(xs):
        for y_half in _halves(ys):
            yield from occupied_cores(x_half, y_half, occupied)


def _halves(cuts: list[int]) -> list[list[int]]:
    ends = sorted({0, len(cuts) // 2, len(cuts) - 1})
    return [cuts[start : stop + 1] for start, stop in pairwise(ends)]

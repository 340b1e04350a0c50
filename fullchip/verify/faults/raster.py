"""The pixel grid on which prints are compared with the drawing. Arrays are [y, x]."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, expand
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.rays import pieces_of
from fullchip.geometry.window import Window
from fullchip.jit import compiled, in_place, inlined
from fullchip.verify.faults.topology import Blobs

_F = np.float32


@dataclass(frozen=True)
class Raster:
    """Square pixels over a core and a margin. They start at the core's corner, so equal tiles share one lattice."""

    window: Window
    pixel_nm: float
    margin: int  # pixels on each side of the core
    shape: tuple[int, int]

    @classmethod
    def around(cls, window: Window, pixel_nm: float, margin: int) -> Raster:
        core, per_unit = window.core, window.unit_nm / pixel_nm
        halo = np.abs(np.subtract(core, window.frame)).min()
        margin = max(2, min(margin, int(halo * per_unit)))
        rows, columns = (int(np.ceil(side * per_unit - 1e-6)) + 2 * margin for side in (core.height, core.width))
        return cls(window, pixel_nm, margin, (rows, columns))

    @property
    def first_nm(self) -> Floats:
        """x and y of the first pixel's centre."""
        first: Floats = np.array(self.window.core[:2]) * self.window.unit_nm + (0.5 - self.margin) * self.pixel_nm
        return first

    @property
    def centres_nm(self) -> tuple[Floats, Floats]:
        """x of the columns and y of the rows."""
        (x, y), (rows, columns) = self.first_nm, self.shape
        return x + np.arange(columns) * self.pixel_nm, y + np.arange(rows) * self.pixel_nm

    def covered(self, polygons: Polygons) -> Bools:
        """The pixels whose centres lie in the polygons."""
        rows, columns = self.shape
        upright = self._pixels(polygons.edges.compress(polygons.edges[:, 0] == polygons.edges[:, 2], 0))
        walls = np.vstack([upright, _staircase(self._pixels(polygons.edges[polygons.slanted]).round(6))])
        return _filled(np.ceil(walls.round(6)).astype(np.int64).clip(0, [columns, rows] * 2), rows, columns)

    def distances(self, edges: Ints, limit_px: float) -> Floats:
        """Each pixel's distance in pixels to the nearest of some edges (n, 4), up to a limit."""
        slanted = (edges[:, 0] != edges[:, 2]) & (edges[:, 1] != edges[:, 3])
        ends = self._pixels(edges[~slanted])
        boxes = np.hstack([np.minimum(ends[:, :2], ends[:, 2:]), np.maximum(ends[:, :2], ends[:, 2:])])
        squares = np.full(self.shape, limit_px**2, np.float32)
        _lower_to_distance(squares, boxes, limit_px)
        if slanted.any():
            _lower_to_slanted(squares, pieces_of(self._pixels(edges[slanted]), 2 * limit_px)[0], limit_px)
        return np.sqrt(squares, out=squares)

    def band_area_nm2(self, first: Floats, second: Floats, low: float, high: float) -> float:
        """The core's area in which either image exceeds `low` but not both exceed `high`, to a fraction of a pixel."""
        core, per_unit = self.window.core, self.window.unit_nm / self.pixel_nm
        pixels = _band_area(first, second, low, high, self.margin, core.width * per_unit, core.height * per_unit)
        return pixels * self.pixel_nm**2

    def boxes_nm(self, blobs: Blobs) -> Floats:
        """(blobs, 4): the box round each."""
        y, x = np.divmod(blobs.pixels, self.shape[1])
        low, high = ([end.reduceat(z, blobs.offsets[:-1]) for z in (x, y)] for end in (np.minimum, np.maximum))
        corners = np.column_stack([*low, *high]) + np.array([-0.5, -0.5, 0.5, 0.5])
        boxes: Floats = corners * self.pixel_nm + np.tile(self.first_nm, 2)
        return boxes

    def _pixels(self, edges: Ints) -> Floats:
        pixels: Floats = (edges * self.window.unit_nm - np.tile(self.first_nm, 2)) / self.pixel_nm
        return pixels


def _staircase(edges: Floats) -> Floats:
    """For each row of pixels that a slanted edge crosses, an upright edge that runs the same way across that row."""
    x0, y0, x1, y1 = edges.T
    first = np.ceil(np.minimum(y0, y1))
    edge, rank = expand((np.ceil(np.maximum(y0, y1)) - first).astype(np.int64))
    row, rises = first[edge] + rank, (y1 > y0)[edge]
    x = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    return np.column_stack([x, row + ~rises, x, row + rises])


@compiled
def _filled(walls: Ints, rows: int, columns: int) -> Bools:
    """The pixels round which upright edges (n, 4) wind."""
    steps, filled = np.zeros((rows, columns + 1), np.int8), np.empty((rows, columns), np.bool_)
    for n in range(len(walls)):
        x, y0, y1 = walls[n, 0], walls[n, 1], walls[n, 3]
        for j in range(min(y0, y1), max(y0, y1)):
            steps[j, x] += 1 if y1 < y0 else -1
    for j in range(rows):
        winding = 0
        for i in range(columns):
            winding += steps[j, i]
            filled[j, i] = winding > 0
    return filled


@compiled
def _lower_to_distance(squares: Floats, boxes: Floats, limit: float) -> None:
    (rows, columns), across = squares.shape, np.empty(squares.shape[1])
    for n in range(len(boxes)):
        x0, y0, x1, y1 = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        left, right = np.uint64(max(0, int(x0 - limit) + 1)), np.uint64(min(columns, max(0, int(x1 + limit) + 1)))
        for i in range(left, right):
            across[i] = max(x0 - i, i - x1, 0.0) ** 2
        for j in range(max(0, int(y0 - limit) + 1), min(rows, int(y1 + limit) + 1)):
            dy, row = max(y0 - j, j - y1, 0.0), np.uint64(j)
            for i in range(left, right):
                squares[row, i] = min(squares[row, i], np.float32(across[i] + dy * dy))


@compiled
def _lower_to_slanted(squares: Floats, edges: Floats, limit: float) -> None:
    rows, columns = squares.shape
    for n in range(len(edges)):
        x0, y0, x1, y1 = edges[n, 0], edges[n, 1], edges[n, 2], edges[n, 3]
        dx, dy = x1 - x0, y1 - y0
        per_square = 1 / (dx * dx + dy * dy)
        for j in range(max(0, int(min(y0, y1) - limit) + 1), min(rows, int(max(y0, y1) + limit) + 1)):
            for i in range(max(0, int(min(x0, x1) - limit) + 1), min(columns, int(max(x0, x1) + limit) + 1)):
                share = min(1.0, max(0.0, ((i - x0) * dx + (j - y0) * dy) * per_square))
                squares[j, i] = min(squares[j, i], np.float32((i - x0 - share * dx) ** 2 + (j - y0 - share * dy) ** 2))


@in_place
def _shares_above(image: Floats, j: int, rim: int, low: np.float32, high: np.float32, shares: Floats) -> None:
    """How much of each pixel of a row lies above two levels, from its distance to their contours, to second order.

    It keeps to single precision and has no branch, so it runs on vectors.
    """
    wests, values, easts = image[j, rim - 1 :], image[j, rim:], image[j, rim + 1 :]
    norths, souths, over_low, over_high = image[j + 1, rim:], image[j - 1, rim:], shares[0], shares[1]
    for i in range(len(over_low)):
        value, east, west, north, south = values[i], easts[i], wests[i], norths[i], souths[i]
        slope2 = ((east - west) * (east - west) + (north - south) * (north - south)) * _F(0.25)
        outside, per_slope = max(low - value, value - high, _F(0)), _F(1) / np.sqrt(slope2)
        bend = min(_F(0.5), max(_F(-0.5), (east + west + north + south - _F(4) * value) * _F(0.5) * per_slope))
        a, b = _share((value - low) * per_slope, bend), _share((value - high) * per_slope, bend)
        is_near = _F(2) * outside * outside < slope2
        over_low[i], over_high[i] = a if is_near else _F(value > low), b if is_near else _F(value > high)


@inlined
def _share(inside: np.float32, bend: np.float32) -> np.float32:
    inside = min(_F(1), max(_F(-1), inside))
    return min(_F(1), max(_F(0), _F(0.5) + inside * (_F(1) + inside * bend)))


@compiled
def _band_area(first: Floats, second: Floats, low: float, high: float, rim: int, width: float, height: float) -> float:
    columns = first.shape[1] - 2 * rim
    a, b, by_column = np.empty((2, columns), _F), np.empty((2, columns), _F), np.zeros(columns)
    for j in range(rim, first.shape[0] - rim):
        _shares_above(first, j, rim, _F(low), _F(high), a)
        _shares_above(second, j, rim, _F(low), _F(high), b)
        for i in range(columns):  # the last row and column may jut out
            by_column[i] += (max(a[0, i], b[0, i]) - min(a[1, i], b[1, i])) * min(1.0, height + rim - j)
    area = 0.0
    for i in range(columns):
        area += by_column[i] * min(1.0, width - i)
    return area

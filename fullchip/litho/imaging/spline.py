"""Images as splines, readable at any point."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from fullchip.arrays import Floats, Ints
from fullchip.jit import compiled, inlined
from fullchip.litho.imaging import fourier
from fullchip.litho.imaging.patches import add_patch, read_patch

# Emitted code: d4bdd6f1

_SEARCH_STEPS = 6  # to each side of a site, at least
_LONGEST_STEP = 0.3  # pixels; a longer one would blunt the edge's place, and might step over a thin print


@dataclass(frozen=True, eq=False)
class Image:
    """A periodic cubic B-spline. Sample [j, i] lies at (i, j) × pixel."""

    coefficients: Floats  # float32
    pixel_nm: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", np.ascontiguousarray(self.coefficients, np.float32))

    def values(self) -> Floats:
        """The image on its own grid."""
        return _sampled(self.coefficients)

    def at(self, points_nm: ArrayLike) -> Floats:
        """The image at points (n, 2)."""
        return _at(self.coefficients, self._pixels(points_nm))

    def on_grid(self, x_nm: Floats, y_nm: Floats) -> Floats:
        """The image [y, x] where some columns and rows cross."""
        rows, columns = self.coefficients.shape
        along_y, along_x = _spline_weights(y_nm / self.pixel_nm, rows), _spline_weights(x_nm / self.pixel_nm, columns)
        return _on_grid(self.coefficients, *along_y, *along_x)

    def crossings(
        self, points_nm: ArrayLike, normals: ArrayLike, levels: ArrayLike, tone: int, search_nm: float
    ) -> Floats:
        """(levels, n): the distance along each outward normal to the contour at each level.

        The search goes outward from a point that prints and inward from one that does not. Where it finds no contour,
        the result is ±`search_nm`.
        """
        count = search_steps(search_nm, self.pixel_nm)
        points, steps = self._pixels(points_nm), self._pixels(normals) * (search_nm / count)
        found = _crossings(self.coefficients, points, steps, count, np.array(levels, float, ndmin=1), tone)
        return found * np.float32(search_nm)

    def extremes(self, boxes_nm: Floats, tone: int) -> Floats:
        """The highest value in each box (x0, y0, x1, y1), or for tone −1 the lowest."""
        return _extremes(self.coefficients, self._pixels(boxes_nm).reshape(-1, 4), tone)

    def _pixels(self, points_nm: ArrayLike) -> Floats:
        return np.ascontiguousarray(np.asarray(points_nm, np.float64).reshape(-1, 2) / self.pixel_nm)


def search_steps(search_nm: float, pixel_nm: float) -> int:
    """In how many steps a contour is sought to each side of a point."""
    return max(_SEARCH_STEPS, math.ceil(search_nm / (_LONGEST_STEP * pixel_nm)))


@lru_cache(maxsize=4)
def interpolation(shape: tuple[int, int]) -> Floats:
    """The filter on a half spectrum that makes a spline on a grid twice as fine pass through the samples."""
    along_y, along_x = (
        3 / (2 + np.cos(np.pi * f)) * (abs(f) < 0.5) for f in (fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]))
    )
    return np.outer(along_y / shape[0], along_x / shape[1]).astype(np.float32)


def spline_of(pixels: Floats, pixel_nm: float, gain: Floats) -> Image:
    """Band-limited samples as a spline on a grid twice as fine. The gain is `interpolation`, times any filter."""
    return Image(fourier.refined(fourier.real_forward(pixels) * gain), pixel_nm / 2)


def weights_on_pixels(
    points_nm: Floats, weights: Floats, shape: tuple[int, int], pixel_nm: float, gain: Floats
) -> Floats:
    """The adjoint of `spline_of(...).at(points)`: the weight that each pixel carries."""
    spread = _spread_points(points_nm / (pixel_nm / 2), weights, 2 * shape[0], 2 * shape[1])
    return fourier.real_backward(fourier.low_band(spread) * gain)


def _spline_weights(places: Floats, period: int) -> tuple[Ints, Floats]:
    """(n, 4): the coefficients of a periodic cubic B-spline that count at some places, and their weights."""
    knots = np.floor(places).astype(np.int64)[:, None] + np.arange(-1, 3)
    away = np.abs(places[:, None] - knots)
    return knots % period, (((2 - away) ** 3 - 4 * (1 - away).clip(0) ** 3) / 6).astype(np.float32)


@compiled
def _on_grid(coefficients: Floats, rows: Ints, up: Floats, columns: Ints, across: Floats) -> Floats:
    """Along x, once for each row of coefficients that counts, and then along y."""
    lines, is_read = np.empty((len(coefficients), len(columns)), np.float32), np.zeros(len(coefficients), np.bool_)
    values = np.zeros((len(rows), len(columns)), np.float32)
    for j in range(len(rows)):
        for k in range(4):
            row, weight = rows[j, k], up[j, k]
            if not is_read[row]:
                is_read[row] = True
                for i in range(len(columns)):
                    total = np.float32(0)
                    for m in range(4):
                        total += across[i, m] * coefficients[np.uint64(row), np.uint64(columns[i, m])]
                    lines[row, i] = total
            for i in range(len(columns)):
                values[j, i] += weight * lines[row, i]
    return values


@compiled
def _sampled(coefficients: Floats) -> Floats:
    rows, columns = coefficients.shape
    values, line = np.empty_like(coefficients), np.empty(columns + 2, np.float32)
    for j in range(rows):
        below, here, above = coefficients[j - 1], coefficients[j], coefficients[(j + 1) % rows]
        for i in range(columns):
            line[i + 1] = below[i] + above[i] + np.float32(4) * here[i]
        line[0], line[-1] = line[-2], line[1]
        for i in range(columns):
            values[j, i] = (line[i] + line[i + 2] + np.float32(4) * line[i + 1]) * np.float32(1 / 36)
    return values


@compiled
def _basis(t: float) -> tuple[float, float, float, float]:
    """Six times the weights of the four coefficients round a point `t` past the second."""
    u = 1 - t
    return u * u * u, 4 + t * t * (3 * t - 6), 4 + u * u * (3 * u - 6), t * t * t


@inlined
def _spline(coefficients: Floats, x: float, y: float) -> float:
    rows, columns = coefficients.shape
    if 1 <= x < columns - 2 and 1 <= y < rows - 2:
        i, j = int(x), int(y)
        return float(read_patch(coefficients, (j - 1) * columns + i - 1, columns, np.float32(x - i), np.float32(y - j)))
    return _spline_at_rim(coefficients, x, y)


@compiled
def _spline_at_rim(coefficients: Floats, x: float, y: float) -> float:
    rows, columns = coefficients.shape
    i, j = int(np.floor(x)), int(np.floor(y))
    wx, wy, total = _basis(x - i), _basis(y - j), 0.0
    for k in range(16):
        total += wy[k // 4] * wx[k % 4] * coefficients[(j - 1 + k // 4) % rows, (i - 1 + k % 4) % columns]
    return total * (1 / 36)


@compiled
def _at(coefficients: Floats, points: Floats) -> Floats:
    values = np.empty(len(points), np.float32)
    for n in range(len(points)):
        values[n] = _spline(coefficients, points[n, 0], points[n, 1])
    return values


@compiled
def _extremes(coefficients: Floats, boxes: Floats, tone: int) -> Floats:
    """The best of a grid of samples that takes in the centre lines, then a parabola's step along each axis."""
    found = np.empty(len(boxes))
    for n in range(len(boxes)):
        x0, y0, x1, y1 = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        columns, rows = 2 * max(1, int((x1 - x0) / 3.5)) + 1, 2 * max(1, int((y1 - y0) / 3.5)) + 1
        best, x, y = -np.inf, x0, y0
        for j in range(rows):
            for i in range(columns):
                u, v = x0 + (i + 0.5) * (x1 - x0) / columns, y0 + (j + 0.5) * (y1 - y0) / rows
                value = tone * _spline(coefficients, u, v)
                if value > best:
                    best, x, y = value, u, v
        for dx, dy in ((0.7, 0.0), (0.0, 0.7)):
            before, after = tone * _spline(coefficients, x - dx, y - dy), tone * _spline(coefficients, x + dx, y + dy)
            step = (after - before) / max(2 * (2 * best - before - after), abs(after - before) / 2, 1e-12)
            u, v = min(max(x + step * dx, x0), x1), min(max(y + step * dy, y0), y1)
            value = tone * _spline(coefficients, u, v)
            if value > best:
                best, x, y = value, u, v
        found[n] = tone * best
    return found


@compiled
def _spread_points(points_px: Floats, weights: Floats, rows: int, columns: int) -> Floats:
    """The adjoint of reading a spline at points: the weight that falls on each coefficient."""
    spread = np.zeros((rows, columns), np.float32)
    for n in range(len(weights)):
        i, j = int(np.floor(points_px[n, 0])), int(np.floor(points_px[n, 1]))
        s, t = points_px[n, 0] - i, points_px[n, 1] - j
        if 0 < i < columns - 2 and 0 < j < rows - 2:
            first, weight = (j - 1) * columns + i - 1, np.float32(weights[n])
            add_patch(spread, first, columns, np.float32(s), np.float32(t), weight, 0)
            continue
        wx, wy = _basis(s), _basis(t)
        i, j = (i + 2) % columns, (j + 2) % rows  # of the last coefficient; negative indices wrap
        for k in range(4):
            for m in range(4):
                spread[j - 3 + k, i - 3 + m] += weights[n] * wy[k] * wx[m] / 36
    return spread


@compiled
def _crossings(coefficients: Floats, points: Floats, steps: Floats, count: int, levels: Floats, tone: int) -> Floats:
    """Each crossing as a share of the search: the root of a parabola through the three samples nearest to it."""
    found, read = np.empty((len(levels), len(points)), np.float32), np.empty((len(points), 3), np.float32)
    for n in range(len(points)):  # a loop of its own, in which no branch waits for memory
        for step in range(-1, 2):
            x, y = points[n, 0] + step * steps[n, 0], points[n, 1] + step * steps[n, 1]
            read[n, step + 1] = _spline(coefficients, x, y)
    for k in range(len(levels)):
        for n in range(len(points)):
            prints = tone * (read[n, 1] - levels[k]) > 0
            way, step = 2 * prints - 1, 0
            behind, near, far = np.float64(read[n, 1 - way]), np.float64(read[n, 1]), np.float64(read[n, 1 + way])
            while (tone * (far - levels[k]) > 0) == prints and step < count:
                step += 1
                x, y = points[n, 0] + way * (step + 1) * steps[n, 0], points[n, 1] + way * (step + 1) * steps[n, 1]
                behind, near, far = near, far, np.float64(_spline(coefficients, x, y))
            slope, bend, gap = (far - behind) / 2, (far + behind) / 2 - near, levels[k] - near
            root = 2 * abs(gap) / (np.sqrt(max(slope**2 + 4 * bend * gap, 0)) - slope * way * tone) if gap else 0
            found[k, n] = way * (step + min(max(root, 0), 1)) / count if step < count else way
    return found

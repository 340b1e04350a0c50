"""The band-limited spectrum of rectilinear shapes, taken from their corners.

A rectilinear area is a signed sum of quadrants, one at each corner. Each corner is spread with a cubic B-spline on a
grid twice as fine as the image's; sums along both axes then give the area blurred by a quadratic B-spline, whose
transform, sinc³, is divided out. A move of a hundredth of a pixel still counts in full.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from fullchip.arrays import Complexes, Floats
from fullchip.jit import compiled
from fullchip.layout.polygons import Polygons


def corners_of(polygons: Polygons, unit_nm: float, bias_nm: float = 0.0) -> tuple[Floats, Floats]:
    """Each vertex in nm, with every edge moved outward by `bias_nm`, and the sign of its quadrant."""
    normals, before = polygons.normals, polygons.preceding
    if (normals[:, 0] * normals[:, 1] != 0).any():
        raise ValueError("only rectilinear shapes can be imaged")
    upright = abs(normals[:, 0])
    return polygons.vertices * unit_nm + bias_nm * (normals + normals[before]), upright[before] - upright


def area_spectrum(corners_px: Floats, signs: Floats, shape: tuple[int, int]) -> Complexes:
    """The Fourier coefficients [y, x], in FFT order, of the area with these corners on a periodic grid."""
    rows, columns = shape
    covered = _blurred_area(np.ascontiguousarray(2 * corners_px), signs, 2 * rows, 2 * columns)
    half = fft.fft(fft.rfft(covered, axis=1)[:, : columns // 2 + 1], axis=0)
    half = np.concatenate([half[: rows // 2], half[-rows // 2 :]])
    half *= _sharpening(shape)
    mirrored = np.roll(half[::-1, columns // 2 - 1 : 0 : -1], 1, 0).conj()
    return np.hstack([half, mirrored])


@lru_cache(maxsize=4)
def _sharpening(shape: tuple[int, int]) -> Floats:
    fy, fx = fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])
    factor = np.outer(np.sinc(fy / 2) ** -3 * (abs(fy) < 0.5), np.sinc(fx / 2) ** -3 * (fx < 0.5))
    return (factor / (4 * shape[0] * shape[1])).astype(np.float32)


@compiled
def _blurred_area(corners: Floats, signs: Floats, rows: int, columns: int) -> Floats:
    margin = 8  # shapes may stand out this far, and wrap round; what lies farther is cut
    steps = np.zeros((rows + 2 * margin, columns + 2 * margin), np.float32)
    weights, first = np.empty((2, 4)), np.empty(2, np.int64)
    for corner in range(len(signs)):
        for axis in range(2):
            position = min(max(corners[corner, axis] + margin + 0.5, 1.0), steps.shape[1 - axis] - 3.0)
            first[axis] = int(position) - 1
            t = position - int(position)
            weights[axis, 0], weights[axis, 3] = (1 - t) ** 3 / 6, t**3 / 6
            weights[axis, 1] = 2 / 3 - t * t + t**3 / 2
            weights[axis, 2] = 1 - weights[axis, 0] - weights[axis, 1] - weights[axis, 3]
        for j in range(4):
            for i in range(4):
                steps[first[1] + j, first[0] + i] += signs[corner] * weights[1, j] * weights[0, i]

    covered, below = np.zeros((rows, columns), np.float32), np.zeros(steps.shape[1])
    for j in range(steps.shape[0]):
        line, total, column = covered[(j - margin) % rows], 0.0, columns - margin
        for i in range(steps.shape[1]):
            below[i] += steps[j, i]
            total += below[i]
            line[column] += total
            column = column + 1 if column + 1 < columns else 0
    return covered

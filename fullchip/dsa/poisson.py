"""The long-range term of the phase field: −∇·(m∇ψ) = m·source, with no flux through the wall.

ψ is far smoother than the field, so it is solved for on cubic B-splines several pixels wide (Galerkin's method). That
leaves a small banded matrix, and a solve costs about as much as a few sweeps over the pixels.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dpbtrs

from fullchip.arrays import Floats

_OVERLAP = 3  # splines to each side that share pixels with one
_RIDGE = 1e-8  # holds the splines outside the guide, and the constant that ψ is free to gain


class Poisson:
    """For one guide, whose indicator `m` is [y, x]."""

    def __init__(self, m: Floats, pixel_nm: float, knot_nm: float) -> None:
        self._m = m
        (self._y, y_values, y_slopes), (self._x, x_values, x_slopes) = (
            _splines(count, pixel_nm, knot_nm) for count in m.shape
        )
        rows, columns = self._y.shape[1], self._x.shape[1]
        ahead = slice(_OVERLAP * columns, None)  # the matrix is symmetric
        pairs = (y_slopes.T @ m @ x_values[:, ahead] + y_values.T @ m @ x_slopes[:, ahead]).reshape(
            2 * _OVERLAP + 1, rows, _OVERLAP + 1, columns
        )
        band = np.zeros((_OVERLAP * rows + _OVERLAP + 1, columns * rows))  # unknowns run along y first
        for dx in range(_OVERLAP + 1):
            for dy in range(-_OVERLAP if dx else 0, _OVERLAP + 1):
                band[dx * rows + dy] += pairs[dy + _OVERLAP, :, dx].T.ravel()
        band[0] += _RIDGE
        self._factor = np.asfortranarray(cholesky_banded(band, lower=True, check_finite=False))

    def potential(self, source: Floats) -> Floats:
        """ψ. The source's mean in the guide must be 0."""
        load = self._y.T @ (self._m * source) @ self._x
        weights = dpbtrs(self._factor, load.ravel("F"), lower=True)[0].reshape(load.shape, order="F")
        potential: Floats = self._y @ weights @ self._x.T
        return potential


@lru_cache(maxsize=64)
def _splines(count: int, pixel_nm: float, knot_nm: float) -> tuple[Floats, Floats, Floats]:
    """Along one axis: the splines [pixel, spline], and their and their slopes' products with each neighbour's."""
    places = np.arange(count) * pixel_nm
    number = int(places[-1] / knot_nm) + _OVERLAP + 1
    splines = BSpline(knot_nm * np.arange(-_OVERLAP, number + 1), np.eye(number), _OVERLAP)

    def products(values: Floats) -> Floats:
        padded = np.pad(values, [(0, 0), (_OVERLAP, _OVERLAP)])
        return np.hstack([values * padded[:, shift : shift + number] for shift in range(2 * _OVERLAP + 1)])

    return splines(places), products(splines(places)), products(splines(places, nu=1))

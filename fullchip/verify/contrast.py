"""How sharp the image is along gauges.

A gauge is its middle and the vector across the drawn shape, from edge to edge: rows (n, 2), in nm.
"""

import numpy as np

from fullchip.arrays import Floats
from fullchip.litho.image import Image

_STEP = 0.01  # of the drawn width, to each side of an edge
_DARKEST = 1e-9  # an image may dip below 0 by rounding


def nils(image: Image, middles_nm: Floats, across_nm: Floats) -> Floats:
    """The normalised image log slope: the drawn width times the slope of ln I, as the mean of both drawn edges."""
    inner, outer = (_along(image, middles_nm, across_nm, np.array([-at, at])) for at in (0.5 - _STEP, 0.5 + _STEP))
    slopes: Floats = np.mean(abs(inner - outer) / (inner + outer), axis=0) / _STEP
    return slopes


def contrast(image: Image, middles_nm: Floats, across_nm: Floats) -> Floats:
    """(highest − lowest) / (highest + lowest), over the shape and one drawn width to each side of it."""
    profiles = _along(image, middles_nm, across_nm, np.linspace(-1.5, 1.5, 61))
    ratios: Floats = np.ptp(profiles, axis=0) / (profiles.max(0) + profiles.min(0))
    return ratios


def _along(image: Image, middles_nm: Floats, across_nm: Floats, shares: Floats) -> Floats:
    """(shares, n)."""
    return np.array([image.at(middles_nm + share * across_nm) for share in shares]).clip(_DARKEST)

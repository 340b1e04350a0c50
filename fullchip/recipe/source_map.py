"""A freeform source: a square of intensities, top row first, whose outermost pixels are centred on σ = ±1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fullchip.arrays import Floats, Ints

LARGEST_SIDE = 513  # pixels; the model samples the source no finer
_STRAY_SHARE = 0.01  # of the light, which may lie outside the pupil


def map_of(rows: Sequence[str]) -> Floats:
    """The map that a recipe holds."""
    try:
        return np.array([row.split() for row in rows], float)
    except ValueError:
        raise ValueError("pixels must be rows of equally many numbers, with spaces between them") from None


def rows_of(pixels: Floats) -> list[str]:
    """The map as a recipe holds it, with a peak of 1."""
    return [" ".join(f"{value:.5g}" for value in row) for row in (pixels / pixels.max() + 0.0).tolist()]


def map_keys(pixels: Floats) -> dict[str, Any]:
    """The keys of `[source]` that describe a map."""
    sigma_out = float(radii(pixels)[pixels > 0].max().clip(0.01, 1).round(4))
    return {"shape": "freeform", "sigma_out": sigma_out, "pixels": rows_of(pixels)}


def sigmas(side: int) -> Floats:
    """The σ of the pixels' centres along an axis, rising."""
    return np.arange(1 - side, side, 2) / (side - 1)


def radii(pixels: Floats | Ints) -> Floats:
    """The σ of each pixel's centre."""
    sigma = sigmas(len(pixels))
    distances: Floats = np.hypot(sigma, sigma[:, None])
    return distances


def check_map(pixels: Floats) -> None:
    """Raises ValueError, with the cause, for what cannot be a source."""
    if pixels.ndim != 2 or pixels.shape[0] != pixels.shape[1] or not 3 <= len(pixels) <= LARGEST_SIDE:
        size = " x ".join(map(str, pixels.shape))
        raise ValueError(f"the map is {size}; give a square of intensities, 3 to {LARGEST_SIDE} a side")
    if not np.isfinite(pixels).all() or pixels.min() < 0:
        raise ValueError("the map holds negative or missing values; give intensities alone, without coordinates")
    if not pixels.any():
        raise ValueError("the map is dark everywhere; give intensities above 0 where the source is lit")
    if (stray := pixels[radii(pixels) > 1 + 1e-9].sum() / pixels.sum()) > _STRAY_SHARE:
        raise ValueError(
            f"{100 * stray:.0f} % of the map's light lies outside the pupil; it must span sigma -1 to 1, "
            "bright on a background of 0"
        )

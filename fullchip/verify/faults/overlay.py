"""The prints of a split layer's masks, added up: in register, and with one mask displaced against the others."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from fullchip.arrays import Floats
from fullchip.verify.faults.prints import Prints

_DIRECTIONS = 8


def united(by_mask: Sequence[Prints]) -> Prints:
    """Each mask has its own focus and dose, so all may be at their extremes at once."""
    return reduce(_added, by_mask)


def under_overlay(by_mask: Sequence[Prints], overlay_nm: float) -> Iterator[Prints]:
    """Each mask but the first is displaced in turn, in eight directions. So every two lie off by the whole overlay."""
    for number in range(1, len(by_mask) if overlay_nm else 0):
        moving, still = by_mask[number], united([*by_mask[:number], *by_mask[number + 1 :]])
        for angle in np.arange(_DIRECTIONS) * 2 * math.pi / _DIRECTIONS:
            by = overlay_nm / moving.raster.pixel_nm * np.array([math.sin(angle), math.cos(angle)])
            printed, unprinted = _displaced(moving.ever_printed, by), _displaced(moving.ever_unprinted, by)
            yield _added(still, moving._replace(ever_printed=printed, ever_unprinted=unprinted))


def _added(first: Prints, second: Prints) -> Prints:
    return Prints(
        first.raster,
        np.maximum(first.nominal, second.nominal),
        np.maximum(first.ever_printed, second.ever_printed),
        np.minimum(first.ever_unprinted, second.ever_unprinted),
        first.band_area_nm2 + second.band_area_nm2,
    )


def _displaced(field: Floats, by: Floats) -> Floats:
    """By pixels along y and x. What wraps round stays in the raster's margin."""
    for axis, pixels in enumerate(by.round(6).tolist()):
        if pixels:
            whole = math.floor(pixels)
            field = np.roll(field, whole, axis)
            field += np.float32(pixels - whole) * (np.roll(field, 1, axis) - field)
    return field

"""Choosing an integer unit, and arithmetic on boxes."""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from fullchip.layout.polygons import Box


def common_unit_nm(lengths_nm: Iterable[float]) -> float:
    """The largest length that divides them all: 0.1 and 0.25 give 0.05. Files store units with rounding noise."""
    exact = [Fraction(length).limit_denominator(10**6) for length in lengths_nm]
    return math.gcd(*(x.numerator for x in exact)) / math.lcm(*(x.denominator for x in exact))


def covering(box: Box, factor: int) -> Box:
    """The smallest box that holds this one, in a unit `factor` times as long."""
    return Box(box.x0 // factor, box.y0 // factor, -(-box.x1 // factor), -(-box.y1 // factor))


def refined(box: Box, factor: int) -> Box:
    """The same box in a unit `factor` times as short."""
    return Box(*(side * factor for side in box))


def hull(boxes: Iterable[Box]) -> Box:
    x0, y0, x1, y1 = zip(*boxes, strict=True)
    return Box(min(x0), min(y0), max(x1), max(y1))


def blocks_over(area: Box, side: int, needs_halving: Callable[[Box], bool]) -> Iterator[Box]:
    """Boxes that cover the area. Only empty ones stay larger than the side."""
    if max(area.width, area.height) <= side or not needs_halving(area):
        yield area
        return
    x, y = (area.x0 + area.x1) // 2, (area.y0 + area.y1) // 2
    is_wide = area.width > area.height
    for half in (area._replace(x1=x), area._replace(x0=x)) if is_wide else (area._replace(y1=y), area._replace(y0=y)):
        yield from blocks_over(half, side, needs_halving)

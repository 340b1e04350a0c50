"""The outlines of what a core prints, for pictures, for `contours.oas` and for the checks between layers."""

from collections.abc import Collection
from functools import reduce
from operator import and_, or_

import numpy as np

from fullchip.arrays import Floats
from fullchip.geometry.booleans import from_region, to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Mask, Polygons
from fullchip.geometry.thinning import without_repeats
from fullchip.geometry.window import Window
from fullchip.litho.exposure import NOMINAL, Exposure, positive_part
from fullchip.litho.process import Process

_SAMPLES = 4  # along a pixel of the simulator; a contour is straight between them


def samples_nm(box: Box, unit_nm: float, process: Process, samples: int = _SAMPLES) -> tuple[Floats, Floats]:
    """x and y of a fine grid from rim to rim of a box."""
    x0, y0, x1, y1 = np.array(box) * unit_nm
    x_nm, y_nm = (
        np.linspace(low, high, int(np.ceil((high - low) / process.pixel_nm * samples)) + 1)
        for low, high in ((x0, x1), (y0, y1))
    )
    return x_nm, y_nm


def print_outlines(window: Window, mask: Mask, process: Process) -> tuple[Polygons, Polygons]:
    """Over the core and a little beyond: the nominal print, and the PV band. With an etch, they are the etched ones."""
    exposure = process.printed(window, mask)
    grid = *samples_nm(window.core.grown(window.units(process.pixel_nm)), window.unit_nm, process), window.unit_nm
    most, least = (map(to_region, exposure.under(process.through_focus(way)).contours(*grid)) for way in (1, -1))
    return exposure.contours(*grid)[0], from_region(reduce(or_, most) - reduce(and_, least))


def envelopes(window: Window, mask: Mask, process: Process, ways: Collection[int]) -> dict[int, Polygons]:
    """Over the core, after the etch: what prints at every process corner (−1), nominally (0), or at any corner (1)."""
    parts, (x_nm, y_nm) = process.printed(window, mask).parts, samples_nm(window.core, window.unit_nm, process)

    def field(exposure: Exposure, way: int) -> Floats:
        latent = exposure.under(process.through_focus(way) if way else NOMINAL).latent_on(x_nm, y_nm)
        return exposure.after_etch(latent.max(0) if way > 0 else latent.min(0), x_nm, y_nm)

    x, y = x_nm / window.unit_nm, y_nm / window.unit_nm
    return {
        way: without_repeats(positive_part(x, y, reduce(np.maximum, (field(part, way) for part in parts))))
        for way in ways
    }

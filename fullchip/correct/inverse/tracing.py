"""From pixels to polygons."""

import contourpy
import numpy as np

from fullchip.arrays import Floats
from fullchip.layout.polygons import Polygons


def traced(pixels: Floats, pixel: float, least_area: float) -> Polygons:
    """The contours at one half, less the specks and pinholes. `pixel` and the area are in the polygons' unit."""
    generator = contourpy.contour_generator(z=np.pad(pixels, 1), fill_type=contourpy.FillType.OuterOffset)
    rings = []
    for points, offsets in zip(*generator.filled(0.5, 2), strict=True):
        shape = Polygons.from_rings(ring[:-1] for ring in np.split(np.rint((points - 1) * pixel), offsets[1:-1]))
        if (large := abs(shape.areas()) >= least_area)[0]:
            rings.append(shape.selected(large))
    return Polygons.joined(rings)

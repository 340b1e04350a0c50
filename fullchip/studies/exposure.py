"""One exposure of a region: its image on a fine grid, and the outline of what prints."""

import contourpy
import numpy as np

from fullchip.arrays import Floats
from fullchip.layout.polygons import Mask, Polygons
from fullchip.layout.window import Window
from fullchip.litho.imaging import Imager
from fullchip.litho.model import LithoModel

_SAMPLES = 4  # along a pixel of the model; the contour is straight between them


def core_images(window: Window, mask: Mask, model: LithoModel) -> tuple[Floats, Floats, Floats, Floats]:
    """x and y in nm, from rim to rim of the core, and there the aerial and the developed image [y, x] of the mask."""
    x0, y0, x1, y1 = np.array(window.core) * window.unit_nm
    x_nm, y_nm = (
        np.linspace(low, high, int(np.ceil((high - low) / model.pixel_nm * _SAMPLES)) + 1)
        for low, high in ((x0, x1), (y0, y1))
    )
    points = np.stack(np.meshgrid(x_nm, y_nm), axis=-1)
    imager = Imager(model, window.size_nm)
    intensity = imager.intensity(imager.mask_spectrum(mask, window.unit_nm))
    aerial, developed = (
        image.at(points).reshape(points.shape[:2]) for image in (imager.aerial(intensity), imager.developed(intensity))
    )
    return x_nm, y_nm, aerial, developed


def positive_part(x: Floats, y: Floats, field: Floats) -> Polygons:
    """Where a field [y, x] is above 0, with vertices rounded to whole units of x and y."""
    tracer = contourpy.contour_generator(x, y, field, fill_type="ChunkCombinedOffsetOffset")  # holes follow hulls
    (points,), (offsets,), _ = tracer.filled(0, np.inf)  # type: ignore[misc]
    if points is None or offsets is None:
        return Polygons.from_rings([])
    closing = offsets[1:].astype(np.int64) - 1  # each ring repeats its first point
    vertices = np.delete(points, closing, axis=0).round().astype(np.int32)
    return Polygons(vertices, offsets.astype(np.int64) - np.arange(len(offsets)))

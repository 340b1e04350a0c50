"""How far the nominal print parts from the drawing where there is no site, beyond the rounding of corners."""

import numpy as np

from fullchip.arrays import Bools, Floats
from fullchip.jit import compiled
from fullchip.metrology.discs import Discs
from fullchip.metrology.tolerances import excess_nm, tolerances_at
from fullchip.recipe.settings import Recipe
from fullchip.verify.faults.prints import Prints
from fullchip.verify.hotspots.findings import Finding, Hotspots
from fullchip.verify.statistics.samples import Samples


def outline_errors(prints: Prints, discs: Discs, recipe: Recipe) -> Samples:
    """How deep the print cuts into each disc: negative in a shape, positive in a space, and 0 where it keeps out."""
    raster = prints.raster
    centres, radii = (discs.centre_nm - raster.first_nm) / raster.pixel_nm, discs.radius_nm / raster.pixel_nm
    farthest = recipe.verify.corner_radius_nm / raster.pixel_nm
    depths_nm = _intrusions(prints.nominal, centres, radii, discs.in_shape, farthest) * raster.pixel_nm
    return Samples(np.where(discs.in_shape, -depths_nm, depths_nm), discs.centre_nm)


def outline_hotspots(errors: Samples, discs: Discs, prints: Prints, recipe: Recipe) -> Hotspots:
    """The discs that the print enters too far, each boxed with its probe."""
    suspect = abs(errors.values) > recipe.limits.outline_nm
    errors_nm, discs = errors.values[suspect], discs[suspect]
    tolerances_nm = tolerances_at(discs.probe_nm, prints.raster.window, recipe)
    boxes_nm = np.hstack([extreme(discs.probe_nm, discs.centre_nm) for extreme in (np.minimum, np.maximum)])
    found = Hotspots.of(Finding.OUTLINE_LIMIT, boxes_nm, abs(errors_nm))
    return found[excess_nm(errors_nm, tolerances_nm) > recipe.limits.outline_nm]


@compiled
def _intrusions(latent: Floats, centres: Floats, radii: Floats, in_shape: Bools, farthest: float) -> Floats:
    """In pixels. Where even the centre has the wrong tone, the contour is sought up to `farthest` from it."""
    rows, columns = latent.shape
    depths = np.zeros(len(radii))
    for n in range(len(radii)):
        x, y = min(max(centres[n, 0], 0.0), columns - 1.001), min(max(centres[n, 1], 0.0), rows - 1.001)
        i, j = int(x), int(y)
        u, v = x - i, y - j
        low, high = (1 - u) * latent[j, i] + u * latent[j, i + 1], (1 - u) * latent[j + 1, i] + u * latent[j + 1, i + 1]
        is_right = ((1 - v) * low + v * high > 0) == in_shape[n]
        reach = radii[n] if is_right else farthest
        square = reach**2
        for j in range(max(int(y - reach), 0), min(int(y + reach) + 1, rows - 1)):
            row, one = np.uint64(j), np.uint64(1)  # so that no index is checked
            for i in range(max(int(x - reach), 0), min(int(x + reach) + 1, columns - 1)):
                k = np.uint64(i)
                here, right, above = latent[row, k], latent[row, k + one], latent[row + one, k]
                if (here > 0) != (right > 0):
                    square = min(square, (i + here / (here - right) - x) ** 2 + (j - y) ** 2)
                if (here > 0) != (above > 0):
                    square = min(square, (i - x) ** 2 + (j + here / (here - above) - y) ** 2)
        depths[n] = radii[n] - np.sqrt(square) if is_right else radii[n] + np.sqrt(square)
    return depths

"""The images that single groups of a source's pixels make of some masks, on one periodic grid."""

from collections.abc import Iterator, Sequence

import numpy as np

from fullchip.arrays import Complexes, Floats
from fullchip.litho.imaging.fused import grid
from fullchip.litho.optics.abbe import SourceGroups

_LIT_RADIUS = 0.5  # cycles a pixel: the pupil's radius is a quarter, and the source shifts it by no more than that


def group_intensities(
    groups: SourceGroups, spectra: Sequence[Complexes], quadrature: float, focus_nm: float
) -> Iterator[list[Floats]]:
    """For each group in turn, every mask's intensity [y, x]. The masks share each filter, which is the slow part."""
    pictures, shape = max(map(len, spectra)), (spectra[0].shape[1], spectra[0].shape[2])
    used, on, strips = pictures + bool(quadrature), grid.Grid(shape, shape), []
    for spectrum in spectra:
        padded = np.pad(spectrum, [(0, pictures + 1 - len(spectrum)), (0, 0), (0, 0)])
        padded[-1, 0, 0] = quadrature
        strips.append(grid.split(padded[:used]))
    for group in range(len(groups)):
        totals = [on.new_pixels() for _ in strips]
        for kernel in groups.kernels(group, focus_nm, pictures):
            made = grid.filter_of(kernel[:used], shape, _LIT_RADIUS)
            for mask, total in zip(strips, totals, strict=True):
                on.convolve(mask, made, total)
        yield [on.ordered(total) for total in totals]

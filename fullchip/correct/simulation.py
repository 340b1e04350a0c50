"""Images during correction, made cheap by an intensity difference map (Awad et al.).

The weak kernels answer only to the mask's coarse layout, which correction hardly changes. Their share of the image is
stored as a map, and between its renewals an image costs only the few strongest kernels.
"""

import time

from fullchip.arrays import Complexes, Floats
from fullchip.litho.image import Image
from fullchip.litho.imaging import Imager
from fullchip.recipe.settings import Opc


class Simulator:
    """The images of a mask that changes a little at a time."""

    def __init__(self, imager: Imager, opc: Opc) -> None:
        self.imager = imager
        self.seconds = 0.0
        self._opc = opc
        self._maps: dict[int, Floats] = {}

    def renews(self, iteration: int) -> bool:
        """Whether the map is made anew. Renewals count back from the end, so that the last map is a fresh one."""
        opc, left = self._opc, self._opc.iterations - iteration
        if not opc.difference_map:
            return False
        return iteration == 0 or (opc.map_every > 0 and (left - LAST) % opc.map_every == 0 and iteration > 1)

    def spectrum(self, corners_nm: Floats, signs: Floats) -> Complexes:
        start = time.thread_time()
        spectrum = self.imager.spectrum_of_corners(corners_nm, signs)
        self.seconds += time.thread_time() - start
        return spectrum

    def image(self, spectrum: Complexes, iteration: int, plane: int = 0) -> Image:
        start, opc, imager = time.thread_time(), self._opc, self.imager
        if opc.difference_map:
            if self.renews(iteration) or plane not in self._maps:
                self._maps[plane] = imager.intensity(spectrum, plane, opc.fast_kernels, opc.map_kernels or None)
            image = imager.developed(imager.intensity(spectrum, plane, 0, opc.fast_kernels) + self._maps[plane])
        else:
            image = imager.image(spectrum, plane)
        self.seconds += time.thread_time() - start
        return image


LAST = 2

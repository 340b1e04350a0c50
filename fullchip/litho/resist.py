"""The resist: a linear filter on the intensity, ahead of the threshold."""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Floats


@dataclass(frozen=True)
class Spread:
    """Shares of the exposure that act over a longer range than the blur. A negative one sharpens, like a quencher."""

    ranges_nm: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()

    def gain(self, along_y: Floats, along_x: Floats) -> Floats:
        """The filter [y, x] at frequencies in cycles per nm. It is 1 at zero, so a clear mask still gives 1."""
        gain = np.full((len(along_y), len(along_x)), 1.0 - sum(self.shares))
        for range_nm, share in zip(self.ranges_nm, self.shares, strict=True):
            gain += np.outer(share * gaussian(along_y, range_nm), gaussian(along_x, range_nm))
        return gain


def gaussian(frequencies: Floats, deviation: float) -> Floats:
    """The transform of a Gaussian of unit area."""
    gain: Floats = np.exp(-2 * (np.pi * deviation * frequencies) ** 2)
    return gain

"""The illuminator: where its light comes from, and how that light is polarized."""

import numpy as np

from fullchip.arrays import Floats
from fullchip.recipe.lithography import Source
from fullchip.recipe.source_map import map_of

POLES = {"dipole": 2, "quadrupole": 4}


def disc(radius: float, sigma: Floats) -> Floats:
    """The share of each pixel [y, x] that a centred disc covers, on a grid whose axes are both `sigma`."""
    share: Floats = np.clip((radius - np.hypot(sigma, sigma[:, None])) / (sigma[1] - sigma[0]) + 0.5, 0, 1)
    return share


def brightness(source: Source, sigma: Floats) -> Floats:
    """The source's intensity [y, x], which sums to 1."""
    if source.shape == "freeform":
        lit: Floats = _resampled(map_of(source.pixels)[::-1], sigma) * disc(1, sigma)
        return lit / float(lit.sum())
    lit = disc(source.sigma_out, sigma)
    if source.shape != "conventional" and source.sigma_in > 0:
        lit = lit - disc(source.sigma_in, sigma)
    if source.shape in POLES:
        period, opening = 2 * np.pi / POLES[source.shape], np.radians(source.pole_opening_deg)
        azimuth = np.arctan2(sigma[:, None], sigma) - np.radians(source.pole_angle_deg)
        off_pole = abs((azimuth + period / 2) % period - period / 2)
        pixels_per_radian = np.hypot(sigma, sigma[:, None]) / (sigma[1] - sigma[0])
        if opening < period:
            lit = lit * np.clip((opening / 2 - off_pole) * pixels_per_radian + 0.5, 0, 1)
    return lit / float(lit.sum())


def radii_at(source: Source, shares: Floats) -> Floats:
    """The radii within which these shares of the source's light lie."""
    sigma = np.linspace(-1.02, 1.02, 103)
    radii, light = np.hypot(sigma, sigma[:, None]).ravel(), brightness(source, sigma).ravel()
    order = np.argsort(radii)
    return np.interp(shares, light[order].cumsum(), radii[order]).clip(0, 1)


def is_symmetric(source: Source) -> bool:
    """Whether half a turn leaves the source as it is."""
    if source.shape != "freeform":
        return True
    pixels = map_of(source.pixels)
    return bool(np.array_equal(pixels, pixels[::-1, ::-1]))


def coherency(polarization: str, sigma: Floats) -> Floats:
    """The coherency matrix [p, q, y, x] of each source point, with trace 1. Scalar light has one component."""
    ones = np.ones((len(sigma), len(sigma)))
    if polarization == "scalar":
        return ones[None, None]
    unpolarized: Floats = np.eye(2)[:, :, None, None] * ones / 2
    if polarization == "unpolarized":
        return unpolarized
    if polarization != "azimuthal":
        near_y_axis = (1 + np.sign(abs(sigma[:, None]) - abs(sigma))) / 2
        along_x = {"x": ones, "y": 0 * ones, "xy": near_y_axis}[polarization]
        return np.array([[along_x, 0 * ones], [0 * ones, 1 - along_x]])
    azimuth = np.arctan2(sigma[:, None], sigma)
    jones = np.array([-np.sin(azimuth), np.cos(azimuth)])
    on_axis = np.hypot(sigma, sigma[:, None]) == 0
    return np.where(on_axis, unpolarized, jones[:, None] * jones)


def _resampled(pixels: Floats, sigma: Floats) -> Floats:
    """Evenly lit squares, whose centres span −1 to 1, shared out by area among the pixels of `sigma`."""
    theirs, ours = 2 / (len(pixels) - 1), sigma[1] - sigma[0]
    apart = abs(sigma[:, None] - np.linspace(-1, 1, len(pixels)))
    overlap = ((theirs + ours) / 2 - apart).clip(0, min(theirs, ours))
    shared: Floats = overlap @ pixels @ overlap.T
    return shared

"""The lens: what becomes of a plane wave on its way from the mask into the resist."""

import numpy as np

from fullchip.arrays import Complexes, Floats
from fullchip.recipe.settings import Optics


def transfer(optics: Optics, resist_index: float, sigma: Floats) -> Floats:
    """The field [component in the resist, polarization at the mask, y, x] in focus, before the aperture cuts it."""
    rho = _rho(optics, sigma)
    if optics.polarization == "scalar":
        return np.ones((1, 1, *rho.shape))
    azimuth = np.arctan2(sigma[:, None], sigma)
    radial, across = np.array([np.cos(azimuth), np.sin(azimuth)]), np.array([-np.sin(azimuth), np.cos(azimuth)])
    sine = rho / resist_index
    cosine = np.sqrt(1 - sine**2)
    # The part across the plane of incidence is kept; the part in it tilts with the ray.
    lateral = across[:, None] * across + cosine * radial[:, None] * radial
    field: Floats = np.concatenate([lateral, -sine * radial[None]])
    radiometry: Floats = ((1 - (rho / optics.reduction) ** 2) / cosine**2) ** 0.25
    return field * radiometry


def defocus(optics: Optics, focus_nm: float, sigma: Floats) -> Complexes:
    """The phase factor [y, x] of an image plane `focus_nm` away from best focus."""
    index = optics.immersion_index
    path_nm = focus_nm * (np.sqrt(index**2 - _rho(optics, sigma) ** 2) - index)
    phase: Complexes = np.exp(2j * np.pi * path_nm / optics.wavelength_nm)
    return phase


def _rho(optics: Optics, sigma: Floats) -> Floats:
    rho: Floats = optics.na * np.minimum(np.hypot(sigma, sigma[:, None]), 1)
    return rho

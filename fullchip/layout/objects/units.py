"""The database unit for shapes whose coordinates are floats."""

import logging
from collections.abc import Sequence

import numpy as np

from fullchip.arrays import Floats
from fullchip.errors import InputError
from fullchip.layout.read.limits import COORDINATE

_UNITS_NM = (1, 0.5, 0.25, 0.125, 0.1, 0.05, 0.025, 0.01, 0.005, 0.001)
_ROUNDED_NM = (0.01, 0.05, 0.25, 1)  # for shapes that lie on none of those: the first that reaches them all
_NOISE_NM = 1e-5  # what sums of floats leave
_ROOM = 0.99  # of the range of coordinates; windows reach past the shapes


def unit_nm_for(lengths_um: Floats, reach_um: float, what: str, given_nm: float | None = None) -> float:
    """The coarsest unit that holds all the lengths, unless the layout has its own. Any rounding gives a notice."""
    if not (np.isfinite(lengths_um).all() and np.isfinite(reach_um)):
        raise InputError(f"{what} has a coordinate that is NaN or infinite; give finite ones, in um")
    lengths_nm = 1000 * np.unique(lengths_um).astype(float)

    def reaching(units_nm: Sequence[float]) -> list[float]:
        return [unit for unit in ([given_nm] if given_nm else units_nm) if 1000 * reach_um <= _ROOM * COORDINATE * unit]

    def moved_nm(unit_nm: float) -> float:
        return float(abs(lengths_nm - np.rint(lengths_nm / unit_nm) * unit_nm).max(initial=0))

    if not (rounded := reaching(_ROUNDED_NM)):
        most_um = _ROOM * COORDINATE * (given_nm or _ROUNDED_NM[-1]) / 1000
        raise InputError(
            f"{what} reaches {reach_um:.4g} um from the origin, and the limit is {most_um:.4g}; "
            "check that its coordinates are in um, or move it nearer"
        )
    if exact := [unit for unit in reaching(_UNITS_NM) if moved_nm(unit) <= _NOISE_NM]:
        return exact[0]
    logging.getLogger("fullchip").warning(
        f"Notice: {what} is rounded to a unit of {rounded[0]:g} nm, "
        f"which moves a coordinate by at most {moved_nm(rounded[0]):.2g} nm"
    )
    return rounded[0]

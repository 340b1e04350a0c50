"""The sources that an illuminator can make, and the search among them for the one with the best forecast."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize

from fullchip.arrays import Floats, Ints
from fullchip.errors import InputError
from fullchip.litho.optics.source import POLES, brightness
from fullchip.recipe.lithography import Source
from fullchip.recipe.source_map import map_keys, map_of, radii, sigmas
from fullchip.studies.source.forecast import Forecast

SHAPES = ("freeform", "annular", "dipole", "quadrupole")
SYMMETRIES = ("point", "mirror", "square")  # a half turn; both axes; both axes and both diagonals

_SIDE = 25  # pixels of a map
_PITCH = 2 / (_SIDE - 1)
_DOSES = (0.88, 1.12)  # as far as a forecast is trusted
_ROUGHNESS_PRICE = 0.02  # without it, lone pixels fit the chance places of the assists
_THINNEST = 0.1  # ring, in σ
_NARROWEST_DEG = 15  # pole
_GAIN = 200  # on the cost: the solver's first steps are as long as the gradient
_SPARE = 1.005  # of the fill, for rounding

Keys = dict[str, Any]  # of a recipe, dotted


@dataclass(frozen=True)
class Illuminator:
    shape: str
    symmetry: str
    least_fill: float
    most_sigma: float

    def __post_init__(self) -> None:
        for option, given, known in (("--shape", self.shape, SHAPES), ("--symmetry", self.symmetry, SYMMETRIES)):
            if given not in known:
                raise InputError(f"{option} {given}: give {', '.join(known[:-1])} or {known[-1]}")
        if (self.shape, self.symmetry) == ("dipole", "square"):
            raise InputError("a dipole has no square symmetry; give --symmetry mirror, or --shape quadrupole")
        if not 0.3 <= self.most_sigma <= 1:
            raise InputError(f"--max-sigma {self.most_sigma:g}: give 0.3 to 1")
        widest = (self.groups >= 0).sum() * _PITCH**2 / np.pi if self.shape == "freeform" else self.most_sigma**2
        if not 0.02 <= self.least_fill <= (most := np.floor(100 * widest / _SPARE) / 100):
            raise InputError(
                f"--min-fill {self.least_fill:g}: give a share of the pupil, from 0.02 to the {most:g} that "
                f"--max-sigma {self.most_sigma:g} leaves"
            )

    @cached_property
    def groups(self) -> Ints:
        """The map in which the pixels that the symmetry ties together have one number, and those out of reach −1."""
        index = np.arange(_SIDE**2).reshape(_SIDE, _SIDE)
        images = [index, index[::-1, ::-1]]
        images += [image[::-1] for image in images] * (self.symmetry != "point")
        images += [image.T for image in images] * (self.symmetry == "square")
        # A map's pixels lie within the limit. A standard shape also lights those that its rim runs through.
        reach = self.most_sigma - _PITCH / 2 if self.shape == "freeform" else min(self.most_sigma + _PITCH / 2, 0.995)
        first = np.where(radii(index) <= reach + 1e-9, np.min(images, 0), -1)
        groups: Ints = np.unique(first, return_inverse=True)[1].reshape(first.shape) - 1
        return groups

    def best(self, forecast: Forecast) -> tuple[Keys, float]:
        """The recipe's keys for the source, and its threshold."""
        return self._best_map(forecast) if self.shape == "freeform" else self._best_shape(forecast)

    @cached_property
    def _members(self) -> Floats:
        """[group, y, x]: 1 on its pixels."""
        return np.equal.outer(np.arange(self.groups.max() + 1), self.groups).astype(float)

    def _lit(self, source: Source) -> Floats:
        """The mean brightness of each group, with a peak of 1."""
        lit: Floats = np.tensordot(self._members, brightness(source, sigmas(_SIDE))[::-1]) / self._members.sum((1, 2))
        return lit / float(lit.max()) if lit.any() else lit + 1

    def _best_map(self, forecast: Forecast) -> tuple[Keys, float]:
        """The unknowns are each group's brightness, from 0 to 1, and last the dose."""
        areas = np.append(self._members.sum((1, 2)) * _PITCH**2 / np.pi, 0)
        steps = np.hstack([np.diff(self._members, axis=axis).reshape(len(self._members), -1) for axis in (1, 2)])
        roughness = steps @ steps.T * _ROUGHNESS_PRICE / self._members.sum() / self.least_fill

        def cost(x: Floats) -> float:
            return float(_GAIN * (forecast.cost(x[:-1], x[-1]) + x[:-1] @ roughness @ x[:-1]))

        def gradient(x: Floats) -> Floats:
            by_group, by_dose = forecast.gradient(x[:-1], x[-1])
            return np.append(_GAIN * (by_group + 2 * roughness @ x[:-1]), _GAIN * by_dose)

        fill = {"type": "ineq", "fun": lambda x: areas @ x - _SPARE * self.least_fill, "jac": lambda x: areas}
        start = np.append(self._lit(forecast.recipe.source).clip(0.01), 1)
        bounds, options = [(0, 1)] * (len(start) - 1) + [_DOSES], {"maxiter": 60, "ftol": 1e-4 * _GAIN}
        x = minimize(cost, start, jac=gradient, method="SLSQP", bounds=bounds, constraints=fill, options=options).x
        lit = (x[:-1].clip(0) / x[:-1].max()).round(2)
        lack = (self.least_fill - areas[:-1] @ lit) / (areas[:-1] @ (1 - lit) + 1e-12)  # if the solver stopped short
        lit = np.ceil(100 * (lit + max(lack, 0) * (1 - lit)) - 1e-9) / 100
        keys = map_keys(np.tensordot(lit, self._members, 1))
        return {f"source.{key}": value for key, value in keys.items()}, forecast.threshold(lit, x[-1])

    def _best_shape(self, forecast: Forecast) -> tuple[Keys, float]:
        """A coarse sweep, and then a descent on outer radius, the share of the ring that is lit, its width and dose."""
        poles = POLES.get(self.shape, 0)
        period_deg = 360 / max(poles, 1)
        angles = np.arange(0, period_deg, 15 if self.symmetry == "point" else period_deg / 2) if poles else [0.0]

        def source(x: Floats, angle_deg: float) -> Source:
            """Where the fill asks for it, the ring is widened, then the poles, and then the radius."""
            outer, share, width = x[:3]
            outer = max(outer, least := np.sqrt(_SPARE * self.least_fill))
            share = max(share, (least / outer) ** 2) if poles else 1
            inner = min(max(outer - width, 0), np.sqrt(max(outer**2 - least**2 / share, 0)))
            sectors = {"pole_angle_deg": angle_deg, "pole_opening_deg": share * period_deg} if poles else {}
            return Source.model_validate({"shape": self.shape, "sigma_in": inner, "sigma_out": outer} | sectors)

        def cost(x: Floats, angle_deg: float) -> float:
            return _GAIN / 100 * forecast.cost(self._lit(source(x, angle_deg)), x[3])

        bounds = [(0.2, self.most_sigma), (_NARROWEST_DEG / period_deg if poles else 1, 1), (_THINNEST, 1), _DOSES]
        sweep = product(np.linspace(*bounds[0], 8), np.unique(np.linspace(*bounds[1], 4)), (0.1, 0.25, 0.5), [1])
        start, angle_deg = min(product(map(np.array, sweep), angles), key=lambda trial: cost(*trial))
        x = minimize(cost, start, (angle_deg,), method="SLSQP", bounds=bounds, options={"eps": 2e-3, "ftol": 1e-4}).x
        best = source(x, angle_deg)
        keys = {"shape": self.shape, "pixels": [], "sigma_in": np.floor(1000 * best.sigma_in) / 1000}
        keys["sigma_out"] = min(np.ceil(1000 * best.sigma_out) / 1000, self.most_sigma)
        if poles:
            keys |= {"pole_angle_deg": float(angle_deg), "pole_opening_deg": np.ceil(10 * best.pole_opening_deg) / 10}
        return {f"source.{key}": value for key, value in keys.items()}, forecast.threshold(self._lit(best), x[3])


def pupil_fill(source: Source) -> float:
    """The share of the pupil that the source's light would cover if all of it were as bright as its peak."""
    if source.shape == "freeform":
        pixels = map_of(source.pixels)
        return float(pixels.sum() / pixels.max() * (2 / (len(pixels) - 1)) ** 2 / np.pi)
    share = min(POLES[source.shape] * source.pole_opening_deg / 360, 1) if source.shape in POLES else 1
    return share * (source.sigma_out**2 - (source.shape != "conventional") * source.sigma_in**2)

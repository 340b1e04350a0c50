"""The report's maps: colours that follow the recipe's limits, on axes in µm."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageColor

from fullchip.arrays import Bools, Floats
from fullchip.report.charts import round_values
from fullchip.report.review import Review, SetReview
from fullchip.report.summary import at_least, between_row

WITHIN = ("#7cc7b4", "#c4e2ac", "#fae38c")  # from the best to the limit
BEYOND = ("#ec6a48", "#c22b30", "#7d0f26")  # from the limit to the worst
UNJUDGED = ("#c6dbf5", "#6f9fdc", "#2b4f9e")  # of a quantity that has no limit

LEFT, TOP, WIDTH, HEIGHT = 62, 12, 600, 430  # the room for a map, in SVG coordinates
_MOST_STRETCH = 5  # a longer strip is drawn wider than it is
_LEAST_GOOD_DOF_NM = 100  # scaled

_TITLES = {
    "epe_nm": ("Greatest EPE", " nm"),
    "pv_band_nm": ("Widest PV band", " nm"),
    "dof_nm": ("Least DOF", " nm"),
    "meef": ("Greatest MEEF", ""),
    "shots_per_um2": ("Shot density", "/µm²"),
}


class Scale(NamedTuple):
    """The values at the ends of a colour bar. A limit lies in its middle, where the colours jump."""

    best: float
    worst: float
    limit: float | None = None

    def is_beyond(self, values: ArrayLike) -> Bools:
        """Where less is worse, 0 is beyond any limit."""
        known, limit = np.asarray(values), self.limit or 0
        return known > limit if self.best < self.worst else (known < limit) | (known <= 0)

    def picture(self, values: Floats) -> Image.Image:
        """One pixel a value [y, x], and clear where there is none."""
        known = np.nan_to_num(values)
        if self.limit is None:
            colours = _blend(UNJUDGED, known, self.best, self.worst)
        else:
            within, beyond = _blend(WITHIN, known, self.best, self.limit), _blend(BEYOND, known, self.limit, self.worst)
            colours = np.where(self.is_beyond(known)[..., None], beyond, within)
        return Image.fromarray(np.dstack([colours, 255 * ~np.isnan(values)]).astype(np.uint8)[::-1])

    @property
    def stops(self) -> str:
        """Those of a CSS gradient."""
        if self.limit is None:
            return ", ".join(UNJUDGED)
        return ", ".join([*WITHIN[:-1], f"{WITHIN[-1]} 50%", f"{BEYOND[0]} 50%", *BEYOND[1:]])


class Axes(NamedTuple):
    """A box of the chip, and the size of its frame in SVG coordinates."""

    bounds_um: tuple[float, ...]
    width: float
    height: float

    @classmethod
    def of(cls, bounds_um: Floats) -> "Axes":
        x0, y0, x1, y1 = bounds = tuple(bounds_um.tolist())
        aspect = min(max((x1 - x0) / (y1 - y0), 1 / _MOST_STRETCH), _MOST_STRETCH)
        height = min(HEIGHT, WIDTH / aspect)
        return cls(bounds, round(height * aspect, 1), round(height, 1))

    def ticks(self, axis: int) -> list[tuple[float, str]]:
        """How far each lies from the frame's left (axis 0) or from its top (1), and its text."""
        low, high = self.bounds_um[axis::2]
        ends, length = ((0, self.height)[::-1], self.height) if axis else ((0, self.width), self.width)
        values = next(some for steps in count(length // 60) if len(some := round_values(low, high, steps)) > 1)
        return [(round(float(np.interp(value, (low, high), ends)), 1), f"{value:z.9g}") for value in values]


class Map(NamedTuple):
    title: str
    found: str  # the worst on it, in words
    passed: bool | None  # whether all of it is within its limit; None if it has none
    axes: Axes
    picture: Image.Image
    scale: Scale | None = None
    unit: str = ""
    limit: str = ""  # in words
    marks: str | int = 0  # the number of the page's listing whose hotspots it marks, or a layer of the set


def maps_of(review: Review) -> list[Map]:
    """Of each quantity. One that has a limit has its map even if nothing was measured."""
    maps, checks = [], review.metrics["verdict"]["checks"]
    for key, (title, unit) in _TITLES.items():
        values = review.maps.get(key)
        if values is None or (np.isnan(values).all() and key not in checks):
            continue
        known = values[~np.isnan(values)]
        scale, limit = _scale(key, known.max(initial=0), review)
        worst = known.min(initial=np.inf) if key == "dof_nm" else known.max(initial=0)
        found = f"{worst:,.{0 if worst >= 100 or key == 'dof_nm' else 1}f}{unit}" if len(known) else "none measured"
        found = at_least(review.metrics, key, "min" if key == "dof_nm" else "max") + found
        is_good = key in checks and checks[key]["passed"] and not (checks[key]["waived"] or scale.is_beyond(worst))
        passed, axes = is_good if key in checks else None, Axes.of(review.maps["bounds_um"])
        maps.append(Map(title, found, passed, axes, scale.picture(values), scale, unit, limit))
    return maps


def maps_of_set(review: SetReview) -> list[Map]:
    """A bare one for each check that has hotspots. Then each layer's first that fails, or else its first."""
    maps, corners_um = [], [one.maps["bounds_um"].reshape(2, 2) for one in review.layers.values()]
    for number, (row, listing) in enumerate(zip(review.metrics["checks"], review.checks, strict=True)):
        if listing.groups:
            points_um = np.vstack([*corners_um, *(np.reshape(one.worst.box_um, (2, 2)) for one in listing.groups)])
            points_um = np.vstack([points_um, *(mark for one in listing.groups for mark in one.marks_um)])
            axes, bare = Axes.of(np.append(points_um.min(0), points_um.max(0))), Image.new("RGBA", (1, 1), "#80808020")
            maps.append(Map(listing.title, between_row(row)["worst"], False, axes, bare, marks=number))
    for name, layer in review.layers.items():
        own = min(maps_of(layer), key=lambda one: one.passed is not False)
        maps.append(own._replace(title=f"{own.title} of {name}", marks=name))
    return maps


def _scale(key: str, most: float, review: Review) -> tuple[Scale, str]:
    """With its limit in words."""
    if (limit := getattr(review.recipe.limits, key, None)) is None:
        return Scale(0, most), "no limit"
    words = f"limit {limit:g} nm"
    if key == "dof_nm":
        return Scale(max(1.5 * limit, _LEAST_GOOD_DOF_NM * review.recipe.scale), 0, limit), words
    if key == "epe_nm" and (rows := review.metrics["tolerances"]):
        tolerance_nm = max(row[side] for row in rows for side in ("inner_nm", "outer_nm"))
        limit, words = limit + tolerance_nm, f"{words} + tolerance {tolerance_nm:g} nm"
    return Scale(0, max(2 * limit, most), limit), words


def _blend(ramp: Sequence[str], values: Floats, first: float, last: float) -> Floats:
    """[y, x, channel]. A ramp of no length has its last colour."""
    shares = (values - first) / (last - first) if last != first else np.ones_like(values)
    channels = np.array([ImageColor.getrgb(colour) for colour in ramp]).T
    return np.dstack([np.interp(shares, np.linspace(0, 1, len(ramp)), channel) for channel in channels]).round()

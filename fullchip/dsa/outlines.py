"""The outlines among which a cluster's guide is sought: smooth ones, since the optics print no fine ripple.

An outline's direction turns once round along its length, and departs from an even turn by a short Fourier series.
"""

import numpy as np
import shapely
from scipy.sparse import csgraph

from fullchip.arrays import Floats
from fullchip.dsa.rings import area_and_centre, evenly_spread, sides
from fullchip.recipe.methods import Dsa

_POINT_NM = 2.0  # between an outline's points
_FINEST = 0.55  # of `dsa.ripple_nm`: no shorter ripple is in the series
_STIFFNESS = 0.005  # nm of the contacts' EPE that are worth a ripple 1 nm high and `dsa.ripple_nm` long
_ALIKE_NM = 0.3  # contacts this near are at one place
_FIRM = 10.0  # nm of the contacts' EPE that are worth 1 nm of a neck


def discs_and_bars(contacts: Floats, settings: Dsa, size: float, spread: float, bar: float) -> Floats:
    """A first guess: a disc for each contact, joined by bars along the shortest tree, with inner corners rounded."""
    points, least_nm = contacts[:, :2], settings.min_neck_nm / 2
    points = points + (spread - 1) * (points - points.mean(0))
    links = csgraph.minimum_spanning_tree(np.linalg.norm(points[:, None] - points, axis=2) + 1).nonzero()
    radius_nm = max(size * settings.guide_nm / 2, least_nm)
    discs = shapely.MultiPoint(points).buffer(radius_nm, 24)
    bars = shapely.MultiLineString(points[np.transpose(links)].tolist()).buffer(max(bar * radius_nm, least_nm), 24)
    return ring_of((discs | bars).buffer(settings.min_bend_nm, 24).buffer(-settings.min_bend_nm, 24))


def ring_of(shape: shapely.Polygon) -> Floats:
    points = np.array(shape.exterior.coords)[:-1][:: 1 if shape.exterior.is_ccw else -1]
    return evenly_spread(points, round(shape.exterior.length / _POINT_NM))


class Outlines:
    """Those near a first guess, whose parameters are `start`.

    Each parameter moves the edge by about its own value in nm. They are the centre's x and y, the radius of a disc
    of the same area, and the heights of the cosine and the sine of each order from 2 on. Order 1 closes the outline.
    The columns of `free` are the changes of the parameters that keep the cluster's mirror symmetry, if it has one.
    """

    def __init__(self, guess: Floats, contacts: Floats, settings: Dsa) -> None:
        if axis := _mirror_axis(contacts):
            guess = _from_axis(guess, contacts[:, :2].mean(0), axis)
        self._settings, steps = settings, sides(guess) @ np.array([1, 1j])
        perimeter_nm, around = abs(steps).sum(), 2 * np.pi * (np.arange(len(guess)) + 0.5) / len(guess)
        finest_nm = _FINEST * max(settings.ripple_nm, settings.guide_nm)
        orders = np.repeat(np.arange(1, max(int(perimeter_nm / finest_nm), 2) + 1), 2)
        waves = np.cos(orders * around[:, None] - np.pi / 2 * (np.arange(len(orders)) % 2))
        self._closing, self._waves = waves[:, :2], (waves * 2 * np.pi * orders / perimeter_nm)[:, 2:]
        departure = np.unwrap(np.angle(steps)) - around
        self._even = around + departure.mean()
        heights_nm = np.linalg.lstsq(self._waves, departure)[0]
        area_nm2, centre_nm = area_and_centre(guess)
        self.start: Floats = np.concatenate([centre_nm, [np.sqrt(area_nm2 / np.pi)], heights_nm])
        self.free = each = np.eye(len(self.start))
        if axis:
            self.free = np.column_stack([each[:, :2] @ [axis.real, axis.imag], each[:, 2::2]])
        # Times a parameter's square, this is its cost. A short ripple takes a far higher one on the mask.
        self.stiffness = np.append(np.zeros(3), _STIFFNESS * (orders[2:] * settings.ripple_nm / perimeter_nm) ** 10)

    def outline(self, parameters: Floats) -> Floats:
        directions = self._even + self._waves @ parameters[3:]
        for _ in range(5):  # Newton's method
            steps = np.array([np.cos(directions), np.sin(directions)])
            by_wave = (steps[::-1] * [[-1], [1]]) @ self._closing
            directions = directions - self._closing @ np.linalg.lstsq(by_wave, steps.sum(1))[0]
        steps = steps - steps.mean(1, keepdims=True)
        area, centre = area_and_centre(points := (np.cumsum(steps, 1) - steps).T)
        outline: Floats = parameters[:2] + (points - centre) * parameters[2] * np.sqrt(np.pi / abs(area))
        return outline

    def breaches(self, outline: Floats) -> Floats:
        """At points all round, how far a neck is too narrow or an inward bend too tight. They count as EPE does."""
        settings, points = self._settings, outline @ np.array([1, 1j])
        steps = np.roll(points, -1) - points
        step_nm, rank = abs(steps).mean(), np.arange(len(points))
        apart = np.minimum((rank[::2, None] - rank) % len(rank), (rank - rank[::2, None]) % len(rank))
        across = apart >= min(2 * settings.min_neck_nm / _POINT_NM, len(rank) // 2)
        widths_nm = np.where(across, abs(points[::2, None] - points), np.inf).min(1)
        inward = np.angle(np.roll(steps, 1) / steps)[::2] / step_nm * settings.min_bend_nm
        breaches: Floats = _FIRM * np.append(settings.min_neck_nm - widths_nm, 5 * (inward - 1))
        return breaches


def _mirror_axis(contacts: Floats) -> complex:
    """The direction of a line through the cluster's centre that mirrors it onto itself, or 0 if none is found."""
    points = (contacts[:, :2] - contacts[:, :2].mean(0)) @ np.array([1, 1j])
    for way in (1j, 1, *points[abs(points) > _ALIKE_NM]):
        axis = complex(way / abs(way))
        apart_nm = abs(axis**2 * points.conj()[:, None] - points) + abs(contacts[:, 2:] - contacts[:, 2])
        if apart_nm.min(1).max() < _ALIKE_NM:
            return axis
    return 0


def _from_axis(ring: Floats, centre_nm: Floats, axis: complex) -> Floats:
    """The same ring, starting where it crosses the axis."""
    fine = evenly_spread(ring, 20 * len(ring))
    aside = ((fine - centre_nm) @ np.array([1, 1j]) / axis).imag
    rolled: Floats = np.roll(fine, -abs(aside).argmin(), 0)[::20]
    return rolled

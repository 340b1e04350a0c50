"""Sites: the points of the drawn outline at which the printed edge is measured."""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, expand
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.recipe.settings import Recipe

ROUNDING = 1e-6  # of a step: keeps lengths that are equal on paper equal
CORNER_TURN = np.radians(30)  # a sharper turn is a corner; a side runs from one corner to the next


@dataclass(frozen=True, eq=False)
class SiteRows:
    """For each edge of a target, the evenly spaced sites of its side. Lengths are in the window's unit."""

    first: Floats  # along the outline, from the edge's start to the side's first site; negative if that lies behind
    count: Ints
    is_end: Bools  # a line end or a contact's side
    step: float

    def have_site(self, edge: Ints, along: Floats) -> Bools:
        """Whether a site lies within half a step of each of these places on these edges."""
        rank = (along - self.first[edge]) / self.step
        count = self.count[edge]
        return (count > 0) & (rank >= -0.5 - ROUNDING) & (rank <= count - 0.5 + ROUNDING)

    def to_site(self, edge: Ints, along: Floats) -> Floats:
        """The way along the outline from each of these places to the nearest site of its side, if that has any."""
        rank, count = (along - self.first[edge]) / self.step, self.count[edge]
        return np.where(count > 0, abs(rank - rank.round().clip(0, count - 1)) * self.step, np.inf)


@dataclass(frozen=True, eq=False)
class Sites:
    """The sites that a core owns."""

    points: Floats  # (n, 2), in the window's unit
    normals: Floats  # (n, 2), outward
    is_end: Bools


def real_edges(window: Window) -> Bools:
    """Which edges of the target are drawn ones, and not cuts along the frame."""
    edges, frame = window.target.edges, np.array(window.frame)
    along_x = (edges[:, 1] == edges[:, 3]) & np.isin(edges[:, 1], frame[1::2])
    along_y = (edges[:, 0] == edges[:, 2]) & np.isin(edges[:, 0], frame[::2])
    real: Bools = ~(along_x | along_y)
    return real


def site_rows(window: Window, recipe: Recipe) -> SiteRows:
    """Lay sites out so that no count depends on where the frame cuts a side.

    A side no longer than the model's reach is seen whole by every tile that owns a part of it, and its sites are
    centred on it. The sites of a longer side lie on a lattice that starts at the core's corner. A closed curve has
    them all round, from its first vertex.
    """
    target, settings = window.target, recipe.verify
    step = settings.site_step_nm / window.unit_nm
    zone, end_length = window.units(settings.corner_zone_nm), window.units(settings.end_length_nm)
    real = real_edges(window)
    corners = (np.abs(target.turns) > CORNER_TURN) | (real != real[target.preceding])
    start, stop, behind = _sides(target, corners)
    length = np.bincount(start, target.lengths)[start].round(6)
    whole = real & real[target.preceding[start]] & real[stop]
    convex = corners & (target.turns > 0)
    least_end = window.units(settings.least_end_nm) or zone
    is_end = whole & convex[start] & convex[stop] & (length >= least_end) & (length <= end_length)

    count = np.where(is_end, 1, np.floor((length - 2 * zone) / step + ROUNDING) + 1)
    first = (length - (count - 1) * step) / 2

    lattice = np.array(window.core[:2]) + step / 2
    phase = ((lattice - target.vertices) * target.tangents).sum(1)[start]
    first_on_lattice = phase + np.ceil((zone - phase) / step - ROUNDING) * step
    count_on_lattice = np.floor((length - zone - first_on_lattice) / step + ROUNDING) + 1
    long = ~is_end & (~whole | (length > window.units(recipe.model.reach_nm)))

    closed = ~corners[start]
    count = np.select([closed, long], [np.ceil(length / step - 0.5), count_on_lattice], count).clip(0) * real
    first = np.select([closed, long], [step / 2, first_on_lattice], first)
    return SiteRows(first - behind, count.astype(np.int64), is_end, step)


def _sides(target: Polygons, corners: Bools) -> tuple[Ints, Ints, Floats]:
    """For each edge: the vertices at which its side starts and stops, and the side's length before the edge.

    A ring with no corner is one side, from its first vertex.
    """
    index, ring = np.arange(len(corners)), target.ring
    if corners.all():
        return index, target.following, np.zeros(len(index))
    breaks = corners.copy()
    breaks[target.offsets[:-1]] |= np.bincount(ring, corners) == 0
    marks, side = np.flatnonzero(breaks), np.cumsum(breaks) - 1
    first, last = np.searchsorted(marks, target.offsets[:-1]), np.searchsorted(marks, target.offsets[1:]) - 1
    wraps = side < first[ring]  # the side began before the ring's first vertex
    side = np.where(wraps, last[ring], side)
    start, stop = marks[side], marks[np.where(side == last[ring], first[ring], side + 1)]
    arc = np.cumsum(target.lengths) - target.lengths
    return start, stop, arc - arc[start] + wraps * np.bincount(ring, target.lengths)[ring]


def owned_sites(window: Window, rows: SiteRows) -> Sites:
    target = window.target
    low, high = (
        np.ceil((along - rows.first) / rows.step - ROUNDING).clip(0, rows.count) for along in (0, target.lengths)
    )
    edge, rank = expand((high - low).astype(np.int64))
    along = rows.first[edge] + (low[edge] + rank) * rows.step
    points = target.vertices.take(edge, 0) + along[:, None] * target.tangents.take(edge, 0)
    points = points.round(3)  # so that two tiles agree on the owner of a site on their seam
    owned = window.core.holds(points)
    return Sites(points.compress(owned, 0), target.normals.take(edge[owned], 0), rows.is_end[edge[owned]])

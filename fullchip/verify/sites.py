"""Sites: the points of the drawn outline at which the printed edge is measured."""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, expand
from fullchip.layout.window import Window
from fullchip.recipe.settings import Recipe

ROUNDING = 1e-6  # of a step: keeps lengths that are equal on paper equal


@dataclass(frozen=True, eq=False)
class SiteRows:
    """The evenly spaced sites of each edge of a target. Lengths are in the window's unit."""

    first: Floats  # distance from the edge's start to its first site
    count: Ints
    is_end: Bools  # a line end or a contact's side
    step: float

    def have_site(self, edge: Ints, along: Floats) -> Bools:
        """Whether a site lies within half a step of each of these places on these edges."""
        rank = (along - self.first[edge]) / self.step
        count = self.count[edge]
        return (count > 0) & (rank >= -0.5 - ROUNDING) & (rank <= count - 0.5 + ROUNDING)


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
    """Lay sites out so that no count depends on where the frame cuts an edge.

    An edge no longer than the model's reach is seen whole by every tile that owns a part of it, and its sites are
    centred on it. The sites of a longer edge lie on a lattice that starts at the core's corner.
    """
    target, settings = window.target, recipe.verify
    step = settings.site_step_nm / window.unit_nm
    zone, end_length = window.units(settings.corner_zone_nm), window.units(settings.end_length_nm)
    length, real = target.lengths, real_edges(window)
    whole = real & real[target.preceding] & real[target.following]
    convex = target.turns > 0
    is_end = whole & convex & convex[target.following] & (length >= zone) & (length <= end_length)

    count = np.where(is_end, 1, np.floor((length - 2 * zone) / step + ROUNDING) + 1)
    first = (length - (count - 1) * step) / 2

    lattice = np.array(window.core[:2]) + step / 2
    phase = ((lattice - target.vertices) * target.tangents).sum(1)
    first_on_lattice = phase + np.ceil((zone - phase) / step - ROUNDING) * step
    count_on_lattice = np.floor((length - zone - first_on_lattice) / step + ROUNDING) + 1
    long = ~is_end & (~whole | (length > window.units(recipe.model.reach_nm)))
    count = np.where(long, count_on_lattice, count).clip(0) * real
    return SiteRows(np.where(long, first_on_lattice, first), count.astype(np.int64), is_end, step)


def owned_sites(window: Window, rows: SiteRows) -> Sites:
    target = window.target
    edge, rank = expand(rows.count)
    points = target.vertices[edge] + (rows.first[edge] + rank * rows.step)[:, None] * target.tangents[edge]
    points = points.round(3)  # so that two tiles agree on the owner of a site on their seam
    owned = window.core.holds(points)
    return Sites(points[owned], target.normals[edge[owned]], rows.is_end[edge[owned]])

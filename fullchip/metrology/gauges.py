"""CD gauges: cuts from a site to the facing edge, across a drawn shape or a space; and how sharp an image is there."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fullchip.arrays import Bools, Floats, Ints, dot
from fullchip.columns import Columns
from fullchip.geometry.rays import first_hits
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Exposure
from fullchip.metrology.sites import CORNER_TURN, SiteRows, Sites, real_edges
from fullchip.recipe.settings import Recipe

INWARD, OUTWARD = -1, 1
FORWARD = np.array([1, 0.77])  # up and to the right, and square to no usual normal

RIGHT_ANGLE = np.array([[0, 1], [-1, 0]])  # turns rows of directions
_PAIRED = 1 / 3  # of the model's reach: the longest cut whose far end, which may lie in the halo, is imaged truly
_NEAR_CORNERS = 12  # among which a corner seeks those that face it
_ASKEW = np.cos(np.radians(75))  # from a corner's bisector, so that line ends that only just face each other count

_STEP = 0.01  # of the drawn width, to each side of an edge
_DARKEST = 1e-9  # an image may dip below 0 by rounding


@dataclass(frozen=True, eq=False)
class Gauges(Columns):
    """Cuts whose near ends are sites, or corners. Both ends are measured along the cut.

    A gauge whose two ends are one point is *one-sided*: it takes the far edge to move as the near one does.
    """

    site: Ints
    near_nm: Floats  # (n, 2)
    far_nm: Floats  # (n, 2)
    normals: Floats  # (n, 2), at the near end
    drawn_nm: Floats
    tip_to_tip: Bools  # both ends lie on line ends
    is_gap: Bools  # it crosses a space, and not a shape

    @property
    def middles_nm(self) -> Floats:
        return (self.near_nm + self.far_nm) / 2

    def ends(self) -> tuple[Floats, Floats]:
        """(2 n, 2): the places in nm and the outward normals of the near ends, and then of the far ones."""
        same = self.near_nm == self.far_nm
        far_normals = self.normals * np.where(same[:, 0] & same[:, 1], 1.0, -1.0)[:, None]
        return np.vstack([self.near_nm, self.far_nm], dtype=float), np.vstack([self.normals, far_normals])

    def owners(self, exposure: Exposure) -> Ints:
        """[end, gauge]: the number of the mask that prints each end."""
        return exposure.owners(*self.ends()).reshape(2, -1)

    def edge_errors_nm(self, exposure: Exposure, recipe: Recipe) -> Floats:
        """[end, condition, gauge]: the EPE at both ends."""
        return np.array(np.hsplit(exposure.epe_nm(*self.ends(), edge_search_nm(recipe)), 2), float)

    def sizes_nm(self, edge_errors_nm: Floats) -> Floats:
        """[condition, gauge]: the printed size; 0 for a gap that is shut, and for a shape that is not in place."""
        growth_nm, is_lost = edge_errors_nm.sum(0), abs(edge_errors_nm).max(0) >= self.drawn_nm / 2
        sizes_nm: Floats = np.where(self.is_gap, self.drawn_nm - growth_nm, (self.drawn_nm + growth_nm) * ~is_lost)
        return sizes_nm.clip(0)

    def printed_nm(self, exposure: Exposure, recipe: Recipe) -> Floats:
        return self.sizes_nm(self.edge_errors_nm(exposure, recipe))

    def in_resist_nm(self, exposure: Exposure) -> tuple[Floats, Floats]:
        """Their middles and the vectors across them, between the edges that the resist needs for the etch."""
        near_nm, far_nm = (
            ends_nm - exposure.etch_bias_nm(ends_nm, normals)[:, None] * normals
            for ends_nm, normals in ((self.near_nm, self.normals), (self.far_nm, -self.normals))
        )
        return (near_nm + far_nm) / 2, far_nm - near_nm

    def bounds_nm(self, recipe: Recipe) -> Floats:
        """(2, n): the least and the greatest printed size that will do. A gap need only stay open."""
        widths = np.outer(1 + recipe.verify.cd_tolerance * np.array([-1, 1]), self.drawn_nm)
        return np.where(self.is_gap, [[recipe.verify.min_neck_nm], [np.inf]], widths)


def edge_search_nm(recipe: Recipe) -> float:
    """How far from a gauge's end its printed edge is sought. `verify.search_nm` has no say in it."""
    return max(_PAIRED * recipe.model.reach_nm, recipe.verify.gauge_nm, recipe.verify.narrow_space_nm) / 2


def width_gauges(window: Window, rows: SiteRows, sites: Sites, recipe: Recipe) -> Gauges:
    """A gauge from each site that has another opposite it, across a narrow shape."""
    every = np.ones(len(sites.points), bool)
    gauges, ends_at_site = _cuts(window, rows, sites, every, INWARD, recipe.verify.gauge_nm)
    return gauges[ends_at_site]


def wide_gauges(window: Window, rows: SiteRows, sites: Sites, recipe: Recipe) -> Gauges:
    """A gauge from each site behind which the shape is wider than `verify.gauge_nm`, unless it runs along a line.

    It is one-sided if it is very long or ends at no site. No shape counts as wider than the model's reach.
    """
    wide, narrow_nm, reach_nm = ~sites.is_end, recipe.verify.gauge_nm, recipe.model.reach_nm
    wide[_facing(window, sites, wide, INWARD, narrow_nm)[0]] = False
    inside, across = (
        sites.points[wide] - window.units(narrow_nm) * sites.normals[wide],
        sites.normals[wide] @ RIGHT_ANGLE,
    )
    wide[wide] = (
        sum(facing_distances_nm(window, inside, way * across, INWARD, narrow_nm) for way in (1, -1)) > narrow_nm
    )
    cuts, ends_at_site = _cuts(window, rows, sites, wide, INWARD, reach_nm)
    drawn_nm = np.full(len(wide), reach_nm)
    drawn_nm[cuts.site] = cuts.drawn_nm
    paired = cuts[ends_at_site & (cuts.drawn_nm <= _PAIRED * reach_nm)]
    wide[paired.site] = False
    points_nm, no = sites.points * window.unit_nm, np.zeros(len(wide), bool)
    one_sided = Gauges(np.arange(len(wide)), points_nm, points_nm, sites.normals, drawn_nm, no, no)
    return Gauges.joined([paired, one_sided[wide]])


def gap_gauges(window: Window, rows: SiteRows, sites: Sites, recipe: Recipe) -> Gauges:
    """A gauge from each site across a gap that is narrow, or that could shut while the widths beside it still hold."""
    return _cuts(window, rows, sites, np.ones(len(sites.points), bool), OUTWARD, _widest_gap_nm(recipe))[0]


def corner_gauges(window: Window, widths: Gauges, recipe: Recipe) -> Gauges:
    """A gauge across each such gap between two convex corners, from the left or lower one, if the core holds that.

    It counts for the site of the nearest of the `widths`.
    """
    target, real, limit = window.target, real_edges(window), window.units(_widest_gap_nm(recipe))
    corners = np.flatnonzero((target.turns > CORNER_TURN) & real & real[target.preceding])
    points, bisectors = (
        target.vertices[corners].astype(float),
        (target.normals + target.normals[target.preceding])[corners],
    )
    near = np.flatnonzero(window.core.holds(points) & bool(len(widths)))
    distance, far = KDTree(points).query(points[near], _NEAR_CORNERS, distance_upper_bound=limit)
    apart = np.isfinite(distance) & (distance > 0)
    near, far, distance = near[np.nonzero(apart)[0]], far[apart], distance[apart]
    ways = (points[far] - points[near]) / distance[:, None]
    faces = ways @ FORWARD > 0
    for end, way in ((near, ways), (far, -ways)):
        faces &= (way * bisectors[end]).sum(1) > _ASKEW * np.hypot(*bisectors[end].T)
    near, far, distance, ways = near[faces], far[faces], distance[faces], ways[faces]
    ray, _, hit = first_hits(target, points[near] + ways, ways, OUTWARD, limit)
    is_blocked = np.isin(np.arange(len(near)), ray[hit < distance[ray] - 2])
    near_nm, far_nm, yes = points[near] * window.unit_nm, points[far] * window.unit_nm, np.ones(len(near), bool)
    site = widths.site[KDTree(widths.near_nm, balanced_tree=False, compact_nodes=False).query(near_nm)[1]]
    return Gauges(site, near_nm, far_nm, ways, distance * window.unit_nm, ~yes, yes)[~is_blocked]


def _widest_gap_nm(recipe: Recipe) -> float:
    verify = recipe.verify
    return max(verify.narrow_space_nm, verify.min_neck_nm + verify.cd_tolerance * recipe.model.reach_nm)


def space_gauges(window: Window, rows: SiteRows, sites: Sites, recipe: Recipe) -> tuple[Gauges, Bools]:
    """Gauges across narrow spaces and tip-to-tip gaps, from the left or lower side; and which end at no site."""
    forward = sites.normals @ FORWARD > 0
    gauges, ends_at_site = _cuts(window, rows, sites, forward, OUTWARD, recipe.verify.narrow_space_nm)
    kept = ends_at_site | gauges.tip_to_tip
    return gauges[kept], ~ends_at_site[kept]


def facing_distances_nm(window: Window, points: Floats, normals: Floats, way: int, limit_nm: float) -> Floats:
    """From points of the target's outline to the facing edge, inward or outward; infinite beyond the limit."""
    every = np.ones(len(points), bool)
    site, _, distance = _facing(window, Sites(points, normals, every), every, way, limit_nm)
    distances = np.full(len(points), np.inf)
    distances[site] = (distance * window.unit_nm).round(6)
    return distances


def _facing(window: Window, sites: Sites, chosen: Bools, way: int, limit_nm: float) -> tuple[Ints, Ints, Floats]:
    """Site, edge and distance, for the chosen sites that face an edge within the limit."""
    site, target = np.flatnonzero(chosen), window.target
    points, normals = sites.points.take(site, 0), sites.normals.take(site, 0)
    starts = points if target.slanted.any() else np.rint(points)  # so that a rectilinear size is exact
    ray, edge, distance = first_hits(target, starts, normals, way, window.units(limit_nm))
    return site[ray], edge, distance


def _cuts(
    window: Window, rows: SiteRows, sites: Sites, chosen: Bools, way: int, limit_nm: float
) -> tuple[Gauges, Bools]:
    """Cuts from the chosen sites to a facing edge within the limit, and whether each ends at a site."""
    target = window.target
    site, edge, distance = _facing(window, sites, chosen, way, limit_nm)
    opposite = dot(sites.normals.take(site, 0), target.normals.take(edge, 0)) < -np.cos(CORNER_TURN)  # not just grazed
    site, edge, distance = site[opposite], edge[opposite], distance[opposite]
    near, normals = sites.points.take(site, 0), sites.normals.take(site, 0)
    far = near + way * distance[:, None] * normals
    along = dot(far - target.vertices.take(edge, 0), target.tangents.take(edge, 0))
    unit, tip_to_tip = window.unit_nm, sites.is_end[site] & rows.is_end[edge]
    gauges = Gauges(
        site, near * unit, far * unit, normals, distance * unit, tip_to_tip, np.full(len(site), way == OUTWARD)
    )
    return gauges, rows.have_site(edge, along)


def nils(exposure: Exposure, middles_nm: Floats, across_nm: Floats) -> Floats:
    """The normalised image log slope: the drawn width times the slope of ln I, as the mean of both drawn edges.

    A gauge is given by its middle and the vector across the drawn shape, from edge to edge.
    """
    inner, outer = (_along(exposure, middles_nm, across_nm, np.array([-at, at])) for at in (0.5 - _STEP, 0.5 + _STEP))
    slopes: Floats = np.mean(abs(inner - outer) / (inner + outer), axis=0) / _STEP
    return slopes


def contrast(exposure: Exposure, middles_nm: Floats, across_nm: Floats) -> Floats:
    """(highest − lowest) / (highest + lowest), over the shape and one drawn width to each side of it."""
    profiles = _along(exposure, middles_nm, across_nm, np.linspace(-1.5, 1.5, 61))
    ratios: Floats = np.ptp(profiles, axis=0) / (profiles.max(0) + profiles.min(0))
    return ratios


def _along(exposure: Exposure, middles_nm: Floats, across_nm: Floats, shares: Floats) -> Floats:
    """(shares, n)."""
    points_nm = middles_nm + shares[:, None, None] * across_nm
    return exposure.intensity(points_nm).reshape(len(shares), -1).clip(_DARKEST)

"""The whole chain at every process corner: mask, printed guide, assembled contacts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely

from fullchip.arrays import Floats, Ints, offsets_of
from fullchip.dsa.clusters import Cluster, Form
from fullchip.dsa.guides import Guide
from fullchip.dsa.layer import box_round, guided_clusters, outline_of
from fullchip.dsa.rings import contact_errors, edge_errors, matched, normals
from fullchip.dsa.simulator import DsaModel
from fullchip.geometry.index import near
from fullchip.geometry.polygons import Mask, Polygons
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Exposure
from fullchip.litho.process import Process
from fullchip.recipe.settings import Recipe
from fullchip.verify.hotspots.findings import Finding, Hotspots

_SAMPLE_NM = 4.0  # of the printed contours
_FINE_NM = 0.01  # and the unit that they are rounded to
_RIM_GUIDES = 4  # how far round the core the print is traced, in diameters of a guide


@dataclass(frozen=True, eq=False)
class DsaVerification:
    """Of the clusters whose centre lies in a core."""

    guides: Floats  # for each: its largest |EPE| at nominal conditions, and at worst as a share of its tolerance
    contacts: Floats  # for each: largest |EPE| (NaN if not formed), error, error at worst, and its tolerance
    spots: Hotspots
    holes: Ints  # at nominal conditions, as the vertices and offsets of polygons; they may reach past the core
    hole_offsets: Ints


def verify_dsa(
    window: Window, mask: Mask, guides: Mapping[Form, Guide], recipe: Recipe, process: Process, simulator: DsaModel
) -> DsaVerification:
    """The window's target is the guides."""
    clusters = guided_clusters(window, guides, recipe)
    (corners,) = process.etched(window.size_nm, process.expose(window, mask, process.corners))
    prints = [_Openings(window, corners.under([corner]), recipe) for corner in process.corners]
    centres_nm = np.concatenate([np.empty((0, 2)), *(cluster.contacts[:, :2] for cluster in clusters)])
    holding = np.array([openings.holding(centres_nm) for openings in prints])  # [corner, contact]
    starts = offsets_of(np.array([len(cluster.contacts) for cluster in clusters], np.int64))
    guide_rows, spots, holes = [], [], []
    contact_rows: list[Floats] = [np.empty((0, 4))]
    for cluster, start, stop in zip(clusters, starts, starts[1:], strict=False):
        is_owned = window.core.holds(cluster.centre_nm[None] / window.unit_nm).item()
        is_seen = window.core.grown(window.units(recipe.dsa.guide_nm)).holds(cluster.contacts[:, :2] / window.unit_nm)
        if not (is_owned or is_seen.any()):
            continue
        formed = [
            _holes(cluster, prints[n], holding[n, start:stop], simulator) for n in range(len(prints) if is_owned else 1)
        ]
        holes += formed[0]
        if not is_owned:
            continue
        outline = outline_of(cluster, guides[cluster.form], recipe)
        guide_rows.append(_guide_errors(outline, guides[cluster.form], corners, recipe))
        if guide_rows[-1][1] > 1:
            spots.append(Hotspots.of(Finding.GUIDE_TOLERANCE, [outline.min(0), outline.max(0)], guide_rows[-1][1]))
        contact_rows.append(_contact_errors(cluster.contacts, formed, recipe))
        for contact, (_, _, worst_nm, allowed_nm) in zip(cluster.contacts, contact_rows[-1], strict=True):
            if worst_nm > allowed_nm:
                spots.append(Hotspots.of(Finding.CONTACT_ERROR, box_round(contact[None]), worst_nm))
    spots.append(Hotspots.of(Finding.STRAY_HOLE, _stray_holes(window, prints, holding, recipe, simulator)))
    shapes = Polygons.from_rings(np.rint(hole / window.unit_nm) for hole in holes)
    tables = np.reshape(guide_rows, (-1, 2)), np.concatenate(contact_rows), Hotspots.joined(spots)
    return DsaVerification(*tables, shapes.vertices, shapes.offsets)


class _Openings:
    """The printed shapes at one process corner."""

    def __init__(self, window: Window, exposure: Exposure, recipe: Recipe) -> None:
        x0, y0, x1, y1 = np.multiply(window.core.grown(window.units(_RIM_GUIDES * recipe.dsa.guide_nm)), window.unit_nm)
        (printed,) = exposure.contours(np.arange(x0, x1, _SAMPLE_NM), np.arange(y0, y1, _SAMPLE_NM), _FINE_NM)
        rings: dict[int, list[Floats]] = {}
        for shape, ring in zip(
            printed.shape.tolist(), np.split(printed.vertices * _FINE_NM, printed.offsets[1:]), strict=False
        ):
            rings.setdefault(shape, []).append(ring)
        self.shapes = np.array([shapely.Polygon(hull, holes) for hull, *holes in rings.values()], object)
        self._boxes = shapely.bounds(self.shapes).reshape(-1, 4)

    def holding(self, points_nm: Floats) -> Ints:
        """The opening that each point lies in, or −1."""
        point, shape = near(np.tile(points_nm, 2), self._boxes)
        inside, found = shapely.intersects_xy(self.shapes[shape], *points_nm[point].T), np.full(len(points_nm), -1)
        found[point[inside]] = shape[inside]
        return found


def _holes(cluster: Cluster, openings: _Openings, holding: Ints, simulator: DsaModel) -> list[Floats]:
    """Those in the one opening that holds all the cluster's contacts. None if there is no such, or it has run far."""
    contacts = cluster.contacts
    if holding.min() == holding.max() >= 0 and openings.shapes[holding[0]].area < 100 * (contacts[:, 2] ** 2).sum():
        return simulator.holes(_rings(openings.shapes[holding[0]]), contacts)
    return []


def _guide_errors(outline: Floats, guide: Guide, corners: Exposure, recipe: Recipe) -> list[float]:
    errors = corners.epe_nm(outline, normals(outline), recipe.verify.search_nm)
    inner_nm, outer_nm = guide.tolerance_nm.clip(recipe.mask.grid_nm)
    return [float(abs(errors[0]).max()), float(max(-errors.min() / inner_nm, errors.max() / outer_nm))]


def _contact_errors(contacts: Floats, formed: list[list[Floats]], recipe: Recipe) -> Floats:
    nominal, errors = matched(formed[0], contacts), np.array([contact_errors(holes, contacts) for holes in formed])
    epe_nm = np.full(len(contacts), np.nan) if nominal is None else abs(edge_errors(nominal, contacts)).max(1)
    return np.column_stack([epe_nm, errors[0], errors.max(0), recipe.dsa.contact_tolerance * contacts[:, 2]])


def _stray_holes(
    window: Window, prints: list[_Openings], holding: Ints, recipe: Recipe, simulator: DsaModel
) -> list[tuple[float, ...]]:
    """The bounds of the core's stray prints that form a hole at some corner.

    A hole needs room, so only the surroundings of a print's wide places are simulated.
    """
    settings, failing = recipe.dsa, []
    for openings, held in zip(prints, holding, strict=True):
        strays = np.delete(openings.shapes, held[held >= 0])
        for stray, inner in zip(strays, shapely.buffer(strays, -settings.harmless_nm / 2), strict=True):
            for wide in shapely.get_parts(inner) if not inner.is_empty else ():
                around = max(shapely.get_parts(stray & wide.buffer(settings.guide_nm)), key=shapely.area)
                if wide.area > (2 * settings.guide_nm) ** 2 or simulator.holes(_rings(around), 0):
                    failing.append(wide.buffer(settings.harmless_nm / 2))
    places = shapely.get_parts(shapely.union_all(failing))
    centres_nm = shapely.get_coordinates(shapely.centroid(places))
    return [place.bounds for place in places[window.core.holds(centres_nm / window.unit_nm)]]


def _rings(opening: shapely.Polygon) -> list[Floats]:
    return [np.array(ring.coords)[:-1] for ring in (opening.exterior, *opening.interiors)]

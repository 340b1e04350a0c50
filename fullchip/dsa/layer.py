"""A window whose target is the guides of its contacts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import shapely

from fullchip.arrays import Floats
from fullchip.dsa.clusters import Cluster, Form, clusters_of
from fullchip.dsa.guides import Guide
from fullchip.dsa.rings import evenly_spread
from fullchip.geometry.booleans import merged
from fullchip.geometry.index import near
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.layout.sources import CONTACTS
from fullchip.recipe.settings import Recipe
from fullchip.verify.hotspots.findings import Finding, Hotspots

_POINTS_MERGED = 3  # of a guide's outline, into one edge: on the mask grid, shorter ones would be ragged


def guided(window: Window, guides: Mapping[Form, Guide], recipe: Recipe) -> Window:
    """The drawn contacts are kept as a marker layer."""
    rings = _rings(clusters_of(window.target, window, recipe.dsa)[0], guides, recipe)
    target = merged(Polygons.from_rings(np.rint(ring / window.unit_nm) for ring in rings))
    return replace(
        window, target=target, markers=window.markers | ({CONTACTS: window.target} if len(window.target) else {})
    )


def guide_faults(drawn: Window, guides: Mapping[Form, Guide], recipe: Recipe) -> Hotspots:
    """The core's contacts that have no good guide, and its guides that collide."""
    clusters, refused = clusters_of(drawn.target, drawn, recipe.dsa)
    spots, neck_nm = [refused], recipe.verify.min_neck_nm
    for cluster in clusters:
        if (epe_nm := guides[cluster.form].epe_nm.item()) > recipe.dsa.limit_nm:
            finding = Finding.CLUSTER_UNFORMED if np.isinf(epe_nm) else Finding.CLUSTER_MISPLACED
            spots.append(Hotspots.of(finding, box_round(cluster.contacts), np.nan_to_num(epe_nm, posinf=0)))
    shapes = [shapely.Polygon(ring) for ring in _rings(clusters, guides, recipe)]
    boxes = np.reshape([shape.bounds for shape in shapes], (-1, 4))
    for a, b in sorted(zip(*near(boxes, boxes, neck_nm), strict=True)):
        if a < b and shapes[a].distance(shapes[b]) <= neck_nm:
            spots.append(Hotspots.of(Finding.GUIDES_COLLIDE, shapely.shortest_line(shapes[a], shapes[b]).bounds))
    found = Hotspots.joined(spots)
    return found[drawn.core.holds(found.centre_nm / drawn.unit_nm)]


def _rings(clusters: Sequence[Cluster], guides: Mapping[Form, Guide], recipe: Recipe) -> list[Floats]:
    return [outline_of(one, guides[one.form], recipe) for one in clusters if len(guides[one.form].outline_nm)]


def guided_clusters(window: Window, guides: Mapping[Form, Guide], recipe: Recipe) -> list[Cluster]:
    """Of a `guided` window: the clusters that have a guide."""
    clusters = clusters_of(window.markers.get(CONTACTS, Polygons.from_rings([])), window, recipe.dsa)[0]
    return [cluster for cluster in clusters if len(guides[cluster.form].outline_nm)]


def response_of(cluster: Cluster, guide: Guide) -> Floats:
    """The guide's response, to a move of each point of `outline_of`."""
    count = len(guide.outline_nm)
    places = np.linspace(0, count, count // _POINTS_MERGED, endpoint=False)
    response: Floats = guide.response[..., places.round().astype(int)] * count / len(places)
    return response[..., :: round(np.linalg.det(cluster.turn))]


def outline_of(cluster: Cluster, guide: Guide, recipe: Recipe) -> Floats:
    """In the window's nm, on the mask grid."""
    ring = cluster.placed(evenly_spread(guide.outline_nm, len(guide.outline_nm) // _POINTS_MERGED))
    return np.rint(ring.round(6) / recipe.mask.grid_nm + 0.01) * recipe.mask.grid_nm  # a tie falls alike everywhere


def box_round(contacts: Floats) -> list[float]:
    radii = contacts[:, 2:] / 2
    return [*(contacts[:, :2] - radii).min(0).tolist(), *(contacts[:, :2] + radii).max(0).tolist()]

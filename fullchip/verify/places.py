"""Places: boxes round faults, and how neighbouring tiles come to count each of them once.

Boxes of one family that nearly touch are one place. A tile keeps the places that reach its core. Those well inside
are its own; those on the rim may have been seen by a neighbour too, and are joined again for the whole chip.
"""

from enum import IntEnum

import numpy as np
from rtree import index
from scipy import sparse
from scipy.sparse import csgraph

from fullchip.arrays import Bools, Floats
from fullchip.recipe.settings import Recipe

# In pixels. Tiles whose lattices differ can put one fault a pixel or two apart.
_REACH = 1.5
_JOIN = 2.5


class Finding(IntEnum):
    """What can be found at a place. Stored results hold these numbers."""

    EXTRA = 0
    MISSING = 1
    HOLE = 2
    BRIDGED = 3
    BROKEN = 4
    NEAR_BRIDGE = 5
    PINCH = 6
    LOST_SITE = 7
    MASK_RULE = 8
    PRINTED_ASSIST = 9


def pixel_nm(recipe: Recipe) -> float:
    """The pixel on which faults are sought: a seventh of the image's finest period, or less for a tiny neck limit."""
    return min(10 * recipe.scale, max(recipe.verify.min_neck_nm / 2, 5 * recipe.scale))


def places_of(finding: Finding, boxes_nm: Floats) -> Floats:
    """Rows of finding, x0, y0, x1, y1."""
    return np.column_stack([np.full(len(boxes_nm), float(finding)), boxes_nm])


def joined(places: Floats, pixel_nm: float) -> Floats:
    """One place for each chain of near ones. A missing stretch that another tile sees as a break is one."""
    if len(places) < 2:
        return places
    low, high, gap = places[:, 1:3].copy(), places[:, 3:].copy(), _JOIN * pixel_nm
    tree = index.Index((np.arange(len(places)), low, high))
    near, counts = tree.intersection_v(low - gap, high + gap)  # type: ignore[no-untyped-call]
    a, b = np.repeat(np.arange(len(places)), counts.astype(np.int64)), near.astype(np.int64)
    family = np.where(places[:, 0] == Finding.MISSING, Finding.BROKEN, places[:, 0])
    same = family[a] == family[b]
    links = sparse.coo_array((np.ones(same.sum(), bool), (a[same], b[same])), (len(places),) * 2)
    count, chain = csgraph.connected_components(links, directed=False)
    least, most = np.full((count, 5), np.inf), np.full((count, 5), -np.inf)
    np.minimum.at(least, chain, places)
    np.maximum.at(most, chain, places)
    return np.column_stack([most[:, 0], least[:, 1:3], most[:, 3:]])


def shared_out(places: Floats, core_nm: Floats, pixel_nm: float) -> tuple[Floats, Floats]:
    """A tile's places: those that are its own, and those on its rim."""
    outward = np.array([-1, -1, 1, 1]) * pixel_nm
    reach, inner = core_nm + _REACH * outward, core_nm - (_REACH + _JOIN + 2) * outward
    places = places[_meeting(places[:, 1:], reach)]
    places[:, 1:] = places[:, 1:].clip(np.tile(reach[:2], 2), np.tile(reach[2:], 2))
    places = joined(places, pixel_nm)
    own = (places[:, 1:3] > inner[:2]).all(1) & (places[:, 3:] < inner[2:]).all(1)
    return places[own], places[~own]


def _meeting(boxes: Floats, box: Floats) -> Bools:
    meets: Bools = np.all((boxes[:, :2] <= box[2:]) & (boxes[:, 2:] >= box[:2]), axis=1)
    return meets


def first_of_each(places: Floats, limit: int) -> Floats:
    """At most so many places of each finding, sorted by finding."""
    places = places[np.argsort(places[:, 0], kind="stable")]
    rank = np.arange(len(places)) - np.searchsorted(places[:, 0], places[:, 0])
    return places[rank < limit]

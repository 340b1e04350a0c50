"""Mask rules for slanted edges, which have no single coordinate for the rectilinear ones to work on."""

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.correct.fragments import Fragments
from fullchip.layout.overlaps import bounds_of, grown, overlapping
from fullchip.layout.polygons import Polygons

_OPPOSED = 0.2  # the least cosine by which two fragments count as facing each other


def slanted_limits(
    fragments: Fragments, widths: Floats, spaces: Floats, farthest: float
) -> tuple[Ints, Floats, Floats]:
    """Pairs, signs and slack, in the outline's unit, wherever a fragment has a bevel.

    They are nearly right, not exact, so assembly checks the mask that comes of them.
    """
    outline, bevels = fragments.outline, fragments.bevels
    after, before = outline.following, outline.preceding
    bevelled = bevels.present | bevels.present[after]

    boxes, reach = bounds_of(outline.edges), int(max(widths.max(), spaces.max()) + 2 * farthest)
    a, b = overlapping(grown(boxes[bevelled], reach), boxes, 2 * reach)
    a = np.flatnonzero(bevelled)[a]
    facing = ((outline.normals[a] * outline.normals[b]).sum(1) < -_OPPOSED) & ((a < b) | ~bevelled[b])
    a, b = a[facing], b[facing]
    gaps = _shortest(outline, a, b)
    distances = np.hypot(*gaps.T)
    ahead, behind = (gaps * outline.normals[a]).sum(1), -(gaps * outline.normals[b]).sum(1)
    sides = np.sign(ahead)  # 1 across a space, −1 across a shape
    seen = (ahead * behind > 0) & (np.maximum(abs(ahead), abs(behind)) > distances / 2)
    least = np.where(sides > 0, np.maximum(spaces[a], spaces[b]), np.maximum(widths[a], widths[b]))

    # Between a corner's bevel and the next, a fragment is itself a width or a space.
    mitres = np.column_stack([bevels.mitres, bevels.mitres[after]])
    held = np.flatnonzero(bevelled & mitres.any(1))
    needed = np.where(mitres[held].prod(1) < 0, 0, fragments.rule)
    room = (outline.lengths - bevels.after - bevels.before[after])[held] - needed
    return (
        np.concatenate([np.column_stack([a, b])[seen], np.column_stack([before[held], after[held]])]),
        np.concatenate([np.column_stack([sides, sides])[seen], -mitres[held]]),
        np.concatenate([(distances - least)[seen], room]).clip(0),
    )


def _shortest(outline: Polygons, a: Ints, b: Ints) -> Floats:
    """The shortest vector from each edge a to its edge b, which it does not cross."""

    def from_edge(edges: Ints, vertices: Ints) -> Floats:
        offsets = (outline.vertices[vertices] - outline.vertices[edges]).astype(float)
        along = (offsets * outline.tangents[edges]).sum(1).clip(0, outline.lengths[edges])
        rest: Floats = offsets - along[:, None] * outline.tangents[edges]
        return rest

    ends = outline.following
    vectors = np.array([from_edge(a, b), from_edge(a, ends[b]), -from_edge(b, a), -from_edge(b, ends[a])])
    shortest: Floats = vectors[(vectors**2).sum(2).argmin(0), np.arange(len(a))]
    return shortest

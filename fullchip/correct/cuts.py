"""Where edges are cut into fragments.

Cuts follow from the drawn corners nearby, and from nothing else, so every tile that sees a place cuts it alike:

    corner                  a neighbour's corner, projected
      |                                   |
      +-----+---+---+---+---+---+---+---+-+-+---+---+---+-----------------------------
       corner      equal parts between two anchors        a stretch with no corner in
      fragment                                            reach moves as one
"""

from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, expand
from fullchip.layout.polygons import Polygons
from fullchip.layout.spans import point_keys, spans_above
from fullchip.layout.window import Window
from fullchip.recipe.settings import Recipe
from fullchip.verify.sites import real_edges

_SHORTEST = 0.75  # of the usual length: the least that equal parts come to


class Cuts(NamedTuple):
    edge: Ints
    along: Floats  # from the edge's start, in the window's unit


def fragment_cuts(window: Window, recipe: Recipe) -> Cuts:
    target, mask = window.target, recipe.mask
    rule_nm = max(mask.min_width_nm, mask.min_space_nm) + 2 * mask.grid_nm
    usual = window.units(max(recipe.opc.fragment_nm, rule_nm / _SHORTEST))
    run = max(1, int(window.units(recipe.tiles.halo_nm) / 4 / usual))  # fragments laid from an anchor, at most
    real = real_edges(window)
    from_corner, to_corner = real & real[target.preceding], real & real[target.following]

    # A corner's own fragment reaches a little past the zone in which the print is not held to the drawing.
    zone = window.units(recipe.verify.corner_zone_nm)
    corner = max(zone + usual * CORNER, usual)
    roomy = target.lengths >= 2 * corner + _SHORTEST * usual
    halved = ~roomy & from_corner & to_corner & (target.lengths >= max(2 * zone + usual * HALVE, 2 * _SHORTEST * usual))
    halved &= target.lengths > window.units(recipe.verify.end_length_nm)
    starts, ends = np.flatnonzero(roomy & from_corner), np.flatnonzero(roomy & to_corner)
    anchors = joined_cuts(
        Cuts(starts, np.full(len(starts), corner)),
        Cuts(ends, target.lengths[ends] - corner),
        _projected_corners(target, real, from_corner, usual, run),
    )
    cuts = joined_cuts(
        anchors,
        _between(anchors, usual, run),
        _beyond(anchors, target.lengths, from_corner, to_corner, usual, run),
        Cuts(np.flatnonzero(halved), target.lengths[halved] / 2),
    )
    return joined_cuts(cuts, seam_cuts(window, cuts, run * usual / 2))


CORNER, HALVE, LATERAL = 0.3, 0.5, 1.5


def joined_cuts(*parts: Cuts) -> Cuts:
    """All the cuts, in order along each edge."""
    edge, along = np.concatenate([part.edge for part in parts]), np.concatenate([part.along for part in parts])
    order = np.lexsort((along, edge))
    return Cuts(edge[order], along[order])


def seam_cuts(window: Window, cuts: Cuts, clearance: float) -> Cuts:
    """Where a side of the core crosses a long stretch, so that each tile can own its part."""
    target = window.target
    every = np.arange(len(target.lengths))
    ends = joined_cuts(cuts, Cuts(every, np.zeros(len(every))), Cuts(every, target.lengths))
    long = np.flatnonzero((np.diff(ends.along) >= 2 * clearance) & (np.diff(ends.edge) == 0))
    edge = ends.edge[long]
    crossings = []
    for corner in (window.core[:2], window.core[2:]):
        along = ((np.array(corner) - target.vertices[edge]) * target.tangents[edge]).sum(1)
        inside = (along >= ends.along[long] + clearance) & (along <= ends.along[long + 1] - clearance)
        crossings.append(Cuts(edge[inside], along[inside]))
    return joined_cuts(*crossings)


def _projected_corners(target: Polygons, real: Bools, is_corner: Bools, usual: int, run: int) -> Cuts:
    """The feet of nearby corners on long edges, thinned to those that have no nearer corner beside them."""
    margin, reach, apart = 5 * usual, int(LATERAL * run * usual), 3 * usual
    points = target.vertices[is_corner].astype(np.int64)
    found = []
    for axis in (0, 1):
        edges = np.flatnonzero(real & (target.tangents[:, axis] != 0) & (target.lengths >= 2 * margin))
        ends, level = np.sort(target.edges[edges][:, [axis, axis + 2]]), target.vertices[edges, 1 - axis]
        spans = np.column_stack([ends[:, 0] + margin, ends[:, 1] - margin, level - reach]).astype(np.int64)
        span, point = spans_above(spans, points[:, [axis, axis, 1 - axis]], 2 * reach)
        along = abs(points[point, axis] - target.vertices[edges[span], axis])
        found.append(np.column_stack([edges[span], along, abs(points[point, 1 - axis] - level[span])]))
    edge, along, distance = np.concatenate(found).T
    order = np.argsort(distance, kind="stable")
    keys, nearest = np.unique(point_keys(along, edge)[order], return_index=True)
    edge, along, distance = (column[order[nearest]] for column in (edge, along, distance))

    kept = np.ones(len(keys), bool)
    for step in range(1, len(keys)):
        gap = keys[step:] - keys[:-step]
        if not (near := gap < apart).any():
            break
        crowded = (gap < _SHORTEST * usual) & (distance[step:] == distance[:-step])  # neither has the better claim
        kept[step:] &= ~(crowded | (near & (distance[:-step] < distance[step:])))
        kept[:-step] &= ~(crowded | (near & (distance[step:] < distance[:-step])))
    return Cuts(edge[kept], along[kept].astype(np.float64))


def _between(anchors: Cuts, usual: int, run: int) -> Cuts:
    """Equal parts between two anchors or, where they are far apart, a run from each."""
    first = np.flatnonzero(np.diff(anchors.edge) == 0)
    gap = np.diff(anchors.along)[first]
    parts = np.floor(gap / usual + 0.5).astype(np.int64).clip(1)
    far = parts > 2 * run + 2
    pair, rank = expand(np.where(far, 2 * run, parts - 1))
    from_each = np.where(rank < run, (rank + 1) * usual, gap[pair] - (2 * run - rank) * usual)
    offset = np.where(far[pair], from_each, (rank + 1) * gap[pair] / parts[pair])
    return Cuts(anchors.edge[first[pair]], anchors.along[first[pair]] + offset)


def _beyond(anchors: Cuts, lengths: Floats, from_corner: Bools, to_corner: Bools, usual: int, run: int) -> Cuts:
    """A run from the last anchor towards an end that the frame has cut off."""
    first = np.flatnonzero((np.diff(anchors.edge, prepend=-1) != 0) & ~from_corner[anchors.edge])
    last = np.flatnonzero((np.diff(anchors.edge, append=-1) != 0) & ~to_corner[anchors.edge])
    steps = np.arange(1, run + 1) * usual
    edge = np.repeat(anchors.edge[np.concatenate([first, last])], run)
    along = np.concatenate([anchors.along[first, None] - steps, anchors.along[last, None] + steps]).ravel()
    inside = (along >= usual) & (along <= lengths[edge] - usual)
    return Cuts(edge[inside], along[inside])

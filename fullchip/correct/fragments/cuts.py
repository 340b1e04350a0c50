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
from fullchip.geometry.boxes import bounds_of
from fullchip.geometry.index import near_slanted
from fullchip.geometry.spans import point_keys, spans_above
from fullchip.geometry.window import Window
from fullchip.metrology.sites import CORNER_TURN, real_edges
from fullchip.recipe.settings import Recipe

SHORTEST = 0.75  # of the usual length: the least that equal parts come to


class Lines(NamedTuple):
    """Straight lines to be cut, in the window's unit. An end that is not real is where the frame cut the line."""

    starts: Ints  # (n, 2)
    tangents: Floats  # (n, 2)
    lengths: Floats
    real_start: Bools
    real_end: Bools


class Cuts(NamedTuple):
    line: Ints
    along: Floats  # from the line's start


def cut_reach(window: Window, recipe: Recipe) -> int:
    """How far cuts run from an anchor. Three such lengths decide a cut, and must fit in the halo."""
    return window.units(recipe.tiles.halo_nm) // 4


def fragment_cuts(window: Window, recipe: Recipe) -> Cuts:
    """The cuts of the target's edges, in order."""
    target, mask, real = window.target, recipe.mask, real_edges(window)
    rule_nm = max(mask.min_width_nm, mask.min_space_nm) + 2 * mask.grid_nm
    usual_nm = recipe.opc.fragment_nm / recipe.jog_coarseness**0.5  # high jogs must come closer to print as gently
    usual, reach = window.units(max(usual_nm, rule_nm / SHORTEST)), cut_reach(window, recipe)
    slanted = target.slanted
    lengths = target.lengths * real
    lines = Lines(target.vertices, target.tangents, lengths, real[target.preceding], real[target.following])

    # A corner's own fragment reaches a little past the zone in which the print is not held to the drawing.
    zone = window.units(recipe.verify.corner_zone_nm)
    corner = max(zone + 0.3 * usual, usual)
    roomy = lengths >= 2 * corner + SHORTEST * usual
    least_halved = max(2 * zone + usual / 2, 2 * SHORTEST * usual, window.units(recipe.verify.end_length_nm) + 1)
    halved = np.flatnonzero(~roomy & lines.real_start & lines.real_end & (lengths >= least_halved))
    cuts = laid_cuts(lines._replace(lengths=lengths * (roomy & ~slanted)), window, corner, usual, reach)
    cuts = joined_cuts(cuts, Cuts(halved, lengths[halved] / 2))
    cuts = joined_cuts(cuts, seam_cuts(lines._replace(lengths=lengths * ~slanted), cuts, window, max(reach / 2, usual)))
    if not slanted.any():
        return cuts

    long, is_corner = np.flatnonzero(slanted & roomy), abs(target.turns) > CORNER_TURN
    insets = corner * np.array([is_corner & lines.real_start, is_corner[target.following] & lines.real_end])
    return joined_cuts(
        cuts,
        _even_cuts(window, long, insets[:, long], usual),
        _beside_slanted(window, cuts, lengths * ~slanted, usual, 3 * reach // 2),
    )


def laid_cuts(lines: Lines, window: Window, inset: float, usual: int, reach: int) -> Cuts:
    """Anchors, `inset` from each real end and at the feet of the target's corners, and the cuts between them."""
    starts, ends = (np.flatnonzero(real & (lines.lengths > 0)) for real in (lines.real_start, lines.real_end))
    real = real_edges(window)
    corners = window.target.vertices[real & real[window.target.preceding]].astype(np.int64)
    anchors = joined_cuts(
        Cuts(starts, np.full(len(starts), inset)),
        Cuts(ends, lines.lengths[ends] - inset),
        _projected(corners, lines, int(max(0.7 * reach, inset + usual)), usual, reach),
    )
    run = max(1, reach // usual)
    return joined_cuts(anchors, _between(anchors, usual, run), _beyond(anchors, lines, usual, run))


def seam_cuts(lines: Lines, cuts: Cuts, window: Window, clearance: float) -> Cuts:
    """Where a side of the core crosses a long stretch, so that each tile can own its part."""
    every = np.arange(len(lines.lengths))
    ends = joined_cuts(cuts, Cuts(every, np.zeros(len(every))), Cuts(every, lines.lengths))
    long = np.flatnonzero((np.diff(ends.along) >= 2 * clearance) & (np.diff(ends.line) == 0))
    line = ends.line[long]
    crossings = []
    for corner in (window.core[:2], window.core[2:]):
        along = ((np.array(corner) - lines.starts[line]) * lines.tangents[line]).sum(1)
        inside = (along >= ends.along[long] + clearance) & (along <= ends.along[long + 1] - clearance)
        crossings.append(Cuts(line[inside], along[inside]))
    return joined_cuts(*crossings)


def joined_cuts(*parts: Cuts) -> Cuts:
    """All the cuts, in order along each line."""
    cuts = np.sort(np.concatenate([part.line + 1j * part.along for part in parts]), kind="stable")  # merges the runs
    return Cuts(cuts.real.astype(np.int64), cuts.imag.copy())


def _even_cuts(window: Window, edges: Ints, insets: Floats, usual: int) -> Cuts:
    """Equal parts between the edges' corner fragments, whose lengths are `insets` (2, n), and the core's sides.

    These fragments are joined by ramps and follow the image smoothly, so where they are cut hardly matters.
    """
    target = window.target
    first, last = insets[0], target.lengths[edges] - insets[1]
    anchors = [Cuts(edges, first), Cuts(edges, last)]
    for corner in (window.core[:2], window.core[2:]):
        for along in ((np.array(corner) - target.vertices[edges]) / target.tangents[edges]).T:
            inside = (along > first + usual / 2) & (along < last - usual / 2)
            anchors.append(Cuts(edges[inside], along[inside]))
    edge, along = joined_cuts(*anchors)
    apart = (np.diff(edge, prepend=-1) != 0) | (np.diff(along, prepend=0) > usual / 2)
    edge, along = edge[apart], along[apart]

    gaps = np.where(np.diff(edge, append=-1) == 0, np.diff(along, append=0), 0)
    counts = np.round(gaps / usual).astype(np.int64).clip(1)
    anchor, rank = expand(counts)
    edge, along = edge[anchor], along[anchor] + rank * (gaps / counts)[anchor]
    inside = (along > 0) & (along < target.lengths[edge] - 1)
    return Cuts(edge[inside], along[inside])


def _beside_slanted(window: Window, cuts: Cuts, lengths: Floats, usual: int, distance: int) -> Cuts:
    """Equal parts of the stretches that a slanted edge comes near, with no corner. The stretch's owner keeps them."""
    target, every = window.target, np.arange(len(lengths))
    edge, along = joined_cuts(cuts, Cuts(every, 0 * lengths), Cuts(every, lengths))
    points = target.vertices[edge] + along[:, None] * target.tangents[edge]
    first = np.flatnonzero((np.diff(edge) == 0) & (np.diff(along) >= 3 * usual) & (lengths[edge[1:]] > 0))
    first = first[near_slanted(bounds_of(np.hstack([points[first], points[first + 1]])), target, distance)]
    parts = (np.diff(along)[first] // usual).astype(np.int64)
    stretch, rank = expand(parts - 1)
    first, share = first[stretch], (rank + 1) / parts[stretch]
    start, side = points[first], points[first + 1] - points[first]
    owners = [window.core.holds(start + side * at[:, None] / 2) for at in (share, np.ones_like(share), 1 + share)]
    kept = (owners[0] == owners[1]) & (owners[1] == owners[2])
    return Cuts(edge[first[kept]], (along[first] + share * np.diff(along)[first])[kept])


def _projected(corners: Ints, lines: Lines, margin: int, usual: int, reach: int) -> Cuts:
    """The feet of nearby corners on long lines, thinned to those that have no nearer corner beside them."""
    sideways, apart = 3 * reach // 2, max(0.42 * reach, usual)
    found = []
    for axis in (0, 1):
        long = np.flatnonzero((lines.tangents[:, axis] != 0) & (lines.lengths >= 2 * margin))
        start, level = lines.starts[long, axis], lines.starts[long, 1 - axis]
        stop = start + lines.lengths[long] * lines.tangents[long, axis]
        spans = np.column_stack([np.minimum(start, stop) + margin, np.maximum(start, stop) - margin, level - sideways])
        span, corner = spans_above(spans.astype(np.int64), corners[:, [axis, axis, 1 - axis]], 2 * sideways)
        along, distance = abs(corners[corner, axis] - start[span]), abs(corners[corner, 1 - axis] - level[span])
        found.append(np.column_stack([long[span], along, distance]))
    line, along, distance = np.concatenate(found).T
    order = np.argsort(distance, kind="stable")
    keys, nearest = np.unique(point_keys(along, line)[order], return_index=True)
    line, along, distance = (column[order[nearest]] for column in (line, along, distance))

    kept = np.ones(len(keys), bool)
    for step in range(1, len(keys)):
        gap = keys[step:] - keys[:-step]
        if not (near := gap < apart).any():
            break
        kept[step:] &= ~(near & (distance[:-step] < distance[step:]))
        kept[:-step] &= ~(near & (distance[step:] < distance[:-step]))

    # Feet that still crowd have equal claims. A short row of them counts by its middle, a long one by its two ends.
    keys, line, along, least = keys[kept], line[kept], along[kept], SHORTEST * usual
    first = np.flatnonzero(np.diff(keys, prepend=keys[:1] - usual) >= least)
    last = np.flatnonzero(np.diff(keys, append=keys[-1:] + usual) >= least)
    short = along[last] - along[first] < least
    ends = np.concatenate([first[~short], last[~short]])
    return joined_cuts(
        Cuts(line[first[short]], (along[first] + along[last])[short] / 2), Cuts(line[ends], 1.0 * along[ends])
    )


def _between(anchors: Cuts, usual: int, run: int) -> Cuts:
    """Equal parts between two anchors or, where they are far apart, a run from each."""
    first = np.flatnonzero(np.diff(anchors.line) == 0)
    gap = np.diff(anchors.along)[first]
    parts = np.floor(gap / usual + 0.5).astype(np.int64).clip(1)
    far = parts > 2 * run + 2
    pair, rank = expand(np.where(far, 2 * run, parts - 1))
    from_each = np.where(rank < run, (rank + 1) * usual, gap[pair] - (2 * run - rank) * usual)
    offset = np.where(far[pair], from_each, (rank + 1) * gap[pair] / parts[pair])
    return Cuts(anchors.line[first[pair]], anchors.along[first[pair]] + offset)


def _beyond(anchors: Cuts, lines: Lines, usual: int, run: int) -> Cuts:
    """A run from the last anchor towards an end that the frame has cut off."""
    first = np.flatnonzero((np.diff(anchors.line, prepend=-1) != 0) & ~lines.real_start[anchors.line])
    last = np.flatnonzero((np.diff(anchors.line, append=-1) != 0) & ~lines.real_end[anchors.line])
    steps = np.arange(1, run + 1) * usual
    line = np.repeat(anchors.line[np.concatenate([first, last])], run)
    along = np.concatenate([anchors.along[first, None] - steps, anchors.along[last, None] + steps]).ravel()
    inside = (along >= usual) & (along <= lines.lengths[line] - usual)
    return Cuts(line[inside], along[inside])

"""What one tile tells of its shapes: the pieces that possible stitches cut them into, and which of those lie near."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import klayout.db as db
import numpy as np

from fullchip.arrays import Bools, Ints, dot
from fullchip.columns import Columns
from fullchip.correct.colouring.shapes import ROUNDING, Sightings, sighted
from fullchip.correct.split.stitches import Stitches, stitch_places
from fullchip.geometry.booleans import from_region, to_region
from fullchip.geometry.boxes import Box, bounds_of, grown
from fullchip.geometry.clipping import areas_within
from fullchip.geometry.index import meeting, overlapping
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.rays import nearby_edges
from fullchip.geometry.window import Window
from fullchip.layout.sources import colour_marker
from fullchip.recipe.settings import Recipe

_OPPOSED = -0.7  # cosine between the normals of edges that face each other


@dataclass(frozen=True, eq=False)
class Gaps(Columns):
    """Places where two pieces are nearer than `split.space_nm`."""

    ends: Ints  # (n, 2): the pieces
    is_facing: Bools  # whether drawn edges face each other there, which those of one shape do only across a notch
    boxes: Ints  # (n, 4): the shortest way across is a diagonal of this
    patterns: Ints  # of the drawing round each, as a hotspot there would have; 0 until they are looked up

    @property
    def squares(self) -> Ints:
        """Of the widths."""
        return np.asarray(((self.boxes[:, 2:] - self.boxes[:, :2]) ** 2).sum(1))

    def narrowest(self) -> "Gaps":
        """One of each sort between any two pieces, narrowest first. Of equal ones, the lowest and leftmost counts."""
        gaps = replace(self, ends=np.sort(self.ends))[self.ends[:, 0] != self.ends[:, 1]]
        gaps = gaps[np.lexsort((*gaps.ends.T, *gaps.boxes.T[[2, 3, 0, 1]], gaps.squares))]
        keys = 2 * (gaps.ends[:, 0] * (gaps.ends.max(initial=0) + 1) + gaps.ends[:, 1]) + gaps.is_facing
        return gaps[np.sort(np.unique(keys, return_index=True)[1])]


@dataclass(frozen=True, eq=False)
class Survey:
    """Of the pieces in and beside a core, numbered in their own order."""

    pieces: Sightings
    fixed: Ints  # the mask that the designer chose for each, or −1
    areas: Ints  # within the core
    gaps: Gaps
    stitches: Stitches
    sides: Ints  # (stitches, 2): the pieces that each parts


def surveyed(window: Window, neighbours: Sequence[Box], recipe: Recipe) -> tuple[Polygons, Survey]:
    """The pieces, and what is known of them. `neighbours` are the cores round the window's own."""
    space, stitches = window.units(recipe.split.space_nm), stitch_places(window, recipe)
    for marker in filter(None, map(window.markers.get, map(colour_marker, range(recipe.split.masks)))):
        stitches = stitches[~meeting(grown(stitches.overlaps, 1), marker, window)]
    regions = cut_and_sorted(window, stitches, window.core.grown(space + ROUNDING), recipe)
    layers = list(map(from_region, regions))
    fixed = np.repeat(np.arange(len(layers)) - 1, [(layer.areas() > 0).sum() for layer in layers])
    pieces = Polygons.joined(layers)
    stitch, face = _faces(stitches, pieces, space)
    is_whole = np.bincount(stitch, minlength=len(stitches)) == 2
    return pieces, Survey(
        pieces=sighted(pieces, window.core, neighbours, space),
        fixed=fixed,
        areas=np.rint(areas_within(pieces, window.core)).astype(np.int64),
        gaps=_gaps(pieces, np.isin(np.arange(len(pieces.vertices)), face), space).narrowest(),
        stitches=stitches[is_whole],
        sides=pieces.shape[pieces.ring[face[is_whole[stitch]]]].reshape(-1, 2),
    )


def cut_and_sorted(window: Window, stitches: Stitches, box: Box, recipe: Recipe) -> list[db.Region]:
    """The target within a box: what may go on any mask, cut at the slits, and then what each mask must have."""
    target = to_region(window.target)
    target.min_coherence = target.strict_handling = True
    target &= db.Region(db.Box(*box))
    none = Polygons.joined([])
    markers = [to_region(window.markers.get(colour_marker(number), none)) for number in range(recipe.split.masks)]
    free = target - sum(markers, to_region(Polygons.from_boxes(stitches.slits)))
    return [region.merged(True, 0) for region in (free, *(target & marker for marker in markers))]


def _faces(stitches: Stitches, pieces: Polygons, cell: int) -> tuple[Ints, Ints]:
    """Stitch and edge, by stitch, for the edges that the slits have made."""
    slits, bounds = stitches.slits, bounds_of(pieces.edges)
    stitch, edge = overlapping(grown(slits, 1), bounds, 4 * cell)
    within = ((bounds[edge, :2] >= slits[stitch, :2]) & (bounds[edge, 2:] <= slits[stitch, 2:])).all(1)
    return stitch[within], edge[within]


def _gaps(pieces: Polygons, is_face: Bools, space: int) -> Gaps:
    """From every vertex to every edge that is nearer than the space."""
    vertex, edge, ways = nearby_edges(pieces.vertices.astype(float), pieces.edges.astype(np.int64), space)
    piece = pieces.shape[pieces.ring]
    near = (piece[vertex] != piece[edge]) & (np.hypot(*ways.T) < space - 1e-6)
    vertex, edge, ways = vertex[near], edge[near], ways[near].round(6)
    is_facing = np.zeros(len(vertex), bool)
    for own in (vertex, pieces.preceding[vertex]):
        normals = pieces.normals[own]
        is_facing |= ~is_face[own] & (dot(normals, pieces.normals[edge]) < _OPPOSED) & (dot(ways, normals) > 0)
    starts = pieces.vertices[vertex]
    boxes = bounds_of(np.hstack([starts, starts + np.rint(ways).astype(np.int64)]))
    return Gaps(np.column_stack([piece[vertex], piece[edge]]), is_facing & ~is_face[edge], boxes, 0 * edge)

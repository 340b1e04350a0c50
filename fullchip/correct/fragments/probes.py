"""Probes: the points at which a fragment's edge placement error (EPE) is measured."""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, as_complex, dot, expand
from fullchip.correct.fragments.edges import Fragments, Kind
from fullchip.correct.resist_target import on_resist_edge
from fullchip.geometry.boxes import Box
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Exposure
from fullchip.recipe.settings import Recipe

_FLATTEST = 0.02  # the least that the latent image counts as changing over half a span
_CONCAVE = 0.8  # of the zone: a gauge from a wire's outer side may end this near its inner corner


@dataclass(frozen=True, eq=False)
class Probes:
    points_nm: Floats  # (n, 2)
    normals: Floats
    fragment: Ints
    weights: Floats  # they sum to 1 over a fragment
    lengths_nm: Floats  # of the edge that each stands for; it fades to 0 towards the frame

    def errors_nm(self, exposure: Exposure, recipe: Recipe) -> Floats:
        """As the mean over the exposure's conditions."""
        errors: Floats = exposure.epe_nm(self.points_nm, self.normals, recipe.verify.search_nm).mean(0, float)
        return errors

    def linearised(self, exposure: Exposure, half_span_nm: float) -> tuple[Floats, Floats]:
        """The EPE and the latent image's fall per nm [condition, probe], for a print that lies near the probes."""
        inner, outer = (exposure.latent(self.points_nm + way * half_span_nm * self.normals) for way in (-1, 1))
        slopes = ((inner - outer) / (2 * half_span_nm)).clip(_FLATTEST / half_span_nm)
        return (inner + outer) / (2 * slopes), slopes

    def beside_inner_corner(self, fragments: Fragments, unit_nm: float, recipe: Recipe) -> Bools:
        """Which lie within the zone of a concave corner, where the print is rounded."""
        outline, within = fragments.outline, np.zeros(len(self.fragment), bool)
        for vertex in self.fragment, outline.following[self.fragment]:
            distances_nm = abs(as_complex(self.points_nm - outline.vertices.take(vertex, 0) * unit_nm))
            within |= (
                fragments.bends[vertex]
                & (outline.turns[vertex] < 0)
                & (distances_nm < 0.99 * recipe.verify.corner_zone_nm)
            )
        return within

    def distinct(self) -> "Probes":
        """With two probes on one cut made one, which stands for both."""
        is_new = np.diff(as_complex(self.points_nm), prepend=np.nan).round(3) != 0
        lengths_nm = np.bincount(np.cumsum(is_new) - 1, self.lengths_nm).astype(float)
        columns = self.points_nm, self.normals, self.fragment, self.weights
        points_nm, normals, fragment, weights = (column.compress(is_new, 0) for column in columns)
        return Probes(points_nm, normals, fragment, weights, lengths_nm)

    def means(self, values: Floats, fragments: int) -> Floats:
        """Each fragment's mean of values at the probes; 0 for one that has none."""
        return np.bincount(self.fragment, values * self.weights, fragments).astype(float, copy=False)


def place_probes(fragments: Fragments, window: Window, recipe: Recipe, to_ends: bool = False) -> Probes:
    """Spread probes over the part of each fragment that can print straight: the part outside the corner zones.

    They lie in the middles of equal pieces, which gives the mean, or at the pieces' ends, which finds the worst.
    """
    outline, zone = fragments.outline, window.units(recipe.verify.corner_zone_nm)
    insets = fragments.bends * zone * np.where(to_ends & (outline.turns < 0), _CONCAVE, 1.0)
    starts, stops = insets.copy(), outline.lengths - insets[outline.following]
    short = (starts > stops) | (fragments.kinds == Kind.LINE_END)
    starts[short] = stops[short] = outline.lengths[short] / 2

    # A stretch may run out to the frame, where the image is false; it is judged by its part near the core.
    near = near_core(window, recipe)
    (tx, ty), origins = outline.tangents.T, dot(outline.vertices, outline.tangents)
    crossings = [x * tx + y * ty - origins for x, y in (near[:2], near[2:])]
    entry, leave = np.minimum(*crossings), np.maximum(*crossings)
    long = (outline.lengths > 4 * window.units(recipe.opc.fragment_nm)) & (entry < stops) & (leave > starts)
    long &= ~outline.slanted
    starts, stops = np.where(long, np.maximum(starts, entry), starts), np.where(long, np.minimum(stops, leave), stops)

    spacing = window.units(recipe.opc.fragment_nm) / 2
    counts = np.floor((stops - starts) / spacing + 0.75).astype(np.int64).clip(1) * (fragments.kinds <= Kind.RUN)
    pieces, counts = counts, counts + (to_ends & (counts > 0))
    fragment, rank = expand(counts)
    along = starts[fragment] + (rank + (0 if to_ends else 0.5)) / pieces[fragment] * (stops - starts)[fragment]
    points = outline.vertices.take(fragment, 0) + along[:, None] * outline.tangents.take(fragment, 0)
    lengths = np.where(long, stops - starts, outline.lengths)[fragment] / counts[fragment]
    to_sides = (np.minimum(at, side - at) for at, side in zip(points.T, window.frame[2:], strict=True))
    to_rim = np.minimum(*to_sides) / window.units(recipe.tiles.halo_nm)
    lengths_nm = lengths * window.unit_nm * (5 * to_rim - 0.75).clip(0, 1)  # a false image must not steer assists
    normals = outline.normals.take(fragment, 0)
    points_nm = on_resist_edge(points * window.unit_nm, normals, window, recipe)
    return Probes(points_nm, normals, fragment, 1 / counts[fragment], lengths_nm)


def near_core(window: Window, recipe: Recipe) -> Box:
    return window.core.grown(window.units(recipe.tiles.halo_nm) // 4)

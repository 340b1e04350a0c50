"""Probes: the points at which a fragment's edge placement error (EPE) is measured."""

from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Floats, Ints, expand
from fullchip.correct.fragments import Fragments, Kind
from fullchip.layout.window import Window
from fullchip.recipe.settings import Recipe


@dataclass(frozen=True, eq=False)
class Probes:
    points_nm: Floats  # (n, 2)
    normals: Floats
    fragment: Ints
    weights: Floats  # they sum to 1 over a fragment

    def means(self, values: Floats, fragments: int) -> Floats:
        """Each fragment's mean of values at the probes; 0 for one that has none."""
        return np.bincount(self.fragment, values * self.weights, fragments)


def place_probes(fragments: Fragments, window: Window, recipe: Recipe) -> Probes:
    """Spread probes over the part of each fragment that can print straight: the part outside the corner zones."""
    outline, zone = fragments.outline, window.units(recipe.verify.corner_zone_nm)
    starts, stops = fragments.bends * float(zone), outline.lengths - fragments.bends[outline.following] * zone
    short = (starts > stops) | (fragments.kinds == Kind.LINE_END)
    starts[short] = stops[short] = outline.lengths[short] / 2

    # A stretch may run out to the frame, where the image is false; it is judged by its part near the core.
    near = window.core.grown(window.units(recipe.tiles.halo_nm) // 4)
    entry, leave = np.sort([((np.array(at) - outline.vertices) * outline.tangents).sum(1) for at in (near[:2], near[2:])], 0)
    long = (outline.lengths > 4 * window.units(recipe.opc.fragment_nm)) & (entry < stops) & (leave > starts)
    starts, stops = np.where(long, np.maximum(starts, entry), starts), np.where(long, np.minimum(stops, leave), stops)

    spacing = window.units(recipe.opc.fragment_nm) * SPACING
    counts = np.floor((stops - starts) / spacing + 0.75).astype(np.int64).clip(1) * (fragments.kinds <= Kind.RUN)
    fragment, rank = expand(counts)
    along = starts[fragment] + (rank + 0.5) / counts[fragment] * (stops - starts)[fragment]
    points = outline.vertices[fragment] + along[:, None] * outline.tangents[fragment]
    return Probes(points * window.unit_nm, outline.normals[fragment], fragment, 1 / counts[fragment])


SPACING = 0.5

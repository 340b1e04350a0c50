"""How intricate a core's part of a mask is: its vertices, its jogs and the lengths of its assists."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.cost.fracture import corners_only
from fullchip.geometry.clipping import areas_within
from fullchip.geometry.mrc import bar_lengths, steps
from fullchip.geometry.polygons import Mask, Polygons, Role
from fullchip.geometry.window import Window
from fullchip.recipe.settings import Recipe

_LONG_BAR_NM = 400  # for ArF immersion


@dataclass(frozen=True, eq=False)
class Complexity:
    """Of one core, or of many. A tally is rows of a length in nm and how many have it, shortest first."""

    vertices: Ints  # (1,)
    jogs: Floats  # a tally
    assists: Floats  # a tally, in which those longer than the halo count as that long
    assist_nm: Floats  # (2,): the length of all assists, and of the long bars

    @classmethod
    def of(cls, mask: Mask, window: Window, recipe: Recipe) -> "Complexity":
        """A jog is a step that is lower than the mask's least width or space. Each role's shapes must be merged."""
        outlines, core, unit_nm = (
            {role: corners_only(shapes) for role, shapes in mask.items()},
            window.core,
            window.unit_nm,
        )
        limit, vertices = window.units(recipe.mask.rule_nm), 0
        jogs = [np.empty((0, 4), np.int64)]
        for shapes in filter(len, outlines.values()):
            vertices += core.holds(shapes.vertices).sum()
            jogs.append(steps(shapes, limit, window.frame))
        owned = (boxes := np.concatenate(jogs))[core.holds(boxes[:, :2])]
        heights_nm = (owned[:, 2:] - owned[:, :2]).sum(1) * unit_nm
        assists = Polygons.joined(shapes for role, shapes in outlines.items() if role.plain == Role.ASSIST)
        return cls(np.array([vertices]), _tally(heights_nm), *_assists(assists, window, recipe))

    @classmethod
    def merged(cls, parts: Sequence["Complexity"]) -> "Complexity":
        return cls(
            np.sum([part.vertices for part in parts], 0),
            _tally(*np.concatenate([part.jogs for part in parts]).T),
            _tally(*np.concatenate([part.assists for part in parts]).T),
            np.sum([part.assist_nm for part in parts], 0),
        )

    def metrics(self, area_um2: float, recipe: Recipe) -> dict[str, Any]:
        """The figures of docs/metrics.md. One with no sample is None."""
        jogs, (lengths_nm, counts), (all_nm, long_nm) = (
            int(self.jogs[:, 1].sum()),
            self.assists.T,
            self.assist_nm.tolist(),
        )
        median_nm = lengths_nm[np.searchsorted(counts.cumsum(), counts.sum() / 2)].item() if len(counts) else None
        return {
            "vertices": self.vertices.item(),
            "jogs": {
                "count": jogs,
                "least_nm": self.jogs[0, 0].item() if jogs else None,
                "per_um2": round(jogs / area_um2, 4) if area_um2 else None,
            },
            "assists": {
                "count": int(counts.sum()),
                "length_um": round(all_nm / 1000, 3),
                "median_length_nm": median_nm,
                "median_is_capped": median_nm is not None and median_nm >= round(recipe.tiles.halo_nm),
                "long_bar_nm": round(_LONG_BAR_NM * recipe.scale, 1),
                "long_bar_share": round(long_nm / all_nm, 4) if all_nm else None,
            },
        }


def _assists(shapes: Polygons, window: Window, recipe: Recipe) -> tuple[Floats, Floats]:
    """An assist is counted where its first vertex lies, from left to right, and its length is shared out by area.

    Where the frame cuts one that reaches the core, what is left is still a long bar, and longer than the halo.
    """
    if not shapes:
        return _tally(np.empty(0)), np.zeros(2)
    lengths_nm, shape = bar_lengths(shapes) * window.unit_nm, shapes.shape[shapes.ring]
    inside_nm = lengths_nm * areas_within(shapes, window.core) / np.bincount(shapes.shape, shapes.areas())
    is_long = lengths_nm >= round(_LONG_BAR_NM * recipe.scale, 1) - 1e-6
    firsts = np.lexsort((*shapes.vertices.T[::-1], shape))[np.flatnonzero(np.diff(shape, prepend=-1))]
    owned_nm = lengths_nm[window.core.holds(shapes.vertices[firsts])].clip(max=recipe.tiles.halo_nm)
    return _tally(owned_nm.round()), np.array([inside_nm.sum(), inside_nm[is_long].sum()])


def _tally(lengths_nm: Floats, counts: Floats | None = None) -> Floats:
    distinct, which = np.unique(lengths_nm.round(4), return_inverse=True)
    return np.column_stack([distinct, np.bincount(which, counts)])

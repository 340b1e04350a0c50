"""A test layout of gauges, through pitch and width."""

import math
from collections.abc import Sequence

import numpy as np

from fullchip.arrays import Floats
from fullchip.layout.polygons import Polygons
from fullchip.recipe.settings import Recipe
from fullchip.studies.gauge_table import Gauge
from fullchip.studies.profiles import half_side_nm

_PITCHES = (2, 2.3, 2.6, 3, 3.5, 4, 5, 7, 10, math.inf)  # in least sizes
_WIDTHS = (1.25, 1.5, 2, 3, 5)


def standard_gauges(recipe: Recipe, size_nm: float) -> list[Gauge]:
    """Patterns from a least size upward, in whole nm. Under a dipole, lines run the way that it resolves."""
    source = recipe.source
    direction = "y" if source.shape == "dipole" and 45 < source.pole_angle_deg % 180 < 135 else "x"
    patterns = [("line", 1.0, pitch, 0.0) for pitch in _PITCHES]
    patterns += [("line", width, pitch, 0) for width in _WIDTHS for pitch in (2 * width, math.inf)]
    patterns += [("space", width, math.inf, 0) for width in (1, 1.5, 2, 3)]
    patterns += [("line_end", 1.25, pitch, gap) for pitch in (2.5, 4, math.inf) for gap in (1.25, 1.75, 2.5)]
    patterns += [("contact", width, width * pitch, 0) for width in (1.5, 2, 3) for pitch in (2, 3, math.inf)]
    gauges = []
    for kind, *lengths in patterns:
        width_nm, pitch_nm, gap_nm = np.round(size_nm * np.array(lengths)).tolist()
        turned = {"x": "y", "y": "x"}[direction] if kind == "line_end" and source.shape == "dipole" else direction
        gauges.append(Gauge(kind, width_nm, pitch_nm, gap_nm, turned))
    return [gauge for gauge in dict.fromkeys(gauges) if gauge.flaw(recipe) is None]


def laid_out(gauges: Sequence[Gauge], recipe: Recipe) -> tuple[Polygons, Floats]:
    """The shapes in steps of the mask grid, and each gauge's middle (n, 2) in nm. Each fills what its cut can see."""
    half_nm = max(half_side_nm(gauge, recipe) for gauge in gauges)
    step_nm = 1000 * math.ceil(2.4 * half_nm / 1000)
    row, column = np.divmod(np.arange(len(gauges)), math.ceil(math.sqrt(len(gauges))))
    middles_nm = (np.column_stack([column, row]) + 0.5) * step_nm
    parts = []
    for gauge, middle_nm in zip(gauges, middles_nm, strict=True):
        boxes = gauge.boxes(half_nm)
        is_whole = (boxes[:, 2:] - boxes[:, :2]).min(1) >= gauge.size_nm - 1e-6  # the rim leaves slivers
        parts.append(boxes[is_whole] + np.tile(middle_nm, 2))
    return Polygons.from_boxes((np.vstack(parts) / recipe.mask.grid_nm).round()), middles_nm

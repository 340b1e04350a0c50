"""An isolated feature among rings of assists, sized anew for each trial so that it prints as drawn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Floats
from fullchip.geometry.polygons import Polygons
from fullchip.litho.exposure import Exposure
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.process import Process
from fullchip.studies.process_window.latitude import Cut
from fullchip.studies.process_window.patterns import Pattern

_UNIT_NM = 0.001  # trials are not bound to the mask grid
_SIZING_STEPS = 12
_SIZED_WITHIN_NM = 0.03  # of EPE; scaled
_WIDTH_HALVINGS = 6


class Ring(NamedTuple):
    """One assist in front of each narrow side."""

    distance_nm: float  # from the drawn edge to its centre line
    width_nm: float


class Trial(NamedTuple):
    distance_nm: float  # of the outermost ring
    width_nm: float
    pv_band_nm: float
    headroom: float  # how far below 0 the latent image of the assists stays at the worst corner
    bias_nm: float  # of the feature's edges
    allowed: bool  # the feature is sized, and the assists keep the print margin and the mask's space


class Bench:
    def __init__(self, pattern: Pattern, process: Process, extension_nm: float) -> None:
        self._pattern, self._recipe, self._extension_nm = pattern, pattern.recipe, extension_nm
        self._process, self._simulator = process, process.simulator((2 * pattern.middle_nm,) * 2)
        self._cuts = [Cut((pattern.middle_nm,) * 2, axis, pattern.size_nm) for axis in pattern.free_axes]

    def trial(self, rings: Sequence[Ring]) -> Trial:
        """The rings are given from the feature outward."""
        recipe, process, assists = self._recipe, self._process, self._assists_nm(rings)
        bias_nm, exposure, is_sized = self._sized(assists)
        band_nm = float(np.mean([cut.band_nm(exposure.under(process.corners), recipe) for cut in self._cuts]))
        if not rings:
            return Trial(0, 0, band_nm, 1, bias_nm, is_sized)
        headroom = -float(exposure.under(process.through_focus(1)).peaks(assists).max())
        sides = [bias_nm, *(distance + way * width / 2 for distance, width in rings for way in (-1, 1))]
        is_spaced = np.diff(sides)[::2].min() >= recipe.assist_space_nm
        allowed = bool(is_sized and is_spaced and headroom >= recipe.assist.print_margin)
        return Trial(*rings[-1], band_nm, headroom, bias_nm, allowed)

    def widest(self, inner: Sequence[Ring], distance_nm: float, limit_nm: float) -> Trial:
        """The widest allowed ring at a distance or, if there is none, the thinnest that the mask rules let be."""
        best, too_wide_nm = self.trial([*inner, Ring(distance_nm, self._recipe.assist_width_nm)]), limit_nm
        for _ in range(_WIDTH_HALVINGS * best.allowed):
            trial = self.trial([*inner, Ring(distance_nm, (best.width_nm + too_wide_nm) / 2)])
            best, too_wide_nm = (trial, too_wide_nm) if trial.allowed else (best, trial.width_nm)
        return best

    def _assists_nm(self, rings: Sequence[Ring]) -> Floats:
        pattern, boxes = self._pattern, []
        for distance_nm, width_nm in rings:
            for across in np.eye(2)[list(pattern.free_axes)]:
                halves = np.where(across, width_nm / 2, pattern.half_sizes_nm + self._extension_nm)
                for way in (-1, 1):
                    centre = pattern.middle_nm + way * across * (pattern.size_nm / 2 + distance_nm)
                    boxes.append([centre - halves, centre + halves])
        return np.reshape(boxes, (-1, 4))

    def _sized(self, assists_nm: Floats) -> tuple[float, Exposure, bool]:
        """The bias, the exposure, and whether the mean EPE came to 0. A contact stays square, however it prints."""
        pattern, recipe = self._pattern, self._recipe
        least_nm, longest_nm = (recipe.mask.min_width_nm - pattern.size_nm) / 2, pattern.size_nm / 8
        bias = last_bias = last_error = 0.0
        for _ in range(_SIZING_STEPS):
            halves = pattern.half_sizes_nm
            halves[list(pattern.free_axes)] += bias
            boxes = np.vstack([pattern.middle_nm + np.concatenate([-halves, halves]), assists_nm])
            exposure = self._simulator.expose(PolygonMask(Polygons.from_boxes((boxes / _UNIT_NM).round()), _UNIT_NM))
            error = float(np.mean([cut.edge_errors_nm(exposure, recipe) for cut in self._cuts]))
            if is_sized := abs(error) < _SIZED_WITHIN_NM * recipe.scale:
                break
            meef = np.clip((error - last_error) / (bias - last_bias), 0.7, 20) if bias != last_bias else 3
            step = np.clip(error / meef, -longest_nm, longest_nm)
            last_bias, last_error, bias = bias, error, float(np.clip(bias - step, least_nm, recipe.opc.max_move_nm))
        return bias, exposure, is_sized

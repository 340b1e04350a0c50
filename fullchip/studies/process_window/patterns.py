"""Test patterns: a line or a contact, alone or in an array, and its corrected mask."""

import math
from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.opc.assemble import assemble_mask
from fullchip.correct.opc.window import correct_window
from fullchip.correct.resist_target import sized_for_etch
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.litho.process import Process
from fullchip.recipe.settings import Recipe
from fullchip.recipe.source_map import map_of, sigmas
from fullchip.studies.process_window.latitude import Cut

# Lengths are for ArF immersion, and scale with wavelength / NA.
_EXTENT_NM = 1000  # from the middle to a line's end, and to the rim of an array
_MARGIN_NM = 700  # from there to the frame; twice this parts a pattern from its periodic copy
_ELONGATED = 1.2  # a map whose light spreads so much more along y than along x counts as a dipole


@dataclass(frozen=True)
class Pattern:
    recipe: Recipe
    feature: str  # "line" or "contact"
    size_nm: float
    pitch_nm: float = math.inf

    @property
    def axes(self) -> tuple[int, ...]:
        """The directions in which the width is worth gauging. Lines run across a dipole, and are otherwise upright."""
        source, optics = self.recipe.source, self.recipe.optics
        if source.shape == "freeform" and self.feature == "line":
            pixels = map_of(source.pixels)
            along_x, along_y = (pixels.sum(axis) @ sigmas(len(pixels)) ** 2 for axis in (0, 1))
            return (int(along_y > _ELONGATED * along_x),)
        if source.shape != "dipole":
            is_custom = source.shape == "freeform" or optics.aberrations_waves or self.recipe.model.kernel_file
            return (0, 1) if self.feature == "contact" and (is_custom or optics.polarization in ("x", "y")) else (0,)
        return (0, 1) if self.feature == "contact" else (int(45 < source.pole_angle_deg % 180 < 135),)

    @property
    def free_axes(self) -> tuple[int, ...]:
        """The directions in which the feature is narrow."""
        return (0, 1) if self.feature == "contact" else self.axes

    @property
    def half_sizes_nm(self) -> Floats:
        return np.where(np.isin([0, 1], self.free_axes), self.size_nm / 2, _EXTENT_NM * self.recipe.scale)

    @property
    def middle_nm(self) -> float:
        """Both coordinates of the central feature's middle."""
        scale, grid_nm = self.recipe.scale, self.recipe.mask.grid_nm
        extent_nm = max(_EXTENT_NM * scale, self._offsets_nm[-1]) + self.size_nm / 2
        return math.ceil((extent_nm + _MARGIN_NM * scale) / grid_nm) * grid_nm

    def window(self) -> Window:
        """The whole pattern as one tile. Its unit is a tenth of the mask grid, so that sizes are kept."""
        unit_nm = self.recipe.mask.grid_nm / 10
        xs, ys = (self._offsets_nm if axis in self.free_axes else [0.0] for axis in (0, 1))
        centres = np.stack(np.meshgrid(xs, ys), -1).reshape(-1, 2) + self.middle_nm
        boxes = np.hstack([centres - self.half_sizes_nm, centres + self.half_sizes_nm]) / unit_nm
        side = 2 * round(self.middle_nm / unit_nm)
        frame = Box(0, 0, side, side)
        return Window(Polygons.from_boxes(boxes.round()), frame, frame, unit_nm)

    def cuts(self) -> list[Cut]:
        """Across the central feature."""
        return [Cut((self.middle_nm, self.middle_nm), axis, self.size_nm) for axis in self.axes]

    @property
    def _offsets_nm(self) -> Floats:
        if math.isinf(self.pitch_nm):
            return np.zeros(1)
        count = max(1, int(_EXTENT_NM * self.recipe.scale / self.pitch_nm))
        return np.arange(-count, count + 1) * float(self.pitch_nm)


def corrected(window: Window, recipe: Recipe, process: Process) -> Polygons:
    """The mask, assists included, that a run would make of a window that has no neighbours."""
    window = sized_for_etch(window, recipe)
    correction = correct_window(window, recipe, process)
    return Polygons.joined(assemble_mask(window, [(correction, (0, 0))], recipe).values())

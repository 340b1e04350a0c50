"""Centring: a width that lacks depth of focus is aimed a little off its drawn size, towards the middle of its window.

Out of focus a contact only shrinks, so one that prints exactly to size uses just the lower half of its CD tolerance.

    CD  +10 % ------------------------        ------------------------
                                                    . - ' - .
                     . - ' - .                  . '           ' .
        −10 % ---.-'-----------'-.----        -'-----------------'----
                   |<-- DOF -->|               |<------ DOF ---->|
"""

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.correct.fragments.edges import Fragments
from fullchip.correct.fragments.probes import Probes
from fullchip.geometry.rays import first_hits
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Exposure
from fullchip.litho.process import Process
from fullchip.metrology.tolerances import tolerances_at
from fullchip.recipe.settings import Recipe

# Lengths are for ArF immersion, and scale with wavelength / NA.
_MOST_NM = 1.1  # of EPE that an edge gives up
_SPARE_NM = 0.3  # of an edge's room at best focus, for rounding; beyond that room no depth of focus is left


class Centring:
    """A fragment and the one across its shape make a gauge, unless a tolerance has a claim on its EPE."""

    def __init__(
        self, main: Fragments, contact_sides: Ints, probes: Probes, window: Window, recipe: Recipe, process: Process
    ) -> None:
        self._probes, self._recipe, self._process = probes, recipe, process
        outline, widest = main.outline, window.units(recipe.verify.gauge_nm)
        self._sides, self._next_sides = contact_sides, outline.following[contact_sides]
        near, far, widths = first_hits(outline, main.midpoints, outline.normals, -1, widest)
        self._across, self._room_nm = np.arange(len(main)), np.zeros(len(main))
        self._across[near], self._room_nm[near] = far, recipe.verify.cd_tolerance * widths * window.unit_nm / 2
        self._room_nm[tolerances_at(main.midpoints * window.unit_nm, window, recipe).any(1)] = 0

    def biases_nm(self, exposure: Exposure, settling_nm: Floats) -> Floats:
        """The least change of each fragment's EPE, from where it is settling, that gives `assist.dof_goal_nm`."""
        recipe, room_nm = self._recipe, self._room_nm
        focused, *ends = self._shifts_nm(exposure)
        share = (recipe.assist.dof_goal_nm / 2 / recipe.process.focus_range_nm) ** 2  # drift goes as defocus²
        at_goal = settling_nm + np.vstack([focused + share * (end - focused) for end in ends])
        biases = (-room_nm - at_goal.min(0)).clip(0) - (at_goal.max(0) - room_nm).clip(0)
        own, beside = biases[self._sides], biases[self._next_sides]
        biases[self._sides] = np.where(abs(beside) > abs(own), beside, own)  # a contact's print hardly stretches

        spare_nm = room_nm - _SPARE_NM * recipe.scale + np.array([focused.min(0), -focused.max(0)])
        inward, outward = spare_nm.clip(0, _MOST_NM * recipe.scale)
        limited: Floats = biases.clip(-(inward + settling_nm).clip(0), (outward - settling_nm).clip(0))
        return limited * (room_nm > 0)

    def _shifts_nm(self, exposure: Exposure) -> Floats:
        """[focus, dose, fragment]: half the change of each gauge's CD from its nominal one."""
        probes, corners, count = self._probes, self._process.corners, len(self._across)
        errors = exposure.under(corners).epe_nm(probes.points_nm, probes.normals, self._recipe.verify.search_nm)
        shifts = np.array([probes.means(row - errors[0], count) for row in errors])
        halves: Floats = (shifts + shifts[:, self._across]) / 2
        return halves.reshape(len(corners) // 3, 3, count)

"""What the main fragments aim at: the drawn edge, bent where the process window asks for it."""

import numpy as np

from fullchip.arrays import Floats
from fullchip.correct.fragments.edges import Kind
from fullchip.correct.fragments.moving_mask import MovingMask
from fullchip.correct.fragments.probes import Probes
from fullchip.correct.opc.centring import Centring
from fullchip.geometry.rays import first_hits
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Exposure
from fullchip.litho.process import Process
from fullchip.metrology.tolerances import tolerances_at
from fullchip.recipe.settings import Recipe

_SQUARENESS = 0.025  # nm of EPE that a contact gives up for each nm by which its sides move unequally
_CENTRING_LEAD = 2  # iterations before growth ends; until then, most gauges lack depth of focus
_NECK_MARGIN = 1.2  # necks and gaps are kept this many times the least that verification accepts
_GUARD_FROM = 3  # iteration; before it, shapes that are still far from their size would all look like necks
_CD_SHARE = 0.1  # by which a width may be off within the process window
_WIDEST_NM = 200  # scaled; a wider shape has the room of this one
_DEFOCUS = 0.88  # of the focus range: the half depth of focus that a clean mask keeps where it can
_IN_FOCUS = 0.7  # of the room at best focus: beyond all of it, no depth of focus is left
_SPENT = 0.8  # of a tolerance; the rest is for the sites between the probes
_KEPT = 0.8  # of that, which the aim may use; the rest is for rounding the jogs


def room_nm(probes: Probes, errors: Floats, window: Window, recipe: Recipe) -> Floats:
    """The EPE to aim at, the least and greatest that do no harm, and the size that nears a failure [4, probe].

    They keep the shape's width within the process window, by its `errors` at the corners. Where there is a tolerance,
    they are its ends, and the aim is the EPE that correction has settled on.
    """
    focused, *defocused = (errors - errors[0]).reshape(-1, 3, errors.shape[1])
    shifts = np.vstack([focused, *(focused + _DEFOCUS**2 * (end - focused) for end in defocused)])
    widths_nm = np.full(errors.shape[1], _WIDEST_NM * recipe.scale)
    points = probes.points_nm / window.unit_nm
    ray, _, across = first_hits(window.target, points, probes.normals, -1, window.units(_WIDEST_NM * recipe.scale))
    widths_nm[ray] = across * window.unit_nm
    low, high = -_CD_SHARE * widths_nm / 2 - shifts.min(0), _CD_SHARE * widths_nm / 2 - shifts.max(0)
    safe = _IN_FOCUS * (_CD_SHARE * widths_nm / 2 - abs(focused).max(0)).clip(0)
    middle, least = ((low + high) / 2).clip(-safe / 2, safe / 2), safe / 4
    low, high = low.clip(-safe, middle - least), high.clip(middle + least, safe)
    by_window = [np.clip(0, low + least, high - least), low, high, safe]
    inner, outer = _SPENT * tolerances_at(probes.points_nm, window, recipe).T
    return np.where(
        inner + outer > 0, [errors[0].clip(-_KEPT * inner, _KEPT * outer), -inner, outer, inner + outer], by_window
    )


class EpeTargets:
    """Each main fragment's error, which feedback then drives to zero."""

    def __init__(self, mask: MovingMask, probes: Probes, window: Window, recipe: Recipe, process: Process) -> None:
        self._mask, self._probes, self._recipe, self._process = mask, probes, recipe, process
        outline, is_end = mask.main.outline, mask.main.kinds == Kind.LINE_END
        self._contact = np.flatnonzero(is_end & is_end[outline.following] & is_end[outline.preceding])
        self._given_nm: Floats = np.zeros((2, len(mask.main)))  # outward for a neck, inward for a gap
        assist, growing = recipe.assist, recipe.opc.growing_iterations
        centres = assist.enabled and assist.grow and assist.dof_goal_nm and growing
        self._centring = Centring(mask.main, self._contact, probes, window, recipe, process) if centres else None
        self._centred_from = growing.stop - _CENTRING_LEAD

    def errors_nm(self, nominal_nm: Floats, exposure: Exposure, iteration: int) -> Floats:
        """From the EPE at the probes, at best focus."""
        opc, at_probes = self._recipe.opc, nominal_nm
        if opc.defocus_weight:
            defocused = self._probes.errors_nm(exposure.under(self._process.through_focus()[1:]), self._recipe)
            at_probes = nominal_nm + opc.defocus_weight * (defocused - nominal_nm)
        settling_nm = self.settling_nm()
        errors = self._probes.means(at_probes, len(self._mask.main)) - settling_nm
        if self._centring and iteration >= self._centred_from:
            errors -= self._centring.biases_nm(exposure, settling_nm)
        if opc.guard_necks and iteration >= _GUARD_FROM:
            lacking = np.array([self._lacking_nm(exposure, way) for way in (-1, 1)])
            self._given_nm = (self._given_nm + lacking / 4).clip(0, self._recipe.verify.search_nm / 2)
        errors += self._given_nm[1] - self._given_nm[0]
        return errors

    def settling_nm(self) -> Floats:
        """The EPE that each fragment accepts, so that a contact's mask stays nearly square.

        A contact prints nearly round whatever its mask's shape, so an oval error of 1 nm would stretch it by tens, and
        raise its MEEF.
        """
        moves, outline = self._mask.main_moves_nm, self._mask.main.outline
        after, before = outline.following[self._contact], outline.preceding[self._contact]
        elongations = (moves[self._contact] + moves[outline.following[after]] - moves[after] - moves[before]) / 2
        settling_nm = np.zeros(len(moves))
        settling_nm[self._contact] = -_SQUARENESS * elongations
        return settling_nm

    def _lacking_nm(self, exposure: Exposure, way: int) -> Floats:
        """By how much the print behind (−1) or the gap before (+1) each fragment is too narrow, at its worst corner."""
        recipe, probes = self._recipe, self._probes
        least, worst = _NECK_MARGIN * recipe.verify.min_neck_nm, exposure.under(self._process.through_focus(way))
        middles = probes.points_nm + way * recipe.verify.min_neck_nm / 2 * probes.normals
        ahead, behind = (worst.epe_nm(middles, to * probes.normals, least, of_gap=way > 0) for to in (1, -1))
        lacking = np.full(len(self._mask.main), -least)
        np.maximum.at(lacking, probes.fragment, least - (ahead + behind).min(0).clip(0))
        return lacking

"""SRAFs that grow while OPC runs (Omran, chapter 4).

Their sides move down the gradient of the PV band, as far as the assist stays unprinted. Every step is a smooth function
of the image, and small, so that two tiles that see a place nearly alike grow its assists nearly alike.
"""

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, expand
from fullchip.correct.fragments.moving_mask import MovingMask
from fullchip.correct.fragments.probes import Probes
from fullchip.correct.sraf.pv_band import Gradient, PvBand
from fullchip.correct.sraf.ribbon_growth import MovingRibbons
from fullchip.correct.sraf.widths import BarWidths
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Exposure
from fullchip.litho.process import Process
from fullchip.litho.simulator import Simulator
from fullchip.recipe.settings import Recipe

_KERNELS = 8  # behind the gradient; fewer alias, so that assists depend on where the pixels lie
_FIRST = 2  # iteration in which assists are looked at; before it the main shapes are far from their size
_ROUND = 2  # iterations that one gradient serves; with more, assists overshoot
_BRAKING = 0.08  # of the latent image: growth has stopped this far past the print margin
_KEPT_MARGIN = 0.6  # share of the print margin that a bar must keep to hold its width
_TRUSTED = 0.6  # share of the halo whose image steers a bar; one that the core owns ends well within it
_HASTE = 2  # of shrinking: most assists dim half as fast as they might, and one left too bright is removed
_NORMALS = np.array([(0, -1), (1, 0), (0, 1), (-1, 0)])  # of an assist's sides

# Lengths are for ArF immersion, and scale with wavelength / NA.
_RATE_NM = 60  # step for a gradient of one nm of band per nm moved
_LONGEST_STEP_NM = 6
_RIM_NM = 12  # round an assist, which it must keep unprinted too: two neighbours print first between them
_BRIGHTENING_PER_NM = 0.026  # about the most that an assist's intensity changes when all its sides move
_SPREAD_NM = 110  # a side longer than the point spread brightens its assist no more
_SAMPLE_NM = 60  # between the points of a long side at which the gradient is read
_OVAL_NM = 1  # where a contact is left with this EPE, a nm less of it is worth a nm of band
_MEEF_BIAS_NM = 3  # a smaller one would magnify the noise of the pixels
_PRESSURE_NM = 2  # added to a probe's pressure for each unit of MEEF above the goal; more magnifies that noise too


class _SideSamples:
    """Points spread along the sides of boxes, so many [box, axis] on each."""

    def __init__(self, counts: Ints) -> None:
        self._counts = np.tile(counts, 2).ravel()
        self._side, rank = expand(self._counts)
        self._normals, along = _NORMALS.take(self._side % 4, 0), (rank + 0.5) / self._counts[self._side]
        self._shares = np.where(self._normals, self._normals > 0, along[:, None])  # of the box's width and height

    def slopes(self, boxes: Floats, gradient: Gradient) -> Floats:
        """[box, side]: the mean along it."""
        lows, sizes = (pairs.take(self._side // 4, 0) for pairs in (boxes[:, :2], boxes[:, 2:] - boxes[:, :2]))
        lengths = np.where(self._side % 2, sizes[:, 1], sizes[:, 0]).clip(1)
        at_points = gradient.at_edges(lows + self._shares * sizes, self._normals, lengths)
        means: Floats = np.bincount(self._side, at_points) / self._counts
        return means.reshape(-1, 4)


class SrafGrowth:
    """What becomes of a mask's assists in each iteration."""

    def __init__(self, mask: MovingMask, probes: Probes, window: Window, recipe: Recipe, process: Process) -> None:
        self._mask, self._probes, self._recipe, self._process = mask, probes, recipe, process
        self._latent_per_nm = _BRIGHTENING_PER_NM / 2 / recipe.scale * abs(process.resist.latent_slope())  # of width
        self._free = ~mask.seeds.joints
        self._meef_pressure = np.zeros(len(probes.fragment))
        seeds = mask.assists_nm
        # As columns of a box, these are a bar's ends. As sides, they are its flanks.
        self._long = np.tile(seeds[:, 2:] - seeds[:, :2] > 2 * recipe.assist.length_nm, 2)
        seen = np.minimum(seeds[:, 2:] - seeds[:, :2], max(window.size_nm))
        self._samples = _SideSamples((seen // (_SAMPLE_NM * recipe.scale)).astype(np.int64).clip(3))
        trusted = window.core.grown(window.units(_TRUSTED * recipe.tiles.halo_nm))
        self._near = np.tile(np.reshape(trusted, (2, 2)), 2) * window.unit_nm

        self._growing = recipe.opc.growing_iterations[: _ROUND * recipe.assist.rounds * recipe.assist.grow]
        self._ends = np.roll(self._long, 1, axis=1) & ~self._long
        self._widths = BarWidths(seeds, self._long & self._free, recipe) if recipe.assist.width_step_nm else None

    def moves_in(self, iteration: int) -> bool:
        return iteration in self._growing and bool(self._mask.present.any() or self._mask.ribbons)

    def steps(self, simulator: Simulator, exposure: Exposure, iteration: int, settling_nm: Floats) -> Floats:
        """Rows of steps in nm for the bottom, right, top and left. Assists that cannot shrink enough are removed.

        `settling_nm` is the EPE that each main fragment will be left with, which assists help to mend.
        """
        steps: Floats = np.zeros(self._free.shape)
        if iteration < _FIRST:
            return steps
        grows = self.moves_in(iteration)
        if grows and iteration in self._growing[::_ROUND]:
            self._gradient = self._new_gradient(simulator, exposure, settling_nm)
        if self._mask.ribbons:
            self._grow_ribbons(self._mask.ribbons, exposure, iteration)
        if not self._mask.present.any():
            return steps
        boxes = self._mask.assists_nm
        boxes = np.where(self._long, boxes.clip(*self._near), boxes)  # of a long bar, the part where the image is true
        if grows:
            steps = self._step_nm(self._samples.slopes(boxes, self._gradient)) * self._free
            if self._widths:
                steps = self._widths.sliding(self._mask.assists_nm, steps)
        headroom = self._headroom(boxes, exposure)
        self._mask.remove(self._hopeless((boxes[:, 2:] - boxes[:, :2]).min(1), headroom, iteration))

        shrunk = self._unprinted(steps, boxes, headroom)
        if self._widths and iteration + 1 >= self._growing.stop:
            spare = headroom - _KEPT_MARGIN * self._recipe.assist.print_margin
            return self._widths.settled(self._mask.assists_nm, shrunk, spare / self._latent_per_nm)
        return shrunk

    def _grow_ribbons(self, ribbons: MovingRibbons, exposure: Exposure, iteration: int) -> None:
        """One step of the ribbons' sides, as far as they stay unprinted."""
        scale, margin = self._recipe.scale, self._recipe.assist.print_margin
        headroom = ribbons.headroom(exposure.under(self._process.through_focus(1)), _RIM_NM * scale)
        ribbons.remove(self._hopeless(ribbons.widths_nm, headroom, iteration))
        spare = ribbons.tied(headroom) - margin
        steps = self._step_nm(ribbons.slopes(self._gradient)) if self.moves_in(iteration) else np.zeros(2)
        allowed_nm = (spare / self._latent_per_nm).clip(-3 * _LONGEST_STEP_NM * scale)
        ribbons.move(steps * (1 + spare / _BRAKING).clip(0, 1)[:, None], allowed_nm)

    def _unprinted(self, steps: Floats, boxes: Floats, headroom: Floats) -> Floats:
        """The steps, with all sides that can drawn back alike where they would use up more than the headroom."""
        recipe, margin = self._recipe, self._recipe.assist.print_margin
        sizes = (boxes[:, 2:] - boxes[:, :2]) / recipe.scale
        shares = np.tile(sizes, 2).clip(1, _SPREAD_NM) / (2 * _SPREAD_NM) * self._free
        effects = shares * 2 * self._latent_per_nm
        can_shrink = (np.tile(sizes[:, ::-1], 2) - recipe.assist_width_nm / recipe.scale).clip(0.4, 4) / 4 * self._free
        can_shrink *= ~self._ends  # a bar's ends hardly dim the rest of it
        spare = headroom - margin
        steps = steps * (1 + spare / _BRAKING).clip(0, 1)[:, None]
        excess = (effects * steps).sum(1) - np.minimum(spare, _HASTE * spare)
        shrink = (excess / (effects * can_shrink).sum(1))[:, None] * can_shrink
        result: Floats = steps - shrink.clip(0, 2 * _LONGEST_STEP_NM * recipe.scale)
        return result

    def _new_gradient(self, simulator: Simulator, exposure: Exposure, settling_nm: Floats) -> Gradient:
        """Of the squared band, the squared EPE that the main edges leave, and each probe's pressure × log MEEF."""
        recipe, band = self._recipe, PvBand(exposure, self._probes, self._process, self._recipe.scale)
        for_shift = -settling_nm[self._probes.fragment] / (_OVAL_NM * recipe.scale)
        if recipe.assist.meef_goal:
            bias_nm, unit = _MEEF_BIAS_NM * recipe.scale, _PRESSURE_NM * recipe.scale
            biased = simulator.expose(simulator.coverage(self._mask, bias_nm))
            meef = band.shifts_nm(biased) / bias_nm
            self._meef_pressure = (self._meef_pressure + unit * (meef - recipe.assist.meef_goal)).clip(0, 10 * unit)
            if self._meef_pressure @ self._probes.lengths_nm:
                prices = self._meef_pressure / (meef.clip(1) * bias_nm)
                plain = band.sensitivity(_KERNELS, self._meef_pressure, for_shift + prices)
                return Gradient(plain, band.shift_sensitivity(biased, _KERNELS, prices), bias_nm)
        return Gradient(band.sensitivity(_KERNELS, 0, for_shift))

    def _step_nm(self, slopes: Floats) -> Floats:
        wanted = -_RATE_NM * slopes
        steps: Floats = self._recipe.scale * wanted / np.hypot(1, wanted / _LONGEST_STEP_NM)
        return steps

    def _headroom(self, boxes: Floats, exposure: Exposure) -> Floats:
        """How far below 0 the latent image of each SRAF stays, at its worst point and process corner."""
        around = boxes + _RIM_NM * self._recipe.scale * np.array([-1, -1, 1, 1])
        headroom: Floats = -exposure.under(self._process.through_focus(1)).peaks(around).max(0)
        return headroom

    def _hopeless(self, widths_nm: Floats, headroom: Floats, iteration: int) -> Bools:
        """Assists near printing that are as thin as can be or, when just time is left to make up for them, any."""
        recipe, left = self._recipe, self._recipe.opc.iterations - iteration
        thinnest = widths_nm < recipe.assist_width_nm + recipe.scale
        may_go = (thinnest & (iteration > _FIRST) & (left > 3)) | (left == 3)
        hopeless: Bools = may_go & (headroom < recipe.assist.print_margin / 3)
        return hopeless

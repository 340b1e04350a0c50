"""Assists that grow while OPC runs (Omran, chapter 4).

Their sides move down the gradient of the PV band, as far as the assist stays unprinted. Every step is a smooth function
of the image, and small, so that two tiles that see a place nearly alike grow its assists nearly alike.
"""

import numpy as np

from fullchip.arrays import Bools, Floats
from fullchip.correct.band import Band
from fullchip.correct.draft import Draft
from fullchip.correct.probes import Probes, near_core
from fullchip.correct.simulation import Simulator, renewals
from fullchip.layout.window import Window
from fullchip.litho.image import Image
from fullchip.recipe.settings import Recipe

# Lengths are for ArF immersion, and scale with wavelength / NA.
P = dict(rate=60, step=4, kappa=0.03, kernels=16, guard=2, gain=0.6, push=10, cap=100, start=2, fade=4, settle=4, meefs=(1,2), rim=12)


class Growth:
    """What becomes of a draft's assists in each iteration."""

    def __init__(self, draft: Draft, probes: Probes, window: Window, recipe: Recipe) -> None:
        self._draft, self._probes, self._recipe = draft, probes, recipe
        self._free = ~draft.seeds.joints
        self._meef_pressure = np.zeros(len(probes.fragment))
        seeds = draft.assists_nm
        self._long = np.tile(seeds[:, 2:] - seeds[:, :2] > 2 * recipe.assist.length_nm, 2)
        self._near = np.tile(np.reshape(near_core(window, recipe), (2, 2)), 2) * window.unit_nm

        # Main shapes settle first; and last, once the assists have come to rest.
        iterations = recipe.opc.iterations
        self._gradients = sorted(renewals(recipe.opc)) or range(2, iterations, 4)
        stop = iterations - max(3, iterations // P["settle"]) if recipe.assist.grow else 0
        self._growing = range(min(self._gradients, default=stop), stop)

    def moves_in(self, iteration: int) -> bool:
        return iteration in self._growing and bool(self._draft.present.any())

    def fields_needed(self, iteration: int) -> int:
        """The kernels behind this iteration's gradient; 0 where the last gradient still serves."""
        return P["kernels"] if self.moves_in(iteration) and iteration in self._gradients else 0

    def steps(self, simulator: Simulator, iteration: int) -> Floats:
        """Rows of steps in nm for the bottom, right, top and left. Assists that cannot shrink enough are removed."""
        recipe, steps = self._recipe, np.zeros(self._free.shape)
        if not self._draft.present.any() or iteration < P['guard']:
            return steps
        boxes = self._draft.assists_nm
        boxes = np.where(self._long, boxes.clip(*self._near), boxes)  # of a long bar, the part where the image is true
        if self.moves_in(iteration):
            if simulator.fields:
                self._sensitivity = self._new_sensitivity(simulator, iteration)
            steps = self._downhill(boxes, self._sensitivity)
            steps *= min(1, (self._growing.stop - iteration) / P["fade"]) * self._free
        headroom = self._headroom(boxes, simulator)
        self._draft.remove(self._hopeless(boxes, headroom, iteration))

        # A side brightens its assist in proportion to its length, up to the width of the point spread.
        lengths = np.tile(boxes[:, 2:] - boxes[:, :2], 2) / recipe.scale
        effects = lengths.clip(1, 110) / 220 * P["kappa"] / recipe.resist.threshold / recipe.scale * self._free
        excess = (effects * steps).sum(1) - P["gain"] * (headroom - recipe.assist.print_margin)
        shrink: Floats = (excess / effects.sum(1)).clip(0, 2 * P["step"] * recipe.scale)
        return steps - shrink[:, None] * self._free

    def _new_sensitivity(self, simulator: Simulator, iteration: int) -> Image:
        recipe, imager, probes = self._recipe, simulator.imager, self._probes
        band = Band(simulator.image(0), simulator.image(1), probes, recipe)
        with simulator.stopwatch.running():
            if recipe.assist.meef_goal and iteration > self._growing.start:
                bias_nm = recipe.scale / 2
                sized = imager.image(imager.spectrum_of_corners(*self._draft.corners(bias_nm)))
                meef = (probes.errors_nm(sized, recipe) - probes.errors_nm(simulator.image(0), recipe)) / bias_nm
                pressure = self._meef_pressure + P["push"] * recipe.scale * (meef - recipe.assist.meef_goal)
                self._meef_pressure = pressure.clip(0, P["cap"] * recipe.scale)
            return imager.sensitivity(simulator.fields, band.weights(imager, self._meef_pressure))

    def _downhill(self, boxes: Floats, sensitivity: Image) -> Floats:
        corners = boxes[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 4, 2)
        sides = np.roll(corners, -1, 1) - corners
        slope = np.mean([sensitivity.at(corners + share * sides) for share in (1 / 6, 1 / 2, 5 / 6)], axis=0)
        wanted = -P["rate"] * slope.reshape(-1, 4).astype(float)
        steps: Floats = self._recipe.scale * wanted / np.hypot(1, wanted / P["step"])
        return steps

    def _headroom(self, boxes: Floats, simulator: Simulator) -> Floats:
        """By what share of the threshold each assist, and the rim that it shares with the next, stays unprinted."""
        recipe, tone = self._recipe, self._recipe.mask.tone
        around = boxes + P["rim"] * recipe.scale * np.array([-1, -1, 1, 1])
        worst = np.maximum(*(tone * simulator.image(plane).extremes(around, tone) for plane in (0, 1)))
        headroom: Floats = tone - worst * (1 + tone * recipe.process.dose_range) / recipe.resist.threshold
        return headroom

    def _hopeless(self, boxes: Floats, headroom: Floats, iteration: int) -> Bools:
        """Assists near printing that are as thin as can be or, when just time is left to make up for them, any."""
        recipe, left = self._recipe, self._recipe.opc.iterations - iteration
        thinnest = (boxes[:, 2:] - boxes[:, :2]).min(1) < recipe.assist_width_nm + recipe.scale
        may_go = (thinnest & (iteration > P["start"]) & (left > 3)) | (left == 3)
        hopeless: Bools = may_go & (headroom < recipe.assist.print_margin / 3)
        return hopeless

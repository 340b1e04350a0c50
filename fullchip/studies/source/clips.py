"""Clips of a layer: drawn by lot, and parted into those that shape the source and those that judge it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from scipy import fft

from fullchip.arrays import Floats
from fullchip.chip.stages.partition import cleaned
from fullchip.chip.tiling.arrays import Scaled
from fullchip.chip.tiling.plan import occupied_cores
from fullchip.correct.opc.retarget import retargeted
from fullchip.correct.resist_target import sized_for_etch
from fullchip.errors import InputError
from fullchip.geometry.boxes import Box, common_unit_nm, refined
from fullchip.geometry.window import Window
from fullchip.layout.read.drawing import read_drawing
from fullchip.layout.read.extracts import cut_drawing
from fullchip.layout.sources import Source
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.process import Process
from fullchip.metrology.sites import owned_sites, site_rows
from fullchip.recipe.settings import Recipe

# Lengths are for ArF immersion, and scale with wavelength / NA.
_SIDE_NM, _LEAST_SIDE_NM = 3000, 300  # of a core; a small layer has smaller ones, so that some can be held out
_TRIES = 50  # for each clip that is wanted
_ORDERS = 12  # bins of a diffraction pattern along each axis


@dataclass(frozen=True, eq=False)
class Clip:
    window: Window  # retargeted and sized, as a run corrects it
    core_um: tuple[float, ...]  # in the layout


def read_clips(source: Source, region: Box | None, recipe: Recipe, count: int) -> list[Clip]:
    """Up to so many equal squares that hold a site and do not overlap, in a seeded random order.

    The region is in mask grid steps. Run this `isolated`.
    """
    drawing, grid_nm = read_drawing(source), recipe.mask.grid_nm
    unit_nm = common_unit_nm([grid_nm, drawing.dbu_nm])
    layer = Scaled(drawing, round(drawing.dbu_nm / unit_nm), round(grid_nm / unit_nm))
    bounds = layer.in_steps(drawing.bounds)
    area = bounds.grown(1) & (region or bounds.grown(1))
    if drawing.bounds.is_empty or area.is_empty:
        spans = ",".join(f"{side * grid_nm / 1000:g}" for side in bounds)
        raise InputError(
            f"{source} has no shape {f'in --region; its shapes span {spans} um' if region else 'with area'}"
        )

    def cut(core: Box) -> Clip:
        frame = refined(core.grown(math.ceil(recipe.tiles.halo_nm / grid_nm)), layer.step)
        drawn = cut_drawing(drawing, frame, layer.dbu)
        window = cleaned(drawn, frame, refined(core, layer.step), unit_nm, recipe)
        window = retargeted(window, recipe) if len(drawn) and any(map(any, recipe.retarget.bias_nm)) else window
        return Clip(sized_for_etch(window, recipe), tuple(round(side * grid_nm / 1000, 6) for side in core))

    every = map(cut, islice(_cores(area, layer, recipe.scale / grid_nm, count), _TRIES * count))
    clips = list(islice((clip for clip in every if _has_sites(clip.window.as_drawn(), recipe)), count))
    if len(clips) < 2:
        raise InputError(
            f"{source} has too few edges to measure{' in --region' * bool(region)}: it takes two clips, one to shape "
            "the source and one to judge it; give a larger area, or a recipe that suits the size of the shapes"
        )
    return clips


def _cores(area: Box, layer: Scaled, steps_per_nm: float, count: int) -> Iterator[Box]:
    """The occupied cells of a lattice, each once: by lot, and then by search, in case the layer is nearly empty."""
    side = np.clip(math.sqrt(area.area) / 3, _LEAST_SIDE_NM * steps_per_nm, _SIDE_NM * steps_per_nm)
    xs, ys = (
        (low + np.arange((cells := math.ceil(length / side)) + 1) * math.ceil(length / cells)).tolist()
        for low, length in ((area.x0, area.width), (area.y0, area.height))
    )
    cells = (len(xs) - 1) * (len(ys) - 1)
    lots = np.random.default_rng(0).choice(cells, min(cells, _TRIES * count), replace=False)
    drawn = [Box(xs[x], ys[y], xs[x + 1], ys[y + 1]) for y, x in zip(*np.divmod(lots, len(xs) - 1), strict=True)]
    tried = set(drawn)
    return chain(filter(layer.touches, drawn), (c for c in occupied_cores(xs, ys, layer.touches) if c not in tried))


def _has_sites(window: Window, recipe: Recipe) -> bool:
    return bool(len(window.target) and len(owned_sites(window, site_rows(window, recipe)).points))


def representatives(clips: Sequence[Clip], process: Process, taken: Sequence[int], count: int) -> list[int]:
    """So many more clips, each the one that brings the diffraction patterns of all nearest to a chosen one's."""
    patterns = np.array([_diffraction(clip.window, process) for clip in clips])
    apart, chosen = abs(patterns[:, None] - patterns).sum(2), list(taken)
    for _ in range(min(count, len(clips) - len(taken))):
        left = np.minimum(apart, apart[chosen].min(0, initial=np.inf)).sum(1)
        left[chosen] = np.inf
        chosen.append(int(left.argmin()))
    return chosen[len(taken) :]


def _diffraction(window: Window, process: Process) -> Floats:
    """How the drawing shares its scattered light among the directions that the lens can take in."""
    power = abs(process.simulator(window.size_nm).coverage(PolygonMask(window.target, window.unit_nm))[0]) ** 2
    power[0, 0] = 0
    y, x = np.meshgrid(*map(fft.fftfreq, power.shape), indexing="ij")
    shares: Floats = np.histogram2d(y.ravel(), x.ravel(), _ORDERS, weights=power.ravel())[0].ravel() / power.sum()
    return shares

"""Small layouts in nm, cut into tiles and verified."""

from itertools import pairwise, product

import numpy as np

from fullchip.geometry.booleans import clipped
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons, Role
from fullchip.geometry.window import Window
from fullchip.litho.process import Process
from fullchip.recipe.files import load_recipe
from fullchip.verify.hotspots.findings import pixel_nm
from fullchip.verify.statistics.chip import ChipStatistics, Sums
from fullchip.verify.window import verify_window

UNIT_NM = 0.25
METAL = load_recipe("arfi-metal")
ONE_TILE = (-1500, 1500)
FOUR_TILES = (-1500, 0, 1500)


def units(lengths_nm):
    return np.rint(np.array(lengths_nm, float) / UNIT_NM).astype(int)


def window_of(shapes, core_nm, recipe=METAL):
    """Shapes are boxes in nm, or polygons in the window's unit."""
    polygons = shapes if isinstance(shapes, Polygons) else Polygons.from_boxes(units(shapes))
    core = Box(*units(core_nm).tolist())
    frame = core.grown(round(recipe.tiles.halo_nm / UNIT_NM))
    shift = -frame.x0, -frame.y0
    target = clipped(polygons, frame).shifted(*shift)
    return Window(target, frame.shifted(*shift), core.shifted(*shift), UNIT_NM)


def cores(cuts_nm):
    return [(x0, y0, x1, y1) for (y0, y1), (x0, x1) in product(pairwise(cuts_nm), repeat=2)]


def verified(target, mask=None, assists=(), cuts_nm=ONE_TILE, recipe=METAL):
    """The statistics of boxes in nm, on a grid of tiles with the same cuts in x and y."""
    tiles, halo = [], recipe.tiles.halo_nm
    for core in cores(cuts_nm):
        shapes = {Role.MAIN: target if mask is None else mask, Role.ASSIST: assists}
        frame_mask = {role: window_of(boxes, core, recipe).target for role, boxes in shapes.items()}
        verification = verify_window(window_of(target, core, recipe), frame_mask, recipe, Process.from_recipe(recipe))
        tiles.append(Sums.of(verification, (core[0] - halo, core[1] - halo)))
    if len(tiles) > 2:  # as in a run's tree, where some seams are settled before others
        tiles[1:] = [Sums.merged(tiles[1:]).settled(np.array(cores(cuts_nm)[1:]), pixel_nm(recipe))]
    return ChipStatistics(Sums.merged(tiles), recipe)


def metrics_of(window, mask, recipe, **options):
    verification = verify_window(window, mask, recipe, Process.from_recipe(recipe), **options)
    return ChipStatistics(Sums.of(verification, (0, 0)), recipe).metrics()


def faults_of(statistics):
    return {kind: count for kind, count in statistics.metrics()["faults"].items() if count}

"""Small layouts in nm, seeded or corrected, and their masks as KLayout regions."""

import klayout.db as db
import numpy as np

from fullchip.correct.opc.assemble import assemble_mask
from fullchip.correct.opc.window import correct_window
from fullchip.geometry.booleans import clipped, from_region, to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import PLAIN_ROLES, Polygons
from fullchip.geometry.window import Window
from fullchip.litho.process import Process

UNIT_NM = 0.05
CORE_NM = (-800, -800, 800, 800)
QUARTERS_NM = [(x, y, x + 800, y + 800) for x in (-800, 0) for y in (-800, 0)]
SYMMETRIES = [db.Trans.M0, db.Trans.R90, db.Trans.M45]


def units(lengths_nm):
    return np.rint(np.array(lengths_nm, float) / UNIT_NM).astype(int)


def region_of(boxes_nm):
    return to_region(Polygons.from_boxes(units(boxes_nm))).merged(True, 0)


def core_region(core_nm):
    return region_of([core_nm])


def random_layout(seed, step_nm=1.0, half_side_nm=700, count=25):
    """Wires and blocks with holes, jogs, stairs and diagonal neighbours. Many places break mask rules as drawn."""
    random, drawn, holes = np.random.default_rng(seed), [], []
    for _ in range(count):
        low = random.uniform(-half_side_nm, half_side_nm - 200, 2)
        size = random.uniform(*((10, 120), (50, 400))[random.integers(2)], 2)
        box = np.concatenate([low, low + size])
        drawn.append(box)
        match random.integers(5):
            case 0:
                holes.append(box + np.tile(size, 2) * random.uniform(0.1, 0.45, 4) * [1, 1, -1, -1])
            case 1:
                step = random.permutation([random.uniform(1, 30), random.uniform(1, 90)]) * random.choice([-1, 1], 2)
                drawn += [box + stair * np.tile(step, 2) for stair in range(1, 4)]
            case 2:
                drawn.append(box + np.tile(size + random.uniform(0, 40, 2), 2))
    drawn, holes = (region_of(np.rint(np.array(boxes) / step_nm) * step_nm) for boxes in (drawn, holes))
    return (drawn - holes).merged(True, 0)


def window_of(layout, recipe, core_nm=CORE_NM):
    """The window, and where its origin lies in the layout."""
    core = Box(*units(core_nm).tolist())
    frame = core.grown(int(units(round(recipe.tiles.halo_nm))))
    shift = -frame.x0, -frame.y0
    target = clipped(from_region(layout), frame).shifted(*shift)
    return Window(target, frame.shifted(*shift), core.shifted(*shift), UNIT_NM), np.array(frame[:2])


def assembled(layout, recipe, correct, cores_nm=(CORE_NM,)):
    """{role: region}: each core's part of the mask, from the corrections that `correct(window)` gives."""
    tiles = [window_of(layout, recipe, core) for core in cores_nm]
    corrections, regions = [correct(window) for window, _ in tiles], {role: db.Region() for role in PLAIN_ROLES}
    for (window, origin), core in zip(tiles, cores_nm, strict=True):
        parts = [(part, tuple(other - origin)) for part, (_, other) in zip(corrections, tiles, strict=True)]
        for role, polygons in assemble_mask(window, parts, recipe).items():
            regions[role] += to_region(polygons.shifted(*origin)) & core_region(core)
    return {role: region.merged(True, 0) for role, region in regions.items()}


def corrected(layout, recipe, cores_nm=(CORE_NM,)):
    return assembled(
        layout, recipe, lambda window: correct_window(window, recipe, Process.from_recipe(recipe)), cores_nm
    )


def rule_errors(region, width_nm, space_nm):
    """KLayout's own check."""
    region = region.merged(True, 0)
    return region.width_check(int(units(width_nm))) + region.space_check(int(units(space_nm)))


def thicker_than(region, thickness_nm):
    return region.sized(-(int(units(thickness_nm)) // 2 + 1))

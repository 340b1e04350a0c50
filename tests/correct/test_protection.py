"""Retargeting for the checks between layers."""

import numpy as np
import pytest

from fullchip import load_recipe
from fullchip.correct.protection.needs import needs_of
from fullchip.correct.protection.retarget import protected
from fullchip.geometry.booleans import clipped, merged, to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.layout.sources import KEEP
from fullchip.recipe.checks import Coverage, Enclosure, EndCap, GateCd, Spacing

RECIPE, FRAME = load_recipe("arfi-metal"), Box(0, 0, 24_000, 24_000)
SHARED = {"of": "a", "by": "b", "overlay_nm": 10, "allowance_nm": 6}
COVERAGE = Coverage(**SHARED, least=0.85)
WIRE, VIA = (0, 3000, 6000, 3070), (3000, 3000, 3070, 3070)


def shapes(*boxes_nm):
    return merged(Polygons.from_boxes(np.multiply(boxes_nm, 4)))


def moved(check, own, other, frame=FRAME, **markers):
    shift = -frame.x0, -frame.y0
    own, other = (clipped(shapes(*boxes), frame).shifted(*shift) for boxes in (own, other))
    window = Window(own, frame.shifted(*shift), frame.shifted(*shift), 0.25, markers)
    return protected(window, [needs_of(check, window, other, RECIPE)], RECIPE).target.shifted(*frame[:2])


def bounds_nm(polygons):
    return sorted((polygons.bounds() / 4).tolist())


def test_a_wire_widens_at_a_via_and_nowhere_else():
    gained = to_region(moved(COVERAGE, [WIRE], [VIA])) ^ to_region(shapes(WIRE))
    box = gained.bbox()
    assert gained.count() == 2
    assert (box.center().x / 4, box.center().y / 4) == pytest.approx((3035, 3035), abs=0.5)
    assert 120 < box.width() / 4 < 200
    assert 72 < box.height() / 4 <= 80


def test_nothing_moves_where_the_check_would_pass_or_the_via_lies_beside_the_wire_or_under_a_keep_marker():
    wide = (0, 2980, 6000, 3090)
    assert bounds_nm(moved(COVERAGE, [wide], [VIA])) == [list(wide)]
    assert bounds_nm(moved(COVERAGE, [WIRE], [(3000, 3075, 3070, 3145)])) == [list(WIRE)]
    assert bounds_nm(moved(COVERAGE, [WIRE], [VIA], **{KEEP: shapes((2900, 2900, 3200, 3200))})) == [list(WIRE)]


def test_an_edge_keeps_its_own_layers_space_and_moves_only_so_far():
    neighbour = (0, 3130, 6000, 3200)
    found = bounds_nm(moved(Enclosure(**SHARED, least_nm=20), [WIRE, neighbour], [VIA]))
    assert found == [[0, 3000 - 15, 6000, 3130 - 1.5 * RECIPE.verify.min_neck_nm], list(neighbour)]


def test_the_target_does_not_depend_on_the_frame():
    vias = [(x, 3000 + x % 7, x + 70, 3070 + x % 7) for x in range(100, 5900, 271)]
    part, seen = Box(8000, 4000, 24_000, 20_000), Box(11_000, 4000, 24_000, 20_000)
    whole, cut = (to_region(clipped(moved(COVERAGE, [WIRE], vias, frame), seen)) for frame in (FRAME, part))
    assert whole.area() > to_region(clipped(shapes(WIRE), seen)).area()
    assert (whole ^ cut).is_empty()


def test_a_contact_slides_away_from_a_gate_but_not_past_the_middle():
    check, gate = Spacing(**SHARED, least_nm=20), (2920, 0, 2970, 6000)
    assert bounds_nm(moved(check, [VIA], [gate])) == [[3006, 3000, 3076, 3070]]
    assert bounds_nm(moved(check, [VIA], [gate, (3104, 0, 3154, 6000)])) == [[3002, 3000, 3072, 3070]]


def test_a_gate_gains_its_end_cap_and_its_length():
    gate, active = (3000, 2000, 3050, 3440), (2800, 3000, 3300, 3400)
    assert bounds_nm(moved(EndCap(**SHARED, least_nm=30), [gate], [active])) == [[3000, 2000, 3050, 3446]]
    assert bounds_nm(moved(GateCd(**SHARED, least_nm=48), [gate], [active])) == [[2998, 2000, 3052, 3440]]
    assert bounds_nm(moved(GateCd(**SHARED, least_nm=30, most_nm=52), [gate], [active])) == [list(gate)]

"""Checks between layers, on shapes whose answers are known."""

import klayout.db as db
import numpy as np
import pytest

from fullchip.geometry.booleans import from_region, merged, to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.patches import Patches, shapes_near
from fullchip.geometry.polygons import Polygons
from fullchip.recipe.checks import Coverage, Enclosure, EndCap, GateCd, Spacing
from fullchip.verify.hotspots.findings import Finding
from fullchip.verify.layers.measures import Layer, Scene, measured

NAMES = {"of": "a", "by": "b"}
CHECKS = [
    Coverage(**NAMES, overlay_nm=10, least=0.85),
    Enclosure(**NAMES, overlay_nm=10, least_nm=0),
    Spacing(**NAMES, overlay_nm=10, least_nm=20),
    EndCap(**NAMES, overlay_nm=10, least_nm=30),
    GateCd(**NAMES, overlay_nm=10, least_nm=45, most_nm=58, most_spread_nm=3),
]
COVERAGE, ENCLOSURE, SPACING, END_CAP, GATE_CD = CHECKS
CONTACT, ACTIVE = (1000, 1000, 1060, 1060), (800, 1000, 1300, 1400)


def shapes(*boxes_nm):
    return merged(Polygons.from_boxes(np.multiply(boxes_nm, 10)))


def layer(*boxes_nm, band_nm=0, printed=None):
    """Its print is the drawing, or the `printed` boxes, sized by half the band each way."""
    nominal = to_region(shapes(*(boxes_nm if printed is None else printed)))
    return Layer(shapes(*boxes_nm), *(from_region(nominal.sized(5 * way * band_nm)) for way in (-1, 0, 1)))


def places(check, of, by, box_nm=(0, 0, 9000, 9000)):
    return measured(check, Scene(of, by, Box(*(10 * side for side in box_nm)), 0.1, 850, 30))


def test_shared_areas_are_those_of_booleans():
    random = np.random.default_rng(5)

    def blobs(count, size):
        corners = random.integers(0, 20_000, (count, 1, 2)) + random.integers(0, size, (count, 3, 2))
        return db.Region([db.Polygon([db.Point(*point) for point in three]) for three in corners.tolist()]).merged()

    own, other, shifts = from_region(blobs(60, 1500)), blobs(150, 6000), np.array([[0, 0], [130, -70]])
    boxes, every = own.bounds() + np.array([-200, -200, 200, 200]), np.arange(len(own.bounds()))
    theirs = Patches.of(from_region(other), boxes, *shapes_near(from_region(other), boxes))
    found = Patches.of(own, boxes, every, every).shared_areas(theirs, shifts)
    expected = [
        [(to_region(own.selected(own.shape == n).shifted(*shift)) & other).area() for shift in shifts] for n in every
    ]
    assert found.max() > 100_000
    assert found == pytest.approx(np.array(expected), abs=2000)


def test_coverage_takes_each_layer_at_its_worst_and_the_overlay_in_its_worst_direction():
    wire = layer((0, 995, 2000, 1200), band_nm=4)
    assert places(COVERAGE, layer(CONTACT, band_nm=2), wire).values == pytest.approx([1 - 8 / 62], abs=1e-4)
    corner = places(COVERAGE, layer(CONTACT), layer((1000, 1000, 2000, 2000)))
    assert corner.values == pytest.approx([(1 - 50**0.5 / 60) ** 2], abs=1e-4)
    assert corner.findings.tolist() == [Finding.COVERAGE]


@pytest.mark.parametrize("check", [COVERAGE, ENCLOSURE, SPACING], ids=str)
def test_a_shape_that_does_not_print_fails(check):
    other = layer((0, 0, 2000, 2000) if check is not SPACING else (0, 0, 100, 100))
    assert places(check, layer(CONTACT), other).findings.tolist() == [-1]
    assert places(check, layer(CONTACT, printed=[]), other).findings.tolist() == [Finding[check.kind.upper()]]


@pytest.mark.parametrize("check", [COVERAGE, ENCLOSURE], ids=str)
def test_a_shape_with_nothing_over_it_fails(check):
    for other in (layer(), layer((0, 0, 2000, 2000), printed=[])):
        assert places(check, layer(CONTACT), other).findings.tolist() == [Finding[check.kind.upper()]]


@pytest.mark.parametrize("check", CHECKS, ids=str)
def test_an_empty_layer_has_no_places(check):
    assert not len(places(check, layer(), layer(ACTIVE)).values)


def test_enclosure_is_the_least_margin_and_sees_a_hole():
    assert places(ENCLOSURE, layer(CONTACT, band_nm=2), layer((975, 900, 1200, 1200), band_nm=4)).values == [12]
    assert places(ENCLOSURE, layer(CONTACT), layer((1005, 900, 1200, 1200))).values == [-15]
    ring = (900, 900, 1025, 1200), (1035, 900, 1200, 1200), (900, 900, 1200, 1025), (900, 1035, 1200, 1200)
    assert places(ENCLOSURE, layer(CONTACT), layer(*ring)).values < -10


def test_spacing_leaves_out_only_the_shape_that_a_contact_is_drawn_on():
    pad, gate = (990, 990, 1070, 1070), (1090, 1100, 1140, 2000)
    assert places(SPACING, layer(CONTACT), layer(pad, gate)).values == [50 - 10]
    assert places(SPACING, layer(CONTACT), layer((1055, 0, 1105, 2000))).values == [-5 - 10]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("top", "expected"), [(1450, 37), (1400, -13), (1385, -28)])
def test_the_end_cap_of_a_gate_that_passes_ends_flush_or_stops_short(top, expected, turned):
    poly, active = (np.array(box)[[1, 0, 3, 2] if turned else slice(4)] for box in ((1000, 0, 1050, top), ACTIVE))
    found = places(END_CAP, layer(poly, band_nm=4), layer(active, band_nm=2))
    assert sorted(found.values) == [expected, 45]  # the other end runs on


def test_a_gates_length_is_measured_on_the_active_area_and_as_far_as_the_overlay_takes_that():
    def gate(*bulges):
        return places(GATE_CD, layer((1000, 0, 1050, 1500), printed=[(1000, 0, 1050, 1500), *bulges]), layer(ACTIVE))

    assert gate((900, 0, 1100, 985)).findings.tolist() == [-1]
    reached = gate((995, 0, 1055, 1000))
    assert (reached.findings, reached.values, reached.figures["channel"]) == ([Finding.GATE_TOO_LONG], [60], [50])
    uneven = gate((996, 1000, 1050, 1100))
    assert (uneven.findings, uneven.values) == ([Finding.GATE_SPREAD], [4])
    assert uneven.figures["channel"] == pytest.approx([51], abs=0.1)
    broken = layer((1000, 0, 1050, 1500), printed=[(1000, 0, 1050, 1200), (1000, 1230, 1050, 1500)])
    assert places(GATE_CD, broken, layer(ACTIVE)).values == [0]


def test_a_bent_gate_and_one_longer_than_wide_have_their_drawn_length():
    bent = layer((1000, 900, 1050, 1200), (1000, 1150, 1200, 1200), (1150, 1150, 1200, 1500))
    for poly, length_nm in ((bent, 50), (layer((820, 900, 1280, 1500)), 460)):
        figures = places(GATE_CD, poly, layer(ACTIVE)).figures
        assert (figures["shortest"], figures["longest"]) == ([length_nm], [length_nm])


def test_a_long_shape_fails_only_in_the_boxes_that_hold_the_fault():
    wire, stub = layer((0, 1000, 9000, 1060)), layer((4000, 1080, 4050, 2000))
    assert places(SPACING, wire, stub, (0, 0, 3000, 3000)).findings.tolist() == [-1]
    found = places(SPACING, wire, stub, (3000, 0, 6000, 3000))
    assert (found.values, found.is_cut) == ([10], [True])
    assert found.boxes[0] / 10 == pytest.approx([4000, 1060, 4050, 1080], abs=25)

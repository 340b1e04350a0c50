"""Colouring a layer with masks, without correcting it."""

from dataclasses import replace
from itertools import combinations, product

import klayout.db as db
import numpy as np
import pytest
from scipy import optimize, sparse, spatial
from verify_scenes import UNIT_NM, cores, units, window_of

from fullchip.correct.colouring import elimination
from fullchip.correct.colouring.balanced import balanced, cheapest_colours, first_colours
from fullchip.correct.split.assignment import assigned
from fullchip.correct.split.pieces import surveyed
from fullchip.correct.split.shares import Paint, shared_by_paint
from fullchip.geometry.booleans import clipped, merged, to_region
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons
from fullchip.layout.sources import colour_marker
from fullchip.recipe.files import load_recipe

ONE_TILE = (-500, 4500)
TRIANGLE = [(0, 0, 1000, 36), (0, 72, 200, 108), (0, 108, 36, 436), (0, 400, 436, 436), (400, 72, 436, 364)]


def split(shapes, cuts_nm=ONE_TILE, coloured=(), **keys):
    """The assignment, and each mask's share as a region."""
    recipe = load_recipe("arfi-lele", {f"split.{key}": value for key, value in keys.items()})
    boxes, masks, windows = [Box(*units(core).tolist()) for core in cores(cuts_nm)], recipe.split.masks, []
    for core in cores(cuts_nm):
        markers = {colour_marker(n): window_of(one, core, recipe).target for n, one in enumerate(coloured)}
        windows.append(replace(window_of(shapes, core, recipe), markers={k: v for k, v in markers.items() if len(v)}))
    origins = np.array([box[:2] for box in boxes]) - windows[0].core.x0
    surveys = [
        surveyed(window, [other.shifted(*(-origin).tolist()) for other in boxes if other != box], recipe)
        for window, box, origin in zip(windows, boxes, origins, strict=True)
    ]
    found = assigned([survey for _, survey in surveys], origins, masks)
    paints = [
        Paint.of(window.core, *survey, colours, masks).shifted(*origin.tolist())
        for window, survey, colours, origin in zip(windows, surveys, found.masks, origins, strict=True)
    ]
    shares = [db.Region() for _ in range(masks)]
    for window, (x, y) in zip(windows, origins.tolist(), strict=True):
        parts = shared_by_paint(window, [paint.shifted(-x, -y) for paint in paints], recipe).parts
        for share, part in zip(shares, parts, strict=True):
            share.insert(to_region(clipped(part.target, window.core).shifted(x, y)))
    return found, [share.merged(True, 0) for share in shares]


def region_of(boxes_nm):
    return to_region(merged(Polygons.from_boxes(units(boxes_nm))))


def pairs_too_near(shares, space_nm):
    regions = [[db.Region(polygon) for polygon in share.each()] for share in shares]
    pairs = (pair for own in regions for pair in combinations(own, 2))
    space = round(space_nm / UNIT_NM)
    near = ((a, b) for a, b in pairs if a.bbox().enlarged(space, space).touches(b.bbox()))
    return sum(not a.separation_check(b, space, shielded=False).is_empty() for a, b in near)


def routed(seed, tracks=45):
    """Wires of 36 nm on a lattice of 72 nm, which run both ways and so close odd cycles."""
    random = np.random.default_rng(seed)
    starts, lengths = 72 * random.integers(0, tracks, (130, 2)), random.integers(0, 12, (130, 1))
    ways = 72 * np.where(random.random((130, 1)) < 0.7, lengths * [1, 0], lengths // 2 * [0, 1])
    return np.hstack([starts, starts + ways + 36])


def triangulated(count, seed):
    triangles = spatial.Delaunay(np.random.default_rng(seed).random((count, 2))).simplices
    return np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0).astype(np.int64)


def conflicts_of(links, masks):
    free, ones = np.full(links.max() + 1, -1), np.ones(links.max() + 1, np.int64)
    colours, is_unproven = cheapest_colours(links, ones[links[:, 0]], free, ones, first_colours(links, free), masks)
    return (colours[links[:, 0]] == colours[links[:, 1]]).sum(), is_unproven.any()


@pytest.mark.parametrize(("masks", "count", "seed"), [(2, 16, 0), (2, 16, 1), (3, 18, 0), (3, 18, 1)])
def test_the_conflicts_are_as_few_as_an_integer_programme_finds(masks, count, seed):
    links = triangulated(count, seed)
    incidence = sparse.csr_array((np.ones(links.size), (np.arange(links.size) // 2, links.ravel()))).toarray()
    alike = np.hstack([np.kron(incidence, np.eye(masks)), -np.eye(len(links)).repeat(masks, 0)])
    one_mask = np.hstack([np.eye(count).repeat(masks, 1), np.zeros((count, len(links)))])
    costs = np.repeat([0, 1], [count * masks, len(links)])
    bounds = np.arange(len(costs)) == 0, 1
    exact = optimize.milp(costs, integrality=1, bounds=bounds, constraints=[(one_mask, 1, 1), (alike, -np.inf, 1)])
    assert exact.fun > 0
    assert conflicts_of(links, masks) == (round(exact.fun), False)


@pytest.mark.parametrize("masks", [2, 3])
def test_beyond_the_bound_on_work_the_search_comes_near_and_says_so(masks, monkeypatch):
    links = triangulated(80, 0)
    fewest, is_unproven = conflicts_of(links, masks)
    assert not is_unproven
    monkeypatch.setattr(elimination, "_EXACT_TABLE", masks**6)
    monkeypatch.setattr(elimination, "_ROUND_TABLE", masks**6)
    found, is_unproven = conflicts_of(links, masks)
    assert is_unproven
    assert fewest <= found <= 1.1 * fewest


@pytest.mark.parametrize(("masks", "stitches"), list(product([2, 3], [False, True])))
def test_the_shares_are_the_same_for_every_tiling_and_have_the_conflicts_told(masks, stitches):
    wires, keys = routed(1, 65 - 10 * masks), {"masks": masks, "stitches": stitches, "space_nm": 55 * masks - 40}
    (found, shares), (tiled, others) = (split(wires, cuts, **keys) for cuts in (ONE_TILE, (-500, 1458, 2001, 4500)))
    assert all((one ^ other).is_empty() for one, other in zip(shares, others, strict=True))
    assert [cycle.tolist() for cycle in found.cycles] == [cycle.tolist() for cycle in tiled.cycles]
    assert (sum(shares, db.Region()) ^ region_of(wires)).is_empty()
    assert len(found.conflicts) == pairs_too_near(shares, keys["space_nm"]) > 0
    assert found.stitches == sum((a & b).count() for a, b in combinations(shares, 2))
    assert all(len(cycle) % 2 and len(cycle) > 1 for cycle in found.cycles)


@pytest.mark.parametrize(("masks", "space_nm"), [(2, 70), (3, 125)])
def test_stitches_lower_the_conflicts(masks, space_nm):
    wires = routed(1, 65 - 10 * masks)
    without, with_stitches = (split(wires, masks=masks, space_nm=space_nm, stitches=one)[0] for one in (False, True))
    assert without.stitches == 0 < with_stitches.stitches
    assert len(with_stitches.conflicts) < len(without.conflicts)


@pytest.mark.parametrize("overlap_nm", [40, 75])
def test_one_stitch_with_the_set_overlap_opens_an_odd_cycle(overlap_nm):
    found, (first, second) = split(TRIANGLE, overlap_nm=overlap_nm)
    (both,) = (first & second).each()
    assert (len(found.conflicts), found.stitches) == (0, 1)
    assert sorted(side * UNIT_NM for side in (both.bbox().width(), both.bbox().height())) == [36, overlap_nm]


def test_a_conflict_lists_the_gaps_of_its_cycle():
    (cycle,) = split(TRIANGLE, stitches=False)[0].cycles
    assert sorted((cycle * UNIT_NM).tolist()) == [[0, 54], [400, 54], [400, 382]]


@pytest.mark.parametrize(("gap_nm", "conflicts"), [(49.25, 1), (49.5, 0)])
def test_corners_conflict_by_their_distance(gap_nm, conflicts):
    """Each would be 70 nm from the next at a gap of 49.497 nm."""
    squares = [(0, 0, 50, 50), (50 + gap_nm, 50 + gap_nm, 150, 150)]
    assert len(split(squares, coloured=[squares])[0].conflicts) == conflicts


def test_a_stitch_parts_the_legs_of_a_narrow_bend():
    bend = [(0, 0, 436, 36), (0, 72, 400, 108), (400, 72, 900, 108), (400, -200, 436, 0), (400, -200, 900, -164)]
    found, shares = split([*bend, (864, -200, 900, 108)])
    assert found.stitches == 1
    assert all(share.space_check(round(70 / UNIT_NM)).is_empty() for share in shares)


@pytest.mark.parametrize("masks", [2, 3])
def test_the_masks_get_equal_areas(masks):
    wires = [(0, 72 * n, 1000, 72 * n + 36) for n in range(12)]
    lone = [(2000 + 200 * n, 0, 2036 + 200 * n, 500) for n in range(6)]
    found, shares = split(wires + lone, masks=masks)
    assert len({share.area() for share in shares}) == 1
    assert (len(found.conflicts), found.stitches) == (0, 0)


def test_the_areas_of_a_whole_chip_are_balanced_too():
    areas, none = np.full(30, 3 * 10**15), np.zeros(30, np.int64)
    assert np.bincount(balanced(none, np.empty((0, 2), np.int64), none - 1, areas, 3)).tolist() == [10, 10, 10]


def test_the_designers_colours_hold_and_spread():
    wires = [(0, 72 * n, 1000, 72 * n + 36) for n in range(5)]
    pin, stitched = (0, 72, 200, 108), [(0, 1000, 530, 1036), (470, 1000, 1000, 1036)]
    for number in (0, 1):
        coloured = [[pin, stitched[0]], [stitched[1]]][:: 1 - 2 * number]
        found, shares = split(wires + stitched, (-500, 500, 1500), coloured)
        assert (shares[number] ^ region_of([*wires[1::2], stitched[0]])).is_empty()
        assert (shares[1 - number] ^ region_of([*wires[::2], stitched[1]])).is_empty()
        assert (len(found.conflicts), found.stitches) == (0, 1)


def test_slanted_wires_alternate_and_keep_their_outline():
    rings = [units([(x, 0), (x + 50, 0), (x + 2050, 2000), (x + 2000, 2000)]) for x in range(0, 500, 100)]
    found, shares = split(Polygons.from_rings(rings), (-500, 1000, 3000))
    assert len(found.conflicts) == 0
    assert (shares[0] ^ to_region(Polygons.from_rings(rings[::2]))).is_empty()
    assert (shares[1] ^ to_region(Polygons.from_rings(rings[1::2]))).is_empty()

"""The thick mask: its kernels against rigorous gratings, its symmetry, and its gradients against differences."""

from functools import cache

import numpy as np
import pytest

from fullchip.errors import InputError
from fullchip.geometry.polygons import Polygons
from fullchip.litho.mask.edges import Edges, PolygonMask
from fullchip.litho.mask.pixels import PixelGrid
from fullchip.litho.mask.response import monomials
from fullchip.litho.mask.thick import ThickMask
from fullchip.litho.process import Process
from fullchip.recipe.files import list_recipes, load_recipe

SIDE_NM, UNIT_NM = 2400, 0.05
SMALL = {"model.kernels": 10, "model.reach_nm": 500}
MIDDLE = np.full((1, 2), SIDE_NM / 2)


@cache
def simulator_of(name, **settings):
    recipe = load_recipe(name, SMALL | {key.replace("_", ".", 1): value for key, value in settings.items()})
    return Process.from_recipe(recipe, focus_nm=0.0).simulator((SIDE_NM, SIDE_NM))


def line(width_nm, degrees=0):
    """A long line through the middle, and the unit normal of its side."""
    normal = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    corners = np.array([(1, -1), (1, 1), (-1, 1), (-1, -1)]) * [width_nm / 2, 800] @ [normal, normal[::-1] * [-1, 1]]
    return PolygonMask(Polygons.from_rings([np.rint((corners + MIDDLE) / UNIT_NM)]), UNIT_NM), normal


def printed_nm(simulator, width_nm, degrees=0):
    mask, normal = line(width_nm, degrees)
    return 80 + 2 * simulator.expose(mask).epe_nm(MIDDLE + 40 * normal, normal[None], 30).item()


@pytest.mark.parametrize("degrees", [0, 90, 45])
def test_the_edge_terms_give_the_orders_of_a_grating_that_was_not_in_the_fit(degrees):
    model, (opening_nm, pitch_nm), sigma = ThickMask.from_recipe(load_recipe("arfi-metal-3d")), (77, 181), [0.7, 0.2]
    (cos, sin), response = line(1, degrees)[1], model.response()
    turn = np.array([[cos, -sin], [sin, cos]])
    orders, exact = model.exact(opening_nm, pitch_nm, turn, np.array(sigma))
    step = np.outer(orders * 193 / 1.35 / pitch_nm, turn[:, 0])
    area, edges = (
        opening_nm / pitch_nm * np.sinc(orders * opening_nm / pitch_nm),
        np.pi * orders * opening_nm / pitch_nm,
    )
    even = [cos**2, sin**2, 2 * cos * sin, (2 * cos * sin) ** 2]
    odd = [2 * cos * sin**2, 2 * cos**2 * sin]
    lines = np.vstack([np.outer(even, 2 * np.cos(edges)), np.outer(odd, -2j * np.sin(edges))]) * 1.4 * 193 / 1.35 / 4
    terms = np.einsum(
        "cn,nt,ctuab->nuab",
        np.vstack([area, lines / pitch_nm]),
        monomials(1j * step, response.degree),
        response.by_step,
    )
    terms[orders == 0] += response.background
    found = np.einsum("nu,nuab->nab", monomials(turn @ sigma + step, response.degree), terms)
    assert abs(found - exact).max() < 0.02 < abs(exact[:, 0, 0] - exact[:, 1, 1]).max() + abs(exact[:, 0, 1]).max()


def test_a_thick_opening_prints_narrower_and_alike_at_every_angle():
    thin, thick = simulator_of("arfi-metal"), simulator_of("arfi-metal-3d")
    widths_nm = [printed_nm(thick, 95, degrees) for degrees in (0, 90, 45, 17, 120)]
    assert printed_nm(thin, 95) - widths_nm[0] > 8
    assert np.ptp(widths_nm) < 0.6


def test_a_real_edge_term_is_a_bias():
    """A bias of 1 nm also puts the field's opposite amplitude in the strip's place."""
    biased = [printed_nm(simulator_of("arfi-metal", mask_bias_nm=way), 85) for way in (1.0, -1.0)]
    edged = [printed_nm(simulator_of("arfi-metal", mask_edge_real_nm=way * 1.245), 85) for way in (1, -1)]
    assert np.diff(edged) == pytest.approx(np.diff(biased), rel=0.1)


def test_the_gradient_of_an_edge_takes_its_own_light_along():
    simulator, (mask, normal) = simulator_of("arfi-metal-3d"), line(80)
    point, along = MIDDLE + 30 * normal, np.outer(np.arange(-795, 800, 10), [0, 1])
    sensitivity = simulator.expose(mask).gradient(point, np.ones((1, 1)), kernels=10)
    sides = [(MIDDLE + along + way * 40 * normal, np.tile(way * normal, (len(along), 1))) for way in (1, -1)]
    wider, narrower = (simulator.expose(line(80 + change)[0]).latent(point).item() for change in (1, -1))
    assert 10 * sum(sensitivity.at_edges(*side).sum() for side in sides) == pytest.approx(wider - narrower, rel=0.04)
    assert 10 * sum(sensitivity.at(side[0]).sum() for side in sides) != pytest.approx(wider - narrower, rel=0.04)


def test_the_gradient_of_pixels_holds_their_edges():
    simulator = simulator_of("arfi-metal-3d")
    grid, random = PixelGrid(simulator), np.random.default_rng(0)
    shares, points = grid.coverage(line(90, 30)[0].shapes, UNIT_NM), MIDDLE + random.uniform(-80, 80, (9, 2))
    direction = (np.roll(shares, 1, 1) - shares) + 0.3 * shares * (1 - shares)
    exposure = simulator.expose(grid.spectrum(shares))
    gradient = grid.gradient(exposure.gradient(points, np.ones((1, 9)), kernels=10), shares)
    more, less = (
        simulator.expose(grid.spectrum(shares + step * direction)).latent(points).sum() for step in (0.02, -0.02)
    )
    assert (gradient * direction).sum() == pytest.approx((more - less) / 0.04, rel=0.05)


def test_an_absent_shape_has_no_edges():
    simulator, edges = simulator_of("arfi-metal-3d"), line(80)[0].edges(0)

    class Absent:
        def edges(self, bias_nm):
            return Edges(edges.ends_nm, 0 * edges.signs)

    assert simulator.expose(Absent()).intensity(MIDDLE).item() == pytest.approx(0.06, abs=0.005)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"optics.polarization": "scalar"}, "set optics.polarization"),
        ({"mask.edge_real_nm": 1}, "remove mask.edge_real_nm"),
        ({"blank.chief_ray_deg": 6}, "give blank.mirror too"),
    ],
)
def test_a_thick_mask_that_cannot_be_modelled_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_recipe("arfi-metal-3d", settings)


@pytest.mark.parametrize("name", [name for name in list_recipes() if name.endswith("-3d")])
def test_a_shipped_thick_recipe_aims_at_the_drawn_size(name):
    assert load_recipe(name).assist.dof_goal_nm == 0

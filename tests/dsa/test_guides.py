import numpy as np
import pytest
import shapely
from verify_scenes import UNIT_NM, window_of

import fullchip
from fullchip.correct.ilt.scope import Scope
from fullchip.dsa.clusters import clusters_of
from fullchip.dsa.guides import solve_guide
from fullchip.dsa.layer import guide_faults, guided, outline_of, response_of
from fullchip.dsa.objective import GuideObjective
from fullchip.dsa.rings import contact_errors, edge_errors, matched, normals, size_and_place
from fullchip.dsa.simulator import PhaseField
from fullchip.geometry.booleans import from_region, to_region
from fullchip.geometry.polygons import Polygons
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.mask.pixels import PixelGrid
from fullchip.litho.process import Process
from fullchip.verify.hotspots.findings import Finding

RECIPE = fullchip.load_recipe("arfi-dsa", {"dsa.random_starts": 1})
SIMULATOR = PhaseField(RECIPE.dsa)
ELL = np.array([(0, 0), (40, 0), (0, 45)])


def squares(centres):
    return [(x - 9.5, y - 9.5, x + 9.5, y + 9.5) for x, y in centres]


def contacts_at(centres):
    return np.array([(x, y, 19.0) for x, y in centres])


def test_congruent_clusters_have_one_form_that_lies_back_on_each():
    turns = [np.eye(2), [[0, 1], [-1, 0]], [[-1, 0], [0, 1]], [[0.6, 0.8], [-0.8, 0.6]]]
    centres = np.concatenate(
        [ELL @ turn + [300 * n, 17 * n] for n, turn in enumerate(turns)] + [ELL * [1, 1.1] + [0, 400]]
    )
    window = window_of(squares(centres), (0, 0, 1000, 1000))
    clusters, refused = clusters_of(window.target, window, RECIPE.dsa)
    assert (len(clusters), len(refused), len({cluster.form for cluster in clusters})) == (5, 0, 2)
    for cluster in clusters:
        back = cluster.placed(np.array(cluster.form)[:, :2])
        assert np.linalg.norm(back[:, None] - cluster.contacts[:, :2], axis=2).min(0).max() < 0.2


@pytest.mark.parametrize(
    ("centres", "limit_nm"),
    [
        ([(0, 0)], 1),
        *(([(0, 0), (pitch, 0)], 1) for pitch in (35, 50, 60)),
        *(([(0, 0), (pitch, 0), (2 * pitch, 0)], 1.5) for pitch in (35, 50)),
        ([(0, 0), (40, 0), (0, 40)], 2),
    ],
)
def test_guides_place_their_contacts_and_keep_a_neck(centres, limit_nm):
    guide = solve_guide(contacts_at(centres), RECIPE.dsa, SIMULATOR)
    holes = SIMULATOR.holes([guide.outline_nm], contacts_at(centres))
    away = np.linalg.norm(np.concatenate(holes)[:, None] - centres, axis=2).min(1)
    assert len(holes) == len(centres)
    assert abs(away - 9.5).max() == pytest.approx(guide.epe_nm.item(), abs=0.1)
    assert abs(away - 9.5).max() <= limit_nm
    assert shapely.Polygon(guide.outline_nm).buffer(-24.8).geom_type == "Polygon"


def test_a_guides_tolerance_is_where_its_contact_leaves_its_own():
    contacts = contacts_at([(0, 0)])
    guide = solve_guide(contacts, RECIPE.dsa, SIMULATOR)
    assert guide.reached == 1
    for move_nm in guide.tolerance_nm * [-1, 1]:
        moved = guide.outline_nm * (1 + move_nm / np.hypot(*guide.outline_nm.T))[:, None]
        assert contact_errors(SIMULATOR.holes([moved], contacts), contacts) == pytest.approx([1.9], abs=0.1)


def test_a_guides_response_predicts_its_holes_in_every_turn_and_mirror():
    centres = np.concatenate([ELL, ELL * [-1, 1] + [400, 0]])
    clusters, _ = clusters_of((window := window_of(squares(centres), (0, 0, 500, 500))).target, window, RECIPE.dsa)
    guide = solve_guide(np.array(clusters[0].form), RECIPE.dsa.model_copy(update={"iterations": 0}), SIMULATOR)
    assert sorted(round(np.linalg.det(cluster.turn)) for cluster in clusters) == [-1, 1]
    for cluster in clusters:
        outline, contacts = outline_of(cluster, guide, RECIPE), np.array(cluster.form)
        contacts[:, :2] = contacts[:, :2] @ cluster.turn + cluster.centre_nm
        moves_nm = 0.3 + normals(outline) @ [0.8, 0.3]
        before, after = (
            size_and_place(edge_errors(matched(SIMULATOR.holes([ring], contacts), contacts), contacts))
            for ring in (outline, outline + moves_nm[:, None] * normals(outline))
        )
        size, place = np.hsplit(response_of(cluster, guide) @ moves_nm, [1])
        assert np.hstack([size, place @ cluster.turn]) == pytest.approx(after - before, abs=0.25)


def test_the_gradient_agrees_with_flipping_pixels_and_simulating_again():
    recipe = fullchip.load_recipe("arfi-dsa", {"ilt.kernels": 24, "dsa.random_starts": 0})
    drawn = window_of(squares([(0, 0), (40, 0)]), (-100, -100, 100, 100))
    (cluster,), _ = clusters_of(drawn.target, drawn, recipe.dsa)
    guides = {cluster.form: solve_guide(np.array(cluster.form), recipe.dsa, SIMULATOR)}
    window = guided(drawn, guides, recipe)
    process = Process.from_recipe(recipe)
    grid = PixelGrid(simulator := process.simulator(window.size_nm, recipe.ilt.kernels, descends=True))
    objective = GuideObjective(window, recipe, process, grid, Scope(window, [window.frame], grid, recipe), guides)

    mask = from_region(to_region(window.target).sized(window.units(8)))  # as drawn, it would hardly print

    def cost(*pixels):
        simulator.renew()
        return objective(simulator, PolygonMask(Polygons.joined([mask, Polygons.from_boxes(pixels)]), UNIT_NM))

    before, by_area = cost()
    points_nm = cluster.centre_nm + np.array([(0, 55), (80, 0), (65, 50), (0, 130), (-170, 20), (90, -110)])
    flipped = [cost(np.rint(np.concatenate([point - 2, point + 2]) / UNIT_NM))[0] - before for point in points_nm]
    assert 16 * by_area.at(points_nm) == pytest.approx(flipped, abs=0.05 * np.abs(flipped).max())


def test_a_guide_that_a_later_pass_will_solve_is_judged_only_if_this_one_can_mend_it():
    recipe, form = RECIPE, ((0.0, 0.0, 19.0),)
    guides = {form: solve_guide(np.array(form), recipe.dsa, SIMULATOR)}
    window = guided(window_of(squares([(-450, 0), (50, 0), (450, 0)]), (-250, -250, 250, 250)), guides, recipe)
    process = Process.from_recipe(recipe)
    grid, middle = PixelGrid(process.simulator(window.size_nm)), window.frame.x1 // 2

    def judged(*pending):
        sites_nm = GuideObjective(
            window, recipe, process, grid, Scope(window, [window.core], grid, recipe, pending), guides
        ).sites_nm
        return [(abs(sites_nm[:, 0] - middle * UNIT_NM - x) < 40).sum() > 0 for x in (-450, 50, 450)]

    assert judged() == [True, True, True]
    assert judged(window.frame._replace(x0=middle)) == [True, True, False]


def test_clusters_that_get_no_sound_guide_are_reported_in_place():
    row, apart = [(40 * n, 0) for n in range(5)], [(0, 400), (20, 400)]
    window = window_of([*squares([*row, *apart, (600, 0), (712, 0)]), (600, 600, 680, 619)], (-100, -100, 900, 900))
    recipe = fullchip.load_recipe("arfi-dsa", {"dsa.random_starts": 0, "dsa.iterations": 2, "verify.min_neck_nm": 35})
    forms = {cluster.form for cluster in clusters_of(window.target, window, recipe.dsa)[0]}
    spots = guide_faults(window, {form: solve_guide(np.array(form), recipe.dsa, SIMULATOR) for form in forms}, recipe)
    centres = spots.centre_nm - window.core.x0 * UNIT_NM - 100
    found = sorted(
        (Finding(int(kind)).name, *centre) for kind, centre in zip(spots.finding, centres.round().tolist(), strict=True)
    )
    assert [(x, y) for kind, x, y in found if kind == "CLUSTER_TOO_LARGE"] == row
    assert ("NOT_A_CONTACT", 640, 610) in found
    assert [place for kind, *place in found if kind == "GUIDES_COLLIDE"] == [pytest.approx([656, 0], abs=4)]
    assert {("CLUSTER_MISPLACED", 10, 400), ("CLUSTER_UNFORMED", 10, 400)} & set(found)


def test_a_layer_goes_through_the_whole_chain(tmp_path, write_boxes, read_flat):
    centres = [(500, 500), (830, 480), (865, 480), (520, 830), (520, 865)]
    layout = write_boxes(tmp_path / "contacts.gds", {(1, 0): squares(centres)}, dbu_nm=0.5)
    keys = {"dsa.random_starts": 2, "ilt.pixel_steps": 200, "ilt.vertex_steps": 80}
    options = {"layer": "1/0", "recipe": "arfi-dsa", "overrides": keys}
    run = fullchip.correct_layout(layout, out=tmp_path / "out", **options)
    figures = run.metrics["dsa"]
    assert (figures["contacts"], figures["guides"], figures["distinct_clusters"]) == (5, 3, 2)
    assert figures["contact_error_nm"]["max"] < 1.9
    assert figures["guides_out_of_tolerance"] == figures["contacts_out_of_tolerance"] == 0
    assert run.metrics["epe_nm"]["rms"] < 1
    assert run.metrics["faults"]["mask_rule"] == 0
    guides, holes = (read_flat(tmp_path / "out" / "guides.oas", (1, datatype)) for datatype in (0, 1))
    assert guides.count() == 3
    found = sorted((hole.bbox().center().x / 20, hole.bbox().center().y / 20) for hole in holes.each())
    assert np.linalg.norm(np.array(found)[:, None] - centres, axis=2).min(0).max() < 1.9
    assert "Forms of cluster" in (tmp_path / "out" / "report.html").read_text("utf-8")

    drawn = fullchip.verify_layout(layout, mask=layout, mask_layer="1/0", out=tmp_path / "bare", **options)
    assert drawn.metrics["faults"]["contact_error"] == drawn.metrics["dsa"]["contacts_unformed"] == 5

"""Checks between layers on a chip: planted faults on seams, the contour file as a witness, and protection."""

import klayout.db as db
import numpy as np
import pytest
from run_scenes import threaded_client

from fullchip import InputError, correct_mask_set

LAYERS = """
layout = "chip.gds"
[layers]
active = { layer = "1/0" }
poly = { layer = "9/0", recipe = "arfi-poly" }
contact = { layer = "10/0", recipe = "arfi-via" }
metal = { layer = "11/0", recipe = "arfi-metal" }
"""
CHECKS = {
    "coverage": 'of = "contact"\nby = "metal"\nleast = 0.85',
    "enclosure": 'of = "contact"\nby = ["active", "poly"]\nleast_nm = 5',
    "spacing": 'of = "contact"\nby = "poly"\nleast_nm = 25',
    "end_cap": 'of = "poly"\nby = "active"\nleast_nm = 50',
    "gate_cd": 'of = "poly"\nby = "active"\nleast_nm = 35\nmost_nm = 64',
}
ROW_NM = 650


def run(folder, layers, checks, **options):
    tables = (f'[[checks]]\nkind = "{kind}"\noverlay_nm = 10\n{keys}\n' for kind, keys in checks)
    (folder / "set.toml").write_text(layers + "".join(tables))
    with threaded_client() as client:
        return correct_mask_set(folder / "set.toml", out=folder / "out", scheduler=client, **options)


def transistor(x, y, fault=None):
    """A faulty one has its fault at x."""
    half, via = 36 if fault == "gate_cd" else 25, 95 if fault == "spacing" else 150
    boxes = {
        (1, 0): (-150, 0, via + (38 if fault == "enclosure" else 100), 240),
        (9, 0): (-half, -100, half, 240 + (55 if fault == "end_cap" else 100)),
        (10, 0): (via - 35, 85, via + 35, 155),
        (11, 0): (via + (-20 if fault == "coverage" else -70), -50, via + 70, 290),
    }
    x -= 0 if fault in (None, "end_cap", "gate_cd") else via
    return {layer: np.add(box, [x, y, x, y]).tolist() for layer, box in boxes.items()}


@pytest.fixture(scope="module")
def planted(tmp_path_factory, write_boxes):
    """Each fault once at x = 0, where the region's tiles meet, and once beside that."""
    folder, cells = tmp_path_factory.mktemp("checks"), [transistor(x, 0) for x in (-1500, 1500)]
    cells += [transistor(x, ROW_NM * row, kind) for row, kind in enumerate(CHECKS) for x in (0, 800)]
    layers = {layer: [cell[layer] for cell in cells] for layer in cells[0]}
    for layer, boxes in layers.items():  # each layer's extent is centred on x = 0
        side, y = (70, 3400) if layer == (10, 0) else (200, 3335)
        is_apart = layer == (9, 0)
        boxes += [(x - side / 2, y + 300 * is_apart, x + side / 2, y + 300 * is_apart + side) for x in (-1800, 1800)]
    write_boxes(folder / "chip.gds", layers)
    return run(folder, LAYERS, CHECKS.items(), tile_um=3, contours=True, overrides={"assist.enabled": False})


@pytest.mark.parametrize("row", range(len(CHECKS)), ids=CHECKS)
def test_each_check_finds_its_planted_faults_once_also_on_a_seam(planted, row):
    check, spots = planted.metrics["checks"][row], planted.hotspots()
    assert all(abs(layer.tiles()["x0_um"]).min() < 0.01 for layer in planted.layers().values())
    assert (check["count"], check["failing"], check["passed"]) == ([14, 14, 14, 24, 12][row], 2, False)
    found = spots["kind"] == check["kind"]
    assert sorted(spots["x_um"][found]) == pytest.approx([0, 0.8], abs=0.001)
    assert spots["y_um"][found] == pytest.approx([ROW_NM * row / 1000 + 0.12] * 2, abs=0.125)


def test_gates_have_their_figures(planted):
    check = planted.metrics["checks"][-1]
    assert check["channel_nm"]["mean"] == pytest.approx((10 * 50 + 2 * 72) / 12, abs=1.5)
    assert check["channel_nm"]["sigma"] == pytest.approx(np.std([50] * 10 + [72] * 2), abs=1)
    assert check["cd_nm"]["min"] < check["channel_nm"]["min"] < check["channel_nm"]["max"] < check["cd_nm"]["max"]
    assert check["worst"] == check["cd_nm"]["max"]
    assert f"mean length is {check['channel_nm']['mean']:.1f} nm" in (planted.folder / "report.html").read_text("utf-8")
    assert 0 < check["spread_nm"]["mean"] < check["spread_nm"]["max"]


def test_coverage_is_that_of_the_contour_files(planted, read_flat):
    def printed(name, number):
        return (read_flat(planted.folder / name / "contours.oas", (number, datatype)) for datatype in (10, 11))

    (contacts, band), (metal, lost) = printed("contact", 10), printed("metal", 11)
    shifts = [db.Vector(round(200 * np.cos(turn)), round(200 * np.sin(turn))) for turn in np.arange(24) * np.pi / 12]
    largest, smallest = (contacts + band).merged(), metal - lost
    shares = [
        min((db.Region(contact).moved(shift) & smallest).area() for shift in shifts) / contact.area()
        for contact in largest.each()
    ]
    assert planted.metrics["checks"][0]["worst"] == pytest.approx(min(shares), abs=0.01)
    assert planted.metrics["checks"][0]["failing"] == sum(share < 0.85 for share in shares)


def test_protection_mends_what_fails_without_it_and_the_layer_still_passes(tmp_path, write_boxes):
    wires = [(-1900, y, 1900, y + 70) for y in (0, 140, 280)]
    write_boxes(tmp_path / "chip.gds", {(11, 0): wires, (10, 0): [(x, 143, x + 70, 213) for x in (-35, 1810)]})
    layers = "\n".join(line for line in LAYERS.splitlines() if not line.startswith(("active", "poly"))) + "\n"
    plain = run(tmp_path, layers, [("coverage", CHECKS["coverage"])], tile_um=3).metrics
    assert (plain["verdict"]["layers_passed"], plain["checks"][0]["failing"]) == (True, 2)
    assert run(tmp_path, layers, [("coverage", CHECKS["coverage"] + "\nprotect = true")], tile_um=3).passed


def test_metal_follows_a_contact_that_protection_moves_away_from_a_gate(tmp_path, write_boxes):
    boxes = {(1, 0): (-200, 0, 400, 240), (9, 0): (-50, -100, 0, 340), (10, 0): (30, 85, 100, 155)}
    write_boxes(tmp_path / "chip.gds", {(11, 0): [(30, -200, 100, 400)]} | {key: [box] for key, box in boxes.items()})
    result = run(tmp_path, LAYERS, [(kind, CHECKS[kind] + "\nprotect = true") for kind in ("coverage", "spacing")])
    contact, metal = (result.layers()[name].shapes((0.065, 0.12), 0.2)["target"][0] for name in ("contact", "metal"))
    assert contact[:, 0].min() > 0.04
    assert metal[:, 0].max() > contact[:, 0].max()
    assert result.passed


def test_a_fault_of_a_long_shape_on_a_seam_counts_once_and_can_be_waived(tmp_path, write_boxes):
    rail, stub = (-1900, 0, 1900, 200), (-35, 215, 35, 600)
    write_boxes(tmp_path / "chip.gds", {(1, 0): [rail], (9, 0): [stub]})
    (tmp_path / "waivers.toml").write_text('[[waiver]]\nkind = "spacing"\nbox_um = [-1, 0, 1, 1]\nreason = "known"')
    layers, checks = LAYERS[: LAYERS.index("contact")], [("spacing", 'of = "active"\nby = "poly"\nleast_nm = 20')]
    for waivers, counts in ((None, (1, 0)), (tmp_path / "waivers.toml", (0, 1))):
        (check,) = run(tmp_path, layers, checks, tile_um=2, waivers=waivers).metrics["checks"]
        assert (check["failing"], check["waived"]) == counts


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("spacing", 'of = "contact"\nby = "poly"\nleast_nm = 900', r"raise its layers' tiles.halo_nm to 3880"),
        ("spacing", 'of = "contact"\nby = "active"\nleast_nm = 900', "without a recipe has that of poly"),
        ("enclosure", 'of = "contact"\nby = "active"\nleast_nm = 5\nprotect = true', "active, which has no recipe"),
        ("gate_cd", 'of = "poly"\nby = "active"\nleast_nm = 50\nmost_nm = 40', "not above least_nm"),
        ("coverage", 'of = "poly"\nby = "poly"\nleast = 0.5', "between different layers"),
        ("coverage", 'of = "contact"\nby = "metal"\nleast = 85', "least"),
    ],
)
def test_a_check_that_cannot_be_made_is_refused(tmp_path, write_boxes, kind, keys, message):
    write_boxes(tmp_path / "chip.gds", {layer: [box] for layer, box in transistor(0, 0).items()})
    with pytest.raises(InputError, match=message):
        run(tmp_path, LAYERS, [(kind, keys)])
    assert not (tmp_path / "out").exists()

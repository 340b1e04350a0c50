"""A layer on several masks, from the layout to its verdict, and what the other commands make of it."""

import klayout.rdb as rdb
import numpy as np
import pytest

import fullchip
from fullchip import InputError

MASKS = "11/0,11/1,11/10,11/11"
# Three shapes, each near the other two. Each has room for a stitch.
TRIANGLE = [(0, 0, 1000, 36), (0, 72, 200, 108), (0, 108, 36, 436), (0, 400, 436, 436), (400, 72, 436, 364)]
SET = """
layout = "chip.gds"
layers = { via = { layer = "12/0" }, metal = { layer = "11/0", recipe = "arfi-lele" } }
checks = [
    { kind = "coverage", of = "via", by = "metal", overlay_nm = 2, least = 0.6, protect = true, allowance_nm = 10 },
    { kind = "enclosure", of = "via", by = "metal", least_nm = 15 },
]
"""
QUICK = {"opc.iterations": 3, "assist.enabled": False}


def wires(tracks, length_nm, seed=0):
    """Of 36 nm at a pitch of 72 nm, with gaps of 72 to 144 nm between their ends."""
    random, boxes = np.random.default_rng(seed), []
    for y in range(0, 72 * tracks, 72):
        x = int(random.integers(0, 100))
        while x < length_nm - 250:
            boxes.append((x, y, end := min(x + int(random.integers(250, 1200)), length_nm), y + 36))
            x = end + int(random.integers(72, 145))
    return boxes


@pytest.fixture(scope="module")
def layout(tmp_path_factory, write_boxes):
    return write_boxes(tmp_path_factory.mktemp("split") / "wires.gds", {(11, 0): wires(6, 2400)})


@pytest.fixture(scope="module")
def run(layout, client):
    options = {"layer": "11/0", "recipe": "arfi-lele", "tile_um": 1.6}
    return fullchip.correct_layout(layout, out=layout.parent / "out", scheduler=client, **options)


@pytest.fixture
def correct(tmp_path, write_boxes, client):
    """Corrects some layers of boxes, by default only roughly."""

    def correct(layers, keys=QUICK, **options):
        layout, options = (
            write_boxes(tmp_path / "drawn.gds", layers),
            {"layer": "11/0", "recipe": "arfi-lele"} | options,
        )
        return fullchip.correct_layout(layout, out=tmp_path / "out", overrides=keys, scheduler=client, **options)

    return correct


def test_a_pitch_that_one_exposure_cannot_print_passes_on_two_masks(run, correct, layout, read_flat):
    whole = correct({(11, 0): wires(4, 800)}, recipe="arfi-metal", region_um=(0.15, 0.05, 0.25, 0.2))
    assert whole.metrics["unresolved_pitch_nm"]["drawn"] == 72
    assert not whole.passed

    assert run.passed
    assert "unresolved_pitch_nm" not in run.metrics
    assert run.metrics["tiles"]["total"] > 1
    assert run.metrics["split"]["area_shares"] == pytest.approx([0.5, 0.5], abs=0.05)
    assert {info.layer[1] for info in fullchip.describe_layout(run.mask).layers} == {0, 1, 10, 11}
    drawn, masks = read_flat(layout, (11, 0)), [read_flat(run.mask, (11, datatype)) for datatype in (0, 10)]
    first, second = (drawn.overlapping(mask & drawn.sized(-20 * 12)) for mask in masks)
    assert first.count() + second.count() == drawn.count() == (first + second).merged().count()
    assert all(share.space_check(20 * 70).is_empty() for share in (first, second))


def verified(layout, mask, out, client, **keys):
    options = {
        "region_um": (1, 0.1, 1.2, 0.2),
        "layer": "11/0",
        "recipe": "arfi-lele",
        "overrides": keys,
        "scheduler": client,
    }
    return fullchip.verify_layout(layout, mask=mask, mask_layer=MASKS, out=out, **options)


def test_verify_agrees_with_the_run_and_finds_what_overlay_does(run, layout, client, tmp_path):
    again = verified(layout, run.mask, tmp_path / "again", client)
    assert again.passed
    assert 0 < again.metrics["epe_nm"]["max"] <= run.metrics["epe_nm"]["max"] + 0.2
    displaced = verified(layout, run.mask, tmp_path / "displaced", client, **{"split.overlay_nm": 24})
    assert displaced.metrics["faults"]["near_bridge"] + displaced.metrics["faults"]["bridged"] > 0
    least_nm = [one.metrics["space_nm"]["min"] for one in (again, displaced)]
    assert least_nm[0] - least_nm[1] == pytest.approx(20, abs=0.01)


def test_export_and_inspect_keep_the_masks_apart(run, tmp_path, read_flat):
    exported = fullchip.export_mask(run.folder, out=tmp_path / "both.oas", mask_layer="5/0", magnification=1)
    assert exported.violations == 0
    for new, old in ((0, (0, 1)), (10, (10, 11))):
        assert (read_flat(exported.file, (5, new)) ^ read_flat(run.mask, *((11, one) for one in old))).is_empty()
    with pytest.raises(InputError, match="would hold two masks"):
        fullchip.export_mask(run.folder, out=tmp_path / "mixed.oas", mask_layer="5/0", assist_layer="5/10")
    shapes = run.shapes((1.2, 0.27), 4)
    assert len(shapes["main"]) + len(shapes["main_1"]) == len(shapes["print"]) == len(wires(6, 2400))
    run.draw((1.2, 0.27), tmp_path / "place.png", 1)
    assert (tmp_path / "place.png").stat().st_size > 1000


def test_a_stitch_holds_unless_its_overlap_is_too_short(correct):
    stitched = correct({(11, 0): TRIANGLE}, {})
    assert [stitched.metrics["split"][key] for key in ("stitches", "conflicts")] == [1, 0]
    assert stitched.passed
    assert stitched.metrics["line_end_epe_nm"]["count"] == 6
    faults = correct({(11, 0): TRIANGLE}, {"split.overlap_nm": 2}, region_um=(0.38, 0.19, 0.46, 0.25)).metrics["faults"]
    assert faults["broken"] + faults["pinch"] > 0


def test_a_conflict_is_a_fault_that_shows_its_cycle_and_counts_only_in_the_region(correct):
    drawing = [*TRIANGLE, *((x0 + 1200, y0, x1 + 1200, y1) for x0, y0, x1, y1 in TRIANGLE)]
    run = correct({(11, 0): drawing}, QUICK | {"split.stitches": False}, region_um=(-0.1, -0.1, 0.5, 0.5))
    assert run.metrics["split"]["conflicts"] == run.metrics["faults"]["split_conflict"] == 1
    assert not run.passed
    spots, markers = run.hotspots(), rdb.ReportDatabase("")
    assert "a cycle of 3 gaps" in spots["note"][spots["kind"] == "split_conflict"].item()
    markers.load(str(run.folder / "markers.lyrdb"))
    (path,) = (value.path() for item in markers.each_item() for value in item.each_value() if value.is_path())
    assert {(round(1000 * p.x), round(1000 * p.y)) for p in path.each_point()} == {(0, 54), (400, 54), (400, 382)}


def test_the_designers_layers_choose_among_three_masks(correct, read_flat):
    first, second, third = ((0, y, 500, y + 36) for y in (0, 72, 144))
    keys = QUICK | {"split.masks": 3, "split.space_nm": 110, "split.coloured_layers": ["11/7", "", "11/5"]}
    run = correct({(11, 5): [first], (11, 0): [second], (11, 7): [third]}, keys, layer="11/0,11/5,11/7")
    for datatype, box in ((20, first), (10, second), (0, third)):
        (shape,) = read_flat(run.mask, (11, datatype)).each()
        assert shape.bbox().center().y / 20 == pytest.approx(box[1] + 18, abs=2)


def test_a_split_layer_is_checked_and_protected_in_a_set(tmp_path, write_boxes, client, read_flat):
    """The first via hangs over its wire's end."""
    lines, vias = [(0, y, 600, y + 36) for y in (0, 72)], [(580, 0, 616, 36), (400, 72, 436, 108)]
    write_boxes(tmp_path / "chip.gds", {(11, 0): lines, (12, 0): vias})
    (tmp_path / "set.toml").write_text(SET)
    result = fullchip.correct_mask_set(tmp_path / "set.toml", out=tmp_path / "out", scheduler=client)
    assert [(check["count"], check["failing"]) for check in result.metrics["checks"]] == [(2, 0), (2, 2)]
    assert max(ring[:, 0].max() for ring in result.layers()["metal"].shapes((0.3, 0))["print"]) > 0.61
    fullchip.export_mask_set(result.folder, out=tmp_path / "set.oas")
    assert [read_flat(tmp_path / "set.oas", (11, datatype)).count() for datatype in (0, 10)] == [1, 1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"split.masks": 4}, "split.masks"),
        ({"split.space_nm": 0}, "split.space_nm"),
        ({"split.space_nm": 500}, "raise tiles.halo_nm"),
        ({"split.overlay_nm": 50}, "split.overlay_nm must not exceed"),
        ({"method": "dsa"}, "works on one mask"),
        ({"repair.enabled": True}, "works on one mask"),
        ({"split.coloured_layers": ["11/0", "11/1", "11/2"]}, "for only 2 masks"),
        ({"split.coloured_layers": ["11/0", "11/0"]}, "a layer twice"),
        ({"split.coloured_layers": ["11/1"]}, "give --layer 11/0,11/1"),
    ],
)
def test_bad_settings_are_refused_before_any_work(layout, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        fullchip.correct_layout(layout, layer="11/0", recipe="arfi-lele", overrides=keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("given", "message"), [("11/0,11/1", "lacks the shapes of mask 1"), ("11/20", "on no mask")])
def test_verify_asks_for_every_mask(layout, tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        fullchip.verify_layout(layout, layer="11/0", mask=layout, mask_layer=given, recipe="arfi-lele", out=tmp_path)

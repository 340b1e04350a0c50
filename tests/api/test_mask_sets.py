"""A mask set from its file to its folder: one flow for all layers, one verdict, and bad input."""

import json
import shlex
import shutil

import klayout.rdb as rdb
import pytest
from PIL import Image
from report_scenes import click_map, column, facts, opened, saved_waivers, shown_colours
from run_scenes import threaded_client
from typer.testing import CliRunner

import fullchip
from fullchip import IncompleteRunError, InputError, correct_mask_set, export_mask_set, open_mask_set, read_status
from fullchip.chip.stages import opc
from fullchip.cli.commands import app
from fullchip.recipe.sets import find_set, read_set

SET = """
layout = "chip.gds"

[layers]
via = { layer = "12/0", recipe = "arfi-via" }
metal = { layer = "11/0", recipe = "arfi-metal", overrides = { opc.iterations = 5 } }
pad = { layer = "1/0" }

[[checks]]
kind = "coverage"
of = "via"
by = "metal"
overlay_nm = 10
least = 0.85
protect = true

[[checks]]
kind = "enclosure"
of = "via"
by = "pad"
least_nm = 5
"""
QUICK = {"tile_um": 2, "overrides": {"assist.enabled": False}}
PLACES = (0, 6000, 12_000)  # each has a tile to itself, in every layer


def drawing():
    """Three unlike wires, each with a via near its end. The first via has half a pad."""
    return {
        (11, 0): [(x, 0, x + 600 + x // 100, 70) for x in PLACES],
        (12, 0): [(x + 15, 0, x + 85, 70) for x in PLACES],
        (1, 0): [(x + (-200 if x else 50), -200, x + 700, 300) for x in PLACES],
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory, write_boxes):
    folder = tmp_path_factory.mktemp("set")
    write_boxes(folder / "chip.gds", drawing())
    (folder / "set.toml").write_text(SET)
    with threaded_client() as client:
        return correct_mask_set(folder / "set.toml", out=folder / "out", scheduler=client, **QUICK)


@pytest.fixture
def again(finished, tmp_path):
    """Runs the set once more, on a copy of its files and its folder."""
    shutil.copytree(finished.folder.parent, tmp_path, dirs_exist_ok=True)
    with threaded_client() as client:
        yield lambda **more: correct_mask_set(
            tmp_path / "set.toml", out=tmp_path / "out", scheduler=client, **QUICK | more
        )


def computed(result):
    return {name: run.metrics["tiles"]["computed"] for name, run in result.layers().items()}


def test_a_set_has_one_verdict_and_ordinary_run_folders(finished):
    coverage, enclosure = finished.metrics["checks"]
    assert [coverage[key] for key in ("kind", "count", "failing", "passed")] == ["coverage", 3, 0, True]
    assert [enclosure[key] for key in ("kind", "count", "failing", "passed")] == ["enclosure", 3, 1, False]
    assert not finished.passed
    assert open_mask_set(finished.folder) == finished
    assert sorted(path.name for path in finished.folder.glob("[!.]*/")) == ["metal", "via"]
    assert [run.recipe().opc.iterations == 5 for run in finished.layers().values()] == [False, True]
    assert len(finished.layers()["via"].shapes((0.05, 0.035))["print"]) == 1

    spots, markers = finished.hotspots(), rdb.ReportDatabase("")
    (row,) = (spots["kind"] == "enclosure").nonzero()[0]
    assert (spots["layer"][row], spots["x_um"][row]) == ("via+pad", pytest.approx(0.05, abs=0.05))
    markers.load(str(finished.folder / "markers.lyrdb"))
    assert markers.num_items() == len(spots["kind"])

    status = read_status(finished.folder)
    assert status.state == read_status(finished.folder / "via").state == "finished"
    assert {"via correct", "metal verify", "pad partition"} <= {stage.name for stage in status.stages}
    with pytest.raises(InputError, match="holds a mask set"):
        fullchip.open_run(finished.folder)


def test_inspect_draws_all_the_layers_and_names_the_hotspots(finished, tmp_path):
    line = ["inspect", str(finished.folder), "--size", "1", "--out", str(tmp_path / "place.png"), "--at"]
    assert "via+pad enclosure at 0.050,0.035" in CliRunner().invoke(app, [*line, "0.05,0.035"]).stdout
    with Image.open(tmp_path / "place.png") as picture:  # a pixel is 1.1 nm
        places = {"nothing": (300, 450), "pad": (700, 300), "metal on it": (700, 450), "via on both": (465, 450)}
        assert len({picture.getpixel(place) for place in places.values()}) == len(places)
    with pytest.raises(InputError, match="no layer of the set has anything there"):
        finished.draw((500, 500), tmp_path / "none.png")


def test_a_layer_that_nothing_protects_has_the_mask_of_a_run(finished, tmp_path):
    layout = finished.folder.parent / "chip.gds"
    with threaded_client() as client:
        run = fullchip.correct_layout(layout, layer="12/0", recipe="arfi-via", out=tmp_path, scheduler=client, **QUICK)
    assert run.mask.read_bytes() == finished.layers()["via"].mask.read_bytes()


def test_a_changed_via_corrects_only_its_own_tile_in_the_layers_that_it_touches(again, write_boxes, tmp_path):
    assert computed(again()) == {"via": 0, "metal": 0}
    layers = drawing()
    layers[12, 0].append((6570, 0, 6640, 70))  # at the other end of the second wire
    write_boxes(tmp_path / "chip.gds", layers)
    assert computed(again()) == {"via": 1, "metal": 1}
    (tmp_path / "set.toml").write_text(SET.replace("least_nm = 5", "least_nm = 6"))
    assert computed(again()) == {"via": 0, "metal": 0}


def test_a_stopped_set_keeps_its_earlier_outputs_and_goes_on(finished, again, monkeypatch, tmp_path):
    calls, correct = [], opc.correct_window

    def failing(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise IncompleteRunError("the power failed")
        return correct(*arguments)

    monkeypatch.setattr(opc, "correct_window", failing)
    (tmp_path / "set.toml").write_text(SET.replace("iterations = 5", "iterations = 4"))
    with pytest.raises(IncompleteRunError, match="power failed"):
        again()
    assert read_status(tmp_path / "out").state == "failed"
    assert open_mask_set(tmp_path / "out").metrics == finished.metrics
    assert again().layers()["metal"].recipe().opc.iterations == 4
    assert len(calls) == 4


def test_a_waiver_accepts_a_checks_hotspot(again, tmp_path):
    boxes = "[-1, -1, 1, 1]", "[5, -1, 7, 1]"
    (tmp_path / "w.toml").write_text("".join(f'[[waiver]]\nreason = "Seen"\nbox_um = {box}\n' for box in boxes))
    (tmp_path / "set.toml").write_text(f'waivers = "w.toml"\n{SET}')
    result = again()
    assert (result.metrics["verdict"]["checks_passed"], result.metrics["verdict"]["unused_waivers"]) == (True, [2])
    assert computed(result) == {"via": 0, "metal": 0}


def test_the_report_leads_to_hotspots_and_saves_their_waivers(browser, again, tmp_path):
    (tmp_path / "old.toml").write_text('format = 2\n[[waiver]]\nreason = "Moved"\nbox_um = [5, -1, 7, 1]\n')
    (tmp_path / "set.toml").write_text(SET.replace('"arfi-via"', '"arfi-via", waivers = "old.toml"'))
    result = again(waivers=tmp_path / "old.toml")
    with opened(browser, result.folder) as page:
        assert page.text("#verdict strong") == "The set fails."
        assert page.texts("#waivers h3, .unused .reason") == ["Of the checks", "Moved", "Of layer via", "Moved"]
        assert "metal: arfi-metal, with opc.iterations=5, assist.enabled=false" in facts(page)["Recipes"]
        assert facts(page)["Masks"].startswith("via/mask.oas, metal/mask.oas")
        assert shlex.split(page.text("#command code")) == [
            *("fullchip", "maskset", str(tmp_path / "set.toml"), "--out", str(result.folder), "--tile", "2"),
            *("--format", "oas", "--waivers", str(tmp_path / "old.toml"), "--set", "assist.enabled=false"),
        ]
        assert column(page, "kind") == ["Enclosure\nenclosure of via by pad"]
        click_map(page, (0.05, 0.035))
        assert (page.js("location.hash[1]"), facts(page, "#hotspot")["Place"]) == ("h", "0.050,0.035 µm")
        assert 0.2 < shown_colours(page, "#hotspot .view")("white") < 0.8  # the pad covers half
        page.click("#hotspot input")
        saved = saved_waivers(browser, page, tmp_path / "saved", "Seen")

        page.click(".tabs button:last-child")
        click_map(page, (12.3, 0))
        page.until("location.pathname.endsWith('/metal/report.html') && !!document.querySelector('#hotspot image')")
        assert float(facts(page, "#hotspot")["Place"].split(",")[0]) == pytest.approx(12.3, abs=0.5)
    assert again(waivers=saved).metrics["verdict"]["unused_waivers"] == [1]
    with opened(browser, result.folder) as page:
        assert page.text("#verdict strong") == "The set passes, but only because of waivers."


def test_export_writes_every_mask_and_knows_of_a_replaced_one(finished, read_flat, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "set")
    results = export_mask_set(folder, out=tmp_path / "set.gds", magnification=1)
    assert {name: result.passed for name, result in results.items()} == {"via": True, "metal": True}
    for name, layer in (("via", (12, 0)), ("metal", (11, 0))):
        assert (read_flat(tmp_path / "set.gds", layer) ^ read_flat(folder / name / "mask.oas", layer)).is_empty()
    with pytest.raises(InputError, match="fails a check between its layers"):
        export_mask_set(folder, out=tmp_path / "no.gds", require_pass=True)
    with pytest.raises(InputError, match="would overwrite"):
        export_mask_set(folder, out=folder / "via" / "mask.oas")
    (folder / "via/metrics.json").write_text(json.dumps(finished.layers()["via"].metrics))
    with pytest.raises(InputError, match="via has been run again"):
        export_mask_set(folder, out=tmp_path / "no.gds", require_pass=True)
    assert not (tmp_path / "no.gds").exists()


def test_the_command_exits_with_3_under_strict(finished, tmp_path):
    line = ["maskset", finished.folder.parent / "set.toml", "--out", tmp_path, "--region", "-1,-1,1,1", "--strict"]
    done = CliRunner().invoke(app, [*map(str, line), "--set", "assist.enabled=false"])
    assert done.exit_code == 3
    assert "1 of 1 failing" in done.stdout
    assert open_mask_set(tmp_path).metrics["partial"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('by = "metal"', 'by = "metal1"', r"check 1 \(coverage\): .* no layer metal1 \(did you mean metal\?\)"),
        ('recipe = "arfi-via"', 'recipy = "arfi-via"', r"layer via: unknown key recipy \(did you mean recipe\?\)"),
        ("least = 0.85", "lest = 0.85", r"check 1: unknown key lest \(did you mean least\?\)"),
        ("least = 0.85", "least = 85", "check 1: least = 85: it should be less than or equal to 1"),
        ('by = "metal"', "by = []", r"toml: check 1: by must name a layer [^;]*$"),
        ("[layers]", "[[layers]]", r"start the layers with \[layers\]"),
        (
            '"arfi-via"',
            '"arfi-via", tolerance_layers = { "6/0" = [1] }',
            "toml: layer via: the tolerance of 6/0 must be",
        ),
        ('"arfi-via"', '"arfi-via", waivers = "~old.toml"', "layer via: .*~old.toml"),
        ('"coverage"', '"cover"', "check 1: unknown kind cover; give one of 'coverage'"),
        ('"arfi-via"', '"iline"', r"unlike reductions \(via 5x, metal 4x\)"),
        ('"arfi-via"', '"mine.toml"', "layer via: recipe mine.toml is neither"),
        ("opc.iterations", "opc.iteration", "layer metal: .* unknown key opc.iteration "),
        ('"1/0"', '"2/0"', "pad: .* has no shape on layer 2/0"),
        ('"1/0"', "1", "layer pad: layer = 1: write LAYER/DATATYPE"),
        ('"1/0"', '"1/0", waivers = "w.toml"', "layer pad has waivers but no recipe"),
        ("pad = {", '"../pad" = {', "'../pad' cannot name a folder"),
        ("pad = {", '"metrics.json" = {', "cannot name a folder"),
        ("pad = {", "Via = {", "via and Via differ only in letter case"),
        ('layout = "chip.gds"', "", "names no layout"),
        ('layout = "chip.gds"', "format = 2", "format 2, newer than 1"),
    ],
)
def test_bad_input_is_refused_before_any_work(old, new, message, write_boxes, tmp_path):
    write_boxes(tmp_path / "chip.gds", drawing())
    (tmp_path / "set.toml").write_text(SET.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        correct_mask_set(tmp_path / "set.toml", out=tmp_path / "out", progress=lambda *_: pytest.fail("work began"))
    assert not (tmp_path / "out").exists()


def test_a_set_file_may_be_typed_loosely(tmp_path):
    (tmp_path / "plain.toml").write_text(SET)
    loose = SET.replace("[layers]", "[Layers]").replace('kind = "coverage"', 'Kind = " Coverage"')
    (tmp_path / "loose.toml").write_text(loose.replace("\n", "\r\n"), "utf-16", newline="")
    assert read_set(tmp_path / "loose.toml") == read_set(tmp_path / "plain.toml")


def test_the_shipped_set_has_the_five_layers():
    layers = read_set(find_set("logic45")).layers.values()
    assert [layer.layer for layer in layers] == [f"{number}/0" for number in range(9, 14)]
    assert {layer.recipe for layer in layers} <= set(fullchip.list_recipes())

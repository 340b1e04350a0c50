"""The report of real runs, in a real browser."""

import datetime
import hashlib
import re
import shlex
import shutil
import tomllib
from functools import partial

import klayout.db as db
import pytest
import tomli_w
from report_scenes import choose, click_map, column, facts, opened, saved_waivers, shown_colours, type_in
from run_scenes import threaded_client
from typer.testing import CliRunner

import fullchip
from fullchip.cli.commands import app
from fullchip.report.pictures import COLOURS

CELL = '</script><img src=x onerror="alert(1)">&amp;'
REASON = "</script><b>\"Seen\" \\ by\n[[waiver]] 'µ' \x7f \u2028 🙂 {{ 1 }}"
PADS_UM = [(0, 0), (1.4, 0.3), (0.2, 1.5)]  # copies of one that is too small to print
WIRES = [(2000, 1200, 2900, 1290), (2000, 1325, 2900, 1415)]  # too near each other


@pytest.fixture(scope="module")
def verify(tmp_path_factory):
    folder, layout = tmp_path_factory.mktemp("page") / "a <b> & 'c'", db.Layout()
    folder.mkdir()
    top, cell, layer = layout.create_cell("TOP"), layout.create_cell(CELL.replace(" ", "/")), layout.layer(11, 0)
    for box in (db.Box(-20, -20, 20, 20), db.Box(120, -150, 260, 150)):
        cell.shapes(layer).insert(box)
    for x, y in PADS_UM:
        top.insert(db.DCellInstArray(cell.cell_index(), db.DTrans(x, y)))
    for box in WIRES:
        top.shapes(layer).insert(db.Box(*box))
    layout.write(path := folder / "chip.oas")
    options = {"layer": "11/0", "mask": path, "mask_layer": "11/0", "recipe": "arfi-metal", "tile_um": 4}
    with threaded_client() as client:
        yield partial(fullchip.verify_layout, path, overrides={"limits.epe_nm": 7}, scheduler=client, **options)


@pytest.fixture(scope="module")
def failing(verify):
    return verify(out=verify.args[0].parent / "out")


@pytest.fixture
def again(verify, failing, tmp_path):
    return partial(verify, out=shutil.copytree(failing.folder, tmp_path / "out"))


@pytest.fixture
def page(browser, failing):
    with opened(browser, failing.folder) as page:
        yield page


def test_the_list_keeps_room_for_what_was_found_in_any_window(page):
    for width in 400, 640, 980, 1000, 1060, 1130, 1400:
        page.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        assert page.js("document.querySelector('#list th:nth-child(6)').offsetWidth") >= 110, width


def test_the_head_says_what_was_judged_and_headings_are_words(page, verify):
    head, layout = facts(page), verify.args[0]
    assert page.text("#verdict") == "The mask fails."
    assert head["Mask"].startswith(f"{layout}, layer 11/0")
    assert hashlib.sha256(layout.read_bytes()).hexdigest()[:8] in head["Mask"]
    assert (head["Recipe"], head["Region"]) == ("arfi-metal, with limits.epe_nm=7", "The whole cell")
    assert head["Version"] == f"fullchip {fullchip.__version__}"
    assert abs(datetime.date.fromisoformat(head["Date"][:10]) - datetime.date.today()).days <= 1
    assert shlex.split(page.text("#command code"))[:3] == ["fullchip", "verify", str(layout)]
    headings = page.texts("h1, h2, h3, th, dt, option, .tabs span, td.kind")
    assert "Lost site" in headings
    assert not [text for text in headings if "_" in text]
    assert page.js("performance.getEntriesByType('resource').length") == 0, "it loads no other file"


def test_a_click_on_a_map_leads_to_that_hotspot_and_its_picture(page, failing):
    choose(page, "kind", "missing")
    for number, at_um in enumerate(PADS_UM, 1):
        page.click(f".tabs button:nth-child({number})")
        click_map(page, at_um)
        found = facts(page, "#hotspot")
        assert [float(um) for um in found["Place"].removesuffix(" µm").split(",")] == pytest.approx(at_um, abs=0.02)
        assert (page.text("#hotspot h2"), found["Copies"]) == ("Missing print", "3")
    assert found["Cell"] == CELL.replace(" ", "/")
    assert found["Pattern"] in failing.hotspots()["pattern"]
    # The ring holds the 40 nm pad, and no print.
    in_ring, in_picture = (shown_colours(page, f"#hotspot .view {part}") for part in ("rect", "svg"))
    assert 0.08 < in_ring(COLOURS["mask"]) < 0.2
    assert in_ring(COLOURS["PV band"]) == 0 < in_picture(COLOURS["PV band"])

    address = page.js("location.href")
    page.js("document.body.remove()")
    page.call("Page.reload")
    page.until("document.querySelector('#hotspot dd') !== null")
    assert (page.js("location.href"), facts(page, "#hotspot")) == (address, found)


def test_every_kind_has_a_picture(page, failing):
    kinds = set(failing.hotspots()["kind"].tolist())
    assert {"missing", "lost_site", "epe_limit", "dof_limit", "worst_meef", "worst_space"} <= kinds
    for kind in kinds:
        choose(page, "kind", kind)
        assert page.js("document.querySelector('#list tbody tr').querySelector('image').href.baseVal.length") > 500


def test_the_list_filters_and_sorts(page, failing):
    spots = failing.hotspots()
    marks = partial(page.js, "document.querySelectorAll('.map:not([hidden]) .marks use').length")
    for name, value in (("kind", "lost_site"), ("severity", "fault")):
        choose(page, name, value)
        assert sum(map(int, column(page, "copies"))) == marks() == (spots[name] == value).sum()
        choose(page, name, "")
    choose(page, "waiver", "waived")
    assert (column(page, "kind"), marks()) == ([], 0)
    choose(page, "waiver", "open")
    while page.js("!document.querySelector('#more').hidden"):
        page.click("#more")
    assert sum(map(int, column(page, "copies"))) == (spots["severity"] != "note").sum()

    keys = {"kind": str.lower, "copies": lambda text: -int(text), "place": lambda text: float(text.split(",")[0])}
    for name, key in keys.items():
        for is_reversed in (False, True):
            page.click(f"#list th [name={name}]")
            values = list(map(key, column(page, name)))
            assert values == sorted(values, reverse=is_reversed) != values[::-1]
    choose(page, "kind", "epe_limit")
    page.click("#list th [name=found]")
    errors_nm = [abs(float(text.split()[1])) for text in column(page, "found")]
    assert errors_nm == sorted(errors_nm, reverse=True) != errors_nm[::-1]


def test_ticked_rows_give_a_file_that_waives_them_and_keeps_the_runs_waivers(browser, again, tmp_path):
    # Only in format 1 does so small a box accept the pad.
    earlier = [
        {"reason": REASON, "kind": "missing", "box_um": [-0.009, -0.009, 0.009, 0.009]},
        {"reason": "Old", "pattern": "a" * 12},
    ]
    (tmp_path / "earlier.toml").write_text(tomli_w.dumps({"waiver": earlier}).replace("\u2028", r"\u2028"), "utf-8")
    run = again(waivers=tmp_path / "earlier.toml")
    typed = REASON.replace("\n", " ") + "已在晶圆上测量" * 40
    with opened(browser, run.folder) as page:
        assert "1 waiver is unused" in page.text("#verdict")
        assert (page.texts(".unused .reason"), page.texts(".used .reason")) == (["Old"], [REASON])
        choose(page, "waiver", "waived")
        assert (column(page, "kind"), page.texts("#list tbody input, #list b, img")) == (["Missing print"], [])
        choose(page, "waiver", "")
        choose(page, "kind", "lost_site")
        page.click("#list tbody input")
        type_in(page, "#list td.found input", "Its own")
        choose(page, "kind", "")
        choose(page, "waiver", "ticked")
        (copies,) = map(int, column(page, "copies"))
        page.click("#list td.kind")
        pattern = facts(page, "#hotspot")["Pattern"]
        first = saved_waivers(browser, page, tmp_path / "first", "Not needed")
    assert tomllib.loads(first.read_text("utf-8")) == {
        "format": 1,
        "waiver": [*earlier, {"reason": "Its own", "kind": "lost_site", "pattern": pattern}],
    }
    spots = again(waivers=first).hotspots()
    assert sorted(spots["kind"][spots["severity"] == "waived"]) == ["lost_site"] * copies + ["missing"]

    with opened(browser, run.folder) as page:
        page.click("#tick-all")
        assert not page.js("document.querySelector('#save').checkValidity()"), "a waiver needs a reason"
        second = saved_waivers(browser, page, tmp_path / "second", typed)
    assert {one["reason"] for one in tomllib.loads(second.read_text("utf-8"))["waiver"][3:]} == {typed}
    run = again(waivers=second)
    assert (run.passed, run.metrics["verdict"]["unused_waivers"]) == (True, [2])
    with opened(browser, run.folder) as page:
        waived = (run.hotspots()["severity"] == "waived").sum()
        assert re.match(
            rf"The mask passes, but only because of waivers\.\s+They accept {waived} ", page.text("#verdict")
        )
        assert "--waivers" in page.text("#command")


def test_the_command_in_a_passing_runs_head_repeats_it(browser, write_boxes, tmp_path):
    layout, out = write_boxes(tmp_path / "a line.gds", {(11, 0): [(0, 0, 900, 90)]}), tmp_path / "out"
    line = ["run", str(layout), "--layer", "11/0", "--recipe", "arfi-metal", "--out", str(out)]
    assert CliRunner().invoke(app, [*line, "--set", "limits.epe_nm=5", "--region", "-1,-1,0.5,1"]).exit_code == 0
    first = fullchip.open_run(out)
    with opened(browser, out) as page:
        head, command = facts(page), page.text("#command code")
        assert page.text("#verdict").split() == "The mask passes. Only a region was judged.".split()  # noqa: SIM905
        assert head["Mask"].startswith(str(first.mask))
        assert (head["Recipe"], head["Region"][:11]) == ("arfi-metal, with limits.epe_nm=5", "-1,-1,0.5,1")
        click_map(page, (0.2, 0.1))
        assert shown_colours(page, "#hotspot .view")(COLOURS["mask"]) > 0.02
    assert CliRunner().invoke(app, shlex.split(command)[1:]).exit_code == 0
    second = fullchip.open_run(out).metrics
    assert second["tiles"]["computed"] == 0
    assert all(second[key] == first.metrics[key] for key in ("verdict", "region_um", "recipe_sha256"))

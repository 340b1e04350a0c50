import re
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from report_scenes import SHOWN_MAP, choose, click_map, facts, on_map, opened, shown_colours
from rich.console import Console
from verify_scenes import METAL, verified

from fullchip.cost.writing import writing_metrics
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.recipe.files import changed
from fullchip.report.html import write_report
from fullchip.report.maps import BEYOND, UNJUDGED, WITHIN
from fullchip.report.review import Head, Listing, Review, ranked
from fullchip.report.summary import summary_table
from fullchip.run.review import listing_of
from fullchip.verify.hotspots.findings import Finding, Hotspots
from fullchip.verify.hotspots.register import Group, HotspotRegister

RUN = {
    "format": 1,
    **writing_metrics(np.array([12000, 345, 0, 7]), METAL.writer),
    "tiles": {"total": 4, "computed": 3, "reused": 1},
    "area_um2": 9.0,
    "partial": False,
    "convolutions": 170,
    "cpu_seconds": {"correct": 3.0, "verify": 1.5},
}


@pytest.fixture(scope="module")
def statistics():
    line = (-900, 0, 900, 100)
    return verified([line, (0, 700, 70, 770)], [line])


def page(tmp_path, statistics, title="chip", recipe=METAL, listing=None, maps=None, **run):
    head, listing = Head(title, "", {}, "", "out", ""), listing or Listing(ranked(statistics.groups()))
    write_report(tmp_path / "report.html", Review(head, statistics.metrics() | RUN | run, recipe, listing, maps or {}))
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def charts(text):
    drawings = map(ElementTree.fromstring, re.findall(r'<svg class="chart".*?</svg>', text, re.DOTALL))
    return {drawing.get("aria-label"): drawing for drawing in drawings}


def terminal(statistics):
    console = Console(width=100)
    with console.capture() as capture:
        console.print(summary_table(statistics.metrics() | RUN))
    return capture.get()


def test_the_report_shows_the_faults_and_where_they_are(browser, tmp_path, statistics):
    assert "12,345" in page(tmp_path, statistics)
    with opened(browser, tmp_path) as shown:
        choose(shown, "kind", "missing")
        assert shown.texts("td.found") == ["the shape fails to print"]
        assert [float(um) for um in shown.text("td.place").split(",")] == pytest.approx((0.035, 0.735), abs=0.011)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_colours_follow_the_limits_and_unmeasured_places_are_grey(browser, tmp_path, statistics, scheme):
    maps = {
        "epe_nm": np.array([[0, 6], [6.001, np.nan]]),
        "dof_nm": np.zeros((2, 2)),
        "meef": np.full((2, 2), 9.0),
        "bounds_um": np.array([10.0, -40, 30, -20]),
    }
    page(tmp_path, statistics, listing=Listing(), maps=maps)
    with opened(browser, tmp_path) as shown:
        shown.scheme(scheme)
        shown.js(f"document.querySelector('{SHOWN_MAP}').scrollIntoView()")
        picture = shown.picture()
        *measured, blank = (picture.getpixel(on_map(shown, (x, y))) for y in (-35, -25) for x in (15, 25))
        assert ["#{:02x}{:02x}{:02x}".format(*colour) for colour in measured] == [WITHIN[0], WITHIN[-1], BEYOND[0]]
        assert 70 < min(blank) == max(blank) < 245
        for tab, colour in ((2, BEYOND[-1]), (3, UNJUDGED[-1])):
            shown.click(f".tabs button:nth-child({tab})")
            assert shown_colours(shown, f"{SHOWN_MAP} image")(colour) > 0.95


def test_a_dof_of_zero_is_bad_even_if_the_limit_accepts_any(browser, tmp_path, statistics):
    maps = {"dof_nm": np.array([[0.0, 200]]), "bounds_um": np.array([0.0, 0, 2, 1])}
    page(tmp_path, statistics, recipe=changed(METAL, {"limits.dof_nm": 0}), listing=Listing(), maps=maps)
    with opened(browser, tmp_path) as shown:
        share = shown_colours(shown, f"{SHOWN_MAP} image")
        assert shown.texts(".tabs .bad") == ["0 nm"]
        assert [share(BEYOND[-1]), share(WITHIN[0])] == pytest.approx([0.5, 0.5], abs=0.02)


def test_a_chip_full_of_unlike_hotspots_has_marks_all_over_and_a_small_report(browser, tmp_path, statistics):
    """They come in the order of a plan's rows, so the first thousands all lie at the chip's bottom."""
    random, count, kinds = np.random.default_rng(0), 100_000, [Finding.PINCH, Finding.EXTRA, Finding.EPE_LIMIT]
    points_nm = np.column_stack([random.uniform(0, 8e6, count), np.linspace(0, 8e6, count)])
    findings = np.append(random.choice(kinds, count - 1), Finding.HOLE)
    spots = Hotspots(findings, np.tile(points_nm, 2), np.full(count, 7.0), random.integers(1, 2**48, count))
    parts = [HotspotRegister.of(spots[start : start + 10_000], ()) for start in range(0, count, 10_000)]
    register = HotspotRegister.merged([HotspotRegister.merged(parts[:3]), HotspotRegister.merged(parts[3:])])
    assert sorted(register.marks.pattern) == sorted(HotspotRegister.merged(parts).marks.pattern)

    groups = ranked(register.described_groups(METAL, ()))
    listing = listing_of(groups, register, lambda view_nm: Image.new("RGB", (8, 8)), 1000, 10**5, (60, 80))
    assert listing.unlisted + sum(group.copies for group in listing.groups) == count
    pictured = Counter(spot.kind for spot in listing.views)
    assert pictured["hole"] == 1 < 10 < pictured["epe_limit"] < pictured["pinch"] < 50
    assert len({(spot.centre_um[0] // 4000, spot.centre_um[1] // 4000) for spot in listing.views}) >= 4
    marks_um = np.concatenate([group.marks_um for group in groups if group.worst.kind == "pinch" and group.marks_um])
    assert np.histogram2d(*marks_um.T, 7, [(0, 8000)] * 2)[0].min() > 0

    maps = {"epe_nm": random.uniform(0, 12, (240, 240)), "bounds_um": np.array([0.0, 0, 8000, 8000])}
    assert len(page(tmp_path, statistics, listing=listing, maps=maps)) < 1e6
    spot = next(group.worst for group in groups[::-1] if group.marks_um and group.worst.kind == "epe_limit")
    with opened(browser, tmp_path) as shown:
        assert f"{listing.unlisted:,}" in shown.text("#unlisted")
        choose(shown, "kind", "epe_limit")
        click_map(shown, spot.centre_um)
        assert facts(shown, "#hotspot")["Pattern"] == spot.pattern
        assert "fullchip inspect out --at={:.3f},{:.3f}".format(*spot.centre_um) in shown.text("#no-picture")
        shown.click("#hotspot button")
        assert shown.text("[aria-current=true] .place").startswith("{:.3f},{:.3f}".format(*spot.centre_um))


def test_charts_hold_every_sample_and_iteration(tmp_path, statistics):
    drawn = charts(page(tmp_path, statistics, convergence_nm=[7.2, 1.0, 0.3, 0.0]))
    bars = drawn["samples by EPE (nm)"].findall("rect")
    assert sum(int(bar.findtext("title").split(": ")[1]) for bar in bars) == statistics.metrics()["sites"]
    assert all(float(bar.get("height")) > 0 for bar in bars)
    heights = [float(point.get("cy")) for point in drawn["EPE rms (nm) by Iteration"].findall("circle")]
    assert len(heights) == 4
    assert heights == sorted(set(heights))


def test_a_title_cannot_inject_markup(tmp_path, statistics):
    text = page(tmp_path, statistics, "<b>a&b\udcff.gds")
    assert "&lt;b&gt;a&amp;b" in text
    assert "<b>" not in text


def test_an_empty_run_has_a_report_and_a_summary(tmp_path):
    text = page(tmp_path, verified([]), cpu_seconds={"plan": 0.0})
    assert "The mask fails" in text
    assert charts(text) == {}
    assert "fails on Faults (none measured)" in terminal(verified([]))


def test_the_summary_names_the_faults_found(statistics):
    text = terminal(statistics)
    assert "1 missing, 4 lost_site" in text
    assert f"rms ≥{statistics.metrics()['epe_nm']['rms']:.2f}" in text


def test_every_kind_has_a_row_however_many_graver_groups_there_are():
    kinds = [("extra", "fault")] * 400 + [("printed_assist", "warning"), ("dof_limit", "limit"), ("pinch", "fault")]
    rows = ranked([Group(Hotspot(kind, (0, 0, 1, 1), "", severity), 1) for kind, severity in kinds])
    assert len(rows) == 300
    assert [row.worst.kind for row in rows[:2] + rows[-2:]] == ["extra", "pinch", "dof_limit", "printed_assist"]

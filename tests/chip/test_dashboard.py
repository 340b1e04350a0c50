"""The dashboard's page, in a real browser."""

import json
import logging
import re
import threading
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from distributed import Client
from run_scenes import CHEAP, compute, monitor_of, scheduler_process, threaded_client, wait_until

import fullchip
from fullchip.chip.execution.dashboard import page_address, show
from fullchip.chip.stages import opc

COMPUTED, REUSED, FAILED, HALO, GREY = (33, 113, 181), (102, 194, 165), (198, 40, 40), (176, 160, 214), (217, 222, 228)
RELEASED = Path(__file__).parents[1] / "released"
ROW = np.array([[n, 0, n + 1, 3] for n in range(5)])
WIRES = {(11, 0): [(2000 * n, 0, 2000 * n + 1500 + 50 * n, 70) for n in range(3)], (1, 0): [(50, -200, 6000, 300)]}
SET = """
[layers]
metal = { layer = "11/0", recipe = "arfi-metal", overrides = { opc.iterations = 2, assist.enabled = false } }
pad = { layer = "1/0" }

[[checks]]
kind = "enclosure"
of = "metal"
by = "pad"
least_nm = 5
"""


def fetch(address):
    with build_opener(ProxyHandler({})).open(address, timeout=30) as answer:
        return answer.read().decode()


def runs_on(client):
    return json.loads(fetch(f"{page_address(client)}.json"))["runs"]


def address_of(client, monitor):
    wait_until(lambda: "fullchip_show" in client.cluster.scheduler.handlers)
    wait_until(lambda: any(run["status"].get("id") == monitor.id for run in runs_on(client)))
    return page_address(client, monitor.id)


def printed(caplog):
    wait_until(lambda: "Dashboard: " in caplog.text)
    return re.findall(r"Dashboard: (\S+)", caplog.text)[-1]


def colours(page, canvas):
    """How many of its pixels have each colour, of those that fill more than the edges of cells."""
    counts = page.js(f"""{{
        const canvas = document.querySelector("{canvas}"), counts = {{}};
        const pixels = canvas.getContext("2d").getImageData(0, canvas.height / 2, canvas.width, 1).data;
        for (let n = 0; n < pixels.length; n += 4)
            if (pixels[n + 3] === 255) counts[pixels.slice(n, n + 3)] = 1 + (counts[pixels.slice(n, n + 3)] ?? 0);
        counts}}""")
    return {tuple(map(int, colour.split(","))): count for colour, count in counts.items() if count > 3}


def figures(page, *names):
    return [page.text(f"#{name}") for name in names]


@pytest.fixture(scope="module")
def client():
    """Of a scheduler that knows nothing of fullchip, and whose dashboard is under a prefix."""
    with threaded_client(scheduler_kwargs={"http_prefix": "/team"}) as client:
        yield client


@pytest.fixture(scope="module")
def layout(tmp_path_factory, write_boxes):
    return write_boxes(tmp_path_factory.mktemp("dashboard") / "wires.gds", WIRES)


@pytest.fixture(autouse=True)
def listening(caplog):
    caplog.set_level(logging.INFO, "fullchip")


def test_a_local_run_is_shown_as_it_goes_on_and_ends_calmly_with_its_verdict(browser, layout, tmp_path, caplog):
    with browser.page("data:text/html,") as page:

        def progress(stage, done, total):
            if (stage, done) == ("verify", total):
                wait_until(lambda: fullchip.read_status(tmp_path).worst_epe_nm)
                page.go(printed(caplog))
                page.shows("#worst", " nm")
                assert figures(page, "state", "workers") == ["running", "1"]

        options = CHEAP | {"overrides": CHEAP["overrides"] | {"limits.epe_nm": 25, "limits.dof_nm": 0}}
        result = fullchip.correct_layout(
            layout, **options, out=tmp_path, region_um=(0, -1, 3, 1), workers=1, progress=progress
        )
        page.shows("#notice", "has closed")
        assert (result.passed, page.text("#outcome")) == (True, "Verdict: passes")
        assert figures(page, "state", "rate", "left") == ["finished", "–", "–"]
        assert figures(page, "reason", "report") == ["It covers only a region.", f"Report: {tmp_path}/report.html"]
        assert not page.texts(".bad, .wary, #events tr")
        assert "waiting" not in page.text("main")
        assert set(colours(page, ".states")) == {COMPUTED, HALO}
        assert GREY not in colours(page, ".errors")
    assert fullchip.read_status(tmp_path).passed


def test_a_mask_set_is_one_run_with_its_layers_and_one_verdict(browser, client, layout, tmp_path, caplog):
    (tmp_path / "set.toml").write_text(SET)
    fullchip.correct_mask_set(tmp_path / "set.toml", layout=layout, out=tmp_path / "out", tile_um=4, scheduler=client)
    with browser.page(printed(caplog)) as page:
        page.shows("#outcome", "enclosure of metal")
        assert [name for name in page.texts("#runs a") if str(tmp_path) in name] == [str(tmp_path / "out")]
        assert page.text("#report") == f"Report: {tmp_path}/out/report.html"
        metal, _, pad, _ = page.texts("#layers h3")
        assert (metal.startswith("Tiles of metal, which "), pad) == (True, "Tiles of pad")
        assert {"metal correct", "pad partition"} <= set(page.texts("#stages td"))


def test_the_end_says_that_a_run_was_cancelled_or_why_it_failed(browser, client, layout, tmp_path, caplog, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(opc, "correct_window", lambda *_: released.wait(120) and 1 / 0)
    run = fullchip.submit(layout, **CHEAP, out=tmp_path / "first", client=client)
    wait_until(run.progress)
    run.cancel()
    released.set()
    with browser.page(printed(caplog)) as page:
        page.shows("#outcome", "The run was cancelled")
        with pytest.raises(fullchip.IncompleteRunError) as raised:
            fullchip.correct_layout(layout, **CHEAP, out=tmp_path / "second", scheduler=client)
        page.go(printed(caplog))
        page.shows("#outcome", "The run failed")
        assert figures(page, "reason", "stage") == [str(raised.value), "–"]
        assert "ZeroDivisionError" in page.text("#failures")
        assert page.texts("#runs td:nth-child(2)")[:2] == ["failed", "cancelled"]


def test_each_run_has_its_address_and_its_own_figures_and_text_is_not_markup(browser, client, tmp_path):
    (folder := tmp_path / "<b id=planted>").mkdir()
    first = monitor_of(folder, ROW, client, verify=5)
    for tile, (kind, epe_nm) in enumerate([("computed", 1.0), ("computed", 2.5), ("reused", 1.0)]):
        first.ended("", "verify", tile, kind, epe_nm)
    first.ended("", "verify", 3, "failed", message="<b id=planted> is not a layer")
    first.close("failed", "<b id=planted> stopped it")
    link = f'a[href="?run={first.id}"]'
    with browser.page(address_of(client, first).partition("?")[0]) as page:
        page.shows("#name", str(folder))
        page.js(f"document.querySelector('{link}').focus()")
        second = monitor_of(tmp_path, ROW, client, correct=5)
        page.shows("#runs td:nth-child(2)", "running")
        assert page.js(f"document.activeElement.matches('{link}')")
        assert figures(page, "name", "stage", "worst", "failed") == [str(folder), "verify 4 / 5", "2.5 nm", "1"]
        assert page.texts("#failures td")[2:] == ["3,0,4,3", "<b id=planted> is not a layer"]
        assert not page.texts("#planted")
        shares = colours(page, ".states")
        assert [shares[one] / shares[FAILED] for one in (COMPUTED, REUSED, GREY)] == pytest.approx([2, 1, 1], rel=0.05)
        assert colours(page, ".errors")[FAILED] == shares[FAILED]  # one tile is over the limit
        page.scheme("dark")
        wait_until(lambda: GREY not in colours(page, ".states"))
        assert max(page.picture().getpixel((2, 2))) < 50

        page.click("#runs a")
        page.shows("#stage", "correct 0 / 5")
        assert figures(page, "name", "worst", "failed") == [str(tmp_path), "–", "0"]
        assert page.js("location.href") == page_address(client, second.id)
        second.close("finished")
        page.go(page_address(client, "unknown"))
        page.shows("#notice", "does not have that run")
        assert page.js("document.querySelector('main').hidden")


def test_a_lost_worker_and_a_dead_client_are_events_and_no_worker_means_no_rate(browser, client, tmp_path):
    with Client(client.scheduler.address, set_as_default=False) as own:
        monitor = monitor_of(tmp_path, ROW, own, correct=5)
        compute(monitor, "correct", range(2), seconds_each=1000)
        with browser.page(address_of(client, monitor)) as page:
            page.shows("#left", "0:")
            assert re.fullmatch("0:[45].:..", page.text("#left"))
            assert page.text("#rate") == "0.1"
            (worker,) = client.cluster.scheduler.workers
            client.sync(client.cluster.scheduler.remove_worker, worker, stimulus_id="test")
            page.shows("#events", f"The worker {worker} was lost")
            assert figures(page, "workers", "rate", "left") == ["0", "–", "–"]
            wait_until(lambda: json.loads((tmp_path / "status.json").read_text())["tiles_per_second"] is None)
            client.cluster.scale(len(client.cluster.workers) + 1)
            page.shows("#events", "has joined")
            own.close()
            page.shows("#events", "client is gone")
            assert figures(page, "state", "rate", "left") == ["dead", "–", "–"]
    monitor.close("failed")


def test_a_silent_client_and_a_killed_scheduler_are_events(browser, tmp_path, monkeypatch):
    def let_time_pass(dask_scheduler):
        dask_scheduler.plugins["fullchip-progress"].live_runs()[0].heard_at -= 11

    monkeypatch.setattr("fullchip.chip.execution.monitor._BEAT_SECONDS", 1000)
    with scheduler_process(tmp_path / "scheduler.json") as (process, address), Client(address) as client:
        monitor = monitor_of(tmp_path, ROW, client, correct=5)
        wait_until(lambda: client.run_on_scheduler(lambda dask_scheduler: "fullchip_show" in dask_scheduler.handlers))
        with browser.page(page_address(client, monitor.id)) as page:
            page.shows("#state", "running")
            client.run_on_scheduler(let_time_pass)
            page.shows("#events", "has fallen silent")
            process.kill()
            page.shows("#events", "The scheduler was lost")
            assert "no longer answers" in page.text("#notice.bad")
            assert page.text("#state") == "unknown"
    monitor.close("failed")


def test_dasks_front_page_links_to_the_page(browser, client, tmp_path):
    address_of(client, monitor := monitor_of(tmp_path, ROW, client))
    with browser.page(page_address(client).replace("fullchip", "team/status")) as page:
        page.click('.navbar a[href="fullchip"]')
        page.shows("#name", str(tmp_path))
        assert page.js("location.pathname") == "/team/fullchip"
    monitor.close("finished")


def test_a_scheduler_keeps_its_running_and_its_latest_runs_under_the_released_keys(client, tmp_path):
    address_of(client, monitor := monitor_of(tmp_path, ROW, client, correct=5))
    for run in range(20):
        show(client, f"run {run}", json.dumps({"started": run}), {}, True)
    running, *ended = runs_on(client)
    monitor.close("finished")
    assert [run["status"]["started"] for run in ended] == list(range(12, 20))
    assert running["silent_seconds"] >= 0
    released = json.loads((RELEASED / "run-1" / "status.json").read_text())
    assert set(released) < set(running["status"])
    assert set(running["status"]["map"]) >= {
        "tiles",
        "steps",
        "computed",
        "reused",
        "failed",
        "boxes_um",
        "worst_epe_nm",
    }

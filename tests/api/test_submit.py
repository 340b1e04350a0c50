"""`submit`, and stages of the user's own."""

import re
import threading
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from run_scenes import CHEAP, wait_until
from threadpoolctl import threadpool_info, threadpool_limits

import fullchip
from fullchip import Batches, IncompleteRunError, InputError, Neighbours, Own, Stage, WholeChip
from fullchip.chip.stages import opc

WIRES = [(2000 * n + 600, 600, 2000 * n + 1000 + 100 * n, 700) for n in range(3)]


@pytest.fixture(scope="module")
def layout(tmp_path_factory, write_boxes):
    return write_boxes(tmp_path_factory.mktemp("submit") / "row.gds", {(11, 0): WIRES})


def test_a_submitted_run_returns_at_once_is_cancelled_and_goes_on(layout, client, tmp_path, monkeypatch):
    correct, released = opc.correct_window, threading.Event()
    monkeypatch.setattr(opc, "correct_window", lambda *given: released.wait(120) and correct(*given))
    run = fullchip.submit(layout, **CHEAP, out=tmp_path, client=client)
    wait_until(lambda: run.progress().get("partition") == (3, 3))
    with pytest.raises(TimeoutError):
        run.result(timeout=0)
    assert (run.state, run.done(), "partition 3/3" in repr(run)) == ("running", False, True)
    assert run.cancel()
    assert (run.state, fullchip.read_status(tmp_path).state) == ("cancelled", "interrupted")
    with pytest.raises(CancelledError) as raised:
        run.result()
    assert isinstance(raised.value, IncompleteRunError)

    released.set()
    with client.as_current():
        again = fullchip.submit(layout, **CHEAP, out=tmp_path)
    mask = again.result().mask.read_bytes()
    assert (again.cancel(), again.state, again.progress()["verify"]) == (False, "finished", (3, 3))
    assert mask == fullchip.correct_layout(layout, **CHEAP, out=tmp_path / "plain", scheduler=client).mask.read_bytes()


def test_two_runs_share_a_client_and_each_keeps_the_shapes_that_it_was_given(client, tmp_path):
    wire, runs = np.array([[0, 0], [0.4, 0], [0.4, 0.1], [0, 0.1]]), []
    with threadpool_limits(2):
        before = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        for name in ("short", "long"):
            runs.append(fullchip.submit([wire], **CHEAP, out=tmp_path / name, client=client))
            wire[:, 0] *= 2
        assert [run.result().metrics["area_um2"] for run in runs] == pytest.approx([0.04, 0.08])
        assert before.items() <= {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}.items()


def test_a_submitted_run_keeps_its_paths_when_the_caller_changes_folder(layout, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("row.gds").write_bytes(layout.read_bytes())
    run = fullchip.submit("row.gds", **CHEAP, out="out", client=client)
    monkeypatch.chdir(tmp_path.parent)
    assert run.result().folder == run.folder == tmp_path / "out"
    assert len(run.result().tiles()["tile"]) == 3


def test_bad_arguments_are_refused_at_once_and_a_bad_file_by_the_result(layout, client, tmp_path):
    with pytest.raises(InputError, match="needs a cluster"):
        fullchip.submit(layout, **CHEAP, out=tmp_path)
    with pytest.raises(InputError, match="--layer"):
        fullchip.submit(layout, **CHEAP | {"layer": "metal"}, out=tmp_path, client=client)
    run = fullchip.submit(layout, **CHEAP | {"layer": "12/0"}, out=tmp_path, scheduler=client)
    with pytest.raises(InputError, match="12/0"):
        run.result()
    assert run.state == "failed"


def test_the_manuals_stages_measure_the_mask(layout, client, read_flat, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs/own-stages.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)\nrun = ", page, re.DOTALL)[1], names := {})
    run = fullchip.correct_layout(layout, **CHEAP, out="out", scheduler=client, stages=names["stages"])
    area_um2 = read_flat(run.mask, (11, 0), (11, 1)).area() * 5e-5**2
    assert run.metrics["stage_total_area"]["um2"] == pytest.approx(area_um2)
    by_tile = fullchip.open_run("out").records("area")
    assert list(by_tile) == run.tiles()["tile"].tolist()
    assert sum(record["um2"] for record in by_tile.values()) == pytest.approx(area_um2)
    with pytest.raises(InputError, match=r"choose among .*area"):
        run.records("areas")


def test_an_own_stage_runs_again_only_when_its_code_changes(layout, client, tmp_path):
    def run(factor):
        def drawn(job, window, result):
            area = sum(shapely.Polygon(ring).area for ring in fullchip.core_shapes(window, result)["target"])
            return {"um2": factor * area, "token": np.random.default_rng().random()}

        stages = [
            Stage("drawn", drawn, [Own("windows"), Own("results")]),
            Stage("round", lambda job, tiles: {"tiles": len(tiles)}, [Neighbours("drawn")]),
            Stage("most", lambda job, tiles: {"um2": max(t.record["um2"] for t in tiles)}, [WholeChip("drawn")]),
        ]
        result = fullchip.correct_layout(layout, **CHEAP, out=tmp_path, scheduler=client, stages=stages)
        assert [record["tiles"] for record in result.records("round").values()] == [2, 3, 2]
        return result.metrics["stage_most"]["um2"], result.records("drawn")[0]["token"], result.metrics["tiles"]

    first, same, doubled = run(1), run(1), run(2)
    assert (first[0], doubled[0]) == pytest.approx((0.06, 0.12))
    assert first[1] == same[1] != doubled[1]
    assert doubled[2]["computed"] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "../up"}, "small letters"),
        ({"name": "verify"}, "is taken"),
        ({"name": "maps"}, "is taken"),
        ({"needs": [Own("nothing")]}, r"choose among .*results"),
        ({"needs": Own("results")}, "must list what it needs"),
        ({"needs": [Batches("results")]}, "must have a `merge`"),
        ({"settings": ["opc.nothing"]}, "no section or key"),
        ({"makes": "results"}, "for fullchip's own"),
        ({"run": threading.Lock().acquire}, "cannot be sent"),
    ],
)
def test_a_bad_stage_is_refused_before_any_work(layout, tmp_path, change, message):
    stage = replace(Stage("mine", dict, [Own("results")]), **change)
    with pytest.raises(InputError, match=message):
        fullchip.correct_layout(layout, **CHEAP, out=tmp_path / "out", stages=[stage])
    assert not (tmp_path / "out").exists()

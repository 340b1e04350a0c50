import json
import threading
import time

import numpy as np
import pytest
from run_scenes import compute, monitor_of, wait_until

from fullchip.chip.execution import dashboard, monitor
from fullchip.chip.execution.monitor import STATUS_FILE
from fullchip.chip.execution.tally import ChipMap, Tally


def grid(side):
    corners = 10.0 * np.indices((side, side)).reshape(2, -1).T
    return np.hstack([corners, corners + 10])


def status_when(folder, condition):
    for _ in range(600):
        if (folder / STATUS_FILE).exists() and condition(status := json.loads((folder / STATUS_FILE).read_text())):
            return status
        time.sleep(0.05)
    pytest.fail("the status file never showed it")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(monitor, "_BEAT_SECONDS", 0.02)


def test_a_small_chip_is_mapped_tile_by_tile():
    cores = np.array([[-3, -1, 0, 5], [0, -2, 5, 5], [0, 5, 4, 7.5]])
    chip = ChipMap(cores)
    assert np.array_equal(chip.boxes_um[chip.cell_of], cores)


def test_a_large_chip_is_mapped_whole_in_a_bounded_number_of_cells():
    chip = ChipMap(cores := grid(300))
    boxes = chip.boxes_um
    assert len(boxes) == 48**2
    assert np.prod(boxes[:, 2:] - boxes[:, :2], axis=1).sum() == 3000**2
    assert (boxes[chip.cell_of, :2] <= cores[:, :2]).all() and (boxes[chip.cell_of, 2:] >= cores[:, 2:]).all()


def test_the_file_follows_the_run_and_stays_small(tmp_path):
    watch = monitor_of(tmp_path, grid(30), verify=900)
    for tile, epe_nm in enumerate([1.0, -4.5, float("nan"), None]):
        watch.ended("", "verify", tile, "reused" if tile == 3 else "computed", epe_nm)
        watch.timed("", "verify", 1000)
    for tile in range(4, 300):
        watch.ended("", "verify", tile, "failed", message="long " * 10_000)
    status = status_when(tmp_path, lambda status: status["stages"] and status["stages"][0]["failed"] == 296)
    assert (status["state"], status["worst_epe_nm"]) == ("running", 4.5)
    assert (status["stages"][0]["computed"], status["stages"][0]["reused"]) == (3, 1)
    assert status["stage_seconds_left"] * status["tiles_per_second"] == pytest.approx(600, rel=0.01)
    assert status["failures"][0]["core_um"] == [0, 40, 10, 50]
    watch.close("failed")
    status_when(tmp_path, lambda status: status["state"] == "failed")
    assert (tmp_path / STATUS_FILE).stat().st_size < 20_000


def test_a_second_pass_over_the_chip_counts_afresh():
    tally = Tally(grid(2))
    for _ in range(2):
        for stage in ("correct", "verify"):
            tally.add(stage, range(4), 1)
        tally.count("correct", 0, "computed", None, "")
    assert (tally.map.counts["steps"].tolist(), tally.map.counts["computed"].sum()) == ([2] * 4, 1)


def test_a_scheduler_is_sent_only_the_columns_that_have_changed(tmp_path, monkeypatch):
    sent = []
    monkeypatch.setattr(dashboard, "show", lambda client, run, status, maps, is_over: sent.append(maps) or 1)
    watch = monitor_of(tmp_path, grid(100), "client", correct=10_000)
    wait_until(lambda: len(sent) > 10)
    compute(watch, "correct", [0])
    watch.close("finished")
    first, *later = (column for maps in sent if (column := list(maps.get("", ()))))
    assert "boxes_um" in first
    assert later == [["computed"]]


def test_a_full_disk_costs_reports_only_until_there_is_room(tmp_path, monkeypatch):
    refused = threading.Event()

    def refuse(*_):
        refused.set()
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(type(tmp_path), "write_text", refuse)
        watch = monitor_of(tmp_path, grid(2), correct=4)
        compute(watch, "correct", [0])
        assert refused.wait(30)
    assert status_when(tmp_path, lambda status: status["stages"])["stages"][0]["computed"] == 1
    watch.close("finished")


def test_a_scheduler_that_hangs_holds_up_neither_the_run_nor_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "_CLOSE_SECONDS", 0.1)
    released = threading.Event()

    class Hung:
        def register_plugin(self, *_):
            released.wait()

    monitor_of(tmp_path, grid(2), Hung()).close("interrupted")
    assert status_when(tmp_path, lambda status: status["state"] != "running")["state"] == "interrupted"
    released.set()

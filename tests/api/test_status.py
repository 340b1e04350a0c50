import json
import subprocess
import sys
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from fullchip import InputError, correct_layout, read_status
from fullchip.chip.execution.monitor import STATUS_FILE, Monitor
from fullchip.cli.commands import app
from fullchip.run import flow as pipeline
from fullchip.run.folder import SCRATCH, claimed

HALF_A_RUN = """
import pathlib, sys
from fullchip.run.folder import claimed
from fullchip.chip.execution.monitor import Monitor
with claimed(pathlib.Path(sys.argv[1]), "run", []) as folder:
    monitor = Monitor(folder.path, [[0, 0, 5, 5], [5, 0, 10, 5]])
    monitor.stage("correct", range(2))
    monitor.start("correct")
    monitor.done("correct", 0)
    input()
"""


def edit_status(folder, **changes):
    (folder / STATUS_FILE).write_text(json.dumps(json.loads((folder / STATUS_FILE).read_text()) | changes))


@pytest.fixture
def failed(tmp_path):
    with claimed(tmp_path, "run", []):
        monitor = Monitor(tmp_path, np.array([[5.0 * n, 0, 5 * n + 5, 5] for n in range(30)]))
        monitor.stage("correct", range(30))
        monitor.start("correct")
        for tile in range(1, 26):
            monitor.failed("correct", tile, "out of memory")
        monitor.close("failed")
    return tmp_path


def test_a_run_is_running_until_it_is_killed_and_then_dead(tmp_path):
    with subprocess.Popen([sys.executable, "-c", HALF_A_RUN, tmp_path], stdin=subprocess.PIPE) as run:
        for _ in range(600):
            if (tmp_path / STATUS_FILE).exists() and read_status(tmp_path).stage_seconds_left:
                break
            time.sleep(0.1)
        status = read_status(tmp_path)
        assert (status.state, status.pid, status.stages[0].computed) == ("running", run.pid, 1)
        assert " left" in CliRunner().invoke(app, ["status", str(tmp_path)]).output
        run.kill()
    status = read_status(tmp_path)
    assert (status.state, status.stages[0].computed, status.stage_seconds_left) == ("dead", 1, None)


def test_a_run_that_is_still_reading_is_not_taken_for_the_one_before(failed, write_boxes, monkeypatch):
    def look(*_):
        raise InputError(repr(read_status(failed)))

    monkeypatch.setattr(pipeline, "Reader", look)
    layout = write_boxes(failed / "line.gds", {(11, 0): [(0, 0, 900, 70)]})
    with pytest.raises(InputError, match=r"state='running'.*stages=\(\)"):
        correct_layout(layout, layer="11/0", recipe="arfi-metal", out=failed)


def test_a_run_on_another_host_is_judged_by_its_silence(failed):
    (failed / SCRATCH).mkdir()
    edit_status(failed, state="running", host="elsewhere")
    assert read_status(failed).state == "running"
    edit_status(failed, updated=time.time() - 600)
    assert read_status(failed).state == "dead"


def test_the_command_names_failed_tiles(failed):
    result = CliRunner().invoke(app, ["status", str(failed)])
    assert result.exit_code == 0
    assert result.output.startswith(f"{failed}: failed\n")
    assert "Tile 1 at 5,0,10,5 um failed in correct: out of memory" in result.output
    assert "5 more failed" in result.output


def test_what_cannot_be_read_is_refused(failed):
    with pytest.raises(InputError, match="holds no run"):
        read_status(failed / "missing")
    edit_status(failed, format=2)
    with pytest.raises(InputError, match="has format 2"):
        read_status(failed)
    (failed / STATUS_FILE).write_text("[")
    with pytest.raises(InputError, match="cannot be read"):
        read_status(failed)

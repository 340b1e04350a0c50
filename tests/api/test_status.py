import json
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from run_scenes import monitor_of
from typer.testing import CliRunner

from fullchip import InputError, correct_layout, read_status
from fullchip.chip.execution.monitor import STATUS_FILE
from fullchip.cli.commands import app
from fullchip.cli.display import watching
from fullchip.run import flow as pipeline
from fullchip.run.folder import SCRATCH, claimed

HALF_A_RUN = """
import pathlib, sys
from fullchip.run.folder import claimed
from fullchip.chip.execution.monitor import Layer, Monitor
from fullchip.chip.execution.tally import Tally
with claimed(pathlib.Path(sys.argv[1]), "run", []) as folder:
    monitor = Monitor(folder.path, {"": Layer(folder.path, Tally([[n, 0, n + 1, 1] for n in range(5)]))})
    monitor.stage("", "correct", range(5))
    monitor.start("", "correct")
    for tile in range(2):
        monitor.ended("", "correct", tile, "computed")
        monitor.timed("", "correct", 3000)
    input()
"""


def edit_status(folder, **changes):
    (folder / STATUS_FILE).write_text(json.dumps(json.loads((folder / STATUS_FILE).read_text()) | changes))


@pytest.fixture
def failed(tmp_path):
    with claimed(tmp_path, "run", []):
        monitor = monitor_of(tmp_path, np.array([[5.0 * n, 0, 5 * n + 5, 5] for n in range(30)]), correct=30)
        for tile in range(1, 26):
            monitor.ended("", "correct", tile, "failed", message="out of memory")
        monitor.close("failed", "25 tiles in a row failed")
    return tmp_path


def test_a_run_is_running_until_it_is_killed_and_then_dead(tmp_path, capsys):
    with subprocess.Popen([sys.executable, "-c", HALF_A_RUN, tmp_path], stdin=subprocess.PIPE) as run:
        for _ in range(600):
            if (tmp_path / STATUS_FILE).exists() and read_status(tmp_path).stage_seconds_left:
                break
            time.sleep(0.1)
        status = read_status(tmp_path)
        assert (status.state, status.pid, status.stages[0].computed) == ("running", run.pid, 2)
        assert re.search(r"a minute, 2:[23].:.. left", CliRunner().invoke(app, ["status", str(tmp_path)]).output)
        with watching(run=tmp_path) as progress:
            progress("correct", 0, 5)
        assert re.search(r"correct: 0/5 tiles; the run has 2:[23].:.. left", capsys.readouterr().err)
        run.kill()
    status = read_status(tmp_path)
    assert (status.state, status.stages[0].computed, status.stage_seconds_left) == ("dead", 2, None)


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
    assert "5 more failed\nCause: 25 tiles in a row failed" in result.output


def test_what_cannot_be_read_is_refused(failed):
    with pytest.raises(InputError, match="holds no run"):
        read_status(failed / "missing")
    edit_status(failed, format=2)
    with pytest.raises(InputError, match="has format 2"):
        read_status(failed)
    (failed / STATUS_FILE).write_text("[")
    with pytest.raises(InputError, match="cannot be read"):
        read_status(failed)

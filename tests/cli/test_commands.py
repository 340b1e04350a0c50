import json
import os
import pty
import signal
import subprocess
import sys

import gdstk
import pytest

import fullchip
from fullchip.cli import main

COMMAND = [sys.executable, "-m", "fullchip"]
OPTIONS = "--layer 11/0 --recipe arfi-metal --out out"


@pytest.fixture
def cli(write_boxes, tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder of small layouts, and gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    good = write_boxes(tmp_path / "good.gds", {(11, 0): [(0, 0, 900, 90)], (1, 0): [(0, 0, 900, 10)]})
    write_boxes(tmp_path / "long.gds", {(11, 0): [(0, 0, 3000, 90)]})
    write_boxes(tmp_path / "far.gds", {(11, 0): [(9e8, 0, 9e8 + 900, 90)]})
    write_boxes(tmp_path / "odd.gds", {(11, 0): [(0, 0, 900, 90)]}, dbu_nm=0.999983)
    (tmp_path / "empty.gds").touch()
    (tmp_path / "cut.gds").write_bytes(good.read_bytes()[:-20])
    library = gdstk.Library()
    library.new_cell("A").add(gdstk.Polygon([(0, 0), (1, 0), (1, 1)], 11))
    library.new_cell("B")
    library.write_gds("two.gds")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["fullchip", *line.split()])
        handlers = {stop: signal.getsignal(stop) for stop in (signal.SIGINT, signal.SIGTERM)}
        with pytest.raises(SystemExit) as stop:
            main()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.gds", "none.gds does not exist"),
        ("empty.gds", "empty.gds is empty"),
        ("cut.gds", "cut.gds is truncated"),
        (". ", "cannot be read"),
        ("two.gds", "choose one with --cell"),
        ("far.gds", "32-bit coordinates"),
        ("odd.gds", "too fine for 32-bit tiles"),
        ("good.gds --cell NONE", "has no cell NONE"),
        ("good.gds --layer 12/0", "choose among 1/0, 11/0"),
        ("good.gds --layer metal1", "write LAYER/DATATYPE"),
        ("good.gds --layer 70000/0 --format gds", "GDSII cannot hold layer"),
        ("good.gds --recipe none", "arfi-metal"),
        ("good.gds --set opc.iteration=3", "did you mean opc.iterations?"),
        ("good.gds --set optics.na=-1", "optics.na"),
        ("good.gds --set opc", "write KEY=VALUE"),
        ("good.gds --region 1,2,3", "four numbers"),
        ("good.gds --region 3,0,1,1", "X0 below X1"),
        ("good.gds --region 0,0,inf,1", "X0 below X1"),
        ("good.gds --region -9,-9,-8,-8", "its shapes span 0,0,0.9,0.09 um"),
        ("good.gds --tile 0", "must be 0.5 to 100 um"),
        ("good.gds --tile nan", "must be 0.5 to 100 um"),
        ("good.gds --tile wide", "--tile"),
        ("good.gds --format dxf", "oas or gds"),
        ("good.gds --workers 0", "1 or more"),
        ("good.gds --workers 1 --scheduler tcp://127.0.0.1:1", "only one of them"),
        ("good.gds --scheduler nothing://127.0.0.1", "cannot be reached"),
        ("good.gds --scheduler none.json", "neither an address nor a scheduler file"),
        ("good.gds --tls-cert good.gds", "give its address with --scheduler"),
        ("good.gds --scheduler tls://127.0.0.1:1 --tls-cert none.pem", "none.pem is no file"),
        ("good.gds --scheduler tcp://127.0.0.1:1 --tls-cert good.gds", "is not encrypted"),
        ("good.gds --store ftp://127.0.0.1/tiles", "s3://BUCKET/PREFIX"),
        ("good.gds --store s3://tiles --store-endpoint none", "needs its server's URL"),
        ("good.gds --store good.gds/tiles", "cannot be written"),
        ("good.gds --worker-memory 0.1", "no --tile is small enough"),
        ("good.gds --only-tile 1", "numbered 0 to 0"),
        ("good.gds --out good.gds/out", "cannot be written"),
        ("good.gds --fast", "--fast"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, tmp_path, line, message):
    status, _, errors = cli(f"run {OPTIONS} {line}")
    assert status == 2
    assert message in errors.splitlines()[-1]
    assert not (tmp_path / "out").exists()


def test_run_prints_plain_progress_and_a_summary(cli):
    status, output, errors = cli(f"run good.gds {OPTIONS} --strict --set opc.iterations=8")
    assert status == 0
    assert "EPE" in output
    assert "mask.oas" in output
    assert "correct: 1/1 tiles" in errors
    assert "\x1b" not in errors


def test_faults_fail_only_a_strict_run_and_its_outputs_are_saved(cli, tmp_path):
    line = f"verify good.gds --mask good.gds --mask-layer 1/0 {OPTIONS}"
    assert cli(line)[0] == 0
    assert cli(f"{line} --strict")[0] == 3
    assert json.loads((tmp_path / "out/metrics.json").read_text())["faults"]["missing"] == 1


def test_info_and_version(cli):
    status, output, _ = cli("info good.gds")
    assert status == 0
    assert all(text in output for text in ("TOP", "0.900 x 0.090", "11/0", "database unit 1 nm"))
    assert cli("info none.gds")[0] == 2
    assert cli("--version")[:2] == (0, f"fullchip {fullchip.__version__}\n")


def test_demo(cli, tmp_path):
    status, _, errors = cli("demo --out shown")
    assert status == 0
    assert "Dashboard: http://127.0.0.1:" in errors
    metrics = json.loads((tmp_path / "shown/metrics.json").read_text())
    assert metrics["tiles"]["total"] > 1
    assert not any(metrics["faults"].values())


def test_a_terminal_gets_a_bar(cli):
    screen, terminal = pty.openpty()
    line = [*COMMAND, "run", "good.gds", *OPTIONS.split()]
    with subprocess.Popen(line, stderr=terminal, env=os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"}) as run:
        os.close(terminal)
        shown = b""
        while "━".encode() not in shown and (more := os.read(screen, 4096)):
            shown += more
        run.kill()
    os.close(screen)
    assert "━".encode() in shown


def test_the_summary_prints_on_a_terminal_that_knows_only_ascii(cli):
    line = [*COMMAND, "run", "good.gds", "--workers", "1", *OPTIONS.split()]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0, done.stderr
    assert "Verdict" in done.stdout


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_is_incomplete(cli, tmp_path, stop):
    line = [*COMMAND, "run", "long.gds", "--tile", "1", "--workers", "1", *OPTIONS.split()]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        next(text for text in run.stderr if text.startswith("correct:"))
        (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)  # Ctrl-C reaches the workers too
        rest = run.stderr.read()
    assert run.returncode == 1
    assert "interrupted" in rest
    assert "Traceback" not in rest
    assert not (tmp_path / "out/mask.oas").exists()


def test_help_loads_no_numerics():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert "verify" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "pydantic", "klayout", "dask"))

"""Faults of the scheduler, the store and single tiles; reuse; and limits on memory."""

import logging
import re
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import klayout.db as db
import pytest
from run_scenes import CHEAP, CHEAP_OPTIONS, STAGES, scheduler_process, small_chip, start_worker_thread
from typer.testing import CliRunner

from fullchip import IncompleteRunError, InputError, correct_layout, read_status
from fullchip.chip.execution import cluster
from fullchip.chip.stages import encode, opc
from fullchip.cli.commands import app
from fullchip.layout.synthetic.chip import generate_layout


@pytest.fixture(scope="module")
def chip(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("chip")
    correct = small_chip(folder)
    whole = correct(out=folder / "whole", scheduler=client)
    return SimpleNamespace(correct=correct, layout=correct.args[0], whole=whole, mask=whole.mask.read_bytes())


@pytest.mark.parametrize("stage", STAGES)
def test_a_run_resumes_after_its_scheduler_is_killed(chip, client, tmp_path, monkeypatch, stage):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    with scheduler_process(tmp_path / "scheduler.json") as (scheduler, address):

        def progress(name, done, total):
            if (name, done) == (stage, 1):
                scheduler.kill()
                scheduler.wait()

        def dying(*arguments, piece_of=encode.piece_of):
            """One task encodes all four tiles, so the run might be over by the time that it reports the first."""
            progress("encode", 1, 4)
            return piece_of(*arguments)

        monkeypatch.setattr(encode, "piece_of", dying)
        start_worker_thread(address)
        with pytest.raises(IncompleteRunError, match="scheduler was lost"):
            chip.correct(out=tmp_path / "out", scheduler=address, progress=progress)
    assert not (tmp_path / "out/mask.oas").exists()
    assert chip.correct(out=tmp_path / "out", scheduler=client).mask.read_bytes() == chip.mask


def test_a_run_waits_for_its_first_worker_and_says_so(chip, tmp_path, caplog):
    with scheduler_process(tmp_path / "scheduler.json") as (_, address), caplog.at_level(logging.INFO, "fullchip"):

        def summon(record):
            if record.getMessage().startswith("Waiting for a worker"):
                start_worker_thread(address)

        logging.getLogger("fullchip").addFilter(summon)
        try:
            assert chip.correct(out=tmp_path / "out", scheduler=address).mask.read_bytes() == chip.mask
        finally:
            logging.getLogger("fullchip").removeFilter(summon)


def damage(store):
    """In each kind of record, delete one chunk, truncate another and flip a bit in a third."""
    for chunks in ("windows/*/target.vertices/c.0.0", "corrections/*/c.0", "results/*/packed/c.0"):
        deleted, truncated, flipped, _ = sorted(store.glob(chunks))
        deleted.unlink()
        truncated.write_bytes(truncated.read_bytes()[:100])
        data = bytearray(flipped.read_bytes())
        data[len(data) // 2] ^= 4
        flipped.write_bytes(data)


def test_only_damaged_records_are_redone(chip, client, tmp_path):
    out = shutil.copytree(chip.whole.folder, tmp_path / "out")
    damage(out / "tiles.zarr")
    mended = chip.correct(out=out, scheduler=client)
    assert (mended.metrics["tiles"]["computed"], mended.mask.read_bytes()) == (3, chip.mask)


def test_records_damaged_in_mid_run_are_redone_in_that_run(chip, client, tmp_path):
    once = [tmp_path / "tiles.zarr"]

    def progress(stage, done, total):
        if (stage, done) == ("verify", 4) and once:
            damage(once.pop())

    assert chip.correct(out=tmp_path, scheduler=client, progress=progress).mask.read_bytes() == chip.mask
    assert "checking every tile again" in (tmp_path / "run.log").read_text()


@pytest.mark.parametrize("stage", STAGES)
def test_a_full_disk_stops_the_run_and_room_lets_it_finish(chip, client, tmp_path, monkeypatch, stage):
    write = Path.write_bytes

    def write_half(path, data):
        write(path, data[: len(data) // 2])
        raise OSError(28, "No space left on device")

    def progress(name, done, total):
        if name == stage:
            patch.setattr(Path, "write_bytes", write_half)

    with monkeypatch.context() as patch, pytest.raises(IncompleteRunError, match="No space left"):
        chip.correct(out=tmp_path, scheduler=client, progress=progress)
    assert not (tmp_path / "mask.oas").exists()
    assert chip.correct(out=tmp_path, scheduler=client).mask.read_bytes() == chip.mask


def test_a_failing_tile_is_set_aside_and_its_printed_command_reruns_it(write_boxes, client, tmp_path, monkeypatch):
    boxes = [(10_000 * n + 600, 600, 10_000 * n + 1000 + 100 * n, 700) for n in range(3)]
    layout, out, correct = (
        write_boxes(tmp_path / "three.gds", {(11, 0): boxes}),
        tmp_path / "my out",
        opc.correct_window,
    )

    def picky(window, *others):
        if window.target.areas().sum() * window.unit_nm**2 == 500 * 100:
            raise ArithmeticError("no convergence")
        return correct(window, *others)

    with monkeypatch.context() as patch:
        patch.setattr(opc, "correct_window", picky)
        with pytest.raises(IncompleteRunError, match="1 of 3 tiles kept failing"):
            correct_layout(layout, **CHEAP, out=out, scheduler=client)
        log = (out / "run.log").read_text()
        assert re.search(r"Tile 1 at 10\S+ um is set aside in the correct stage: ArithmeticError: no conv", log)
        assert not (out / "mask.oas").exists()
        assert len(list(out.glob("tiles.zarr/results/*/zarr.json"))) == 2
        assert read_status(out).state == "failed"
        _, *command = shlex.split(re.search("To rerun it alone: (.*)", log)[1])
        assert isinstance(CliRunner().invoke(app, command).exception, ArithmeticError)
    assert CliRunner().invoke(app, command).exit_code == 0
    assert correct_layout(layout, **CHEAP, out=out, scheduler=client).metrics["tiles"]["computed"] == 0


def test_a_moved_via_redoes_at_most_four_tiles_and_old_records_go(client, tmp_path):
    path, layout = tmp_path / "vias.oas", db.Layout()
    generate_layout(path, 12)
    options = CHEAP | {"layer": "12/0", "recipe": "arfi-via", "tile_um": 4, "scheduler": client}
    before = correct_layout(path, **options, out=tmp_path / "out")
    old_mask = before.mask.read_bytes()
    assert before.metrics["tiles"]["computed"] == 9

    layout.read(str(path))
    layout.top_cell().flatten(True)
    vias = layout.top_cell().shapes(layout.layer(12, 0))
    min(vias.each(), key=lambda via: via.dbbox().center().distance(db.DPoint(4, 4))).transform(db.Trans(10, 0))
    layout.write(str(path))
    after, fresh = (correct_layout(path, **options, out=tmp_path / name) for name in ("out", "fresh"))
    assert 1 <= after.metrics["tiles"]["computed"] <= 4
    assert old_mask != after.mask.read_bytes() == fresh.mask.read_bytes()
    records = [{path.relative_to(run.folder) for path in run.folder.glob("tiles.zarr/**/*")} for run in (after, fresh)]
    assert records[0] == records[1]


def test_reuse_can_be_turned_off_and_leaves_no_trace_in_the_mask(write_boxes, client, tmp_path):
    boxes = [(10_000 * n + 600, 600, 10_000 * n + 1000 + 100 * (n % 2), 700) for n in range(7)]
    layout = write_boxes(tmp_path / "row.gds", {(11, 0): boxes})
    on, off = (
        correct_layout(layout, **CHEAP, out=tmp_path / str(reuse), scheduler=client, reuse=reuse)
        for reuse in (True, False)
    )
    assert on.metrics["tiles"]["computed"] < off.metrics["tiles"]["computed"] == 7
    assert on.mask.read_bytes() == off.mask.read_bytes()
    assert (on.metrics["shots"], on.metrics["epe_nm"]) == (off.metrics["shots"], off.metrics["epe_nm"])


def test_a_window_too_dense_is_refused_and_the_tile_named_fits(client, tmp_path):
    generate_layout(tmp_path / "chip.oas", 9)
    options = CHEAP | {"out": tmp_path / "out", "scheduler": client, "worker_memory_gb": 0.48}
    with pytest.raises(InputError, match=r"too dense for the 0\.48 GB") as refusal:
        correct_layout(tmp_path / "chip.oas", **options | {"tile_um": 18})
    tile_um = float(re.search(r"--tile ([\d.]+)", str(refusal.value))[1])
    assert correct_layout(tmp_path / "chip.oas", **options | {"tile_um": tile_um}).mask.exists()


def test_a_dry_run_estimates_and_writes_nothing(chip, tmp_path):
    line = ["run", str(chip.layout), *CHEAP_OPTIONS.split(), "--out", str(tmp_path / "out"), "--dry-run"]
    done = CliRunner().invoke(app, line)
    assert done.exit_code == 0
    assert re.search(r"Tiles: +4\nCPU-hours: [\d.e-]+\nMemory: +[\d.]+ [MG]B", done.stdout)
    mask_kb = float(re.search(r"([\d.]+) kB of mask", done.stdout)[1])
    assert mask_kb == pytest.approx(len(chip.mask) / 1000, rel=0.2)
    assert not (tmp_path / "out").exists()

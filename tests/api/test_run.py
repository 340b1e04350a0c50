import json
import shutil
import subprocess
import sys

import klayout.db as db
import psutil
import pytest
from distributed import LocalCluster

import fullchip
from fullchip import InputError, correct_layout, verify_layout
from fullchip.layout.synthetic.chip import generate_layout
from fullchip.run.folder import claimed

METAL = {"layer": "11/0", "recipe": "arfi-metal"}
UNLEVELLED = METAL | {"overrides": {"opc.min_jog_nm": 0}}
UNITS_PER_NM = 20  # of read_flat
LINES = [(0, 140 * row, 900, 140 * row + 70) for row in range(3)]
RUN_KEYS = ("tiles", "cpu_seconds", "correct_cpu_seconds", "convolutions", "convolutions_by_stage")


def figures(result):
    return {key: value for key, value in result.metrics.items() if key not in RUN_KEYS}


def thickest_difference_is_within(first, second, nm):
    return (first ^ second).sized(-nm * UNITS_PER_NM // 2).is_empty()


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    path = tmp_path_factory.mktemp("chip") / "chip.oas"
    generate_layout(path, 6)
    return path


@pytest.fixture(scope="module")
def whole(chip):
    return correct_layout(chip, **METAL, out=chip.parent / "whole")


@pytest.fixture(scope="module")
def unlevelled(chip):
    return correct_layout(chip, **UNLEVELLED, out=chip.parent / "unlevelled")


@pytest.fixture(scope="module")
def tiled(chip, whole):
    """Four tiles on two workers, and the addresses on which the run listened."""
    listening = set()

    def progress(stage, done, total):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            listening.update(c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN)

    return correct_layout(chip, **METAL, out=chip.parent / "tiled", tile_um=3, workers=2, progress=progress), listening


@pytest.fixture
def clip(write_boxes, tmp_path):
    return write_boxes(tmp_path / "clip.gds", {(11, 0): LINES})


def test_a_run_fills_its_folder(whole, chip):
    names = {path.name for path in whole.folder.iterdir()}
    expected = {"mask.oas", "metrics.json", "report.html", "markers.lyrdb", "recipe.toml", "run.log", "tiles.zarr"}
    assert names == {*expected, ".fullchip", "status.json", "hotspots.csv", "tiles.csv", "layers.lyp", "klayout.sh"}
    assert json.loads((whole.folder / "metrics.json").read_text()) == whole.metrics
    assert whole.metrics["tiles"] == {"total": 1, "computed": 1, "reused": 0}
    assert whole.metrics["epe_nm"]["rms"] < 1 < whole.metrics["convergence_nm"][0]
    assert whole.passed
    assert fullchip.load_recipe(whole.folder / "recipe.toml") == fullchip.load_recipe("arfi-metal")
    assert "sha256" in (whole.folder / "run.log").read_text()


def test_tiling_moves_only_the_jogs_of_a_clean_mask(whole, tiled, read_flat):
    first, second = read_flat(whole.mask, (11, 0)), read_flat(tiled[0].mask, (11, 0))
    assert (first ^ second).area() / first.perimeter() < 0.1 * UNITS_PER_NM
    assert thickest_difference_is_within(first, second, 4)
    assert tiled[0].metrics["epe_nm"]["rms"] == pytest.approx(whole.metrics["epe_nm"]["rms"], abs=0.02)
    assert tiled[0].metrics["jogs"]["least_nm"] >= 2
    assert tiled[0].passed


def test_tiling_leaves_no_trace(chip, unlevelled, read_flat, client, tmp_path):
    first, second = unlevelled, correct_layout(chip, **UNLEVELLED, out=tmp_path, tile_um=3, scheduler=client)
    assert second.metrics["tiles"]["total"] == 4
    assert thickest_difference_is_within(read_flat(first.mask, (11, 0)), read_flat(second.mask, (11, 0)), 1)
    for key in ("sites", "shots", "area_um2"):
        assert second.metrics[key] == pytest.approx(first.metrics[key], rel=0.01)
    assert second.passed


def test_a_local_cluster_listens_on_loopback_only(tiled):
    assert tiled[1] == {"127.0.0.1"}


def test_one_worker_of_a_given_scheduler_writes_the_same_bytes_as_two(chip, tiled, tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        alone = correct_layout(chip, **METAL, out=tmp_path, tile_um=3, scheduler=cluster.scheduler_address)
    assert alone.mask.read_bytes() == tiled[0].mask.read_bytes()
    assert figures(alone) == figures(tiled[0])


def test_a_region_has_the_whole_runs_mask_and_no_false_fault(chip, whole, read_flat, tmp_path):
    part = correct_layout(chip, **METAL, out=tmp_path, region_um=(2, 2.5, 4, 4), format="gds")
    inside = read_flat(whole.mask, (11, 0)) & db.Region(db.Box(40_000, 50_000, 80_000, 80_000))
    assert not inside.is_empty()
    assert thickest_difference_is_within(read_flat(part.mask, (11, 0)), inside, 1)
    assert part.passed
    assert part.metrics["area_um2"] == 3


def test_a_small_region_has_tiles_of_its_own_which_move_only_jogs(chip, whole, read_flat, tmp_path):
    part = correct_layout(chip, **METAL, out=tmp_path, region_um=(2.5, 3, 3.5, 4))
    inside = read_flat(whole.mask, (11, 0)) & db.Region(db.Box(50_000, 60_000, 70_000, 80_000))
    mask = read_flat(part.mask, (11, 0))
    assert (mask ^ inside).area() / inside.perimeter() < 0.1 * UNITS_PER_NM
    assert thickest_difference_is_within(mask, inside, 4)
    assert part.passed


def test_a_small_region_leaves_no_trace(chip, unlevelled, read_flat, tmp_path):
    part = correct_layout(chip, **UNLEVELLED, out=tmp_path, region_um=(2.5, 3, 3.5, 4))
    inside = read_flat(unlevelled.mask, (11, 0)) & db.Region(db.Box(50_000, 60_000, 70_000, 80_000))
    assert not inside.is_empty()
    assert thickest_difference_is_within(read_flat(part.mask, (11, 0)), inside, 1)


def test_verifying_a_runs_mask_repeats_its_figures(chip, whole, tmp_path):
    again = verify_layout(chip, **METAL, mask=whole.mask, mask_layer="11/0,11/1", out=tmp_path)
    assert again.mask is None
    assert not list(tmp_path.glob("mask.*"))
    assert again.metrics["shots"] == whole.metrics["shots"]
    assert again.metrics["epe_nm"] == pytest.approx(whole.metrics["epe_nm"], rel=0.1, abs=0.01)


def test_a_given_mask_is_not_rounded_to_the_grid(clip, write_boxes, tmp_path):
    means = []
    for bias in (0, 0.1):
        wider = [(x0, y0 - bias, x1, y1 + bias) for x0, y0, x1, y1 in LINES]
        mask = write_boxes(tmp_path / "wider.oas", {(5, 0): wider}, dbu_nm=0.1)
        means.append(verify_layout(clip, **METAL, mask=mask, mask_layer="5/0", out=tmp_path / "out").metrics["epe_nm"])
    assert 0.05 < means[1]["mean"] - means[0]["mean"] < 1


def test_identical_windows_are_corrected_once_and_placed_twice(write_boxes, read_flat, client, tmp_path):
    shifts = [3000 * 1000 * step for step in (-2, -1, 1, 2)]  # millimetres apart, and on the grid of tiles
    boxes = [(x0 + 1000 + shift, y0, x1 + 1000 + shift, y1) for shift in shifts for x0, y0, x1, y1 in LINES]
    layout = write_boxes(tmp_path / "far.oas", {(11, 0): boxes})
    result = correct_layout(layout, **METAL, out=tmp_path / "out", tile_um=3, scheduler=client)
    assert result.metrics["tiles"] == {"total": 4, "computed": 3, "reused": 1}
    mask, drawn = read_flat(result.mask, (11, 0)), read_flat(layout, (11, 0))
    assert mask.count() == mask.interacting(drawn).count() == 12
    assert fullchip.describe_layout(result.mask).cells <= 4


def test_a_rerun_reuses_sound_tiles_and_nothing_stale(clip, write_boxes, tmp_path):
    out = tmp_path / "out"
    first = correct_layout(clip, **METAL, out=out)
    data = first.mask.read_bytes()
    again = correct_layout(clip, layer="11/0", recipe=out / "recipe.toml", out=out)
    assert (again.metrics["tiles"]["reused"], again.mask.read_bytes(), figures(again)) == (1, data, figures(first))

    for chunk in out.glob("tiles.zarr/**/c.0"):
        chunk.write_bytes(chunk.read_bytes()[:-1])
    mended = correct_layout(clip, **METAL, out=out)
    assert (mended.metrics["tiles"]["reused"], mended.mask.read_bytes()) == (0, data)

    assert correct_layout(clip, **METAL, out=out, overrides={"opc.iterations": 1}).mask.read_bytes() != data
    write_boxes(clip, {(11, 0): LINES[::2]})
    assert correct_layout(clip, **METAL, out=out, format="gds").metrics["tiles"]["reused"] == 0
    assert not (out / "mask.oas").exists()


def test_no_run_overwrites_what_is_not_its_own(clip, tmp_path):
    out = tmp_path / "out"
    mask = correct_layout(clip, **METAL, out=out).mask
    copy, before = shutil.copy(mask, tmp_path), {path: path.read_bytes() for path in out.glob("*") if path.is_file()}
    with pytest.raises(InputError, match="holds files that no run made"):
        correct_layout(clip, **METAL, out=tmp_path)
    with pytest.raises(InputError, match="is a file"):
        correct_layout(clip, **METAL, out=copy)
    with pytest.raises(InputError, match="would overwrite the input"):
        correct_layout(mask, **METAL, out=out)
    with pytest.raises(InputError, match="would overwrite the input"):
        correct_layout(clip, layer="11/0", recipe=out / "recipe.toml", out=out, overrides={"opc.iterations": 1})
    with pytest.raises(InputError, match="results of `fullchip run`"):
        verify_layout(clip, **METAL, mask=copy, mask_layer="11/0", out=out)
    with pytest.raises(InputError, match="no shape on layer 99/0"):
        correct_layout(clip, layer="99/0", recipe="arfi-metal", out=out)
    with claimed(out, "run", []), pytest.raises(InputError, match="in use by another run"):
        correct_layout(clip, **METAL, out=out)
    assert {path: path.read_bytes() for path in before} == before


def test_a_script_needs_no_main_guard(write_boxes, tmp_path):
    write_boxes(tmp_path / "long.gds", {(11, 0): [(0, 0, 3000, 90)]})
    (tmp_path / "script.py").write_text(
        "import fullchip\n"
        "options = dict(layer='11/0', recipe='arfi-metal', tile_um=1.5, workers=1)\n"
        "result = fullchip.correct_layout('long.gds', out='out', **options)\n"
        "print(result.metrics['tiles']['total'])\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, "2\n"), done.stderr


def test_every_public_name_exists():
    assert all(callable(getattr(fullchip, name)) for name in fullchip.__all__)

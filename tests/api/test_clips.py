"""`correct_shapes`, the public `Process`, and results that draw themselves."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

import fullchip
from fullchip import InputError
from fullchip.layout.objects.kinds import snapshot_of

RELEASED = Path(__file__).parents[1] / "released"
SHAPES = [shapely.box(-1, 5, 1, 5.07), shapely.box(0, 5.3, 0.6, 5.9) - shapely.box(0.08, 5.38, 0.52, 5.82)]
TILED = {"tiles.core_nm": 1800, "opc.iterations": 4}


@pytest.fixture(scope="module")
def clip():
    return fullchip.correct_shapes(SHAPES, "arfi-metal", overrides=TILED)


def test_a_clip_has_the_mask_and_the_figures_of_a_run(clip, tmp_path, read_flat, monkeypatch):
    monkeypatch.setattr("fullchip.run.workers._is_small", lambda *_: True)
    run = fullchip.correct_layout(SHAPES, recipe="arfi-metal", overrides=TILED, out=tmp_path)
    saved = snapshot_of(clip.mask, "mask")
    for layer in (1, 0), (1, 1):
        assert not (mask := read_flat(run.mask, layer)).is_empty()
        assert (read_flat(saved.path, layer) ^ mask).is_empty()
    steady = [key for key in clip.metrics if "seconds" not in key]
    assert {key: clip.metrics[key] for key in steady} == {key: run.metrics[key] for key in steady}
    assert clip.metrics["tiles"]["total"] > 1
    assert clip.hotspots()["note"].tolist() == run.hotspots()["note"].tolist()
    assert clip.draw((0, 5.3), size_um=1).tobytes() == run.draw((0, 5.3), size_um=1).tobytes()


def test_the_sites_lie_on_the_outline_and_add_up_to_the_metrics(clip):
    sites, metrics, drawn = clip.sites, clip.metrics, shapely.union_all(SHAPES)
    assert len(sites["x_um"]) == metrics["sites"]
    assert np.sqrt(np.mean(sites["epe_nm"] ** 2)) == pytest.approx(metrics["epe_nm"]["rms"], abs=1e-3)
    assert sites["pv_band_nm"].max() == pytest.approx(metrics["pv_band_nm"]["max"], abs=1e-3)
    assert sorted(sites["x_um"][sites["is_line_end"]]) == pytest.approx([-1, 1])
    for step_um, is_inside in (-1e-4, True), (1e-4, False):
        x, y = (sites[f"{axis}_um"] + step_um * sites[f"normal_{axis}"] for axis in "xy")
        assert (shapely.contains_xy(drawn, x, y) == is_inside).all()


def test_a_clip_leaves_no_file_and_one_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    layers = {(11, 0): SHAPES[0], (2, 0): shapely.box(-2, 4, 2, 6)}
    kept = fullchip.correct_shapes(layers, "arfi-metal", layer=(11, 0), keep_layer=(2, 0))
    assert shapely.Polygon(*kept.mask["main"]).equals(SHAPES[0])
    assert list(tmp_path.iterdir()) == []
    monkeypatch.setattr("fullchip.api.clip.correct_clip", None)
    with pytest.raises(InputError, match=r"spans 1e\+05 x 70 um, and the limit is 30 um"):
        fullchip.correct_shapes(shapely.box(0, 0, 100_000, 70), "arfi-metal")


def test_numpy_arguments_serve_as_plain_numbers(tmp_path):
    given = {"region_um": shapely.total_bounds(SHAPES[0]), "overrides": {"opc.iterations": np.int64(1)}}
    run = fullchip.correct_layout(SHAPES[0], recipe="arfi-metal", out=tmp_path, workers=1, **given)
    assert run.region_um == (-1, 5, 1, 5.07)
    assert "with opc.iterations=1<" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"region_um": "0,0,1,1"}, "as four numbers"),
        ({"region_um": ((0, 0), (1, 1))}, "as four numbers"),
        ({"focus_nm": np.array([0, 50])}, "give one number"),
        ({"dose": "1"}, "give one number"),
        ({"cell": 0}, "give a cell's name"),
    ],
)
def test_arguments_of_the_wrong_kind_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        fullchip.Process.from_recipe("arfi-metal").expose(SHAPES, **arguments)


def test_a_process_prints_the_edges_that_the_sites_measured(clip):
    process, sites = fullchip.Process.from_recipe("arfi-metal"), clip.sites
    points = shapely.points(sites["x_um"], sites["y_um"])
    outline = shapely.MultiLineString([[*ring, ring[0]] for ring in process.expose(clip.mask).contours_um])
    assert 1000 * shapely.distance(points, outline) == pytest.approx(abs(sites["epe_nm"]), abs=0.2)
    with pytest.raises(InputError, match="give a region_um"):
        process.expose(shapely.box(0, 0, 100, 1))
    with pytest.raises(InputError, match="--dose"):
        process.expose(SHAPES, dose=0)


@pytest.mark.parametrize("focus_nm", [-30, 160])
def test_a_process_agrees_with_kernels_built_for_the_focus(focus_nm):
    recipe = fullchip.load_recipe("arfi-metal", {"optics.polarization": "scalar", "model.reach_nm": 900})
    mine = fullchip.Process(recipe).expose(SHAPES[1], focus_nm=focus_nm, dose=1.1)
    exact = fullchip.simulate(SHAPES[1], recipe=recipe, focus_nm=focus_nm, dose=1.1)
    assert mine.aerial == pytest.approx(exact.aerial, abs=2e-3)
    assert (mine.focus_nm, mine.dose, len(mine.mask_um)) == (focus_nm, 1.1, 2)


def test_earlier_results_draw_themselves_and_say_why_they_cannot(tmp_path):
    run = fullchip.open_run(shutil.copytree(RELEASED / "run-1", tmp_path / "<run>"))
    picture = run.draw((0.3, 0.1), tmp_path / "place.png", 1.0)
    assert Image.open(tmp_path / "place.png").tobytes() == picture.tobytes()
    assert "<img" in run._repr_html_()
    assert "<img" in fullchip.open_mask_set(RELEASED / "set-1")._repr_html_()
    with pytest.raises(InputError, match="a file as `out`"):
        run.draw("place.png")
    shutil.rmtree(run.folder)
    assert "missing or damaged" in (page := run._repr_html_())
    assert "passes" in page
    assert "<run>" not in page

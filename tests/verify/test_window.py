"""The figures of a grating, against a dense scan of its images."""

import numpy as np
import pytest
from verify_scenes import FOUR_TILES, METAL, verified, window_of

from fullchip.chip.store.records import record_of
from fullchip.geometry.polygons import Role
from fullchip.litho.exposure import Condition
from fullchip.litho.process import Process
from fullchip.recipe.files import changed
from fullchip.verify.window import verify_window

PITCH, DRAWN, ON_MASK = 200, 100, 91
CORE = (-1000, -1000, 1000, 1000)


def grating(width):
    return [(x - width / 2, -4000, x + width / 2, 4000) for x in np.arange(-20, 20) * PITCH + PITCH / 2]


def printed_widths(mask_width=ON_MASK, focus_nm=0, doses=(1.0,)):
    window = window_of(grating(mask_width), CORE)
    exposure = Process.from_recipe(METAL, focus_nm=focus_nm).expose(window, window.target, [Condition(focus_nm)])
    x = window.size_nm[0] / 2 + np.arange(0, PITCH, 0.002)
    values = exposure.intensity(np.column_stack([x, np.full_like(x, window.size_nm[1] / 2)]))
    return np.array([(values * dose > METAL.resist.threshold).mean() * PITCH for dose in doses])


@pytest.fixture(scope="module")
def metrics():
    return verified(grating(DRAWN), grating(ON_MASK), cuts_nm=(-1000, 1000)).metrics()


def test_epe_band_and_space(metrics):
    widths = np.array([printed_widths(focus_nm=focus_nm, doses=(1, 0.975, 1.025)) for focus_nm in (0, 50)])
    assert metrics["sites"] == metrics["gauges"] == 20 * 100
    assert metrics["epe_nm"]["mean"] == pytest.approx((widths[0, 0] - DRAWN) / 2, abs=0.02)
    assert metrics["pv_band_nm"]["mean"] == pytest.approx(np.ptp(widths) / 2, abs=0.02)
    assert metrics["pv_band_area_um2"] == pytest.approx(
        4 * np.ptp(widths) / PITCH, abs=4 * 0.3 / PITCH
    )  # 0.3 nm a line
    assert metrics["space_nm"]["min"] == pytest.approx(PITCH - widths.max(), abs=0.05)
    assert metrics["space_nm"]["error_max"] == pytest.approx(np.abs(widths - DRAWN).max(), abs=0.05)
    assert not any(metrics["faults"].values())


def test_meef(metrics):
    change = printed_widths(ON_MASK + 1) - printed_widths(ON_MASK - 1)
    assert metrics["meef"]["mean"] == pytest.approx(change[0] / 2, rel=0.02)


def test_the_width_leaves_its_tolerance_at_half_the_dof(metrics):
    limit = metrics["dof_nm"]["median"] / 2
    assert 50 < limit < 150
    widths = printed_widths(focus_nm=limit, doses=(0.975, 1.025))
    assert np.abs(widths - DRAWN).max() == pytest.approx(0.1 * DRAWN, abs=0.8)


def test_a_tip_gap_grows_as_the_line_ends_pull_back():
    metrics = verified([(-900, 0, -45, 100), (45, 0, 900, 100)]).metrics()
    gap = metrics["tip_gap_nm"]
    assert gap["count"] == 1
    assert 90 < gap["min"] < 90 + gap["error_max"]
    assert gap["error_mean"] == gap["error_max"] > -metrics["line_end_epe_nm"]["mean"] > 0


def test_tiles_add_up_to_the_whole():
    boxes = [(x, -1200 + abs(x) // 2, x + 100, 1200 - x % 700) for x in range(-1250, 1200, 200)]
    whole, tiled = verified(boxes).metrics(), verified(boxes, cuts_nm=FOUR_TILES).metrics()
    for key in ("sites", "gauges", "faults"):
        assert tiled[key] == whole[key]
    for key in ("epe_nm", "pv_band_nm", "pv_band_area_um2", "meef", "space_nm", "dof_nm"):
        assert tiled[key] == pytest.approx(whole[key], rel=0.01, abs=0.02)


def test_a_verification_is_a_few_small_numeric_arrays():
    window, model = window_of(grating(DRAWN), CORE), Process.from_recipe(METAL)
    lenient = changed(METAL, {"limits": {"epe_nm": 31, "pv_band_nm": 60, "dof_nm": 0}})  # no hotspots
    arrays = record_of(verify_window(window, {Role.MAIN: window.target}, lenient, model)).values()
    assert all(array.dtype.kind in "if" for array in arrays)
    assert sum(array.nbytes for array in arrays) < 20_000

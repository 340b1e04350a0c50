import json
import re
from pathlib import Path

import numpy as np
import pytest
from verify_scenes import METAL

from fullchip.verify.hotspots.findings import Finding, Hotspots, chained, enclosed
from fullchip.verify.hotspots.register import MARKERS_KEPT
from fullchip.verify.statistics.chip import ChipStatistics, Sums
from fullchip.verify.statistics.samples import WORST, Quantity, Samples, histogram_of, moments_of, worst_of
from fullchip.verify.window import Verification


def tile(values, missing=0):
    """A tile that measured the same values, a micron apart, for every quantity."""
    points = np.column_stack([np.arange(len(values)) * 1000.0, np.zeros(len(values))])
    signed = (Quantity.EPE, Quantity.LINE_END_EPE, Quantity.SPACE_ERROR, Quantity.TIP_GAP_ERROR)
    measured = {quantity: Samples(values if quantity in signed else abs(values), points) for quantity in Quantity}
    return Verification(
        moments_of(measured),
        histogram_of(measured, METAL),
        worst_of(measured, METAL),
        band_area_nm2=np.array([5e5]),
        outline_nm=np.array([100.0, 70.0, 20.0]),
        bins=np.zeros((4, 1, 1)),
        tolerances=np.empty((0, 6)),
        spots=Hotspots.of(Finding.MISSING, np.zeros((missing, 4))),
        rim_spots=Hotspots.none(),
        convolutions=np.zeros(1, np.int64),
    )


def summed(tiles):
    """As a tree: in pairs first."""
    sums = [Sums.of(verification, (0.0, row * 1000.0)) for row, verification in enumerate(tiles)]
    return ChipStatistics(Sums.merged([Sums.merged(sums[n : n + 2]) for n in range(0, len(sums), 2)]), METAL)


def test_seams_are_settled_as_soon_as_all_their_tiles_are_summed():
    cores_nm = np.array([(0, 0, 1000, 1000), (1000, 0, 2000, 1000), (0, 1000, 1000, 2000)], float)
    inner = [(900, 500, 1005, 520), (995, 500, 1100, 520)]
    outer = [
        (500, 995, 995, 1005),
        (400, 990, 505, 1005),
        (1500, 990, 1520, 1005),
    ]  # these reach the absent fourth core
    spots = Hotspots.of(Finding.MISSING, np.array(inner + outer, float))
    whole, rest = enclosed(spots, cores_nm, 4)
    assert whole.box_nm.tolist() == [[900, 500, 1100, 520]]
    assert rest.box_nm.tolist() == list(map(list, outer))
    assert len(whole) + len(chained(rest, 4)) == len(chained(spots, 4)) == 3


def test_merged_figures_are_those_of_all_the_samples():
    values = np.random.default_rng(0).normal(-1, 3, (5, 4000))
    metrics = summed(map(tile, values)).metrics()
    size = abs(values)
    expected = {"mean": values.mean(), "rms": np.sqrt((size**2).mean()), "p99": np.percentile(size, 99)}
    assert metrics["epe_nm"] == pytest.approx(expected | {"max": size.max()}, abs=0.01)
    assert metrics["dof_nm"]["median"] == pytest.approx(np.median(size), abs=0.05)
    assert metrics["pv_band_area_um2"] == 2.5
    for bars in metrics["histograms"].values():
        assert sum(bars["counts"]) == values.size
        assert len(bars["edges"]) - 1 == len(bars["counts"]) <= 60
    bars = metrics["histograms"]["epe_nm"]
    assert np.histogram(values, bars["edges"])[0].tolist() == bars["counts"]


def test_worst_places_are_in_chip_coordinates_worst_first():
    values = np.random.default_rng(1).normal(0, 1, (3, 100))
    values[2, 7] = -9
    worst = [marker for marker in summed(map(tile, values)).hotspots() if marker.kind == "worst_epe"]
    assert [marker.note for marker in worst] == [f"EPE {v:+.2f} nm" for v in sorted(values.flat, key=abs)[::-1][:WORST]]
    assert worst[0].box_um == (6.99, 1.99, 7.01, 2.01)


def test_markers_are_capped_and_counts_are_not():
    statistics = summed([tile(np.empty(0), missing=200)] * 10)
    assert statistics.metrics()["faults"]["missing"] == 2000
    assert len(statistics.hotspots()) == MARKERS_KEPT
    assert [group.copies for group in statistics.groups()] == [2000]


def test_no_samples_give_null_and_not_zero():
    for statistics in (summed([tile(np.empty(0))] * count) for count in (1, 2)):
        metrics = json.loads(json.dumps(statistics.metrics(), allow_nan=False))
        assert set(metrics["epe_nm"].values()) == set(metrics["dof_nm"].values()) == {None}
        assert statistics.hotspots() == []


def test_the_manual_defines_every_key():
    manual = Path(__file__).parents[2].joinpath("docs", "metrics.md").read_text(encoding="utf-8")
    metrics = summed([tile(np.empty(0))]).metrics()
    keys = set(metrics).union(*(value for value in metrics.values() if isinstance(value, dict)))
    assert keys <= set(re.findall(r"`(\w+)`", manual))

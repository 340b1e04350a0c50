"""The time left, against a clock that the test drives."""

import pytest

from fullchip.chip.execution.forecast import Forecast, Work


class Run:
    """Stages of 100 tiles, each given by its weight."""

    def __init__(self, threads=1, **weights):
        self.forecast, self.now, self.threads = Forecast(), 0.0, threads
        self.works = {name: Work(name.split("_")[0], 100, weight) for name, weight in weights.items()}
        self.forecast.works = list(self.works.values())
        self.forecast.staffed(threads, 0)

    def do(self, name, tiles, seconds_each=0.0, idle=0.0):
        """Tiles that take no time are reused."""
        work = self.works[name]
        for _ in range(tiles):
            work.computed, work.reused = work.computed + bool(seconds_each), work.reused + (not seconds_each)
            self.now += seconds_each * (1 + idle) / self.threads
            self.forecast.timed(work, seconds_each, self.now)

    @property
    def left(self):
        return (outlook := self.forecast.outlook(self.now)) and outlook[1]


@pytest.mark.parametrize("threads", [1, 8])
def test_stages_count_by_what_they_cost_and_a_slow_first_tile_does_not(threads):
    run = Run(threads, partition=0.05, correct=1, verify=0.5)
    run.do("partition", 90, 0.01)
    assert run.left is None
    run.do("correct", 1, 40)
    run.do("correct", 19, 2)
    assert run.left == pytest.approx((10 * 0.01 + 80 * 2 + 100 * 1) / threads)
    run.do("verify", 10, 3)
    assert run.left == pytest.approx((10 * 0.01 + 80 * 2 + 90 * 3) / threads)


def test_what_an_earlier_run_stored_is_left_out():
    run = Run(correct=1, verify=0.5)
    run.do("correct", 60)
    run.do("verify", 50)
    assert run.left is None
    run.do("correct", 4, 2)
    assert run.left == pytest.approx(36 * 2 + 50 * 1)


def test_repeats_and_a_stage_that_is_all_stored_lower_the_time():
    run = Run(correct=1, verify=0.5)
    for _ in range(10):
        run.do("correct", 5)
        run.do("verify", 1, 5)
        run.do("verify", 4)
    assert 45 < run.left < 65  # 50 in truth, and 750 if every tile were computed


def test_a_layer_that_has_not_started_is_judged_by_the_same_stage_of_another():
    run = Run(correct_via=1, verify_via=0.5, correct_metal=1, verify_metal=0.5)
    run.do("correct_via", 50, 1)
    run.do("verify_via", 50, 3)
    assert run.left == pytest.approx(150 * (1 + 3))


def test_shared_workers_are_slower_and_a_time_without_any_does_not_count():
    run = Run(correct=1)
    run.do("correct", 50, 10, idle=1)
    assert (before := run.left) == pytest.approx(50 * 20, rel=0.1)
    run.forecast.staffed(0, run.now)
    assert run.left is None
    run.now += 3000
    run.forecast.staffed(1, run.now)
    assert run.left == pytest.approx(before)

"""The batch launcher against a stand-in queue: its decisions on a clock that the test sets, and then whole runs."""

import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from run_scenes import CHEAP_OPTIONS, monitor_of, small_chip, threaded_client, wait_until

from fullchip.chip.execution.launcher import workers_wanted


class Driver:
    """A fleet, with its clock and its notices."""

    def __init__(self, batch, tls, system):
        settings = batch.job_settings(batch.parse([system, str(tls), "--max-workers=500"]))
        queue = batch.Queue(batch.SYSTEMS[system], "tls://127.0.0.1:1", settings)
        self.seconds, self.notices = 0, []
        self.fleet = batch.Fleet(queue, batch.Patience(), self.notices.append, lambda: self.seconds)

    def at(self, *moments, wanted=1, joined=0):
        """The workers of the first jobs have `joined`."""
        for self.seconds in moments:
            self.fleet.adjust(wanted, self.names[:joined])

    @property
    def names(self):
        return list(self.fleet._jobs)


@pytest.fixture
def slurm(batch, tls, stand_in):
    return Driver(batch, tls, "slurm")


@pytest.fixture(params=["slurm", "lsf"])
def either(batch, tls, stand_in, request):
    return Driver(batch, tls, request.param)


def test_refusals_are_retried_after_doubling_pauses_until_the_sixth(batch, either, stand_in):
    stand_in.plan("refuse")
    for submissions, seconds in enumerate([0, 5, 15, 35, 75, 155], 1):
        either.at(*[seconds - 1] * (seconds > 0), seconds, wanted=500)
        assert stand_in.submissions == submissions
        if submissions < 6:
            either.at(seconds + 4, wanted=500)
            assert stand_in.submissions == submissions
    with pytest.raises(batch.NoWorkerError, match=r"6 attempts.*error: Invalid account \[masks\]"):
        either.at(156, wanted=500)
    assert len(either.notices) == 1


def test_jobs_that_die_or_hang_are_replaced_and_one_that_waits_is_not(either, stand_in):
    stand_in.plan("die", "hang", "wait")
    either.at(0, 1)
    assert all(text in either.notices[0] for text in ("Job 101 ended", "on node3", "python: No such file"))
    either.at(6, 10, 310)
    assert (stand_in.submissions, stand_in.cancelled) == (2, [])
    either.at(311)
    assert all(text in either.notices[1] for text in ("Job 102 ran for 300 s", "on node2", "mounting /shared"))
    either.at(321, 1e3, 1e6)
    assert (stand_in.submissions, stand_in.cancelled) == (3, [102])
    assert either.notices[2].endswith("(Priority)")
    either.fleet.close()
    assert stand_in.cancelled == [102, 103]


def test_a_job_that_slurm_holds_after_a_failed_launch_is_replaced(slurm, stand_in):
    stand_in.plan("wait")
    slurm.at(0)
    stand_in.set_state(101, "PENDING||launch failed requeued held")
    slurm.at(1, 6)
    assert (stand_in.submissions, stand_in.cancelled) == (2, [101])


def test_a_limit_on_jobs_is_no_reason_to_give_up(slurm, stand_in):
    stand_in.plan("wait", "wait", "refuse")
    slurm.at(*range(0, 3000, 300), wanted=500)
    assert (stand_in.submissions, stand_in.cancelled) == (12, [])


def test_many_deaths_at_once_are_one_attempt_and_few_jobs_try_again(batch, slurm, stand_in):
    stand_in.plan("die")
    slurm.at(*range(0, 11_000, 1000), wanted=20)
    assert stand_in.submissions == 2 * 20 + 4 * 8
    with pytest.raises(batch.NoWorkerError, match="python: No such file"):
        slurm.at(11_000, wanted=20)


def test_deaths_found_together_are_one_attempt_however_slowly_their_logs_are_read(slurm, stand_in, monkeypatch):
    def slowly(job):
        slurm.seconds += 1000
        return ""

    monkeypatch.setattr("queues.Submitted.last_output", slowly)
    stand_in.plan("die")
    slurm.at(0, 1, wanted=20)
    assert stand_in.submissions == 2 * 20


@pytest.mark.parametrize(("first", "joined"), [("wait", 1), ("hang", 0)])
def test_it_does_not_give_up_while_a_worker_works_or_starts(batch, tls, stand_in, first, joined):
    driver = Driver(batch, tls, "slurm")
    stand_in.plan(first, "die")
    driver.at(*range(0, 300, 10), wanted=2, joined=joined)
    driver.at(300, 1000, wanted=2, joined=1)
    assert stand_in.submissions > 7
    assert stand_in.cancelled == []


def test_a_retired_worker_is_replaced_at_once_and_in_silence(slurm, stand_in):
    stand_in.plan("hang")
    slurm.at(0, 1, joined=1)
    stand_in.set_state(101, "COMPLETED|node2|None")
    slurm.at(2)
    assert (stand_in.submissions, slurm.notices) == (2, [])


def test_a_queue_that_does_not_answer_costs_no_job_its_place(slurm, stand_in):
    stand_in.plan("wait", "die", "wait")
    (stand_in.folder / "down").touch()
    slurm.at(0, 1, 1000, 2000, wanted=2)
    assert (stand_in.submissions, stand_in.cancelled) == (3, [102])
    assert slurm.notices[0] == "squeue exited with 1: Unable to contact the controller"


def test_spare_jobs_go_after_two_minutes_and_waiting_ones_first(slurm, stand_in):
    stand_in.plan("wait")
    slurm.at(0, 1, wanted=4, joined=3)
    busy, _, idle, waiting = slurm.names
    for slurm.seconds, wanted, spare in [(1, 4, []), (120, 2, []), (121, 2, [waiting, idle])]:
        assert slurm.fleet.spare(wanted, [busy]) == spare
    assert busy not in slurm.fleet.spare(0, [busy])


def test_a_runs_first_task_asks_for_a_worker_a_tile_and_all_jobs_go_in_at_once(slurm, stand_in, tmp_path):
    with threaded_client(workers=0) as client:
        scheduler = client.cluster.scheduler
        assert workers_wanted(scheduler) == 0
        monitor = monitor_of(tmp_path, np.arange(2000)[:, None] + [0, 0, 1, 1], client)
        first = client.submit(int)
        wait_until(lambda: workers_wanted(scheduler) == 2000)
        monitor.stage("", "correct", range(300))
        wait_until(lambda: workers_wanted(scheduler) == 300)
        first.release()
        wait_until(lambda: workers_wanted(scheduler) == 1)
        monitor.close("finished")
        wait_until(lambda: workers_wanted(scheduler) == 0)
    stand_in.plan("wait")
    slurm.at(0, wanted=500)
    assert stand_in.submissions == 500


@contextmanager
def launcher(batch, tls, *options):
    loopback = ["--host=127.0.0.1", "--interface=lo", "--dashboard=127.0.0.1:0"]
    command = [sys.executable, batch.__file__, "slurm", tls, "--max-workers=500", "--retry-delay=0.1", *loopback]
    with subprocess.Popen([*command, *options], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline(), process.stderr.read()
            yield process
        finally:
            process.terminate()


def test_a_run_finishes_although_its_first_jobs_fail(batch, tls, stand_in, tmp_path):
    """Only the last of four jobs ever starts, so the launcher must ask for all that the four tiles can use."""
    stand_in.plan("refuse", "die", "wait", "wait", "wait", "run")
    correct = small_chip(tmp_path)
    files = {"tls_ca_file": tls / "ca.pem", "tls_cert": tls / "client.pem", "tls_key": tls / "client.key"}
    with launcher(batch, tls) as process:
        with threaded_client() as client:
            expected = correct(out=tmp_path / "local", scheduler=client).mask.read_bytes()
        result = correct(out=tmp_path / "out", scheduler=tls / "scheduler.json", **files)
    assert result.mask.read_bytes() == expected
    log = (tmp_path / "out/run.log").read_text()
    assert all(text in log for text in ("Invalid account [masks]", "FAILED on node3", "python: No such file"))
    assert (process.returncode, stand_in.cancelled[:4]) == (0, [103, 104, 105, 106])
    assert not (tls / "scheduler.json").exists()


def test_a_run_whose_jobs_all_fail_stops_with_the_cause(batch, tls, stand_in, tmp_path, monkeypatch):
    stand_in.plan("wait", "die")
    small_chip(tmp_path)
    with launcher(batch, tls, "--attempts=3") as process:
        monkeypatch.setenv("DASK_CONFIG", str(tls / "dask.yaml"))
        command = [sys.executable, "-m", "fullchip", "run", tmp_path / "chip.oas", *CHEAP_OPTIONS.split()]
        command += ["--out", tmp_path / "out", "--scheduler", tls / "scheduler.json"]
        run = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert (run.returncode, process.wait(60)) == (1, 1)
        for said in (run.stderr, process.stderr.read()):
            assert "python: No such file or directory" in said.partition("no worker joined in 3 attempts")[2]
    assert stand_in.cancelled == [101]
    assert not (tmp_path / "out/mask.oas").exists()

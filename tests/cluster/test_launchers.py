import os
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from distributed import Client

CLUSTER = Path(__file__).parents[2] / "cluster"
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@contextmanager
def started(*command):
    with subprocess.Popen(command, env=os.environ | PATH) as process:
        try:
            yield
        finally:
            process.terminate()


def job_script(batch, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["batch.py", *map(str, arguments), "--max-workers", "9", "--print"])
    batch.main()
    return capsys.readouterr().out.strip()


def test_keys_are_private_and_never_overwritten(tls):
    assert sorted(key.name for key in tls.glob("*.key")) == ["client.key", "scheduler.key", "worker.key"]
    assert not any(path.stat().st_mode & 0o077 for path in (tls, *tls.iterdir()))
    before = (tls / "ca.pem").read_bytes()
    assert subprocess.run([CLUSTER / "certificates.sh", tls], capture_output=True).returncode == 2
    assert (tls / "ca.pem").read_bytes() == before


@pytest.mark.parametrize(
    ("system", "mark", "directives"),
    [
        ("slurm", "#SBATCH", ["-p long", "-A masks", "--cpus-per-task=1", "--mem=4G", "-t 01:40:00"]),
        ("lsf", "#BSUB", ["-q long", '-P "masks"', "-n 1", "-W 01:40"]),
    ],
)
def test_a_job_is_one_thread_with_tls_that_retires_in_time(batch, tls, monkeypatch, capsys, system, mark, directives):
    options = ["--queue", "long", "--account", "masks", "--walltime", 100, "--directive=-x"]
    script = job_script(batch, monkeypatch, capsys, system, tls, *options)
    assert {f"{mark} {line}" for line in [*directives, "-x"]} <= set(script.splitlines())
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    words = shlex.split(script.splitlines()[-1])
    after = dict(zip(words, [*words[1:], None], strict=True))
    assert (after["--nthreads"], after["--protocol"], after["--tls-key"]) == ("1", "tls://", str(tls / "worker.key"))
    assert 80 * 60 < int(after["--lifetime"][:-1]) + int(after["--lifetime-stagger"][:-1]) < 100 * 60


@pytest.mark.parametrize(
    "option",
    [
        *("--max-workers=0", "--min-workers=3", "--walltime=0", "--lifetime=-1"),
        *("--attempts=0", "--retry-delay=0", "--memory=4096", "--memory=plenty"),
    ],
)
def test_senseless_options_are_refused(batch, tls, option, capsys):
    with pytest.raises(SystemExit, match="2"):
        batch.parse(["slurm", str(tls), "--max-workers=2", option])
    assert "must be" in capsys.readouterr().err


def test_hosts_and_batch_jobs_join_a_scheduler_over_tls(batch, tls, monkeypatch, capsys):
    host = CLUSTER / "host.sh"
    with ExitStack() as stack:
        stack.enter_context(started(host, "scheduler", tls, "127.0.0.1", "--port=0", "--dashboard-address=127.0.0.1:0"))
        stack.enter_context(started(host, "workers", tls, "127.0.0.1", "--nworkers=1", "--no-nanny"))
        for _ in range(600):
            if (tls / "scheduler.json").exists():
                break
            time.sleep(0.1)
        assert (tls / "scheduler.json").exists()
        client = Client(scheduler_file=str(tls / "scheduler.json"), security=batch.security(tls), set_as_default=False)
        script = job_script(batch, monkeypatch, capsys, "lsf", tls, "--interface=lo")
        script = script.replace("tls://SCHEDULER:PORT", client.scheduler.address)
        stack.enter_context(started("bash", "-c", script.replace(sys.executable, f"exec {sys.executable}")))
        with client:
            client.wait_for_workers(2, timeout=120)
            assert list(client.nthreads().values()) == [1, 1]
            assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.worker_ttl) == 3600
            arenas = client.run(os.getenv, "MALLOC_ARENA_MAX")
    assert all(address.startswith("tls://127.0.0.1:") and count == "1" for address, count in arenas.items())

import importlib
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

HERE = Path(__file__).parent
CLUSTER = HERE.parents[1] / "cluster"


@pytest.fixture
def batch(monkeypatch):
    pytest.importorskip("dask_jobqueue")
    monkeypatch.syspath_prepend(CLUSTER)
    return importlib.import_module("batch")


@pytest.fixture
def tls(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl on the PATH")
    subprocess.run([CLUSTER / "certificates.sh", tmp_path / "tls"], check=True, capture_output=True)
    return tmp_path / "tls"


class StandIn:
    """The folder in which `queue.sh` keeps its state. Job 7 is one of the user's that no launcher has submitted."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "jobs").mkdir(parents=True)
        for command in ("sbatch", "squeue", "scancel", "bsub", "bjobs", "bkill"):
            (folder / command).symlink_to(HERE / "queue.sh")
        (folder / "submissions").write_text("0\n")
        (folder / "cancelled").touch()
        self.set_state(7, "RUNNING|node1|None")

    def plan(self, *fates):
        """What becomes of each submission. The last fate repeats."""
        (self.folder / "fates").write_text("".join(f"{fate}\n" for fate in fates))

    def set_state(self, job, state):
        (self.folder / f"jobs/{job}").write_text(f"{job}|{state}\n")

    @property
    def submissions(self):
        return int((self.folder / "submissions").read_text())

    @property
    def cancelled(self):
        return sorted(map(int, (self.folder / "cancelled").read_text().split()))


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    queue = StandIn(tmp_path / "queue")
    monkeypatch.setenv("PATH", f"{queue.folder}{os.pathsep}{os.environ['PATH']}")
    yield queue
    for file in queue.folder.glob("*.pid"):
        with suppress(ProcessLookupError):
            os.killpg(int(file.read_text()), signal.SIGKILL)

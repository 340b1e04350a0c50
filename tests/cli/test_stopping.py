import signal
import subprocess
import sys

import psutil
import pytest
from run_scenes import wait_until

# The last line never lets a signal's handler run, like a long call of KLayout.
BUSY = """
import itertools, subprocess, sys
from fullchip.cli.stopping import stoppable
with stoppable():
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
    print("busy", flush=True) or sum(itertools.repeat(0))
"""
READING = """
import functools, threading
from fullchip.layout.read.isolation import isolated
for _ in range({threads}):
    threading.Thread(target=threading.Event().wait, daemon=True).start()
print(flush=True) or isolated(functools.partial(eval, "sum(__import__('itertools').repeat(0))"), "a file")
"""


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def started():
    """Gives a script's process once it has printed a line, with its children."""
    family = []

    def start(script):
        run = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        family.append(psutil.Process(run.pid))
        run.stdout.readline()
        family.extend(family[0].children(recursive=True))
        return run, family

    yield start
    for process in family:
        if not is_gone(process):
            process.kill()


def test_sigterm_stops_a_busy_command_and_its_children(started):
    run, family = started(BUSY)
    before = family[0].cpu_times().user
    wait_until(lambda: family[0].cpu_times().user > before + 0.05)
    run.terminate()
    assert b"interrupted" in run.communicate(timeout=60)[1]
    assert (run.returncode, len(family)) == (-signal.SIGKILL, 3)
    wait_until(lambda: all(map(is_gone, family)))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ties a process to its parent")
@pytest.mark.parametrize(("threads", "descendants"), [(0, 1), (1, 3)])
def test_a_busy_reader_ends_with_the_script_that_started_it(started, threads, descendants):
    run, family = started(READING.format(threads=threads))
    wait_until(lambda: len(family[0].children(recursive=True)) == descendants)
    family += family[0].children(recursive=True)
    wait_until(lambda: family[-1].cpu_times().user > 0.5)
    run.terminate()
    run.communicate()
    wait_until(lambda: all(map(is_gone, family)))

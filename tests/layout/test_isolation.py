import operator
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import psutil
import pytest
from run_scenes import wait_until

from fullchip.layout.read import isolation

SCRIPT = """
import sys, threading, fullchip
from functools import partial
from fullchip.layout.read import isolation
for _ in range(threads := int(sys.argv[2])):
    threading.Thread(target=threading.Event().wait, daemon=True).start()
assert isolation._may_fork() == (sys.platform == "linux" and not threads)
try:
    print(isolation.isolated(partial(eval, "exec('import ctypes, os, sys') or " + sys.argv[1], {}), "a.gds"))
except (fullchip.InputError, fullchip.IncompleteRunError) as error:
    print(type(error).__name__, error)
"""


@pytest.mark.parametrize("threads", "01")
@pytest.mark.parametrize(
    ("call", "said"),
    [
        ("print('Python') or ctypes.CDLL(None).printf(b'C')", "(1, 'Python\\nC')"),
        ("os.abort()", f"InputError the reader died on a.gds (signal {int(signal.SIGABRT)})"),
        ("1 / 0", "IncompleteRunError the reader failed on a.gds: ZeroDivisionError"),
        ("sys.exit()", "IncompleteRunError the reader failed on a.gds"),
    ],
)
def test_a_forked_reader_answers_once_and_its_failures_are_named(call, said, threads):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, call, threads], text=True)
    assert printed.startswith(said)
    assert printed.count("\n") == 1


@pytest.fixture
def threaded(monkeypatch):
    monkeypatch.setattr(isolation.psutil.Process, "num_threads", lambda _: 2)
    monkeypatch.delattr(os, "fork")


def server_of_a_reader():
    return isolation.isolated(partial(eval, "__import__('psutil').Process().parents()[1].pid"), "a.gds")[0]


def test_a_process_with_threads_keeps_one_fork_server_and_replaces_a_dead_one(threaded):
    server = psutil.Process(server_of_a_reader())
    assert (server.ppid(), server_of_a_reader()) == (os.getpid(), server.pid)
    server.kill()
    wait_until(lambda: server.status() == psutil.STATUS_ZOMBIE)
    assert server_of_a_reader() != server.pid


def test_threads_start_one_server_that_the_terminals_ctrl_c_does_not_reach(threaded, tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_server", isolation._ForkServer())
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])  # a Path, as notebooks often add
    with ThreadPoolExecutor(4) as threads:
        servers = {started.result() for started in [threads.submit(server_of_a_reader) for _ in range(4)]}
    assert servers == {isolation.isolated(os.getpgrp, "a.gds")[0]}


def test_a_served_reader_works_in_the_callers_folder_and_leaves_no_trace_for_the_next(threaded, tmp_path, monkeypatch):
    isolation.isolated(partial(exec, "import os; os.environ['LEFT'] = 'behind'"), "a.gds")
    monkeypatch.chdir(tmp_path)
    assert isolation.isolated(Path.cwd, "a.gds") == (tmp_path.resolve(), "")
    assert isolation.isolated(partial(os.getenv, "LEFT"), "a.gds") == (None, "")


def test_served_readers_run_side_by_side_and_each_ends_when_it_is_closed(threaded):
    readers = [isolation.Reader(partial(map, operator.call, [os.getpid, signal.pause]), "a.gds") for _ in range(2)]
    pids = [reader.answer() for reader in readers]
    for closed, reader in enumerate(readers):
        assert list(map(psutil.pid_exists, pids)) == [number >= closed for number in range(2)]
        reader.close()
    assert not any(map(psutil.pid_exists, pids))

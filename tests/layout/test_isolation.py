import os
import signal
import subprocess
import sys

import pytest

from fullchip.layout.read import isolation

ALONE = """
import ctypes, os, sys, fullchip
from functools import partial
from fullchip.layout.read import isolation
assert isolation._may_fork()
try:
    print(isolation.isolated(partial(eval, sys.argv[1], globals()), "a.gds"))
except (fullchip.InputError, fullchip.IncompleteRunError) as error:
    print(type(error).__name__, error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(
    ("call", "said"),
    [
        ("print('Python') or ctypes.CDLL(None).printf(b'C')", "(1, 'Python\\nC')"),
        ("os.abort()", f"InputError the reader died on a.gds (signal {int(signal.SIGABRT)})"),
        ("1 / 0", "IncompleteRunError the reader failed on a.gds: ZeroDivisionError"),
        ("sys.exit()", "IncompleteRunError the reader failed on a.gds"),
    ],
)
def test_a_forked_reader_answers_once_and_its_failures_are_named(call, said):
    printed = subprocess.check_output([sys.executable, "-c", ALONE, call], text=True)
    assert printed.startswith(said)
    assert printed.count("\n") == 1


def test_a_process_with_threads_starts_a_fresh_reader(monkeypatch):
    monkeypatch.setattr(isolation.psutil.Process, "num_threads", lambda _: 2)
    monkeypatch.delattr(os, "fork")
    assert isolation.isolated(os.getppid, "a.gds") == (os.getpid(), "")

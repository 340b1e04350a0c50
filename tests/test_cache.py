import os
import subprocess
import sys
from pathlib import Path

import pytest

from fullchip.cache import cache_folder


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"FULLCHIP_CACHE": "own/deep", "XDG_CACHE_HOME": "xdg"}, "own/deep"),
        ({"XDG_CACHE_HOME": "xdg"}, "xdg/fullchip"),
        ({}, "home/.cache/fullchip"),
    ],
)
def test_the_most_specific_setting_wins(tmp_path, monkeypatch, variables, expected):
    monkeypatch.setenv("FULLCHIP_CACHE", "")
    monkeypatch.setenv("XDG_CACHE_HOME", "")
    for name, folder in {"HOME": "home", **variables}.items():
        monkeypatch.setenv(name, str(tmp_path / folder))
    assert cache_folder.__wrapped__() == tmp_path / expected
    assert list((tmp_path / expected).iterdir()) == []


def test_an_unusable_folder_gives_way_to_one_that_ends_with_the_process(tmp_path):
    (tmp_path / "file").touch()
    code = "from fullchip.cache import cache_folder as folder; (folder() / 'kernels').touch(); print(folder())"
    variables = {**os.environ, "FULLCHIP_CACHE": str(tmp_path / "file" / "cache"), "TMPDIR": str(tmp_path)}
    folder = Path(subprocess.check_output([sys.executable, "-c", code], env=variables, text=True).strip())
    assert folder.parent == tmp_path
    assert not folder.exists()

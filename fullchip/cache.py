"""Where kernels and compiled code are kept between runs."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path


@cache
def cache_folder() -> Path:
    """`FULLCHIP_CACHE`, else the user's cache folder, else a private one that lasts as long as the process."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    folder = Path(os.environ.get("FULLCHIP_CACHE") or Path(base, "fullchip"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="fullchip-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder

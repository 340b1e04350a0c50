"""Compiled loops: one thread, no GIL, cached on disk.

numba notices edits only in the file of the function that it caches, so a compiled function calls only compiled
functions of its own module.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

from fullchip.cache import cache_folder

P = ParamSpec("P")
R = TypeVar("R")

if not numba.config.CACHE_DIR:  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(cache_folder() / "compiled")  # type: ignore[attr-defined]


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function of arrays and numbers on its first call."""
    return cast("Callable[P, R]", numba.njit(cache=True, nogil=True, error_model="numpy")(function))

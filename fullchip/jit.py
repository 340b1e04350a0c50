"""Compiled loops: one thread, no GIL, cached on disk.

numba notices edits only in the file of the function that it caches, so a compiled function calls only compiled
functions of its own module.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

from fullchip.cache import cache_folder

P = ParamSpec("P")
R = TypeVar("R")

if not numba.config.CACHE_DIR:  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(cache_folder() / "compiled")  # type: ignore[attr-defined]


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function of arrays and numbers on its first call."""
    return _cached(_jit(function, nogil=True))


def in_place(function: Callable[P, R]) -> Callable[P, R]:
    """`compiled`, for a function that makes no array. It counts no references, so its slices and calls are free."""
    return _cached(_jit(function, nogil=True, _nrt=False))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """`in_place`, for a small function that becomes part of its compiled callers."""
    return _jit(function, forceinline=True, _nrt=False)


class _QuickCache(FunctionCache):
    """numba's own cache first loads the whole compiler, which takes longer than all the loops and which none needs."""

    def load_overload(self, sig: object, target_context: object) -> object:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


def _cached(function: Callable[P, R]) -> Callable[P, R]:
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        function._cache = _QuickCache(function.py_func)  # type: ignore[attr-defined, no-untyped-call]
    return function


def _jit(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    return cast("Callable[P, R]", numba.njit(error_model="numpy", **options)(function))

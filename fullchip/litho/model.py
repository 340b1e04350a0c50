"""A recipe's lithography, ready to simulate, and its cache on disk."""

import contextlib
import hashlib
import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from fullchip.cache import cache_folder
from fullchip.litho.kernels import KernelSet, decompose, pixel_nm
from fullchip.recipe.settings import Recipe

_VERSION = 1  # of the kernels' algorithm and file
_KERNEL_SHARES = (1, 1, 0.75, 0.75)  # planes beyond the process corners serve only to find where the DOF ends
_loaded: dict[str, tuple[KernelSet, ...]] = {}


@dataclass(frozen=True)
class LithoModel:
    """Kernels for a few planes of focus. The image at −z is that at z."""

    key: str  # a hash of all that the kernels depend on
    pixel_nm: float
    focus_nm: tuple[float, ...]  # 0, 1, 2 and 3 times the focus range
    drawn_amplitude: float
    field_amplitude: float
    blur_nm: float
    planes: tuple[KernelSet, ...] = field(compare=False, repr=False)


def load_model(recipe: Recipe, announce: Callable[[str], None] | None = None) -> LithoModel:
    """The recipe's model, from the cache if it is there. `announce` is told before the slow work of building it."""
    focus_nm = tuple(plane * recipe.process.focus_range_nm for plane in range(len(_KERNEL_SHARES)))
    settings = [section.model_dump() for section in (recipe.optics, recipe.source, recipe.model)]
    key = hashlib.sha256(json.dumps([_VERSION, settings, recipe.resist.index, focus_nm]).encode()).hexdigest()[:24]
    path = cache_folder() / f"kernels-{key}.npz"
    planes = _loaded.get(key) or _read(path)
    if planes is None:
        if announce:
            announce(f"Computing the imaging kernels for these optics; later runs find them in {path.parent}")
        counts = (int(np.ceil(share * recipe.model.kernels)) for share in _KERNEL_SHARES)
        planes = tuple(decompose(recipe, focus, count) for focus, count in zip(focus_nm, counts, strict=True))
        _write(path, planes)
    _loaded[key] = planes
    mask = recipe.mask
    return LithoModel(
        key, pixel_nm(recipe), focus_nm, mask.drawn_amplitude, mask.field_amplitude, recipe.resist.blur_nm, planes
    )


def _read(path: Path) -> tuple[KernelSet, ...] | None:
    """None for a file that is absent or damaged: the archive carries checksums."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return tuple(
                KernelSet(*(arrays[f"{part.name}{plane}"] for part in fields(KernelSet)))
                for plane in range(len(_KERNEL_SHARES))
            )
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _write(path: Path, planes: tuple[KernelSet, ...]) -> None:
    aside = path.with_suffix(f".{os.getpid()}.npz")
    arrays = {f"{name}{plane}": array for plane, kernels in enumerate(planes) for name, array in vars(kernels).items()}
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        np.savez(aside, **arrays)
        aside.replace(path)
    aside.unlink(missing_ok=True)

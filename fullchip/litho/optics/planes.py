"""A recipe's kernels at each plane of focus: built, read from a kernel file, or taken from the cache on disk."""

import contextlib
import hashlib
import io
import json
import math
import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from fullchip.cache import cache_folder
from fullchip.errors import InputError
from fullchip.litho.mask.thick import response_of
from fullchip.litho.optics.kernel_file import decode_kernels
from fullchip.litho.optics.kernels import KernelSet, decompose, pixel_nm
from fullchip.litho.optics.source import is_symmetric
from fullchip.recipe.settings import Recipe

Planes = dict[float, KernelSet]  # by focus in nm

_VERSION = 3  # of the kernels' algorithm and file
_KERNEL_SHARES = (1, 1, 0.75, 0.75)  # planes beyond the process corners serve only to find where the DOF ends
_WIDEST_STEP = 0.6  # between planes, in Rayleigh's depths of focus; the image between farther ones cannot be inferred
_NODES = {True: 6, False: 8}  # the most planes in an image, by whether they are symmetric
_loaded: dict[str, Planes] = {}


@dataclass(frozen=True)
class Optics:
    """Source and lens, as kernels for a few planes of focus. If none is below 0, the image at −z is that at z.

    The planes lie at 0, 1, 2 and 3 times the focus range, then between those if the range is wide, and then, unless
    symmetric, at the same places below 0.
    """

    key: str  # a hash of all that the kernels depend on
    pixel_nm: float
    focus_nm: tuple[float, ...]
    planes: tuple[KernelSet, ...] = field(compare=False, repr=False)
    flare: float = 0.0

    @property
    def is_symmetric(self) -> bool:
        return min(self.focus_nm) >= 0

    @property
    def pictures(self) -> int:
        """How many pictures of a mask the kernels take."""
        return len(self.planes[0].cross)

    def weights_at(self, focus_nm: float) -> dict[int, float]:
        """The nearest planes' shares in the image at any focus: a polynomial in it or, if symmetric, in its square."""
        power, at = (2, abs(focus_nm)) if self.is_symmetric else (1, focus_nm)
        nearest = np.argsort(abs(np.subtract(self.focus_nm, at)))[: _NODES[self.is_symmetric]]
        nodes = {plane: self.focus_nm[plane] ** power for plane in sorted(nearest.tolist())}
        weights = {
            plane: math.prod((at**power - z) / (node - z) for z in nodes.values() if z != node)
            for plane, node in nodes.items()
        }
        return {plane: weight for plane, weight in weights.items() if weight}


def rayleigh_depth_nm(recipe: Recipe) -> float:
    """The defocus that delays the pupil's rim by half a wave against its centre."""
    optics, index = recipe.optics, recipe.optics.immersion_index
    return optics.wavelength_nm / (2 * (index - math.sqrt(index**2 - optics.na**2)))


def planes_between(recipe: Recipe) -> list[float]:
    """The planes that a wide focus range needs between its multiples."""
    range_nm = recipe.process.focus_range_nm
    parts = math.ceil(range_nm / (_WIDEST_STEP * rayleigh_depth_nm(recipe)))
    return [step * range_nm / parts for step in range((len(_KERNEL_SHARES) - 1) * parts) if step % parts]


def is_symmetric_in_focus(recipe: Recipe) -> bool:
    optics = recipe.optics
    is_perfect = not (optics.best_focus_nm or any(size for _, size in optics.aberrations_waves))
    is_plain = not (recipe.has_edge_terms or recipe.stack.resist)
    return is_perfect and is_plain and is_symmetric(recipe.source) and not math.prod(recipe.mask.amplitudes).imag


def load_optics(
    recipe: Recipe, announce: Callable[[str], None] | None, focus_nm: float | None, fetch: Callable[[], bytes | None]
) -> Optics:
    """From the cache if they are there. `Process.from_recipe` explains the arguments."""
    key, planes = _ready(recipe, focus_nm, fetch) if recipe.model.kernel_file else _built(recipe, focus_nm, announce)
    return Optics(key, pixel_nm(recipe), tuple(planes), tuple(planes.values()), recipe.optics.flare)


def kernel_file_bytes(recipe: Recipe, fetch: Callable[[], bytes | None] = lambda: None) -> bytes:
    """The file with the recipe's hash, from wherever it is found. The cache keeps a copy."""
    name, sha256 = recipe.model.kernel_file, recipe.model.kernel_sha256
    copy = cache_folder() / f"ready-{sha256}.npz"
    for read in (copy.read_bytes, Path(name).read_bytes, fetch):
        with contextlib.suppress(OSError):
            if (data := read()) and hashlib.sha256(data).hexdigest() == sha256:
                if read != copy.read_bytes:
                    _write(copy, data)
                return data
    raise InputError(
        f"kernel file {name} is missing or has changed; restore it (a run's store keeps it as {copy.name})"
    )


def _key(*parts: object) -> str:
    return hashlib.sha256(json.dumps([_VERSION, *parts]).encode()).hexdigest()[:24]


def kernel_counts(recipe: Recipe, focus_nm: float | None = None) -> dict[float, int]:
    """The planes that a recipe needs, or the one that is asked for, and how many kernels each has."""
    shares = {times * recipe.process.focus_range_nm: share for times, share in enumerate(_KERNEL_SHARES)}
    shares |= {z: _KERNEL_SHARES[math.ceil(z / recipe.process.focus_range_nm)] for z in planes_between(recipe)}
    if focus_nm is not None:
        shares = {focus_nm: 1}
    elif not is_symmetric_in_focus(recipe):
        shares |= {-focus: share for focus, share in shares.items()}
    return {z: math.ceil(share * recipe.model.kernels) for z, share in shares.items()}


def _built(recipe: Recipe, focus_nm: float | None, announce: Callable[[str], None] | None) -> tuple[str, Planes]:
    counts = kernel_counts(recipe, focus_nm)
    sections = recipe.optics, recipe.source, recipe.model, recipe.blank, recipe.stack
    tones = str((recipe.mask.amplitudes, recipe.mask.edge_term_nm)) if recipe.has_edge_terms else ""
    key = _key(
        [section.model_dump(exclude={"flare"}) for section in sections], tones, recipe.resist.index, list(counts)
    )
    path = cache_folder() / f"kernels-{key}.npz"
    planes = _loaded.get(key) or _read(path, list(counts))
    if planes is None:
        if announce:
            fit = "Fitting the thick mask's edge terms to rigorous solutions of gratings, then computing"
            work = f"{fit if recipe.blank.absorber else 'Computing'} the imaging kernels for these optics"
            announce(f"{work}; later runs find them in {path.parent}")
        planes = decompose(recipe, response_of(recipe), counts)
        arrays = {f"{name}{n}": part for n, plane in enumerate(planes.values()) for name, part in vars(plane).items()}
        np.savez(file := io.BytesIO(), **arrays)
        _write(path, file.getvalue())
    _loaded[key] = planes
    return key, planes


def _ready(recipe: Recipe, focus_nm: float | None, fetch: Callable[[], bytes | None]) -> tuple[str, Planes]:
    step_nm = recipe.process.focus_range_nm
    key = _key(recipe.model.kernel_sha256, pixel_nm(recipe), recipe.model.reach_nm)
    given = _loaded[key] = _loaded.get(key) or decode_kernels(kernel_file_bytes(recipe, fetch), recipe)
    what = f"kernel file {recipe.model.kernel_file} has focus_nm {', '.join(f'{z:g}' for z in given)}"
    if recipe.optics.best_focus_nm or recipe.optics.aberrations_waves:
        raise InputError("ready kernels hold their own lens; remove optics.best_focus_nm and optics.aberrations_waves")
    is_one_sided = min(given) >= 0
    if is_one_sided and math.prod(recipe.mask.amplitudes).imag:
        raise InputError(f"{what}; a mask whose phase is not 0 or 180 degrees needs planes on both sides of focus")
    if focus_nm is not None:
        wanted, advice = [abs(focus_nm) if is_one_sided else focus_nm], "give one of these as --focus"
    else:
        wanted = [times * step_nm for times in range(max(2, min(sum(z >= 0 for z in given), len(_KERNEL_SHARES))))]
        wanted += [z for z in planes_between(recipe) if z < max(wanted) and any(abs(g - z) < 0.01 for g in given)]
        wanted += [] if is_one_sided else [-z for z in wanted[1:]]
        advice = f"process.focus_range_nm = {step_nm:g} needs {', '.join(f'{z:g}' for z in wanted)}"
    planes = {z: plane for z in wanted for near, plane in given.items() if abs(near - z) < 0.01}
    if len(planes) < len(wanted):
        raise InputError(f"{what}; {advice}")
    return _key(key, wanted), planes


def _read(path: Path, focus_nm: Sequence[float]) -> Planes | None:
    """None for a file that is absent or damaged: the archive carries checksums."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return {
                focus: KernelSet(*(arrays[f"{part.name}{plane}"] for part in fields(KernelSet)))
                for plane, focus in enumerate(focus_nm)
            }
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _write(path: Path, data: bytes) -> None:
    aside = path.with_suffix(f".{os.getpid()}.npz")
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        aside.write_bytes(data)
        aside.replace(path)
    aside.unlink(missing_ok=True)

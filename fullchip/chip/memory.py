"""How much memory a window needs, and which core would fit in a worker.

The estimates are rounded up from the peak resident memory of single windows; `benchmarks/memory.py` checks them.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.errors import InputError
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.window import Window
from fullchip.litho.imaging.filters import KEPT_BYTES
from fullchip.litho.mask.pictures import ALL, RECTILINEAR
from fullchip.litho.optics.kernels import pixel_nm
from fullchip.litho.optics.planes import is_symmetric_in_focus, planes_between
from fullchip.recipe.settings import Recipe

_BASE_BYTES = 340e6  # of a worker that has loaded every library
_PIXEL_BYTES = 1250  # for a thin mask that is symmetric in focus
_PICTURE_BYTES = 25  # a pixel, for each picture of the mask's edges
_FILTER_BYTES = 4  # a pixel, for each kernel and picture, up to `KEPT_BYTES` in all
_GRIDS = 4  # whose filters a worker may hold: those of whole tiles, of the chip's two rims and of its corner
_PLANE_BYTES = 32  # a pixel, for the image of each further plane of a wide focus range, on both sides of 0
_DESCENT_PIXEL_BYTES = 1900  # for the mask's own pixels, 16 to each of the image's
_VERTEX_BYTES = 2000
_PAIR_BYTES = 45
_BINS = 64  # along a window's side, for finding its densest part


class WindowSize(NamedTuple):
    frame_nm2: float
    vertices: int
    pairs: int = 0  # of drawn vertices so near that the mask rules may tie their edges' moves

    @classmethod
    def of(cls, window: Window, recipe: Recipe, given: Collection[Polygons] = ()) -> "WindowSize":
        """With the shapes of a given mask."""
        points_nm, neighbours = _vertices(window, recipe, given)
        return cls(math.prod(window.size_nm), len(points_nm) + window.dropped_vertices, int(neighbours.sum()))


def _vertices(window: Window, recipe: Recipe, given: Collection[Polygons]) -> tuple[Floats, Ints]:
    """Every vertex in nm, and about how many others of the drawing are within the reach of the mask rules."""
    points_nm = Polygons.joined([window.target, *given]).vertices * window.unit_nm
    reach_nm = recipe.mask.rule_nm + 2 * recipe.opc.max_move_nm
    cell_nm = max(2 / 3 * reach_nm, max(window.size_nm) / 1000)
    x, y = (points_nm[: len(window.target.vertices)] / cell_nm).astype(np.int64).T + 1
    columns = x.max(initial=0) + 2
    counts = np.bincount(y * columns + x, minlength=(y.max(initial=0) + 2) * columns)
    neighbours = np.sum([counts[(y + j) * columns + x + i] for j in (-1, 0, 1) for i in (-1, 0, 1)], axis=0)
    return points_nm, np.pad(neighbours, (0, len(points_nm) - len(x)))


PeakBytes = Callable[[Recipe, WindowSize], float]


def no_images(recipe: Recipe, size: WindowSize) -> float:
    """The peak of a stage that works on polygons alone."""
    return _BASE_BYTES + _VERTEX_BYTES * size.vertices + _PAIR_BYTES * size.pairs


def imaging(recipe: Recipe, size: WindowSize) -> float:
    """The peak of a stage that images its window."""
    is_symmetric, between = is_symmetric_in_focus(recipe), len(planes_between(recipe))
    pictures = ALL if recipe.blank.absorber else RECTILINEAR if recipe.has_edge_terms else 1
    kernels = pictures * recipe.model.kernels * ((4 + between) if is_symmetric else (7 + 2 * between))
    pixels, kernel_pixels = (nm2 / pixel_nm(recipe) ** 2 for nm2 in (size.frame_nm2, (2 * recipe.model.reach_nm) ** 2))
    kernel_bytes = 8 * kernels * kernel_pixels + min(_GRIDS * _FILTER_BYTES * kernels * pixels, KEPT_BYTES)
    pixel_bytes = _PIXEL_BYTES * (1 if is_symmetric else 1.1) + _PLANE_BYTES * between + _PICTURE_BYTES * (pictures - 1)
    return no_images(recipe, size) + kernel_bytes + pixel_bytes * pixels


def descending(recipe: Recipe, size: WindowSize) -> float:
    """The peak of a stage that also descends on the mask's pixels, and keeps the fast kernels' fields."""
    pixel_bytes = _DESCENT_PIXEL_BYTES + 24 * min(recipe.ilt.kernels, recipe.model.kernels)
    return imaging(recipe, size) + pixel_bytes * size.frame_nm2 / pixel_nm(recipe) ** 2


class TooDenseError(InputError):
    """A window needs more memory than a worker has."""


@dataclass(frozen=True)
class MemoryLimit:
    """What one tile may take, and what the stages of a method would."""

    recipe: Recipe
    peaks: Sequence[PeakBytes]
    limit_bytes: float = math.inf

    def needed_bytes(self, size: WindowSize) -> float:
        return max(peak(self.recipe, size) for peak in self.peaks)

    def fitting_core_nm(self, window: Window, given: Collection[Polygons] = ()) -> float:
        """The side of a core that fits even on the window's densest part: infinite if it fits whole, 0 if none does."""
        sides_nm, halo_nm = np.array(window.size_nm), self.recipe.tiles.halo_nm
        if self.needed_bytes(WindowSize.of(window, self.recipe, given)) <= self.limit_bytes:
            return math.inf
        points_nm, neighbours = _vertices(window, self.recipe, given)
        extent, core_nm = [(0, sides_nm.max())] * 2, self.recipe.tiles.core_nm
        counts = np.dstack([np.histogramdd(points_nm, _BINS, extent, weights=each)[0] for each in (None, neighbours)])
        counts[..., 0] *= 1 + window.dropped_vertices / max(len(points_nm), 1)
        sums = np.pad(counts.cumsum(0).cumsum(1), ((1, 0), (1, 0), (0, 0)))
        while (core_nm := float(f"{0.9 * core_nm:.2g}")) >= halo_nm / 2:
            side_nm = core_nm + min(core_nm, 2 * halo_nm) + 2 * halo_nm  # it may take in a sliver at both ends
            n = min(math.ceil(side_nm / sides_nm.max() * _BINS) + 1, _BINS)
            vertices, pairs = (sums[n:, n:] - sums[:-n, n:] - sums[n:, :-n] + sums[:-n, :-n]).max((0, 1))
            if self.needed_bytes(WindowSize(side_nm**2, int(vertices), int(pairs))) <= self.limit_bytes:
                return core_nm
        return 0

    def refusal(self, core: Box, fitting_nm: float) -> TooDenseError:
        place = ",".join(f"{side * self.recipe.mask.grid_nm / 1000:.10g}" for side in core)
        halo_nm = self.recipe.tiles.halo_nm
        least_bytes, empty_bytes = (self.needed_bytes(WindowSize(nm**2, 0)) for nm in (3 * halo_nm, 0))
        if not fitting_nm and empty_bytes < self.limit_bytes < least_bytes:
            return TooDenseError(
                f"tiles.halo_nm ({halo_nm:g}) is too large for the {self.limit_bytes / 1e9:.3g} GB that a worker has: "
                f"with it, the smallest tile needs {least_bytes / 1e9:.3g} GB; lower it, or give fewer workers with "
                "more memory each (--workers, --worker-memory)"
            )
        remedy = f"give --tile {fitting_nm / 1000:g}, or" if fitting_nm else "no --tile is small enough, so give"
        return TooDenseError(
            f"the tile at {place} um is too large or too dense for the {self.limit_bytes / 1e9:.3g} GB that a worker "
            f"has; {remedy} fewer workers with more memory each (--workers, --worker-memory)"
        )


def machine_bytes() -> int:
    """The machine's memory, or its container's limit, as Dask finds it."""
    # Only this one module is loaded, since importing all of `distributed` costs as much as correcting a small clip.
    package = find_spec("distributed")
    spec = package and PathFinder.find_spec("distributed.system", package.submodule_search_locations)
    assert spec and spec.loader
    spec.loader.exec_module(system := module_from_spec(spec))
    return int(system.memory_limit())

"""Processes for a search that tries many optics and keeps one. Their kernels stay out of the cache on disk."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from fullchip.litho.mask.thick import response_of
from fullchip.litho.mask.tones import MaskTones
from fullchip.litho.optics.kernels import decompose, pixel_nm
from fullchip.litho.optics.planes import Optics, kernel_counts
from fullchip.litho.process import Process
from fullchip.litho.resist import Resist
from fullchip.recipe.settings import Recipe

_ROUGH_KERNELS = 20
_ROUGH_REACH_NM = 700  # scaled


def roughened(recipe: Recipe) -> Recipe:
    """The recipe with a model some eight times as quick to build, which still tells how a print answers a change."""
    model = recipe.model
    if model.kernel_file:
        return recipe
    reach_nm = min(model.reach_nm, _ROUGH_REACH_NM * recipe.scale)
    rough = model.model_copy(update={"kernels": min(model.kernels, _ROUGH_KERNELS), "reach_nm": reach_nm})
    return recipe.model_copy(update={"model": rough})


def trial_processes(recipe: Recipe, focus_nm: Sequence[float]) -> list[Process]:
    """For each focus, the process that `Process.from_recipe` gives for that focus alone."""
    if recipe.model.kernel_file:
        return [Process.from_recipe(recipe, focus_nm=focus) for focus in focus_nm]
    resist = type(recipe.resist)(threshold=0.5, index=recipe.resist.index)
    optical = recipe.model_copy(update={"resist": resist, "mask": recipe.mask.model_copy(update={"bias_nm": 0})})
    tones, developed = MaskTones.from_recipe(recipe), Resist.from_recipe(recipe)
    return [Process(tones, optics, developed) for optics in _planes(optical, tuple(focus_nm))]


def with_source(process: Process, recipe: Recipe) -> Process:
    """The process with the optics of a recipe that has another source."""
    planes = decompose(recipe, response_of(recipe), kernel_counts(recipe))
    optics = replace(process.optics, key=recipe.model_dump_json(), focus_nm=(*planes,), planes=(*planes.values(),))
    return replace(process, optics=optics)


@lru_cache(maxsize=3)
def _planes(recipe: Recipe, focus_nm: tuple[float, ...]) -> list[Optics]:
    planes = decompose(recipe, response_of(recipe), dict.fromkeys(focus_nm, recipe.model.kernels))
    key = recipe.model_dump_json()
    return [Optics(key, pixel_nm(recipe), (focus,), (plane,), recipe.optics.flare) for focus, plane in planes.items()]

"""The methods: each is a list of stages, from a tile's drawn window to its verified mask.

The stages that only some runs have are imported where they are listed, so that the others start sooner.
"""

from collections.abc import Callable

from fullchip.chip.stage import Stage
from fullchip.chip.stages.opc import FRAGMENT_SETTINGS, opc_stages
from fullchip.chip.stages.partition import RETARGET, etch_stages
from fullchip.chip.stages.pitch import pitch_stage
from fullchip.chip.stages.verify import verify_stage
from fullchip.chip.tiling.plan import Plan
from fullchip.recipe.settings import Recipe
from fullchip.verify.hotspots.findings import Finding


def method_stages(plan: Plan, recipe: Recipe, layer: int, makes_mask: bool) -> list[Stage]:
    """For a given mask, only the stages that make the target and judge the mask remain."""
    retarget = [RETARGET] if any(map(any, recipe.retarget.bias_nm)) else []
    return retarget + _METHODS[recipe.method](plan, recipe, layer, makes_mask)


def _from_edges(plan: Plan, recipe: Recipe, layer: int, makes_mask: bool) -> list[Stage]:
    stages = [pitch_stage(recipe)]
    if recipe.split.masks > 1:
        from fullchip.chip.stages.split import split_stages

        stages = split_stages(plan, recipe, makes_mask) + stages
    if not makes_mask:
        return [*stages, verify_stage(())]
    stages += [*etch_stages(recipe), *opc_stages(recipe)]
    if recipe.method == "ilt":
        from fullchip.chip.stages.ilt import ilt_stages

        stages += ilt_stages(plan, recipe)
    if recipe.repair.enabled:
        from fullchip.chip.stages.repair import repair_stages

        stages += [verify_stage(FRAGMENT_SETTINGS, name="verify first"), *repair_stages(plan, recipe)]
    return [*stages, verify_stage(FRAGMENT_SETTINGS)]


def _altpsm(plan: Plan, recipe: Recipe, layer: int, makes_mask: bool) -> list[Stage]:
    from fullchip.chip.stages.altpsm import altpsm_stages

    mask = [*etch_stages(recipe), *altpsm_stages(plan, recipe)] if makes_mask else []
    return [pitch_stage(recipe), *mask, verify_stage((), with_contrast=True)]


def _dsa(plan: Plan, recipe: Recipe, layer: int, makes_mask: bool) -> list[Stage]:
    from fullchip.chip.stages import dsa

    mask = [*etch_stages(recipe), *dsa.guide_mask_stages(plan, recipe)] if makes_mask else []
    verify = verify_stage((), allowed=[Finding.EXTRA])  # a stray print is a fault only if a hole forms in it
    pitch = pitch_stage(recipe)  # of the guides: the contacts themselves are not imaged
    return [*dsa.guide_stages(recipe), pitch, *mask, verify, *dsa.assembly_stages(layer)]


_METHODS: dict[str, Callable[[Plan, Recipe, int, bool], list[Stage]]] = {
    "opc": _from_edges,
    "ilt": _from_edges,
    "altpsm": _altpsm,
    "dsa": _dsa,
}

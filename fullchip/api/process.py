"""A recipe's lithography, for trying masks by hand."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fullchip.api.inputs import Layout, takes_layouts
from fullchip.api.simulate import Simulation, check_condition, exposed, read_scene
from fullchip.layout.sources import Layers
from fullchip.litho import process as litho
from fullchip.litho.exposure import Condition
from fullchip.recipe.files import load_recipe
from fullchip.recipe.settings import Recipe
from fullchip.run.request import Region, resolve_recipe, sources_of, with_shifters


@dataclass(frozen=True, repr=False)
class Process:
    """How a mask prints under a recipe's optics, resist and etch."""

    recipe: Recipe

    def __post_init__(self) -> None:
        if not isinstance(self.recipe, Recipe):
            object.__setattr__(self, "recipe", load_recipe(self.recipe))

    @classmethod
    def from_recipe(cls, recipe: Recipe | str | Path, overrides: Mapping[str, Any] | None = None) -> Self:
        """From a `Recipe`, a shipped recipe's name or a file."""
        return cls(resolve_recipe(recipe, overrides, None)[0])

    @takes_layouts(mask="layer")
    def expose(
        self,
        mask: Layout,
        *,
        focus_nm: float = 0.0,
        dose: float = 1.0,
        region_um: Region | None = None,
        layer: Layers | None = None,
        shifter_layer: Layers | None = None,
        cell: str | None = None,
    ) -> Simulation:
        """Print a mask as it stands. It is any kind of layout, or a clip's `mask`. The nominal `dose` is 1.

        Without `region_um`, the images hold all its shapes.
        """
        recipe, announce = self.recipe, logging.getLogger("fullchip").info
        check_condition(focus_nm, dose, recipe)
        scene = read_scene(mask, with_shifters(sources_of(mask, layer, cell), shifter_layer, recipe), region_um, recipe)
        model = litho.Process.from_recipe(recipe, announce)
        if abs(focus_nm) > max(model.optics.focus_nm):  # between a run's planes, no kernels need be built
            model = litho.Process.from_recipe(recipe, announce, focus_nm=focus_nm)
        return exposed(scene, model, Condition(focus_nm, dose))[0]

    def __repr__(self) -> str:
        return f"<Process: {self.recipe.optics.wavelength_nm:g} nm, NA {self.recipe.optics.na:g}>"

"""Optimising the source for a layer."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fullchip.api.inputs import Layout, takes_layouts
from fullchip.errors import InputError
from fullchip.layout.read.isolation import isolated
from fullchip.layout.sources import Layers
from fullchip.litho.process import Process
from fullchip.recipe.files import recipe_text
from fullchip.recipe.settings import Recipe
from fullchip.report.studies.source import write_source
from fullchip.run.request import Region, region_in_steps, resolve_recipe, sources_of
from fullchip.run.writing import writing
from fullchip.studies.source.alternation import study_source
from fullchip.studies.source.clips import read_clips
from fullchip.studies.source.illuminator import Illuminator

_MOST_CLIPS, _MOST_ROUNDS = 200, 20
_log = logging.getLogger("fullchip")


@dataclass(frozen=True)
class SourceResult:
    """An optimised source."""

    folder: Path
    recipe: Recipe  # as in recipe.toml
    metrics: dict[str, Any]  # as in source.json
    improved: bool  # whether it beats the given recipe on the held-out clips


@takes_layouts(layout="layer")
def optimize_source(
    layout: Layout,
    *,
    layer: Layers | None = None,
    recipe: Recipe | str | Path,
    out: str | Path,
    cell: str | None = None,
    region_um: Region | None = None,
    overrides: Mapping[str, Any] | None = None,
    shape: str = "freeform",
    symmetry: str = "mirror",
    min_fill: float = 0.2,
    max_sigma: float = 0.96,
    clips: int = 24,
    rounds: int = 4,
    progress: Callable[[str, int, int], None] | None = None,
) -> SourceResult:
    """Find the source, threshold and assist rules that suit a layer, and write them to `out` as recipe.toml.

    The arguments are the options of `fullchip source`. `progress` is called with a stage's name, the clips done and
    the clips in all. Raises `InputError` for bad input.
    """
    illuminator = Illuminator(shape.strip().lower(), symmetry.strip().lower(), min_fill, max_sigma)
    for option, given, least, most in (("--clips", clips, 2, _MOST_CLIPS), ("--rounds", rounds, 1, _MOST_ROUNDS)):
        if not least <= given <= most:
            raise InputError(f"{option} {given}: give {least} to {most}")
    settings, file = resolve_recipe(recipe, overrides, None)
    _check(settings)
    (source,), region = sources_of(layout, layer, cell), region_in_steps(region_um, settings)
    with writing(Path(out), "source", [source.path, *([file] if file else [])]) as folder:
        found, _ = isolated(partial(read_clips, source, region, settings, clips), str(layout))
        x0, y0, x1, y1 = found[0].core_um
        _log.info(f"{source}: {len(found)} clips of {x1 - x0:.3g} x {y1 - y0:.3g} um")
        process = Process.from_recipe(settings, _log.info)
        study = study_source(found, settings, process, illuminator, rounds, progress or (lambda *_: None))
        metrics = write_source(folder, study, illuminator)
        (folder / "recipe.toml").write_text(recipe_text(study.after.recipe), "utf-8")
    if not study.is_better:
        _log.warning("Notice: on the held-out clips, the new source is no better than the given one")
    return SourceResult(Path(out), study.after.recipe, metrics, study.is_better)


def _check(recipe: Recipe) -> None:
    if recipe.model.kernel_file:
        raise InputError("ready kernels hold their own source, which cannot be changed; remove model.kernel_file")
    if recipe.split.masks > 1:
        raise InputError("a source is optimised for one exposure; set split.masks = 1, and give one mask's shapes")
    if recipe.method in ("altpsm", "dsa"):
        raise InputError(
            f"a source is optimised on clips that edge OPC corrects, which says nothing of method = {recipe.method}; "
            "give a recipe with method = opc or ilt"
        )
    if recipe.method == "ilt" or recipe.repair.enabled:
        _log.warning("Notice: the clips are corrected by edge OPC alone; the written recipe keeps its ILT or repair")

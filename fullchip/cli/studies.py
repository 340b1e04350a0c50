"""The commands that study a process: `rules`, `source`, `window` and `stack`."""

from typing import Annotated

import typer

import fullchip
from fullchip.cli.options import (
    Cell,
    Layer,
    Layout,
    RecipeName,
    Region,
    Settings,
    StudyOut,
    option,
    parse_lengths,
    parse_place,
    parse_region,
)
from fullchip.errors import InputError

Feature = Annotated[str | None, option("--feature", "line|contact", "The feature, if not the recipe's.")]
Size = Annotated[float | None, option("--size", "NM", "The feature's width, if not the recipe's.")]


def rules(
    recipe: RecipeName,
    out: StudyOut,
    feature: Feature = None,
    size: Size = None,
    rings: Annotated[int | None, option("--rings", "N", "Rings of assists; those worth having unless given.")] = None,
    settings: Settings = None,
) -> None:
    """Derive assist rules from the optics, as a recipe for `run`.

    \b
    Example:
      fullchip rules --recipe arfi-via --set source.shape=quadrupole --out out/rules
    """
    from fullchip.cli.display import watching
    from fullchip.cli.tables import print_rules
    from fullchip.recipe.files import parse_overrides

    overrides = parse_overrides(settings or [])
    with watching():
        result = fullchip.derive_rules(recipe, out=out, feature=feature, size_nm=size, rings=rings, overrides=overrides)
    print_rules(result)


def source(
    layout: Layout,
    layer: Layer,
    recipe: RecipeName,
    out: StudyOut,
    cell: Cell = None,
    region: Region = None,
    shape: Annotated[str, option("--shape", "SHAPE", "annular, dipole or quadrupole; or else freeform.")] = "freeform",
    symmetry: Annotated[str, option("--symmetry", "point|mirror|square", "mirror unless given.")] = "mirror",
    min_fill: Annotated[float, option("--min-fill", "SHARE", "The least pupil fill; 0.2 unless given.")] = 0.2,
    max_sigma: Annotated[float, option("--max-sigma", "SIGMA", "The largest radius; 0.96 unless given.")] = 0.96,
    clips: Annotated[int, option("--clips", "N", "Clips to draw from the layer; 24 unless given.")] = 24,
    rounds: Annotated[int, option("--rounds", "N", "Turns of source and masks; 4 unless given.")] = 4,
    settings: Settings = None,
) -> None:
    """Optimise the source for a layer, as a recipe for `run`.

    \b
    Example:
      fullchip source chip.gds --layer 10/0 --recipe arfi-via --out out/source
    """
    from fullchip.cli.display import watching
    from fullchip.cli.tables import print_source
    from fullchip.recipe.files import parse_overrides

    with watching("clips") as progress:
        result = fullchip.optimize_source(
            layout,
            layer=layer,
            recipe=recipe,
            out=out,
            cell=cell,
            region_um=None if region is None else parse_region(region),
            overrides=parse_overrides(settings or []),
            shape=shape,
            symmetry=symmetry,
            min_fill=min_fill,
            max_sigma=max_sigma,
            clips=clips,
            rounds=rounds,
            progress=progress,
        )
    print_source(result)


def window(
    run: Annotated[str | None, typer.Argument(metavar="[DIR]", help="The folder of a finished run.")] = None,
    at: Annotated[list[str] | None, option("--at", "X,Y", "A place on the run, in um. May be repeated.")] = None,
    recipe: Annotated[str | None, option("--recipe", "NAME|FILE.toml", "Correct a test pattern instead.")] = None,
    feature: Feature = None,
    size: Size = None,
    pitch: Annotated[str | None, option("--pitch", "NM[,NM...]", "Its pitches; inf is an isolated feature.")] = None,
    settings: Settings = None,
    out: Annotated[str, option("--out", "DIR", "Where to write; out/window unless given.")] = "out/window",
) -> None:
    """Measure the process window of a run's places or a test pattern.

    \b
    Examples:
      fullchip window out/chip --at 4.2,7.05 --at 9.31,2.5
      fullchip window --recipe arfi-via --feature contact --size 65 --pitch 140,200,inf
    """
    from fullchip.cli.display import watching
    from fullchip.cli.tables import print_window
    from fullchip.recipe.files import parse_overrides

    with watching():
        if run is not None and all(option is None for option in (recipe, feature, size, pitch)) and not settings:
            result = fullchip.measure_run_window(run, at_um=[parse_place(text) for text in at or []], out=out)
        elif recipe is not None and run is None and not at:
            overrides, pitches_nm = parse_overrides(settings or []), parse_lengths(pitch, "--pitch", "140,200,inf")
            result = fullchip.measure_pattern_window(
                recipe, out=out, feature=feature, size_nm=size, pitches_nm=pitches_nm, overrides=overrides
            )
        else:
            raise InputError("give either a run's folder with --at, or --recipe with --feature, --size, --pitch, --set")
    print_window(result)


def stack(recipe: RecipeName, out: StudyOut, settings: Settings = None) -> None:
    """Plot a film stack's swing curve, and find its best thicknesses.

    \b
    Example:
      fullchip stack --recipe krf-metal --set 'stack.resist=["resist", 400]' \\
        --set 'stack.bottom=[["barc", 60]]' --out out/stack
    """
    from fullchip.cli.display import watching
    from fullchip.cli.tables import print_stack
    from fullchip.recipe.files import parse_overrides

    with watching():
        result = fullchip.sweep_stack(recipe, out=out, overrides=parse_overrides(settings or []))
    print_stack(result)

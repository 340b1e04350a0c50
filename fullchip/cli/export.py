"""The export command."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fullchip
from fullchip.cli import FAILED_VERIFICATION
from fullchip.cli.options import option, parse_region
from fullchip.errors import InputError

_PLACES_SHOWN = 10


def export(
    run: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a finished run or mask set.")],
    out: Annotated[str, option("--out", "FILE.oas|FILE.gds", "The file to write.")],
    magnification: Annotated[
        float | None, option("--magnification", "N", "The recipe's optics.reduction unless given.")
    ] = None,
    mirror: Annotated[str | None, option("--mirror", "x|y", "The coordinate that changes sign.")] = None,
    reverse_tone: Annotated[bool, typer.Option("--reverse-tone", help="Write the frame minus the mask.")] = False,
    frame: Annotated[str | None, option("--frame", "X0,Y0,X1,Y1", "The area to reverse, in the layout's um.")] = None,
    grid: Annotated[float | None, option("--grid", "NM", "At mask scale; the run's, magnified, unless given.")] = None,
    unit: Annotated[float | None, option("--unit", "NM", "The database unit; the grid unless given.")] = None,
    mask_layer: Annotated[str | None, option("--mask-layer", "L/D", "The mask's layer, if not the run's.")] = None,
    assist_layer: Annotated[str | None, option("--assist-layer", "L/D", "A layer for the assists alone.")] = None,
    shifter_layer: Annotated[str | None, option("--shifter-layer", "L/D", "The layer of the 180° shapes.")] = None,
    layout: Annotated[str | None, option("--layout", "FILE", "The layout whose layers are passed through.")] = None,
    passed: Annotated[list[str] | None, option("--pass-layer", "L/D[=L/D]", "One of them. May be repeated.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with status 3 if a mask rule is broken.")] = False,
    require_pass: Annotated[bool, typer.Option("--require-pass", help="Refuse a partial or failing run.")] = False,
) -> None:
    """Write a run's mask, or a set's masks, for the mask shop, and check the rules again.

    \b
    Example:
      fullchip export out/chip --out reticle.gds --magnification 5 --mirror x --mask-layer 1/0
    """
    from fullchip.run.folder import holds_set

    pairs = [(old, new or old) for old, _, new in (text.partition("=") for text in passed or [])]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--pass-layer names a layer twice; give each once")
    options: dict[str, Any] = {
        "out": out,
        "magnification": magnification,
        "mirror": mirror,
        "reverse_tone": reverse_tone,
        "frame_um": None if frame is None else parse_region(frame, "--frame"),
        "grid_nm": grid,
        "unit_nm": unit,
        "layout": layout,
        "pass_layers": dict(pairs),
        "require_pass": require_pass,
    }
    if not holds_set(Path(run)):
        options |= {"mask_layer": mask_layer, "assist_layer": assist_layer, "shifter_layer": shifter_layer}
        results = {"": fullchip.export_mask(run, **options)}
    elif mask_layer or assist_layer or shifter_layer:
        raise InputError(
            f"a set's masks keep their layers; to renumber one, export its own folder, {Path(run, 'NAME')}"
        )
    else:
        results = fullchip.export_mask_set(run, **options)
    _print_file(list(results.values()), is_magnified_as_given=magnification is not None)
    for name, result in results.items():
        _print_rules(result, f"of {name}" if name else "in the file")
    if result.region_um:
        print(f"The cut along --region {_sides(result.region_um)} is not counted, as in the run")
    raise typer.Exit(FAILED_VERIFICATION if strict and not all(one.passed for one in results.values()) else 0)


def _print_file(results: "list[fullchip.ExportResult]", is_magnified_as_given: bool) -> None:
    first, (x0, y0, x1, y1) = results[0], zip(*(result.bounds_um for result in results), strict=True)
    print(f"{first.file}: {first.magnification:g}x, spanning {_sides((min(x0), min(y0), max(x1), max(y1)))} um")
    if not is_magnified_as_given:
        print("The magnification is the recipe's optics.reduction")
    elif first.magnification != first.reduction:
        print(f"The mask was corrected for {first.reduction:g}x, the recipe's optics.reduction")
    is_rounded = any(result.is_rounded for result in results)
    moved = f"x and y moved by up to {first.grid_nm / 2:g} nm" if is_rounded else "the run's grid fits it"
    print(f"Grid {first.grid_nm:g} nm ({moved}), database unit {first.unit_nm:g} nm")


def _print_rules(result: "fullchip.ExportResult", whose: str) -> None:
    limits = {
        "width {:g} nm": result.min_width_nm,
        "space {:g} nm": result.min_space_nm,
        "corner to corner {:g} nm": result.min_corner_nm,
        "area {:g} nm2": result.min_area_nm2,
        "assist length {:g} nm": result.min_assist_length_nm,
    }
    rules = ", ".join(text.format(limit) for text, limit in limits.items() if limit)
    print(f"Mask rules {whose} ({rules}): {result.violations:,} violation{'s' * (result.violations != 1)}")
    for place in result.violations_um[:_PLACES_SHOWN]:
        print(f"  at {_sides(place)} um")


def _sides(box: tuple[float, ...]) -> str:
    return ",".join(f"{side:.10g}" for side in box)

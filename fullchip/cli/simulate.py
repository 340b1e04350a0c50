"""The commands that show a recipe's optics: simulate and kernels."""

from typing import Annotated

import fullchip
from fullchip.cli.options import Cell, Layout, RecipeName, Settings, ShifterLayer, StudyOut, option, parse_region


def simulate(
    layout: Layout,
    layer: Annotated[str, option("--layer", "L/D[,L/D...]", "The mask's layers, assists included.")],
    recipe: RecipeName,
    region: Annotated[str, option("--region", "X0,Y0,X1,Y1", "The area, in um, in its real surroundings.")],
    out: StudyOut,
    focus: Annotated[float, option("--focus", "NM", "The focus setting; 0 unless given.")] = 0,
    dose: Annotated[float, option("--dose", "SHARE", "The dose over the nominal one; 1 unless given.")] = 1,
    shifter_layer: ShifterLayer = None,
    cell: Cell = None,
    settings: Settings = None,
) -> None:
    """Show the aerial image and the print of a region, with no correction.

    \b
    Example:
      fullchip simulate out/demo/mask.oas --layer 11/0,11/1 --recipe arfi-metal --region 2,2,4,4 --out out/image
    """
    from fullchip.cli.display import watching
    from fullchip.recipe.files import parse_overrides

    with watching():
        result = fullchip.simulate(
            layout,
            layer=layer,
            recipe=recipe,
            region_um=parse_region(region),
            out=out,
            focus_nm=focus,
            dose=dose,
            shifter_layer=shifter_layer,
            cell=cell,
            overrides=parse_overrides(settings or []),
        )
    low, high = max(result.aerial.min(), 0), result.aerial.max()
    print(f"Intensity {low:.3f} to {high:.3f}; {100 * result.printed.mean():.1f} % of the region prints")
    print(f"Wrote image.png, image.npz, print.oas and recipe.toml in {out}")


def kernels(
    recipe: RecipeName, out: Annotated[str, option("--out", "FILE.npz", "A new file.")], settings: Settings = None
) -> None:
    """Write a recipe's imaging kernels, as `model.kernel_file` reads them.

    \b
    Example:
      fullchip kernels --recipe arfi-metal --out out/kernels.npz
    """
    from fullchip.cli.display import watching
    from fullchip.recipe.files import parse_overrides

    with watching():
        fullchip.write_kernels(recipe, out=out, overrides=parse_overrides(settings or []))
    print(f"Wrote {out}")

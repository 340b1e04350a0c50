"""Options that several commands share."""

from typing import Annotated

import typer

from fullchip.errors import InputError


def option(name: str, metavar: str, description: str) -> object:
    return typer.Option(name, metavar=metavar, help=description, show_default=False)


Layout = Annotated[str, typer.Argument(metavar="LAYOUT", help="A GDSII or OASIS file, gzipped or not, or a .glp clip.")]
Cell = Annotated[str | None, option("--cell", "NAME", "The cell to work on, if not the only top cell.")]
RecipeName = Annotated[str, option("--recipe", "NAME|FILE.toml", "A shipped recipe, such as arfi-metal, or a file.")]
Settings = Annotated[list[str] | None, option("--set", "KEY=VALUE", "Change a recipe key. May be repeated.")]
ShifterLayer = Annotated[
    str | None, option("--shifter-layer", "L/D[,L/D...]", "The 180° openings; datatype 2 with an altpsm recipe.")
]
StudyOut = Annotated[str, option("--out", "DIR", "A new or empty folder, or one that this command wrote before.")]


def parse_region(text: str, name: str = "--region") -> tuple[float, float, float, float]:
    try:
        x0, y0, x1, y1 = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{name} {text}: give four numbers in um, X0,Y0,X1,Y1, such as 0,0,20,20") from None
    return x0, y0, x1, y1

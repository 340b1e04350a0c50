"""Options that several commands share."""

import math
from typing import Annotated

import typer

from fullchip.errors import InputError


def option(name: str, metavar: str, description: str) -> object:
    return typer.Option(name, metavar=metavar, help=description, show_default=False)


Layout = Annotated[str, typer.Argument(metavar="LAYOUT", help="A GDSII or OASIS file, gzipped or not, or a .glp clip.")]
Cell = Annotated[str | None, option("--cell", "NAME", "The cell to work on, if not the only top cell.")]
Layer = Annotated[str, option("--layer", "L/D[,L/D...]", "The drawn layer. Several are merged.")]
Region = Annotated[str | None, option("--region", "X0,Y0,X1,Y1", "Only this area, in um, in its real surroundings.")]
Workers = Annotated[int | None, option("--workers", "N", "Local worker processes; one a core unless given.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS|FILE", "Use this Dask scheduler's workers instead.")]
Run = Annotated[str, typer.Argument(metavar="DIR", help="The folder of a finished run.")]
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


def parse_place(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        x = y = math.nan
    if not math.isfinite(x + y):
        raise InputError(f"--at {text}: give two numbers in um, X,Y, such as 4.2,7.05")
    return x, y


def parse_lengths(text: str | None, name: str, example: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{name} {text}: give numbers in nm, such as {example}") from None


def parse_tolerance_layers(texts: list[str] | None) -> dict[str, str]:
    tolerances = {layers.strip(): lengths for layers, _, lengths in (text.partition("=") for text in texts or [])}
    if len(tolerances) < len(texts or []):
        raise InputError("--tolerance-layer names one layer twice; give each once")
    return tolerances

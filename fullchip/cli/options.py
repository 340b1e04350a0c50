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
Out = Annotated[str, option("--out", "DIR", "A new or empty folder, or an earlier run's, whose tiles are reused.")]
TileSide = Annotated[float | None, option("--tile", "UM", "The side of a tile's core, if not the recipe's.")]
Format = Annotated[str, option("--format", "oas|gds", "The mask file's format; oas unless given.")]
TlsCaFile = Annotated[str | None, option("--tls-ca-file", "FILE", "The cluster's certificate authority.")]
TlsCert = Annotated[str | None, option("--tls-cert", "FILE", "This client's certificate.")]
TlsKey = Annotated[str | None, option("--tls-key", "FILE", "Its private key, if not in the same file.")]
WorkerMemory = Annotated[float | None, option("--worker-memory", "GB", "Memory for a tile, if not the workers'.")]
Store = Annotated[str | None, option("--store", "DIR|s3://BUCKET/PREFIX", "Keep the tiles here, not in --out.")]
StoreEndpoint = Annotated[
    str | None, option("--store-endpoint", "URL", "The S3 server, if not your AWS settings' own.")
]
NoReuse = Annotated[bool, typer.Option("--no-reuse", help="Compute every tile, even where windows are identical.")]
Contours = Annotated[bool, typer.Option("--contours", help="Also write the print and the PV band, as contours.oas.")]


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

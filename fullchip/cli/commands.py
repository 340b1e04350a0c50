"""The commands and their options. Each imports what it needs when it runs, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer

import fullchip
from fullchip.cli.contest import iccad13
from fullchip.cli.export import export
from fullchip.cli.options import Cell, Layout, RecipeName, Settings, ShifterLayer, StudyOut, option, parse_region
from fullchip.cli.process import calibrate, gauges, recipes
from fullchip.cli.simulate import kernels, simulate
from fullchip.cli.status import status
from fullchip.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


Layer = Annotated[str, option("--layer", "L/D[,L/D...]", "The drawn layer. Several are merged.")]
Out = Annotated[str, option("--out", "DIR", "A new or empty folder, or an earlier run's, whose tiles are reused.")]
Region = Annotated[str | None, option("--region", "X0,Y0,X1,Y1", "Only this area, in um, in its real surroundings.")]
TileSide = Annotated[float | None, option("--tile", "UM", "The side of a tile's core, if not the recipe's.")]
KeepLayer = Annotated[str | None, option("--keep-layer", "L/D[,L/D...]", "Marks what is left as drawn.")]
NoAssistLayer = Annotated[str | None, option("--no-assist-layer", "L/D[,L/D...]", "Marks where no assist may lie.")]
Format = Annotated[str, option("--format", "oas|gds", "The mask file's format; oas unless given.")]
Workers = Annotated[int | None, option("--workers", "N", "Local worker processes; one a core unless given.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS|FILE", "Use this Dask scheduler's workers instead.")]
TlsCaFile = Annotated[str | None, option("--tls-ca-file", "FILE", "The cluster's certificate authority.")]
TlsCert = Annotated[str | None, option("--tls-cert", "FILE", "This client's certificate.")]
TlsKey = Annotated[str | None, option("--tls-key", "FILE", "Its private key, if not in the same file.")]
WorkerMemory = Annotated[float | None, option("--worker-memory", "GB", "Memory for a tile, if not the workers'.")]
Store = Annotated[str | None, option("--store", "DIR|s3://BUCKET/PREFIX", "Keep the tiles here, not in --out.")]
StoreEndpoint = Annotated[str | None, option("--store-endpoint", "URL", "The S3 server, if not AWS_ENDPOINT_URL.")]
NoReuse = Annotated[bool, typer.Option("--no-reuse", help="Compute every tile, even where windows are identical.")]
OnlyTile = Annotated[int | None, option("--only-tile", "N", "Rerun one tile in this process, for debugging.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only estimate CPU-hours, memory and disk, from a few tiles.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with status 3 if verification finds a fault.")]
Feature = Annotated[str | None, option("--feature", "line|contact", "The feature, if not the recipe's.")]
Size = Annotated[float | None, option("--size", "NM", "The feature's width, if not the recipe's.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fullchip {fullchip.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Full-chip mask correction: assist features, model-based OPC and verification.

    Exit status: 0 done, 1 incomplete, 2 bad input or usage, 3 faults found under --strict.
    """


@app.command()
def run(
    layout: Layout,
    layer: Layer,
    recipe: RecipeName,
    out: Out,
    cell: Cell = None,
    region: Region = None,
    tile: TileSide = None,
    settings: Settings = None,
    keep_layer: KeepLayer = None,
    no_assist_layer: NoAssistLayer = None,
    format: Format = "oas",
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    worker_memory: WorkerMemory = None,
    store: Store = None,
    store_endpoint: StoreEndpoint = None,
    no_reuse: NoReuse = False,
    only_tile: OnlyTile = None,
    dry_run: DryRun = False,
    strict: Strict = False,
) -> None:
    """Correct a layer, verify the mask and write both to a folder."""
    from fullchip.api.request import Request, markers_of, resolve_recipe, resolve_storage, sources_of
    from fullchip.chip.resources import Resources
    from fullchip.chip.stitch import MaskFormat
    from fullchip.cli.running import carry_out, estimate
    from fullchip.layout.sources import KEEP, NO_ASSIST
    from fullchip.recipe.files import parse_overrides

    if dry_run and only_tile is not None:
        raise InputError("--dry-run estimates a whole run and --only-tile reruns one tile; give only one of them")
    sources = sources_of(layout, layer, cell)
    sources += markers_of(sources[0], {KEEP: keep_layer, NO_ASSIST: no_assist_layer})
    request = Request(
        sources,
        *resolve_recipe(recipe, parse_overrides(settings or []), tile),
        Path(out),
        MaskFormat(format, sources[0].layers[0][0]),
        None if region is None else parse_region(region),
        Resources(workers, scheduler, tls_ca_file, tls_cert, tls_key, worker_memory),
        resolve_storage(store, store_endpoint),
        not no_reuse,
    )
    raise typer.Exit(estimate(request) if dry_run else carry_out(request, only_tile, strict))


@app.command()
def verify(
    layout: Layout,
    layer: Layer,
    mask: Annotated[str, option("--mask", "FILE", "The mask, in the layout's coordinates.")],
    mask_layer: Annotated[str, option("--mask-layer", "L/D[,L/D...]", "The mask's layers, assists included.")],
    recipe: RecipeName,
    out: Out,
    shifter_layer: ShifterLayer = None,
    cell: Cell = None,
    region: Region = None,
    tile: TileSide = None,
    settings: Settings = None,
    format: Annotated[str, option("--format", "oas|gds", "Accepted as in `run`; no mask is written.")] = "oas",
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    worker_memory: WorkerMemory = None,
    store: Store = None,
    store_endpoint: StoreEndpoint = None,
    no_reuse: NoReuse = False,
    only_tile: OnlyTile = None,
    strict: Strict = False,
) -> None:
    """Verify any mask against a layer."""
    from fullchip.api.request import Request, resolve_recipe, resolve_storage, sources_of, with_shifters
    from fullchip.chip.resources import Resources
    from fullchip.cli.running import carry_out
    from fullchip.recipe.files import parse_overrides

    if format not in ("oas", "gds"):
        raise InputError(f"--format {format}: give oas or gds")
    resolved = resolve_recipe(recipe, parse_overrides(settings or []), tile)
    request = Request(
        with_shifters(sources_of(layout, layer, cell, (mask, mask_layer)), shifter_layer, resolved[0]),
        *resolved,
        Path(out),
        None,
        None if region is None else parse_region(region),
        Resources(workers, scheduler, tls_ca_file, tls_cert, tls_key, worker_memory),
        resolve_storage(store, store_endpoint),
        not no_reuse,
    )
    raise typer.Exit(carry_out(request, only_tile, strict))


app.command()(status)
app.command()(simulate)
app.command()(kernels)
app.add_typer(recipes, name="recipe")
app.command()(gauges)
app.command()(calibrate)
app.command()(export)
app.command()(iccad13)


@app.command()
def demo(out: Annotated[str, option("--out", "DIR", "Where to write; out/demo unless given.")] = "out/demo") -> None:
    """Run the whole flow on a generated layout."""
    from fullchip.api.demo import run_demo
    from fullchip.cli.display import print_result, watching

    with watching() as progress:
        result = run_demo(Path(out), progress)
    print_result(result)


@app.command()
def info(layout: Layout) -> None:
    """List a layout's top cells, layers, shape counts, size and unit."""
    from fullchip.cli.display import print_layout

    print_layout(layout, fullchip.describe_layout(layout))


@app.command()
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


@app.command()
def window(
    run: Annotated[str | None, typer.Argument(metavar="[DIR]", help="The folder of a finished run.")] = None,
    at: Annotated[list[str] | None, option("--at", "X,Y", "A place on the run, in um. May be repeated.")] = None,
    recipe: Annotated[str | None, option("--recipe", "NAME|FILE.toml", "Correct a test pattern instead.")] = None,
    pattern: Annotated[str | None, option("--pattern", "line|contact", "Its feature, if not the recipe's.")] = None,
    size: Size = None,
    pitch: Annotated[str | None, option("--pitch", "NM[,NM...]", "Its pitches; inf is an isolated feature.")] = None,
    settings: Settings = None,
    out: Annotated[str, option("--out", "DIR", "Where to write; out/window unless given.")] = "out/window",
) -> None:
    """Measure the process window of a run's places or a test pattern.

    \b
    Examples:
      fullchip window out/chip --at 4.2,7.05 --at 9.31,2.5
      fullchip window --recipe arfi-via --pattern contact --size 65 --pitch 140,200,inf
    """
    from fullchip.cli.display import watching
    from fullchip.cli.tables import print_window
    from fullchip.recipe.files import parse_overrides

    with watching():
        if run is not None and all(option is None for option in (recipe, pattern, size, pitch)) and not settings:
            result = fullchip.measure_run_window(run, at_um=[_parse_place(text) for text in at or []], out=out)
        elif recipe is not None and run is None and not at:
            overrides, pitches_nm = parse_overrides(settings or []), _parse_pitches(pitch)
            result = fullchip.measure_pattern_window(
                recipe, out=out, feature=pattern, size_nm=size, pitches_nm=pitches_nm, overrides=overrides
            )
        else:
            raise InputError("give either a run's folder with --at, or --recipe with --pattern, --size, --pitch, --set")
    print_window(result)


def _parse_place(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--at {text}: give two numbers in um, X,Y, such as 4.2,7.05") from None
    return x, y


def _parse_pitches(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--pitch {text}: give numbers in nm, such as 140,200,inf") from None

"""The commands and their options. Each imports what it needs when it runs, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer

import fullchip
from fullchip.cli.contest import iccad13
from fullchip.cli.cost import cost, fracture
from fullchip.cli.export import export
from fullchip.cli.mask_set import maskset
from fullchip.cli.options import (
    Cell,
    Contours,
    Format,
    Layer,
    Layout,
    NoReuse,
    Out,
    RecipeName,
    Region,
    Scheduler,
    Settings,
    ShifterLayer,
    Store,
    StoreEndpoint,
    TileSide,
    TlsCaFile,
    TlsCert,
    TlsKey,
    WorkerMemory,
    Workers,
    option,
    parse_region,
    parse_tolerance_layers,
)
from fullchip.cli.process import calibrate, gauges, recipe_app, recipes
from fullchip.cli.review import compare, inspect
from fullchip.cli.simulate import kernels, simulate
from fullchip.cli.status import status
from fullchip.cli.studies import rules, source, stack, window
from fullchip.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


KeepLayer = Annotated[str | None, option("--keep-layer", "L/D[,L/D...]", "Marks what is left as drawn.")]
NoAssistLayer = Annotated[str | None, option("--no-assist-layer", "L/D[,L/D...]", "Marks where no assist may lie.")]
OnlyTile = Annotated[int | None, option("--only-tile", "N", "Rerun one tile in this process, for debugging.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only estimate CPU-hours, memory and disk, from a few tiles.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with status 3 if the mask misses the recipe's limits.")]
ToleranceLayers = Annotated[
    list[str] | None,
    option("--tolerance-layer", "L/D=NM[:NM]", "Marks an area's own tolerance, or inner:outer. May be repeated."),
]
Waivers = Annotated[str | None, option("--waivers", "FILE.toml", "Hotspots that are accepted.")]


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

    Exit status: 0 done, 1 incomplete, 2 bad input or usage, 3 checks failed under --strict.

    \b
    Example:
      fullchip demo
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
    tolerance_layers: ToleranceLayers = None,
    waivers: Waivers = None,
    contours: Contours = False,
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
    """Correct a layer, verify the mask and write both to a folder.

    \b
    Example:
      fullchip run chip.gds --layer 11/0 --recipe arfi-metal --out out/chip
    """
    from fullchip.chip.execution.resources import Resources
    from fullchip.chip.stitch import MaskFormat
    from fullchip.cli.running import carry_out, estimate
    from fullchip.layout.sources import KEEP, NO_ASSIST
    from fullchip.recipe.files import parse_overrides
    from fullchip.run.request import (
        Named,
        Request,
        markers_of,
        resolve_recipe,
        resolve_storage,
        resolve_waivers,
        sources_of,
        tolerance_markers,
    )

    if dry_run and only_tile is not None:
        raise InputError("--dry-run estimates a whole run and --only-tile reruns one tile; give only one of them")
    sources = sources_of(layout, layer, cell)
    sources += markers_of(sources[0], {KEEP: keep_layer, NO_ASSIST: no_assist_layer})
    sources += tolerance_markers(sources[0], parse_tolerance_layers(tolerance_layers))
    overrides = parse_overrides(settings or [])
    request = Request(
        sources,
        *resolve_recipe(recipe, overrides, tile),
        Path(out),
        MaskFormat(format, sources[0].layers[0][0]),
        None if region is None else parse_region(region),
        Resources(workers, scheduler, tls_ca_file, tls_cert, tls_key, worker_memory),
        resolve_storage(store, store_endpoint),
        not no_reuse,
        resolve_waivers(waivers),
        contours,
        named=Named.of(recipe, overrides, waivers),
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
    tolerance_layers: ToleranceLayers = None,
    waivers: Waivers = None,
    contours: Contours = False,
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
    """Verify any mask against a layer.

    \b
    Example:
      fullchip verify chip.gds --layer 11/0 --mask mask.oas --mask-layer 11/0,11/1 --recipe arfi-metal --out out/check
    """
    from fullchip.chip.execution.resources import Resources
    from fullchip.cli.running import carry_out
    from fullchip.recipe.files import parse_overrides
    from fullchip.run.request import (
        Named,
        Request,
        resolve_recipe,
        resolve_storage,
        resolve_waivers,
        sources_of,
        tolerance_markers,
        with_shifters,
    )

    if format not in ("oas", "gds"):
        raise InputError(f"--format {format}: give oas or gds")
    overrides = parse_overrides(settings or [])
    resolved = resolve_recipe(recipe, overrides, tile)
    sources = with_shifters(sources_of(layout, layer, cell, (mask, mask_layer)), shifter_layer, resolved[0])
    request = Request(
        sources + tolerance_markers(sources[0], parse_tolerance_layers(tolerance_layers)),
        *resolved,
        Path(out),
        None,
        None if region is None else parse_region(region),
        Resources(workers, scheduler, tls_ca_file, tls_cert, tls_key, worker_memory),
        resolve_storage(store, store_endpoint),
        not no_reuse,
        resolve_waivers(waivers),
        contours,
        named=Named.of(recipe, overrides, waivers),
    )
    raise typer.Exit(carry_out(request, only_tile, strict))


app.command()(maskset)


@app.command()
def demo(out: Annotated[str, option("--out", "DIR", "Where to write; out/demo unless given.")] = "out/demo") -> None:
    """Run the whole flow on a generated layout.

    \b
    Example:
      fullchip demo --out out/demo
    """
    from fullchip.api.demo import run_demo
    from fullchip.cli.display import print_result, watching

    with watching(run=out) as progress:
        result = run_demo(Path(out), progress)
    print_result(result)


@app.command()
def info(layout: Layout) -> None:
    """List a layout's top cells, layers, shape counts, size and unit.

    \b
    Example:
      fullchip info chip.gds
    """
    from fullchip.cli.display import print_layout

    print_layout(layout, fullchip.describe_layout(layout))


for command in (
    status,
    inspect,
    compare,
    export,
    fracture,
    simulate,
    window,
    rules,
    source,
    stack,
    gauges,
    calibrate,
    kernels,
    iccad13,
):
    app.command()(command)
app.command()(recipes)
app.add_typer(recipe_app, name="recipe")
app.add_typer(cost, name="cost")

"""The maskset command."""

from typing import Annotated

import typer

import fullchip
from fullchip.cli import FAILED_VERIFICATION
from fullchip.cli.options import (
    Cell,
    Contours,
    Format,
    NoReuse,
    Out,
    Region,
    Scheduler,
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
)


def maskset(
    mask_set: Annotated[str, typer.Argument(metavar="SET.toml", help="A set file, or a shipped set such as logic45.")],
    out: Out,
    layout: Annotated[str | None, option("--layout", "FILE", "The layout, in place of the set file's.")] = None,
    cell: Cell = None,
    region: Region = None,
    tile: TileSide = None,
    settings: Annotated[list[str] | None, option("--set", "KEY=VALUE", "Change a key of every recipe.")] = None,
    format: Format = "oas",
    waivers: Annotated[str | None, option("--waivers", "FILE.toml", "The checks' hotspots that are accepted.")] = None,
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
    strict: Annotated[bool, typer.Option("--strict", help="Exit with status 3 if a layer or a check fails.")] = False,
) -> None:
    """Correct the layers of a mask set, and check them against each other.

    \b
    Example:
      fullchip maskset logic45 --layout chip.gds --out out/set
    """
    from fullchip.cli.display import print_set, watching
    from fullchip.recipe.files import parse_overrides

    with watching(run=out) as progress:
        result = fullchip.correct_mask_set(
            mask_set,
            out=out,
            layout=layout,
            cell=cell,
            region_um=None if region is None else parse_region(region),
            tile_um=tile,
            overrides=parse_overrides(settings or []),
            format=format,
            waivers=waivers,
            contours=contours,
            workers=workers,
            scheduler=scheduler,
            tls_ca_file=tls_ca_file,
            tls_cert=tls_cert,
            tls_key=tls_key,
            worker_memory_gb=worker_memory,
            store=store,
            store_endpoint=store_endpoint,
            reuse=not no_reuse,
            progress=progress,
        )
    print_set(result)
    raise typer.Exit(FAILED_VERIFICATION if strict and not result.passed else 0)

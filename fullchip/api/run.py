"""Correcting a layer, and verifying a given mask."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fullchip.api.inputs import Layout, takes_layouts
from fullchip.api.results import RunResult
from fullchip.chip.execution.resources import Resources
from fullchip.chip.stitch import MaskFormat
from fullchip.layout.objects.snapshot import Snapshot
from fullchip.layout.sources import KEEP, NO_ASSIST, Layers, Source
from fullchip.recipe.settings import Recipe
from fullchip.run.request import (
    Named,
    Region,
    Request,
    Tolerances,
    markers_of,
    resolve_recipe,
    resolve_stages,
    resolve_storage,
    resolve_waivers,
    sources_of,
    tolerance_markers,
    with_shifters,
)

if TYPE_CHECKING:
    from distributed import Client

    from fullchip.chip.stage import Stage


@takes_layouts(layout="layer")
def correct_layout(
    layout: Layout,
    *,
    layer: Layers | None = None,
    recipe: Recipe | str | Path,
    out: str | Path,
    cell: str | None = None,
    region_um: Region | None = None,
    tile_um: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    keep_layer: Layers | None = None,
    no_assist_layer: Layers | None = None,
    format: str = "oas",
    tolerance_layers: Tolerances | None = None,
    waivers: str | Path | None = None,
    contours: bool = False,
    workers: int | None = None,
    scheduler: "str | Path | Client | None" = None,
    tls_ca_file: str | Path | None = None,
    tls_cert: str | Path | None = None,
    tls_key: str | Path | None = None,
    worker_memory_gb: float | None = None,
    store: str | Path | None = None,
    store_endpoint: str | None = None,
    reuse: bool = True,
    stages: "Sequence[Stage]" = (),
    progress: Callable[[str, int, int], None] | None = None,
) -> RunResult:
    """Correct a layer such as "11/0", verify the mask, and write both to the folder `out`.

    `layout` is a file's path, a KLayout Layout, Cell or Region, a gdstk Library or Cell, shapely geometry, or a list of
    (n, 2) arrays in µm. Shapes in memory need no `layer` unless they have several.

    The arguments are the options of `fullchip run`, and `scheduler` may also be a `distributed.Client`. `progress` is
    called with a stage's name, the tiles done and the tiles in all. `stages` adds steps of your own to the graph.
    Raises `InputError` for bad input, and `IncompleteRunError` if the run stops before it is whole.
    """
    return run_request(correction_request(locals()), progress)


@takes_layouts(layout="layer", mask="mask_layer")
def verify_layout(
    layout: Layout,
    *,
    layer: Layers | None = None,
    mask: Layout,
    mask_layer: Layers | None = None,
    recipe: Recipe | str | Path,
    out: str | Path,
    shifter_layer: Layers | None = None,
    cell: str | None = None,
    region_um: Region | None = None,
    tile_um: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    tolerance_layers: Tolerances | None = None,
    waivers: str | Path | None = None,
    contours: bool = False,
    workers: int | None = None,
    scheduler: "str | Path | Client | None" = None,
    tls_ca_file: str | Path | None = None,
    tls_cert: str | Path | None = None,
    tls_key: str | Path | None = None,
    worker_memory_gb: float | None = None,
    store: str | Path | None = None,
    store_endpoint: str | None = None,
    reuse: bool = True,
    stages: "Sequence[Stage]" = (),
    progress: Callable[[str, int, int], None] | None = None,
) -> RunResult:
    """Verify any mask, exactly as it is drawn, against a layer. Otherwise like `correct_layout`."""
    return run_request(_verification_request(locals()), progress)


def correction_request(given: Mapping[str, Any]) -> Request:
    """From all the arguments of `correct_layout`, by name."""
    sources = sources_of(given["layout"], given["layer"], given["cell"], folder=Path(given["out"]))
    sources += markers_of(sources[0], {KEEP: given["keep_layer"], NO_ASSIST: given["no_assist_layer"]})
    settings = resolve_recipe(given["recipe"], given["overrides"], given["tile_um"])
    return _request(given, sources, settings, MaskFormat(given["format"], sources[0].layers[0][0]))


def _verification_request(given: Mapping[str, Any]) -> Request:
    settings = resolve_recipe(given["recipe"], given["overrides"], given["tile_um"])
    mask = given["mask"], given["mask_layer"]
    sources = sources_of(given["layout"], given["layer"], given["cell"], mask, Path(given["out"]))
    return _request(given, with_shifters(sources, given["shifter_layer"], settings[0]), settings, None)


def _request(
    given: Mapping[str, Any],
    sources: tuple[Source, ...],
    settings: tuple[Recipe, Path | None],
    output: MaskFormat | None,
) -> Request:
    cluster = ("workers", "scheduler", "tls_ca_file", "tls_cert", "tls_key", "worker_memory_gb")
    return Request(
        sources + tolerance_markers(sources[0], given["tolerance_layers"]),
        *settings,
        Path(given["out"]),
        output,
        given["region_um"],
        Resources(**{name: given[name] for name in cluster}),
        resolve_storage(given["store"], given["store_endpoint"]),
        given["reuse"],
        resolve_waivers(given["waivers"]),
        given["contours"],
        stages=resolve_stages(given["stages"], settings[0]),
        named=Named.of(given["recipe"], given["overrides"], given["waivers"]),
        snapshots=tuple(file for file in (given["layout"], given.get("mask")) if isinstance(file, Snapshot)),
    )


def run_request(request: Request, progress: Callable[[str, int, int], None] | None) -> RunResult:
    from fullchip.run.whole import execute

    metrics = execute([request], progress or (lambda stage, done, total: None))[0].metrics
    return RunResult(request.out, request.out / f"mask.{request.output.suffix}" if request.output else None, metrics)

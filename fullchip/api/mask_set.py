"""Correcting the layers of a mask set together, and reading its folder."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fullchip.api.inputs import Layout, takes_layouts
from fullchip.api.results import Judged, RunResult, open_run, place_to_draw, stored_in
from fullchip.api.views import PICTURE_PIXELS, View, square_nm, worst_place
from fullchip.chip.execution.resources import Resources
from fullchip.errors import InputError
from fullchip.run.folder import FORMAT_VERSION, METRICS, drawn_folder, holds_set
from fullchip.run.request import Region, Request, resolve_storage

if TYPE_CHECKING:
    from distributed import Client
    from PIL.Image import Image


@dataclass(frozen=True)
class SetResult(Judged):
    """A finished mask set. Its methods read the folder, and raise `InputError` if that is damaged."""

    folder: Path
    metrics: dict[str, Any] = field(repr=False)  # as in metrics.json

    def layers(self) -> dict[str, RunResult]:
        """The corrected layers' runs, by name."""
        return {name: open_run(self.folder / name) for name, one in self.metrics["layers"].items() if one["corrected"]}

    def draw(
        self, at_um: tuple[float, float] | None = None, out: str | Path | None = None, size_um: float = 2.0
    ) -> "Image":
        """A picture of all the layers' prints in a square, over each other. Otherwise like a run's `draw`."""
        from fullchip.litho.process import Process
        from fullchip.report.pictures import LAYER_COLOURS, layers_picture

        if at_um is None:
            at_um = worst_place(self.hotspots()) or place_to_draw(next(iter(self.layers().values())))
        view, recipes = View(at_um, size_um, out), {name: run.recipe() for name, run in self.layers().items()}
        names, first = list(self.metrics["layers"]), next(iter(recipes.values()))
        folders = (self.folder / name if name in recipes else drawn_folder(self.folder, name) for name in names)
        square, reach_nm = square_nm(at_um, size_um, first), max(one.model.reach_nm for one in recipes.values())
        places = [stored_in(folder).around(square, reach_nm) for folder in folders]
        processes = [Process.from_recipe(recipes[name]) if name in recipes else None for name in names]
        if (picture := layers_picture(places, processes, PICTURE_PIXELS)) is None:
            raise InputError(f"--at {at_um[0]:.10g},{at_um[1]:.10g}: no layer of the set has anything there")
        return view.finished(picture, dict(zip(names, cycle(LAYER_COLOURS))))

    def _repr_html_(self) -> str:
        from fullchip.report.notebook import result_html
        from fullchip.report.summary import set_table

        summary = set_table(self.metrics, {name: run.metrics for name, run in self.layers().items()})
        return result_html(f"Mask set in {self.folder}", summary, self.draw)


@takes_layouts(layout=None)
def correct_mask_set(
    mask_set: str | Path,
    *,
    out: str | Path,
    layout: Layout = None,
    cell: str | None = None,
    region_um: Region | None = None,
    tile_um: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    format: str = "oas",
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
    progress: Callable[[str, int, int], None] | None = None,
) -> SetResult:
    """Correct the layers of a set file or a shipped set, check them against each other, and write all to `out`.

    The arguments are the options of `fullchip maskset`. Otherwise it is like `correct_layout`, but that a stage's name
    starts with its layer's.
    """
    from fullchip.run.mask_set import execute_set
    from fullchip.run.set_request import SetOptions, resolve_set

    resources = Resources(workers, scheduler, tls_ca_file, tls_cert, tls_key, worker_memory_gb)
    storage = resolve_storage(store, store_endpoint)
    shared = partial(Request, region_um=region_um, resources=resources, storage=storage, reuse=reuse, contours=contours)
    waivers = None if waivers is None else Path(waivers)
    options = SetOptions(Path(out), layout, cell, tile_um, overrides or {}, format, waivers, shared)
    metrics = execute_set(resolve_set(mask_set, options), progress or (lambda stage, done, total: None))
    return SetResult(Path(out), metrics)


def open_mask_set(folder: str | Path) -> SetResult:
    """The finished set in a folder that `correct_mask_set` wrote, in this or an earlier version."""
    path = Path(folder)
    if not (holds_set(path) and (path / METRICS).is_file()):
        raise InputError(
            f"{folder} holds no finished mask set; give the --out folder of a `fullchip maskset` that ended"
        )
    try:
        result = SetResult(path, json.loads((path / METRICS).read_bytes()))
        if (version := result.metrics["format"]) > FORMAT_VERSION:
            raise InputError(f"{folder} has format {version}, newer than {FORMAT_VERSION}; upgrade fullchip")
        _ = result.passed, [(one["corrected"], one["layer"]) for one in result.metrics["layers"].values()]
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path / METRICS} is damaged; repeat the run to restore it") from None
    return result

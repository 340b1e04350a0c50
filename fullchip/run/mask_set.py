"""A mask set's run: its layers go through one flow, and its folder gets one verdict, report and marker file."""

import hashlib
import json
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle
from typing import Any

from PIL.Image import Image

from fullchip.arrays import Floats
from fullchip.chip.stages.checks import check_results
from fullchip.errors import InputError
from fullchip.layout.sources import layers_text
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.litho.process import Process
from fullchip.recipe.checks import Check
from fullchip.report.html import write_set_report
from fullchip.report.klayout import write_for_klayout
from fullchip.report.pictures import LAYER_COLOURS, layers_picture
from fullchip.report.plots import write_csv
from fullchip.report.review import Head, Listing, SetReview, ranked
from fullchip.run.folder import MARK, METRICS, SET_COMMAND, RunFolder, claimed
from fullchip.run.outputs import HOTSPOT_COLUMNS, Finished, hotspot_row, shown_layers
from fullchip.run.progress import Progress
from fullchip.run.review import (
    CONTEXT_NM,
    PICTURE_PIXELS,
    file_text,
    in_their_cells,
    listing_of,
    recipe_words,
    waiver_uses,
)
from fullchip.run.set_request import SetRequest
from fullchip.run.whole import execute
from fullchip.verify.layers.sums import CheckResult
from fullchip.version import __version__

METRICS_FORMAT = 1

_VIEW_NM = 500  # scaled
_PICTURES = 5, 40  # at most: of each check in a small run, and of all checks together in a large one


def execute_set(request: SetRequest, progress: Progress) -> dict[str, Any]:
    """Fill the set's folder and its layers', and give the set's metrics."""
    inputs = [request.layers[0].sources[0].path]
    with (
        claimed(request.out, SET_COMMAND, inputs) as folder,
        folder.keeping(request.snapshots, request.out, inputs),
        folder.earlier_status_hidden(back_after=InputError),
    ):
        execute(request.layers, progress, overall := _SetOutputs(request, folder))
        names = {layer.out.name for layer in request.layers}
        for left in sorted(mark.parent.name for mark in folder.path.glob(f"[!.]*/{MARK}")):
            if left not in names:
                folder.announce(f"{request.out / left} is left from an earlier run, and is no part of this set")
        folder.log("Done")
    return overall.metrics


class _SetOutputs:
    def __init__(self, request: SetRequest, folder: RunFolder) -> None:
        self._request, self._folder, self.metrics = request, folder, dict[str, Any]()

    def start(self) -> RunFolder:
        file = self._request.file
        self._folder.log(f"fullchip {__version__} {SET_COMMAND} {file}; each layer's folder has its own log")
        return self._folder

    def write(self, finished: Sequence[Finished]) -> None:
        request, scratch, layers = self._request, self._folder.scratch, {one.request.name: one for one in finished}
        sums = {name: one.done.sums for name, one in layers.items()}
        results = check_results(request.checks, sums, request.layers[0].recipe, request.waivers)
        self.metrics = _metrics(layers, results, len(request.waivers))
        for number in self.metrics["verdict"]["unused_waivers"]:
            self._folder.announce(f"Waiver {number} accepts no hotspot: {request.waivers[number - 1].reason}")
        hotspots, listings = list[tuple[str, Hotspot]](), []
        for check, result in zip(request.checks, results, strict=True):
            spots, listing = _reviewed(check, result, layers, request)
            hotspots += [("+".join(check.layers), spot) for spot in spots]
            listings.append(listing)
        hotspots += [(name, spot) for name, one in layers.items() for spot in one.hotspots if spot.severity != "note"]
        rows = ({**hotspot_row(spot), "layer": name} for name, spot in hotspots)
        write_csv(scratch / "hotspots.csv", rows, (*HOTSPOT_COLUMNS, "layer"), digits=10)

        shown = [
            part._replace(label=f"{layer.name} {part.label or part.name}")
            for layer in request.layers
            for part in shown_layers(layer)
        ]
        markers = (spot._replace(kind=f"{name} {spot.kind}") for name, spot in hotspots)
        command = write_for_klayout(scratch, request.out, shown, markers, finished[0].chip.read.inputs[0].cell)
        corrected = {name: one.review for name, one in layers.items() if one.review}
        waivers = waiver_uses(request.waivers, [result.register for result in results])
        review = SetReview(_head(request, finished, command), self.metrics, corrected, listings, waivers)
        write_set_report(scratch / "report.html", review)
        (scratch / METRICS).write_text(json.dumps(self.metrics, indent=2, allow_nan=False) + "\n")

    @contextmanager
    def publishing(self) -> Iterator[None]:
        """The earlier verdict goes before the first layer changes, and the new one comes last."""
        (self._folder.path / METRICS).unlink(missing_ok=True)
        yield
        self._folder.move_results_in()


def _metrics(layers: Mapping[str, Finished], results: Sequence[CheckResult], waivers: int) -> dict[str, Any]:
    corrected = [one.metrics for one in layers.values() if not one.request.is_drawn]
    checks, seconds = [result.metrics for result in results], Counter[str]()
    for layer in layers.values():
        seconds.update(layer.metrics["cpu_seconds"])
    verdict = {
        "layers_passed": all(metrics["verdict"]["passed"] for metrics in corrected),
        "checks_passed": all(check["passed"] for check in checks),
    }
    unused = [n + 1 for n in range(waivers) if not any(result.register.counts[:, n].any() for result in results)]
    return {
        "format": METRICS_FORMAT,
        "verdict": {"passed": all(verdict.values()), **verdict, "unused_waivers": unused},
        "layers": {name: _layer_metrics(layer) for name, layer in layers.items()},
        "checks": checks,
        "region_um": corrected[0]["region_um"],
        "partial": any(metrics["partial"] for metrics in corrected),
        "cpu_seconds": {stage: round(spent, 3) for stage, spent in seconds.items()},
    }


def _layer_metrics(layer: Finished) -> dict[str, Any]:
    """The hash tells whether the layer's folder still holds the run that the checks judged."""
    drawn = {"layer": layers_text(layer.request.sources[0].layers), "corrected": not layer.request.is_drawn}
    if layer.request.is_drawn:
        return drawn
    digest = hashlib.sha256((layer.folder.scratch / METRICS).read_bytes()).hexdigest()
    return drawn | {
        "passed": layer.metrics["verdict"]["passed"],
        "tiles": layer.metrics["tiles"],
        "metrics_sha256": digest,
    }


def _head(request: SetRequest, finished: Sequence[Finished], klayout_command: str) -> Head:
    target, made = finished[0].chip.read.inputs[0], [(one, one.output) for one in request.layers if one.output]
    masks = ", ".join(f"{layer.name}/mask.{output.suffix}" for layer, output in made)
    facts = {
        "Layout": file_text(target, f"cell {target.cell}"),
        "Set file": str(request.file),
        "Masks": f"{masks}, which this run made in the folder {request.out}",
        "Recipes": "\n".join(f"{layer.name}: {recipe_words(layer)}" for layer, _ in made),
        **({"Waivers": str(request.waiver_file)} if request.waiver_file else {}),
    }
    title, command = f"{target.source.path.name}, mask set {request.file.stem}", request.layers[0].named.set_command
    return Head(title, request.description, facts, command, shlex.quote(str(request.out)), klayout_command)


def _reviewed(
    check: Check, result: CheckResult, layers: Mapping[str, Finished], request: SetRequest
) -> tuple[list[Hotspot], Listing]:
    """A check's hotspots with their cells, and what the report shows of them."""
    involved = [layers[name] for name in check.layers]
    groups = ranked(result.register.described_groups(request.layers[0].recipe, request.waivers))
    read, scale = involved[0].chip.read, max(layer.request.recipe.scale for layer in involved)
    named = in_their_cells([*result.hotspots, *(g.worst for g in groups)], read.inputs[0].cell, involved[0].cells_at)
    processes = [None if layer.request.is_drawn else Process.from_recipe(layer.request.recipe) for layer in involved]

    def draw(view_nm: Floats) -> Image | None:
        places = [layer.stored.around(view_nm, CONTEXT_NM * scale) for layer in involved]
        return layers_picture(places, processes, PICTURE_PIXELS)

    groups = [group._replace(worst=named[group.worst]) for group in groups]
    pictures = _PICTURES[0], max(_PICTURES[0], _PICTURES[1] // len(request.checks))
    listing = listing_of(groups, result.register, draw, _VIEW_NM * scale, len(read.tiles), pictures)
    key = dict(zip(check.layers, cycle(LAYER_COLOURS)))
    return [named[hotspot] for hotspot in result.hotspots], replace(listing, key=key, title=str(check))

"""The report of a run or of a mask set: one HTML file that needs no network and no script."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from PIL.Image import Image

from fullchip.arrays import Floats
from fullchip.cache import cache_folder
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.recipe.files import recipe_text
from fullchip.recipe.settings import Recipe
from fullchip.report import charts
from fullchip.report.pictures import LAYER_COLOURS, RAMP, key_colours, map_picture, png
from fullchip.report.summary import (
    Metrics,
    between_row,
    check_rows,
    label,
    layer_rows,
    print_rows,
    region_text,
    run_rows,
)
from fullchip.verify.hotspots.register import Group

_GROUPS_SHOWN = 300
_PLACES_SHOWN = 5  # of each quantity; the marker file holds the rest
_MAPS = {
    "epe_nm": "Greatest EPE (nm)",
    "pv_band_nm": "Widest PV band (nm)",
    "dof_nm": "Least DOF (nm)",
    "meef": "Greatest MEEF",
    "shots_per_um2": "Shots per µm²",
}


@dataclass(frozen=True)
class Review:
    """What a report shows besides the metrics."""

    title: str
    groups: Sequence[Group] = ()  # in the order of `ranked`
    unlisted: int = 0  # hotspots in other groups
    worst: Sequence[Hotspot] = ()  # places of each quantity
    pictures: Mapping[Hotspot, Image] = field(default_factory=dict)
    maps: Mapping[str, Floats] = field(default_factory=dict)
    klayout_command: str = ""


@dataclass(frozen=True)
class CheckReview:
    """A check between layers."""

    title: str
    layers: Sequence[str]
    hotspots: Sequence[Hotspot]  # the worst first
    pictures: Mapping[Hotspot, Image]


@dataclass(frozen=True)
class SetReview:
    """What a mask set's report shows besides the metrics."""

    title: str
    description: str
    layers: Mapping[str, Metrics]  # of the corrected ones
    checks: Sequence[CheckReview]
    klayout_command: str


def ranked(groups: Sequence[Group]) -> list[Group]:
    """Those that a report lists: by severity, with the kinds taking turns so that a rare one is not buried."""
    turns: dict[tuple[str, str], int] = {}
    keys = []
    for marker, _ in groups:
        turns[marker.severity, marker.kind] = turn = turns.get((marker.severity, marker.kind), 0) + 1
        keys.append((("fault", "limit", "warning", "waived").index(marker.severity), turn))
    shown: dict[bool, list[int]] = {False: [], True: []}  # the waived have rows of their own
    for number in sorted(range(len(groups)), key=lambda number: keys[number][::-1]):
        shown[groups[number].worst.severity == "waived"].append(number)
    kept = [number for numbers in shown.values() for number in numbers[:_GROUPS_SHOWN]]
    return [groups[number] for number in sorted(kept, key=keys.__getitem__)]


def write_report(path: Path | str, metrics: Metrics, review: Review, recipe: Recipe) -> None:
    places: dict[str, list[Hotspot]] = {}
    for marker in review.worst:
        places.setdefault(marker.kind, []).append(marker)
    histograms = [
        charts.histogram(label(key), bars["edges"], bars["counts"])
        for key, bars in metrics["histograms"].items()
        if bars["counts"]
    ]
    _write_page(
        path,
        "report.html.jinja",
        review=review,
        description=recipe.description,
        verdict=metrics["verdict"],
        region=region_text(metrics),
        checks=check_rows(metrics),
        faults=metrics["faults"],
        print_rows=print_rows(metrics),
        run_rows=run_rows(metrics),
        maps=[_map(key, review.maps) for key in _MAPS if np.isfinite(review.maps.get(key, [])).any()],
        clusters=metrics.get("dsa", {}).get("clusters", []),
        histograms=histograms,
        convergence=charts.convergence(metrics["convergence_nm"]) if metrics.get("convergence_nm") else None,
        frame=(charts.LEFT, charts.RIGHT, charts.TOP, charts.BOTTOM),
        seconds=metrics["cpu_seconds"],
        places={kind: markers[:_PLACES_SHOWN] for kind, markers in places.items()},
        colours=key_colours(recipe.split.masks),
        recipe=recipe_text(recipe),
    )


def write_set_report(path: Path, metrics: Metrics, review: SetReview) -> None:
    _write_page(
        path,
        "mask_set.html.jinja",
        review=review,
        verdict=metrics["verdict"],
        region=region_text(metrics),
        layers=layer_rows(metrics, review.layers),
        checks=list(zip(map(between_row, metrics["checks"]), review.checks, strict=True)),
        colours=LAYER_COLOURS,
        seconds=metrics["cpu_seconds"],
    )


def _write_page(path: Path | str, template: str, **values: object) -> None:
    environment = Environment(
        loader=PackageLoader("fullchip.report", "."),
        bytecode_cache=FileSystemBytecodeCache(str(cache_folder())),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"inline": _inline, "count": "{:,}".format}
    page = environment.get_template(template).render(ramp=", ".join(RAMP), **values)
    Path(path).write_text(page, encoding="utf-8", errors="backslashreplace")  # a file's name need not be Unicode


def _map(key: str, maps: Mapping[str, Floats]) -> dict[str, Any]:
    least, most = float(np.nanmin(maps[key])), float(np.nanmax(maps[key]))
    best, worst = (most, least) if key == "dof_nm" else (least, most)
    return {"title": _MAPS[key], "picture": map_picture(maps[key], best, worst), "best": best, "worst": worst}


def _inline(picture: Image) -> str:
    return "data:image/png;base64," + base64.b64encode(png(picture)).decode()

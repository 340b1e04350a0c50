"""The report of a run or of a mask set: one HTML file that needs no other, and no network."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from PIL.Image import Image

from fullchip.cache import cache_folder
from fullchip.recipe.files import recipe_text
from fullchip.recipe.waivers import FORMAT_VERSION, CentreWaiver
from fullchip.report import charts, maps
from fullchip.report.pictures import png
from fullchip.report.review import SEVERITIES, Listing, Review, SetReview, View, WaiverUse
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
from fullchip.version import __version__

_WORDS = {  # a kind or a stage that is not here is named by its key's words
    "extra": "Extra print",
    "missing": "Missing print",
    "bridged": "Bridge",
    "broken": "Break",
    "epe_limit": "EPE beyond its limit",
    "outline_limit": "Outline beyond its limit",
    "pv_band_limit": "PV band beyond its limit",
    "dof_limit": "DOF below its limit",
    "gate_cd": "Gate length",
    "worst_epe": "Greatest EPE",
    "worst_pv_band": "Widest PV band",
    "worst_dof": "Least DOF",
    "worst_meef": "Greatest MEEF",
    "worst_space": "Narrowest space",
    "worst_tip_gap": "Narrowest tip-to-tip gap",
    "ilt": "ILT",
    "dsa": "DSA",
    "altpsm": "Phase shift",
}


def write_report(path: Path | str, review: Review) -> None:
    metrics = review.metrics
    histograms = [
        charts.histogram(label(key), bars["edges"], bars["counts"])
        for key, bars in metrics["histograms"].items()
        if bars["counts"]
    ]
    _write_page(
        path,
        "report.html.jinja",
        review,
        data=_data([review.listing], review),
        maps=maps.maps_of(review),
        waivers={"": review.waivers},
        rests_on=_rests_on_waivers(metrics),
        checks=check_rows(metrics),
        print_rows=print_rows(metrics),
        run_rows=run_rows(metrics),
        clusters=metrics.get("dsa", {}).get("clusters", []),
        histograms=histograms,
        convergence=charts.convergence(metrics["convergence_nm"]) if metrics.get("convergence_nm") else None,
        frame=(charts.LEFT, charts.RIGHT, charts.TOP, charts.BOTTOM),
        recipe=recipe_text(review.recipe),
    )


def write_set_report(path: Path, review: SetReview) -> None:
    metrics, layers = review.metrics, review.layers
    checks: list[dict[str, Any]] = [
        between_row(row) | {"title": one.title} for row, one in zip(metrics["checks"], review.checks, strict=True)
    ]
    reports = {name: f"./{quote(name)}/report.html" for name in layers}
    links = {name: {"report": reports[name], "rows": _marked_rows(one.listing)} for name, one in layers.items()}
    _write_page(
        path,
        "mask_set.html.jinja",
        review,
        data=_data(review.checks, review) | {"layers": links},
        maps=maps.maps_of_set(review),
        waivers={"the checks": review.waivers} | {f"layer {name}": one.waivers for name, one in layers.items()},
        rests_on=sum(row["waived"] for row in checks) + sum(_rests_on_waivers(one.metrics) for one in layers.values()),
        layers=layer_rows(metrics, {name: one.metrics for name, one in layers.items()}),
        waived={name: sum(use.accepted for use in one.waivers) for name, one in layers.items()},
        reports=reports,
        checks=checks,
    )


def _write_page(path: Path | str, template: str, review: Review | SetReview, **values: object) -> None:
    environment = Environment(
        loader=PackageLoader("fullchip.report", "."),
        bytecode_cache=FileSystemBytecodeCache(str(cache_folder())),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"inline": _inline, "count": "{:,}".format, "words": _words, "counted": _counted}
    environment.filters["rough"] = lambda value: f"{float(f'{value:.3g}'):,.10g}"
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    facts = {
        **review.head.facts,
        "Region": region_text(review.metrics) or "The whole cell",
        "Version": f"fullchip {__version__}",
        "Date": f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
    }
    shared = {"head": review.head, "metrics": review.metrics, "facts": facts, "room": maps, "severities": SEVERITIES}
    page = environment.get_template(template).render(**shared, **values)
    Path(path).write_text(page, encoding="utf-8", errors="backslashreplace")  # a file's name need not be Unicode


def _rests_on_waivers(metrics: Metrics) -> int:
    """The waived hotspots of the checks that would fail without them."""
    return sum(
        check["waived"]
        for name, check in metrics["verdict"]["checks"].items()
        if check["hotspots"] + check["waived"] > (check["limit"] if name == "faults" else 0)
    )


def _data(listings: Sequence[Listing], review: Review | SetReview) -> dict[str, Any]:
    """What the page's script works on."""
    views = {id(view): view for listing in listings for view in listing.views.values()}
    numbers = {identity: number for number, identity in enumerate(views)}
    rows = [
        {
            "listing": number,
            "kind": worst.kind,
            "severity": worst.severity,
            "note": worst.note,
            "pattern": worst.pattern,
            "cell": worst.cell,
            "box": _rounded(worst.box_um),
            "copies": copies,
            "badness": round(badness, 3),
            "marks": [_rounded(mark) for mark in marks_um],
        }
        | ({"view": numbers[id(listing.views[worst])]} if worst in listing.views else {})
        | ({"cycle": worst.cycle_um} if worst.cycle_um else {})
        for number, listing in enumerate(listings)
        for worst, copies, badness, marks_um in listing.groups
    ]
    return {
        "rows": rows,
        "views": list(map(_view, views.values())),
        "listings": [{"title": one.title, "key": one.key, "unlisted": one.unlisted} for one in listings],
        "kinds": {group.worst.kind: _words(group.worst.kind) for listing in listings for group in listing.groups},
        "severities": SEVERITIES,
        "waivers": _waiver_file(review.waivers),
    }


def _marked_rows(listing: Listing) -> list[dict[str, Any]]:
    """Enough of a layer's hotspots to mark them on the set's page, and to link to them."""
    return [
        {"number": number, "words": _words(worst.kind), "severity": worst.severity, "marks": [*map(_rounded, marks_um)]}
        | ({"view": None} if worst in listing.views else {})
        for number, (worst, _, _, marks_um) in enumerate(listing.groups)
        if marks_um
    ]


def _view(view: View) -> dict[str, Any]:
    return {"picture": _inline(view.picture), "centre": view.centre_um, "side": view.side_um}


def _waiver_file(uses: Sequence[WaiverUse]) -> Mapping[str, Any]:
    """In the format that they came in, which decides what their boxes accept."""
    version = 1 if any(isinstance(use.waiver, CentreWaiver) for use in uses) else FORMAT_VERSION
    return {"format": version, "kept": [use.waiver.model_dump(exclude_none=True) for use in uses]}


def _rounded(lengths_um: Iterable[float]) -> list[float]:
    return [round(length, 4) for length in lengths_um]


def _words(key: str) -> str:
    return _WORDS.get(key) or key[:1].upper() + key[1:].replace("_", " ")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _inline(picture: Image) -> str:
    return "data:image/png;base64," + base64.b64encode(png(picture)).decode()

"""The report of a run: one HTML file that needs no network and no script."""

from collections.abc import Iterable
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from fullchip.layout.markers import Marker
from fullchip.recipe.files import recipe_text
from fullchip.recipe.settings import Recipe
from fullchip.report import charts
from fullchip.report.figures import Metrics, label, print_rows, run_rows

_PLACES_SHOWN = 10  # of each kind; the marker file holds the rest


def write_report(path: Path | str, title: str, metrics: Metrics, hotspots: Iterable[Marker], recipe: Recipe) -> None:
    places: dict[str, list[Marker]] = {}
    for marker in hotspots:
        places.setdefault(marker.kind, []).append(marker)
    histograms = [
        charts.histogram(label(key), bars["edges"], bars["counts"])
        for key, bars in metrics["histograms"].items()
        if bars["counts"]
    ]
    environment = Environment(
        loader=PackageLoader("fullchip.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html.jinja").render(
        title=title,
        description=recipe.description,
        faults=metrics["faults"],
        print_rows=print_rows(metrics),
        run_rows=run_rows(metrics),
        histograms=histograms,
        convergence=charts.convergence(metrics["convergence_nm"]) if metrics.get("convergence_nm") else None,
        frame=(charts.LEFT, charts.RIGHT, charts.TOP, charts.BOTTOM),
        seconds=metrics["cpu_seconds"],
        places={kind: markers[:_PLACES_SHOWN] for kind, markers in places.items()},
        recipe=recipe_text(recipe),
    )
    Path(path).write_text(page, encoding="utf-8", errors="backslashreplace")  # a file's name need not be Unicode

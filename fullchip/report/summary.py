"""A run's metrics in words, for the HTML report and for the table that a run prints when it ends."""

from collections.abc import Iterator, Mapping
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

Metrics = Mapping[str, Any]

NAMES = {
    "epe_nm": "EPE",
    "line_end_epe_nm": "EPE at line ends",
    "resist_epe_nm": "Resist edge",
    "etch_bias_nm": "Etch bias",
    "outline_error_nm": "Outline error",
    "pv_band_nm": "PV band",
    "dof_nm": "Depth of focus",
    "meef": "MEEF",
    "nils": "NILS",
    "contrast": "Contrast",
    "space_nm": "Narrow spaces",
    "tip_gap_nm": "Tip-to-tip gaps",
}
_BETWEEN_LIMITS = {
    "least": "at least {:.1%}",
    "least_nm": "at least {:g} nm",
    "most_nm": "at most {:g} nm",
    "most_spread_nm": "spread at most {:g} nm",
    "overlay_nm": "under {:g} nm of overlay",
}


def label(key: str) -> str:
    return NAMES[key] + (" (nm)" if key.endswith("_nm") else "")


def print_rows(metrics: Metrics) -> list[tuple[str, list[tuple[str, str]]]]:
    """Each measured quantity with its named figures, of which it has none if nothing was sampled."""
    rows = []
    for key in filter(metrics.__contains__, NAMES):
        digits = 0 if key == "dof_nm" else 2
        shown = {name: value for name, value in metrics[key].items() if value is not None and name != "count"}
        figures = [
            (name.replace("error_", "Δ"), f"{at_least(metrics, key, name)}{value:z.{digits}f}")
            for name, value in shown.items()
        ]
        rows.append((label(key), figures))
    return rows


def check_rows(metrics: Metrics) -> list[dict[str, Any]]:
    """Each check of the verdict, with its name, its limit and the chip's worst value in words."""
    faults, dof = (
        sum(metrics["faults"].values()),
        at_least(metrics, "dof_nm", "min") + _nm(metrics["dof_nm"]["min"], 0),
    )
    epe, outline, band = (
        at_least(metrics, key, "max") + _nm(metrics.get(key, {}).get("max"), 2)
        for key in ("epe_nm", "outline_error_nm", "pv_band_nm")
    )
    at_most = "at most {:g} nm" + " beyond its tolerance" * bool(metrics["tolerances"])
    words = {
        "faults": ("Faults", "at most {:,}", f"{faults:,}"),
        "epe_nm": ("EPE", at_most, epe),
        "outline_nm": ("Outline", at_most, outline),
        "pv_band_nm": ("PV band", "at most {:g} nm", band),
        "dof_nm": ("DOF", "at least {:g} nm", dof),
    }
    return [
        check | {"name": words[key][0], "limit": words[key][1].format(check["limit"]), "worst": words[key][2]}
        for key, check in metrics["verdict"]["checks"].items()
    ]


def region_text(metrics: Metrics) -> str:
    """What a `--region` run covers. Empty for any other."""
    if not metrics.get("region_um"):
        return ""
    sides = ",".join(f"{side:.10g}" for side in metrics["region_um"])
    return f"{sides} µm" + (" only, not the whole layer" if metrics["partial"] else ", which holds the whole layer")


def run_rows(metrics: Metrics) -> list[tuple[str, str]]:
    """What was measured, and what it cost."""
    tiles, writing = metrics["tiles"], metrics["writing"]
    roles = [f"{count:,} {role}" for role, count in metrics["shots_by_role"].items() if count]
    return [
        ("Area", f"{metrics['area_um2']:,.1f} µm²"),
        ("PV band area", f"{metrics['pv_band_area_um2']:,.3f} µm²"),
        ("Sites, gauges", f"{metrics['sites']:,} and {metrics['gauges']:,}"),
        ("Assists that print", f"{metrics['printed_assists']:,}"),
        *_method_rows(metrics),
        ("Shots", f"{metrics['shots']:,}" + (f" ({', '.join(roles)})" if len(roles) > 1 else "")),
        ("Slivers", f"{writing['slivers']:,}"),
        *_complexity_rows(metrics),
        ("Writer's data, time", f"{writing['data_bytes'] / 1e6:,.2f} MB, {writing['seconds']:,.3g} s"),
        ("Tiles", f"{tiles['total']:,} ({tiles['computed']:,} computed, {tiles['reused']:,} reused)"),
        ("Convolutions", f"{metrics['convolutions']:,}"),
        ("CPU time", f"{sum(metrics['cpu_seconds'].values()):,.1f} s"),
    ]


def _complexity_rows(metrics: Metrics) -> Iterator[tuple[str, str]]:
    if "vertices" not in metrics:  # a run of release 1
        return
    jogs, assists = metrics["jogs"], metrics["assists"]
    yield "Vertices", f"{metrics['vertices']:,}"
    yield "Jogs", "{count:,}; {per_um2:,.1f} a µm², least {least_nm:g} nm".format(**jogs) if jogs["count"] else "none"
    if assists["count"]:
        median = "≥" * assists["median_is_capped"] + f"{assists['median_length_nm']:,.0f} nm"
        yield "Assists", f"{assists['count']:,}; {assists['length_um']:,.1f} µm in all, median {median}"
        yield (
            "Long bars",
            "{long_bar_share:.0%} of that length, in bars of {long_bar_nm:.0f} nm or more".format(**assists),
        )


def _method_rows(metrics: Metrics) -> Iterator[tuple[str, str]]:
    if gaps := metrics.get("closed_gaps"):
        yield "Hairline gaps", f"{gaps:,} closed; see the closed_gap hotspots"
    if (outline := metrics.get("outline")) and outline["length_um"]:
        shares = "{measured_share:.1%} of {length_um:,.1f} µm; {site_share:.1%} by sites"
        yield "Outline measured", shares.format(**outline)
    for row in metrics["tolerances"]:
        name = f"Tolerance −{row['inner_nm']:g}, +{row['outer_nm']:g} nm"
        yield name, f"{row['outside']:,} of {row['sites']:,} sites outside; EPE rms {row['epe_rms_nm']:.2f} nm"
    if "repair" in metrics:
        yield "Repairs", f"{metrics['repair']['kept']:,} kept of {metrics['repair']['tried']:,}"
    if (dsa := metrics.get("dsa")) and dsa["guides"]:
        errors, share = dsa["contact_error_nm"], dsa["share_out_of_tolerance"]
        yield "Guides", f"{dsa['guides']:,} of {dsa['distinct_clusters']:,} forms; {share:.1%} out of tolerance"
        yield "Contacts", f"{dsa['contacts']:,}; {dsa['contacts_out_of_tolerance']:,} out of tolerance"
        yield "Contact error (nm)", "rms {rms:.2f}, max {max:.2f}, at corners {max_at_corners:.2f}".format(**errors)
    if split := metrics.get("split"):
        yield "Masks", f"{split['masks']}, with {', '.join(f'{x:.0%}' for x in split['area_shares'])} of the area"
        yield "Split", f"{split['shapes']:,} shapes, {split['stitches']:,} stitches, {split['conflicts']:,} conflicts"
    if "phase_conflicts" in metrics:
        yield "Phase conflicts", f"{metrics['phase_conflicts']:,}"


def at_least(metrics: Metrics, key: str, name: str) -> str:
    """The sign before a figure that a search has cut short."""
    return "≥" * (name in metrics.get("capped", {}).get(key, ()))


def _nm(length: float | None, digits: int) -> str:
    return "none measured" if length is None else f"{length:.{digits}f} nm"


def summary_table(metrics: Metrics) -> Table:
    table = _plain_table()
    for name, figures in print_rows(metrics):
        table.add_row(name, _figures_text(figures) or Text("none measured", "dim"))
    faults = ", ".join(f"{count:,} {kind}" for kind, count in metrics["faults"].items() if count)
    table.add_row("Faults", Text(faults, "bold red") if faults else Text("none", "green"), end_section=True)
    for row in run_rows(metrics):
        table.add_row(*row)
    missed = _missed(metrics)
    waived = sum(row["waived"] for row in check_rows(metrics))
    verdict = Text(f"fails on {missed}", "bold red") if missed else Text("passes", "bold green")
    table.add_section()
    if region := region_text(metrics):
        table.add_row("Region", Text(region, "bold"))
    table.add_row("Verdict", verdict + (f"; {waived:,} waived" if waived else ""))
    return table


def layer_rows(metrics: Metrics, corrected: Mapping[str, Metrics]) -> list[dict[str, Any]]:
    """Each layer of a mask set in a few words, from the set's metrics and the corrected layers' own."""
    rows = []
    for name, layer in metrics["layers"].items():
        found = "taken as drawn"
        if own := corrected.get(name):
            tiles = "{computed:,} of {total:,} tiles computed".format(**own["tiles"])
            found = f"EPE rms {_nm(own['epe_nm']['rms'], 2)}; {tiles}"
            found += f"; fails on {missed}" if (missed := _missed(own)) else ""
        rows.append({"name": name, "layer": layer["layer"], "found": found, "passed": layer.get("passed")})
    return rows


def between_row(check: Metrics) -> dict[str, Any]:
    """A check between layers, with its limits and its worst value in words."""
    amount = "{:.1%}" if check["kind"] == "coverage" else "{:.1f} nm"
    limits = [words.format(check[key]) for key, words in _BETWEEN_LIMITS.items() if check.get(key) is not None]
    worst = "none measured" if check["worst"] is None else amount.format(check["worst"])
    return {**check, "limit": ", ".join(limits), "worst": worst}


def set_table(metrics: Metrics, corrected: Mapping[str, Metrics]) -> Table:
    table = _plain_table()
    for row in layer_rows(metrics, corrected):
        table.add_row(Text(f"{row['name']} {row['layer']}"), _outcome(row["passed"]) + row["found"])
    table.add_section()
    for row in map(between_row, metrics["checks"]):
        others = row["by"] if isinstance(row["by"], str) else ", ".join(row["by"])
        found = "{failing:,} of {count:,} failing; worst {worst}" + "; {waived:,} waived" * bool(row["waived"])
        found = found.format(**row) if row["count"] else "none measured"
        table.add_row(Text(f"{row['kind']} {row['of']}: {others}"), _outcome(row["passed"]) + found)
    table.add_section()
    if region := region_text(metrics):
        table.add_row("Region", Text(region, "bold"))
    table.add_row("CPU time", f"{sum(metrics['cpu_seconds'].values()):,.1f} s")
    table.add_row("Verdict", _outcome(metrics["verdict"]["passed"]))
    return table


def _plain_table() -> Table:
    table = Table(box=box.ROUNDED, show_header=False)
    table.add_column(style="bold", no_wrap=True)
    table.add_column()
    return table


def _outcome(passed: bool | None) -> Text:
    return (
        Text() if passed is None else Text.assemble(("passes  ", "bold green") if passed else ("fails   ", "bold red"))
    )


def _missed(metrics: Metrics) -> str:
    return ", ".join(f"{row['name']} ({_misses(row)})" for row in check_rows(metrics) if not row["passed"])


def _misses(check: Mapping[str, Any]) -> str:
    return f"{check['hotspots']:,}" if check["hotspots"] else "none measured"


def _figures_text(figures: list[tuple[str, str]]) -> Text:
    return Text("  ").join(Text.assemble((f"{name} ", "dim"), value) for name, value in figures)

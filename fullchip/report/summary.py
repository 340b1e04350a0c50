"""The table that a run prints when it ends."""

from rich import box
from rich.table import Table
from rich.text import Text

from fullchip.report.figures import Metrics, check_rows, print_rows, run_rows


def summary_table(metrics: Metrics) -> Table:
    table = Table(box=box.ROUNDED, show_header=False)
    table.add_column(style="bold", no_wrap=True)
    table.add_column()
    for name, figures in print_rows(metrics):
        table.add_row(name, _figures_text(figures) or Text("none measured", "dim"))
    faults = ", ".join(f"{count:,} {kind}" for kind, count in metrics["faults"].items() if count)
    table.add_row("Faults", Text(faults, "bold red") if faults else Text("none", "green"), end_section=True)
    for row in run_rows(metrics):
        table.add_row(*row)
    missed = ", ".join(f"{row['name']} ({row['hotspots']:,})" for row in check_rows(metrics) if not row["passed"])
    waived = sum(row["waived"] for row in check_rows(metrics))
    verdict = Text(f"fails on {missed}", "bold red") if missed else Text("passes", "bold green")
    table.add_section()
    table.add_row("Verdict", verdict + (f"; {waived:,} waived" if waived else ""))
    return table


def _figures_text(figures: list[tuple[str, str]]) -> Text:
    return Text("  ").join(Text.assemble((f"{name} ", "dim"), value) for name, value in figures)

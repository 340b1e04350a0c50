"""The speed table: CPU of whole commands, all processes counted, in FFT units.

    FULLCHIP_DATA=... python benchmarks/speed.py            every row; about 20 minutes
    python benchmarks/speed.py help clip cold               only these

Run it on an idle machine.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from measure import Measurement, measure

from fullchip.layout.synthetic.chip import generate_layout

CLIP_UM = 5
NO_ASSISTS = ("--set", "assist.enabled=false")
RECIPES = {"11/0": "arfi-metal", "10/0": "arfi-via"}

Row = tuple[str, str]  # measure, result


@dataclass(frozen=True)
class Bench:
    folder: Path
    chip: Path
    region: str | None
    keep: Path | None

    @cache  # noqa: B019 (one bench a process)
    def chip_run(self, layer: str, workers: int, *options: str) -> Measurement:
        self.clip_run(layer, self.folder / "cache")  # fills the caches
        region = ("--region", self.region) if self.region else ()
        options = ("--workers", str(workers), *region, *options)
        run = self._run(self.chip, layer, self.folder / "cache", *options)
        print(f"{self.chip.name} {layer} {' '.join(options)}\n{run.breakdown()}\n", flush=True)
        return run

    def clip_run(self, layer: str, caches: Path) -> Measurement:
        return self._run(self.folder / "clip.oas", layer, caches)

    def _run(self, layout: Path, layer: str, caches: Path, *options: str) -> Measurement:
        out = tempfile.mkdtemp(prefix=f"{layout.stem}-{layer.replace('/', '-')}-", dir=self.keep or self.folder)
        arguments = ["run", str(layout), "--layer", layer, "--recipe", RECIPES[layer], "--out", out, *options]
        return measure(arguments, caches, Path(out))


def plain(bench: Bench) -> Iterator[Row]:
    run = bench.chip_run("11/0", 2, *NO_ASSISTS)
    yield f"{bench.chip.name} 11/0, no assists", f"{run.units_per_um2:.1f} units/um2"
    yield "  peak memory of any one process", f"{run.peak_mb:,.0f} MB"


def assists(bench: Bench) -> Iterator[Row]:
    for layer in RECIPES:
        run = bench.chip_run(layer, 2)
        yield f"{bench.chip.name} {layer}, default recipe", f"{run.units_per_um2:.1f} units/um2"


def scaling(bench: Bench) -> Iterator[Row]:
    for layer in RECIPES:
        one, two = (bench.chip_run(layer, workers).wall_seconds for workers in (1, 2))
        yield f"{bench.chip.name} {layer}, 2 workers against 1", f"{one / two:.2f} times as fast"


def difference_map(bench: Bench) -> Iterator[Row]:
    runs = [bench.chip_run("11/0", 2, *NO_ASSISTS, *off) for off in ((), ("--set", "opc.difference_map=false"))]
    on, off = (run.metrics["correct_cpu_seconds"]["simulation"] for run in runs)
    yield "Difference map, simulation in correction", f"{100 * (1 - on / off):.0f} % less time"


def clip(bench: Bench) -> Iterator[Row]:
    _, warm = (bench.clip_run("11/0", bench.folder / "cache") for _ in range(2))
    print(f"{CLIP_UM} um clip\n{warm.breakdown()}\n", flush=True)
    yield f"A {CLIP_UM} um clip, caches warm", f"{warm.units:,.0f} units"


def help_text(bench: Bench) -> Iterator[Row]:
    run = measure(["--help"], bench.folder / "cache")
    yield "fullchip --help", f"{run.units:,.0f} units"


def cold(bench: Bench) -> Iterator[Row]:
    first, second = (bench.clip_run("11/0", bench.folder / "cold-cache") for _ in range(2))
    yield "First run of a recipe, more than warm", f"{first.units - second.units:,.0f} units"


CHIP_ROWS = {"plain": plain, "assists": assists, "scaling": scaling, "map": difference_map}
ROWS = CHIP_ROWS | {"clip": clip, "help": help_text, "cold": cold}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--layout", type=Path, help="a 45 nm layout in place of $FULLCHIP_DATA/layouts/aes.oas")
    parser.add_argument("--region", help="only this part of it, for a quick look")
    parser.add_argument("--keep", type=Path, help="an existing folder in which to keep the runs")
    arguments = parser.parse_args()
    names = arguments.rows or list(ROWS)
    chip = arguments.layout or Path(os.environ.get("FULLCHIP_DATA", ""), "layouts", "aes.oas")
    if unknown := set(names) - set(ROWS):
        parser.error(f"no row {unknown.pop()}; choose among {', '.join(ROWS)}")
    if set(names) & set(CHIP_ROWS) and not chip.is_file():
        sys.exit(f"{chip} is missing: set FULLCHIP_DATA (see datasets/README.md), or give --layout")

    with tempfile.TemporaryDirectory(prefix="fullchip-speed-") as folder:
        bench = Bench(Path(folder), chip, arguments.region, arguments.keep)
        generate_layout(bench.folder / "clip.oas", CLIP_UM)
        rows = [row for name in names for row in ROWS[name](bench)]
    print("| Measure | Result |\n|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()

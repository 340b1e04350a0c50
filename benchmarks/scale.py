"""The scale table: how CPU and memory follow a chip's size, its repeats and its empty space.

    FULLCHIP_DATA=... python benchmarks/scale.py                       every row, at full size
    python benchmarks/scale.py field repeats --size 0.1 --set opc.iterations=1    a quick look

Run it on an idle machine.
"""

import argparse
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from chips import moved_via, repeated_blocks, two_blocks
from measure import Measurement, measure

from fullchip.layout.synthetic.chip import generate_layout

WORKERS = 2
BLOCK_UM, BLOCK_PITCH_UM = 47, 47.3
FIELD_UM = (26_000, 33_000)

Row = tuple[str, str]  # measure, result


@dataclass(frozen=True)
class Bench:
    folder: Path
    size: float  # of the generated layouts' sides, as a share of the full one
    options: tuple[str, ...]
    layouts: Path

    def run(self, layout: Path, *options: str, out: Path | None = None) -> Measurement:
        options = ("--workers", str(WORKERS), *options)
        with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
            out = out or Path(scratch)
            arguments = ["run", str(layout), "--layer", "11/0", "--recipe", "arfi-metal", "--out", str(out)]
            run = measure([*arguments, *self.options, *options], self.folder / "cache", out)
        peaks = ", ".join(f"{role} {usage.peak_mb:,.0f} MB" for role, usage in run.roles.items())
        print(f"{layout.name} {' '.join(options)}: {run.metrics['tiles']}")
        print(run.breakdown())
        print(f"  {peaks}\n", flush=True)
        return run

    def generated(self, side_um: float) -> Path:
        if not (path := self.folder / f"logic-{side_um:.0f}um.oas").exists():
            generate_layout(path, side_um)
        return path


def growth(bench: Bench) -> Iterator[Row]:
    """Chips of 0.025 and 0.25 mm2 with no repeats."""
    small, large = runs = [bench.run(bench.generated(500 * bench.size * share)) for share in (math.sqrt(0.1), 1)]
    areas = " and ".join(f"{run.metrics['area_um2'] / 1e6:.3g}" for run in runs)
    first, second = (run.units_per_um2 for run in runs)
    yield f"No repeats, {areas} mm2: CPU", _change(first, second, ".2f", "units/um2")
    for role, name in ("client", "client with scheduler"), ("worker", "worker"), ("reader", "reader"):
        if role in small.roles and role in large.roles:
            change = _change(small.roles[role].peak_mb, large.roles[role].peak_mb, ",.0f", "MB")
            yield f"  peak memory, {name}", change


def repeats(bench: Bench) -> Iterator[Row]:
    count = math.ceil(2000 * bench.size / BLOCK_PITCH_UM)
    run = bench.run(repeated_blocks(bench.folder / "blocks.oas", BLOCK_UM, BLOCK_PITCH_UM, count))
    name, tiles = f"{run.metrics['area_um2'] / 1e6:.3g} mm2 of repeated blocks", run.metrics["tiles"]
    yield f"{name}, {WORKERS} workers", f"{run.wall_seconds / 60:.1f} min"
    yield "  tiles corrected", f"{tiles['computed']:,} of {tiles['total']:,}"


def field(bench: Bench) -> Iterator[Row]:
    side = max(3, 30 * bench.size)
    near = bench.run(two_blocks(bench.folder / "near.oas", side, side + 1, 0))
    far = bench.run(two_blocks(bench.folder / "far.oas", side, FIELD_UM[0] - side, FIELD_UM[1] - side))
    ratio = far.cpu_seconds / near.cpu_seconds
    yield f"Two {side:g} um blocks at a field's corners, against side by side", f"{ratio:.2f} times the CPU"


def sram(bench: Bench) -> Iterator[Row]:
    region = () if bench.size >= 1 else ("--region", f"50,35,{50 + 180 * bench.size:g},{35 + 340 * bench.size:g}")
    on, off = (bench.run(bench.layouts / "sram.gds.gz", *region, *switch) for switch in ((), ("--no-reuse",)))
    yield "sram.gds.gz 11/0, against --no-reuse", f"{on.cpu_seconds / off.cpu_seconds:.2f} of the CPU"
    yield "  tiles corrected", f"{on.metrics['tiles']['computed']:,} of {on.metrics['tiles']['total']:,}"


def via(bench: Bench) -> Iterator[Row]:
    original, kept, fresh = bench.layouts / "aes.oas", bench.folder / "via-kept", bench.folder / "via-fresh"
    changed = bench.folder / "aes-moved.oas"
    x, y = moved_via(original, changed, (11, 0), 0.07)
    half = 80 * bench.size
    region = () if bench.size >= 1 else ("--region", f"{x - half:g},{y - half:g},{x + half:g},{y + half:g}")
    bench.run(original, *region, out=kept)
    tiles = bench.run(changed, *region, out=kept).metrics["tiles"]
    bench.run(changed, *region, out=fresh)
    is_same = (kept / "mask.oas").read_bytes() == (fresh / "mask.oas").read_bytes()
    yield "One via moved in aes.oas: tiles corrected again", f"{tiles['computed']} of {tiles['total']}"
    yield "  the same bytes as a fresh run", "yes" if is_same else "no"


def _change(first: float, second: float, style: str, unit: str) -> str:
    return f"{first:{style}} to {second:{style}} {unit}, {100 * (second / first - 1):+.0f} %"


ROWS = {row.__name__: row for row in (growth, repeats, field, sram, via)}
PUBLIC_LAYOUTS = {"sram": "sram.gds.gz", "via": "aes.oas"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument("--size", type=float, default=1, help="scales every side")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="passed to every run")
    arguments = parser.parse_args()
    names, layouts = arguments.rows or list(ROWS), Path(os.environ.get("FULLCHIP_DATA", ""), "layouts")
    for name in names:
        if name not in ROWS:
            parser.error(f"no row {name}; choose among {', '.join(ROWS)}")
        if name in PUBLIC_LAYOUTS and not (path := layouts / PUBLIC_LAYOUTS[name]).is_file():
            sys.exit(f"{path} is missing: set FULLCHIP_DATA (see datasets/README.md)")

    options = tuple(word for setting in arguments.set for word in ("--set", setting))
    with tempfile.TemporaryDirectory(prefix="fullchip-scale-") as folder:
        bench = Bench(Path(folder), arguments.size, options, layouts)
        bench.run(bench.generated(5))  # fills the caches
        rows = []
        for row in (row for name in names for row in ROWS[name](bench)):
            rows.append(f"| {' | '.join(row)} |")
            print(rows[-1], end="\n\n", flush=True)  # a later row may take long
    print("| Measure | Result |\n|---|---|", *rows, sep="\n")


if __name__ == "__main__":
    main()

"""The commands that look at finished runs: `inspect` and `compare`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

import fullchip
from fullchip.cli.options import Run, option, parse_place

_HOTSPOTS_SHOWN = 10


def inspect(
    run: Run,
    at: Annotated[str, option("--at", "X,Y", "The picture's centre, in um.")],
    size: Annotated[float, option("--size", "UM", "Its side; 2 unless given.")] = 2.0,
    out: Annotated[str | None, option("--out", "FILE.png", "The picture; DIR/inspect.png unless given.")] = None,
) -> None:
    """Draw the target, mask, print and PV band at any place of a run, or the prints of a mask set's layers.

    \b
    Example:
      fullchip inspect out/demo --at 4.2,7.05 --size 1.5
    """
    from fullchip.cli.display import watching
    from fullchip.run.folder import holds_set

    result, (x, y) = fullchip.open_mask_set(run) if holds_set(Path(run)) else fullchip.open_run(run), parse_place(at)
    with watching():
        result.draw((x, y), file := out or result.folder / "inspect.png", size)
    spots = result.hotspots()
    inside = ((abs(spots["x_um"] - x) <= size / 2) & (abs(spots["y_um"] - y) <= size / 2)).nonzero()[0]
    for row in inside[:_HOTSPOTS_SHOWN]:
        kind = " ".join(spots[column][row] for column in ("layer", "kind") if column in spots)
        print(f"{kind} at {spots['x_um'][row]:.3f},{spots['y_um'][row]:.3f}: {spots['note'][row]}")
    if len(inside) > _HOTSPOTS_SHOWN:
        print(f"and {len(inside) - _HOTSPOTS_SHOWN:,} more")
    print(f"Picture: {file}")


def compare(
    first: Annotated[str, typer.Argument(metavar="A", help="The folder of a finished run.")],
    second: Annotated[str, typer.Argument(metavar="B", help="That of another.")],
    out: Annotated[str | None, option("--out", "DIR", "Also write xor.oas, new.csv and gone.csv there.")] = None,
) -> None:
    """Show what changed between two runs: settings, metrics, mask and hotspots.

    \b
    Example:
      fullchip compare out/before out/after --out out/changes
    """
    from fullchip.cli.display import watching
    from fullchip.verify.hotspots.register import MARKERS_KEPT

    with watching():
        changes = fullchip.compare_runs(first, second, out=out)
    for title, pairs in (("Settings", changes.settings), ("Metrics", changes.metrics)):
        print(f"{title}:{'' if pairs else ' the same'}")
        for key, (before, after) in pairs.items():
            print(f"  {key:{max(map(len, pairs))}}  {before} -> {after}")
    if changes.xor_um2 is None or changes.thick_xor_um2 is None:
        print("Mask XOR: not taken, as one of the runs wrote no mask")
    else:
        print("Mask XOR:")
        for role, area in changes.xor_um2.items():
            print(f"  {role:7}  {area:.6g} um2, of which {changes.thick_xor_um2[role]:.6g} thicker than 1 nm")
    for title, rows in (("New hotspots", changes.new_hotspots), ("Hotspots gone", changes.gone_hotspots)):
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in Counter(row["kind"] for row in rows).items())
        print(f"{title}: {kinds or 'none'}")
        for row in rows[:_HOTSPOTS_SHOWN]:
            print(f"  {row['kind']} at {row['x_um']:.3f},{row['y_um']:.3f} in {row['cell']}")
    if changes.new_hotspots or changes.gone_hotspots:
        print(f"Of each kind, only a run's worst {MARKERS_KEPT:,} hotspots are compared; the metrics count them all.")
    if out:
        print(f"Layout and CSV: {out}")

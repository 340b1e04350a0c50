"""Self-assembly of a generated layer, with assists and without, as tabled in docs/dsa.md.

python benchmarks/dsa.py OUT [CLUSTERS]
"""

import math
import sys
import time
from pathlib import Path
from random import Random

import klayout.db as db

import fullchip

PITCH_NM = 320  # of the places where a cluster may lie; seven in ten have one
PAIRS = [[(-pitch / 2, 0), (pitch / 2, 0)] for pitch in (35, 40, 50, 60)]
LINES = [[(-pitch, 0), (0, 0), (pitch, 0)] for pitch in (35, 40, 50)]
KINDS = [*[[(0, 0)]] * 8, *PAIRS * 2, *LINES, [(-15, -15), (25, -15), (-15, 25)]]


def write_contacts(path: Path, clusters: int) -> None:
    layout, random, side = db.Layout(), Random(0), math.ceil(math.sqrt(clusters / 0.7))
    layout.dbu = 0.0005
    shapes = layout.create_cell("CONTACTS").shapes(layout.layer(1, 0))
    for place in random.sample(range(side * side), clusters):
        at = db.DVector(*(PITCH_NM * (number + 1) + 10 * random.randrange(-2, 3) for number in divmod(place, side)))
        turn = db.DTrans(random.randrange(4), False, at)
        for x, y in random.choice(KINDS):
            shapes.insert(turn * db.DBox(x - 9.5, y - 9.5, x + 9.5, y + 9.5) * 0.001)
    layout.write(str(path))


def main(out: Path, clusters: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    write_contacts(layout := out / "contacts.oas", clusters)
    print("| Assists | Contacts | Tiles | Wall time, s | Guides' EPE rms, max | Guides out | Contacts out | Faults |")
    for assists in (True, False):
        start, settings = time.monotonic(), {"assist.enabled": assists}
        run = fullchip.correct_layout(
            layout, layer="1/0", recipe="arfi-dsa", out=out / f"assists-{assists}", overrides=settings
        )
        seconds, metrics, dsa = time.monotonic() - start, run.metrics, run.metrics["dsa"]
        faults = {kind: count for kind, count in metrics["faults"].items() if count}
        print(
            f"| {assists} | {dsa['contacts']} | {metrics['tiles']['total']} | {seconds:.0f} | "
            f"{metrics['epe_nm']['rms']:.2f}, {metrics['epe_nm']['max']:.2f} | {dsa['share_out_of_tolerance']:.1%} | "
            f"{dsa['contacts_out_of_tolerance'] / dsa['contacts']:.1%} | {faults} |",
            flush=True,
        )
    for row in dsa["clusters"]:
        print(row)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1150)

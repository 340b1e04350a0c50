"""How soon a run on a large chip without repeats corrects its first tile. The run is stopped there.

It also times the reader alone, on that chip as OASIS and as GDSII.

    python benchmarks/startup.py [--side UM] [--folder KEPT]    takes some minutes, most of them to generate the chip

Run it on an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import klayout.db as db
import psutil

from fullchip import load_recipe
from fullchip.chip.tiling.plan import Tiling
from fullchip.chip.tiling.reader import read_and_plan
from fullchip.correct.opc.assemble import mask_reach_nm
from fullchip.layout.sources import Source
from fullchip.layout.synthetic.chip import generate_layout

WORKERS = 2

# The run's workers load this. Just before one corrects a tile, it looks for the result in the store.
WATCH = """
import os, sys

def watch(event, arguments):
    if event == "open" and str(arguments[0]).split(os.sep)[-3:-2] == ["corrections"]:
        os.makedirs(os.path.join(os.path.dirname(__file__), "correcting"), exist_ok=True)

if "--multiprocessing-fork" in sys.orig_argv:
    sys.addaudithook(watch)
"""


def command(layout: Path, out: Path) -> list[str]:
    options = ["--layer", "11/0", "--recipe", "arfi-metal", "--workers", str(WORKERS), "--out", str(out)]
    return [sys.executable, "-m", "fullchip", "run", str(layout), *options]


def generated(folder: Path, side_um: float) -> Path:
    if not (path := folder / f"logic-{side_um:.0f}um.oas").exists():
        generate_layout(path, side_um)
    return path


def first_correction_seconds(layout: Path, scratch: Path, environment: dict[str, str]) -> tuple[float, float]:
    """The wall time, and the CPU time of all the run's processes until then."""
    (scratch / "sitecustomize.py").write_text(WATCH)
    environment = environment | {"PYTHONPATH": os.pathsep.join([str(scratch), *sys.path])}
    start = time.perf_counter()
    with subprocess.Popen(command(layout, scratch / "run"), env=environment, stderr=subprocess.PIPE) as run:
        while not (scratch / "correcting").exists():
            if run.poll() is not None:
                sys.exit(f"the run ended before any correction:\n{run.stderr.read().decode()}")
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        client = psutil.Process(run.pid)
        times = [process.cpu_times() for process in (client, *client.children(recursive=True))]
        run.terminate()
        run.communicate()
    return seconds, sum(sum(one[:4]) for one in times)


def reader_row(layout: Path, scratch: Path) -> str:
    recipe = load_recipe("arfi-metal")
    lengths_nm, grid_nm = (recipe.tiles.core_nm, recipe.tiles.halo_nm, mask_reach_nm(recipe)), recipe.mask.grid_nm
    tiling = Tiling(*(round(length / grid_nm) for length in lengths_nm))
    start, steps = time.process_time(), read_and_plan((Source(layout, ((11, 0),)),), grid_nm, tiling, scratch)
    tiles, planned = len(next(steps).tiles), time.process_time()
    extracts = f"{1000 * (max(steps) - planned) / tiles:.2f} ms for each of {tiles:,} tiles"
    return f"| Reading {layout.name}, {layout.stat().st_size / 1e6:.0f} MB | {planned - start:.1f} s, then {extracts} |"


def as_gdsii(path: Path, scratch: Path) -> Path:
    (layout := db.Layout()).read(str(path))
    layout.write(str(copy := scratch / f"{path.stem}.gds"))
    return copy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--side", type=float, default=1000, help="of the chip, in um")
    parser.add_argument("--folder", type=Path, help="keeps the generated chip for the next time")
    arguments = parser.parse_args()
    # An installed package has its bytecode.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory(prefix="fullchip-startup-") as place:
        scratch, folder = Path(place), arguments.folder or Path(place)
        layout, clip = generated(folder, arguments.side), generated(folder, 5)
        subprocess.run(command(clip, scratch / "clip"), env=environment, capture_output=True, check=False)  # caches
        seconds, cpu_seconds = first_correction_seconds(layout, scratch, environment)
        print(*(reader_row(file, scratch) for file in (layout, as_gdsii(layout, scratch))), sep="\n")
    name = f"From the start to the first tile's correction, on {(arguments.side / 1000) ** 2:g} mm2"
    print(f"| {name} | {seconds:.1f} s, and {cpu_seconds:.1f} s of CPU |")


if __name__ == "__main__":
    main()

"""The table in docs/source.md: a source is optimised for a contact layer, and runs of a region judge its recipe.

FULLCHIP_DATA=... python benchmarks/source.py [sram] [gcd] [--clips N] [--rounds N] [--out DIR]
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

from fullchip import correct_layout, load_recipe, optimize_source

CASES = {  # the file, its cell, and the region that is run
    "sram": ("sram.gds.gz", "bitcell_array", (86, 168, 92, 174)),
    "gcd": ("gcd.gds", None, (9, 9, 21, 21)),
}


def compare(name: str, out: Path, **options: int) -> None:
    file, cell, region_um = CASES[name]
    layout, layer = Path(os.environ["FULLCHIP_DATA"], "layouts", file), {"layer": "10/0", "cell": cell}
    start = time.process_time()
    result = optimize_source(layout, recipe="arfi-via", out=out / name, **layer, **options)
    print(f"{file}: optimised in {time.process_time() - start:.0f} s of CPU", flush=True)
    print("| Recipe | Common DOF | Mean PV band | Largest MEEF | EPE rms | Passes |")
    same_goal = load_recipe("arfi-via", {"assist.dof_goal_nm": result.recipe.assist.dof_goal_nm})
    for label, recipe in {
        "arfi-via": "arfi-via",
        "same goal": same_goal,
        "optimised": result.folder / "recipe.toml",
    }.items():
        run = correct_layout(
            layout, recipe=recipe, out=out / f"{name}-{label}", region_um=region_um, tile_um=40, **layer
        )
        dof, band, meef, epe = (run.metrics[key] for key in ("dof_nm", "pv_band_nm", "meef", "epe_nm"))
        figures = f"{dof['common']:.1f} | {band['mean']:.2f} | {meef['max']:.1f} | {epe['rms']:.2f}"
        print(f"| {label} | {figures} | {run.passed} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--clips", type=int, default=24)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--out", type=Path, help="a folder in which to keep the results")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for case in given.cases or CASES:
            compare(case, given.out or Path(scratch), clips=given.clips, rounds=given.rounds)

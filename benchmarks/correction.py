"""The tables on correction in docs/accuracy.md, by the product's own verification.

    FULLCHIP_DATA=... python benchmarks/correction.py [feedback] [map] [assists] [thesis]

All use the 12 um square in the middle of gcd.gds, as one tile.
"""

import argparse
import itertools
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from fullchip import correct_layout, load_recipe

REGION = (9, 9, 21, 21)
RECIPES = {"11/0": "arfi-metal", "10/0": "arfi-via"}
GOALS_NM = {"11/0": 0.35, "10/0": 0.5}
BARE = {"assist.enabled": False}
# All that Omran's chapter 4 states: ArF immersion, an annular source, and the ranges that arfi-via has too.
THESIS = {"optics.na": 1.32, "process.focus_range_nm": 50, "process.dose_range": 0.025}


def metrics(layer: str, settings: dict) -> dict:
    layout = Path(os.environ["FULLCHIP_DATA"], "layouts", "gcd.gds")
    with tempfile.TemporaryDirectory() as out:
        recipe = load_recipe(RECIPES[layer], {"opc.min_jog_nm": 0} | settings)
        return correct_layout(layout, layer=layer, recipe=recipe, out=out, region_um=REGION, tile_um=40).metrics


def feedback() -> None:
    """Iterations until the rms EPE stays below the layer's goal."""
    for layer, goal in GOALS_NM.items():
        controllers = {"dynamic": {}} | {
            f"{value}": {"opc.controller": "constant", "opc.feedback": value}
            for value in (-0.2, -0.4, -0.45, -0.5, -0.6, -0.7, -0.8)
        }
        needed = {}
        for name, settings in controllers.items():
            rms = metrics(layer, BARE | {"opc.iterations": 40, "opc.map_every": 2} | settings)["convergence_nm"]
            last = int(np.flatnonzero(np.array(rms) > goal)[-1]) + 1
            needed[name] = last if last < len(rms) else f"over {last}"
        print(f"{layer}, iterations to {goal} nm: {needed}", flush=True)


def difference_map() -> None:
    for layer, settings in itertools.product(RECIPES, (BARE, {})):
        on, off = (metrics(layer, settings | {"opc.difference_map": used}) for used in (True, False))
        print(
            f"{layer}, {'no' if settings else 'with'} assists: {on['convolutions']} against {off['convolutions']} "
            f"convolutions, {on['epe_nm']['rms']:.3f} against {off['epe_nm']['rms']:.3f} nm rms",
            flush=True,
        )


def assists(optics: dict, goals_nm: tuple[float, ...] = ()) -> None:
    """The traditional flow is the best, by common DOF, of a sweep over its table."""

    def show(name: str, figures: dict) -> None:
        dof, faults = figures["dof_nm"], sum(figures["faults"].values())
        depths = [f"{dof[key]:.1f}" for key in ("common", "p1", "median")]
        others = [f"{n:.2f}" for n in (figures["meef"]["max"], figures["pv_band_nm"]["mean"], figures["epe_nm"]["rms"])]
        print(f"| {name} | {' | '.join(depths + others)} | {figures['shots']} | {faults} |", flush=True)

    print("| Flow | Common DOF | DOF p1 | Median DOF | Largest MEEF | Mean PV band | EPE rms | Shots | Faults |")
    flows = {
        "No assists": BARE,
        "Seeds alone": {"assist.grow": False},
        "Seeds grown": {"assist.dof_goal_nm": 0},
        "Grown and centred": {},
    } | {f"Centred for {goal_nm} nm": {"assist.dof_goal_nm": goal_nm} for goal_nm in goals_nm}
    for name, settings in flows.items():
        show(name, metrics("10/0", optics | settings))
    fixed = optics | {"assist.grow": False, "assist.corners": False, "assist.forbidden_nm": [150]}
    fixed["opc.iterations"] = 12  # with no growth, the edges have settled by then
    tables = [
        {"assist.distances_nm": [distance], "assist.widths_nm": [width], "assist.extension_nm": extension}
        for distance, width, extension in itertools.product((65, 75, 85, 95), (28, 34, 44), (15, 35, 55))
    ]
    swept = [(table, metrics("10/0", fixed | table)) for table in tables]
    table, best = max(swept, key=lambda trial: (not any(trial[1]["faults"].values()), trial[1]["dof_nm"]["common"]))
    show(f"Traditional, {table}", best)


TABLES = {
    "feedback": feedback,
    "map": difference_map,
    "assists": partial(assists, {}),
    "thesis": partial(assists, THESIS, goals_nm=(92,)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}")
    for name in parser.parse_args().tables or TABLES:
        TABLES[name]()

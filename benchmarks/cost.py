"""The cost model against the shots of real runs, as tabled in docs/mask-cost.md.

    FULLCHIP_DATA=... python benchmarks/cost.py OUT [LAYER ...]    takes a quarter of an hour of CPU

The models see only nangate45_cells.gds and generated wires. Running it again reuses the tiles in OUT.
"""

import argparse
import os
from pathlib import Path

from fullchip import characterize_cost, correct_layout, predict_cost

LAYERS = {"9/0": ("arfi-poly", 50, 190), "13/0": ("arfi-metal", 70, 190)}  # the recipe, and the width and pitch in nm
TOLERANCES_NM = (0, 2)


def compare(layer: str, out: Path, workers: int | None) -> None:
    layouts, (recipe, width_nm, pitch_nm) = Path(os.environ["FULLCHIP_DATA"], "layouts"), LAYERS[layer]
    library, chip = layouts / "nangate45_cells.gds", layouts / "aes.oas"
    common = {"layer": layer, "recipe": recipe, "workers": workers}
    model = out / "model"
    characterize_cost(library, **common, out=model, tolerances_nm=TOLERANCES_NM, width_nm=width_nm, pitch_nm=pitch_nm)
    for tolerance_nm, predicted in predict_cost(chip, layer=layer, model=model).shots.items():
        overrides = {"assist.enabled": False, "opc.tolerance_nm": tolerance_nm}
        shots = correct_layout(chip, **common, overrides=overrides, out=out / f"{tolerance_nm:g}").metrics["shots"]
        print(f"| {layer} | {tolerance_nm:g} | {shots:,} | {100 * (predicted / shots - 1):+.1f} % |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("layers", nargs="*", metavar="LAYER", help=f"any of {', '.join(LAYERS)}")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    print("| Layer | Tolerance, nm | Measured shots | Prediction's error |\n|---|---|---|---|")
    for name in arguments.layers or LAYERS:
        compare(name, arguments.out / name.replace("/", "-"), arguments.workers)

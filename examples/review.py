"""Correct a layer on a Dask client of your own, and read the results as arrays.

python examples/review.py LAYOUT L/D OUT
"""

import sys

import numpy as np
from distributed import Client

import fullchip


def main(layout: str, layer: str, out: str) -> None:
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        run = fullchip.correct_layout(layout, layer=layer, recipe="arfi-metal", out=out, scheduler=client)
    print(f"The mask {'passes' if run.passed else 'fails'}: {run.mask}")
    print(f"Widest PV band on the map: {np.nanmax(run.maps()['pv_band_nm']):.2f} nm")

    spots = run.hotspots()
    worst = np.flatnonzero(spots["kind"] == "worst_epe")[0]
    place = spots["x_um"][worst], spots["y_um"][worst]
    print(f"{spots['note'][worst]} in {spots['cell'][worst]}, among {len(run.shapes(place)['main'])} mask shapes")
    run.draw(place, run.folder / "worst.png")


if __name__ == "__main__":
    main(*sys.argv[1:])

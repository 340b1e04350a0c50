"""The picture of `fullchip simulate`."""

import io
from collections.abc import Sequence

from PIL import Image

from fullchip.arrays import Floats
from fullchip.report.plots import panels


def plot_exposure(
    title: str,
    x_um: Floats,
    y_um: Floats,
    aerial: Floats,
    mask_um: Sequence[Floats],
    contours_um: Sequence[Floats],
    etched_um: Sequence[Floats] | None = None,
) -> Image.Image:
    """The aerial image, and beside it the printed contours over the mask's outlines."""
    from matplotlib.collections import PolyCollection

    dx, dy = (x_um[1] - x_um[0]) / 2, (y_um[1] - y_um[0]) / 2
    extent = (x_um[0] - dx, x_um[-1] + dx, y_um[0] - dy, y_um[-1] + dy)
    with panels(data := io.BytesIO(), title, 2) as (light, outline):
        picture = light.imshow(aerial, origin="lower", extent=extent, vmin=0, cmap="inferno")
        light.figure.colorbar(picture, label="Intensity")
        outline.add_collection(PolyCollection(mask_um, facecolor="none", edgecolor="0.4", linewidth=0.6))
        outline.add_collection(PolyCollection(contours_um, facecolor="none", edgecolor="C3", linewidth=1))
        outline.add_collection(PolyCollection(etched_um or [], facecolor="none", edgecolor="C0", linewidth=1))
        key = "Mask (grey) and print (red)" if etched_um is None else "Mask (grey), resist (red) and etch (blue)"
        for axes, name in ((light, "Aerial image"), (outline, key)):
            axes.set(title=name, xlabel="x (µm)", ylabel="y (µm)", xlim=x_um[[0, -1]], ylim=y_um[[0, -1]], aspect=1)
    return Image.open(data).convert("RGB")

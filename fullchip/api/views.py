"""The square that `fullchip inspect` and `draw` show, of a run, a clip or a mask set."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fullchip.arrays import Floats
from fullchip.errors import InputError
from fullchip.recipe.settings import Recipe

if TYPE_CHECKING:
    from PIL.Image import Image

    from fullchip.chip.store.finished import Place, StoredRun

PICTURE_PIXELS = 900
SIDES_NM = (50, 30_000)  # scaled


def square_nm(at_um: tuple[float, float], size_um: float, recipe: Recipe) -> Floats:
    least_um, most_um = (side * recipe.scale / 1000 for side in SIDES_NM)
    if not least_um <= size_um <= most_um:
        raise InputError(f"--size {size_um:g}: give {least_um:.2g} to {most_um:.3g} um")
    return np.asarray(1000 * (np.tile(at_um, 2) + size_um / 2 * np.array([-1, -1, 1, 1])))


def place_at(stored: "StoredRun", recipe: Recipe, at_um: tuple[float, float], size_um: float) -> "Place":
    if (place := stored.around(square_nm(at_um, size_um, recipe), recipe.model.reach_nm)) is None:
        spans = ",".join(f"{side:g}" for side in span_um(stored))
        raise InputError(f"--at {at_um[0]:.10g},{at_um[1]:.10g}: the run has nothing there; it spans {spans} um")
    return place


def span_um(stored: "StoredRun") -> Floats:
    """The box round all that a run has written and measured."""
    scopes = stored.plan["scope"] * stored.plan["grid_nm"] / 1000
    scopes = scopes[(scopes[:, 2:] > scopes[:, :2]).all(1)]
    return np.append(scopes[:, :2].min(0), scopes[:, 2:].max(0))


def worst_place(hotspots: Mapping[str, NDArray[Any]]) -> tuple[float, float] | None:
    """Of the first fault, or else of the first missed limit, the worst EPE, or any hotspot."""
    severity = hotspots["severity"]
    for chosen in severity == "fault", severity == "limit", hotspots["kind"] == "worst_epe", severity != "":
        for row in np.flatnonzero(chosen)[:1]:
            return hotspots["x_um"][row].item(), hotspots["y_um"][row].item()
    return None


@dataclass(frozen=True)
class View:
    """A square, and the file for its picture if there is to be one."""

    at_um: tuple[float, float]
    size_um: float
    out: str | Path | None

    def __post_init__(self) -> None:
        if np.shape(self.at_um) != (2,):
            raise InputError(f"at_um={self.at_um!r}: give a place as (x, y) in um, and a file as `out`")
        check_picture_file(self.out)

    def of_layer(self, stored: "StoredRun", recipe: Recipe) -> "Image":
        from fullchip.litho.process import Process
        from fullchip.report.pictures import key_colours, place_picture

        place = place_at(stored, recipe, self.at_um, self.size_um)
        process = Process.from_recipe(recipe, logging.getLogger("fullchip").info)
        return self.finished(place_picture(place, process, PICTURE_PIXELS), key_colours(recipe.split.masks))

    def finished(self, picture: "Image", key: Mapping[str, str]) -> "Image":
        from fullchip.report.pictures import captioned

        title = f"{self.size_um:g} um round {self.at_um[0]:.10g}, {self.at_um[1]:.10g}"
        return saved(captioned(picture, title, key), self.out)


def check_picture_file(out: str | Path | None) -> None:
    if out is not None and not (isinstance(out, str | Path) and Path(out).suffix.lower() == ".png"):
        raise InputError(f"--out {out}: give a file whose name ends in .png")


def saved(picture: "Image", out: str | Path | None) -> "Image":
    if out is not None:
        try:
            Path(out).parent.mkdir(parents=True, exist_ok=True)
            picture.save(out, "PNG")
        except OSError as error:
            raise InputError(f"--out {out} cannot be written ({error.strerror}); give another file") from None
    return picture

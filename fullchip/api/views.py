"""The square that `fullchip inspect` shows, of a run or of a mask set."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fullchip.arrays import Floats
from fullchip.errors import InputError
from fullchip.recipe.settings import Recipe

if TYPE_CHECKING:
    from PIL.Image import Image

PICTURE_PIXELS = 900
_SIDES_NM = (50, 30_000)  # scaled


def square_nm(at_um: tuple[float, float], size_um: float, recipe: Recipe) -> Floats:
    least_um, most_um = (side * recipe.scale / 1000 for side in _SIDES_NM)
    if not least_um <= size_um <= most_um:
        raise InputError(f"--size {size_um:g}: give {least_um:.2g} to {most_um:.3g} um")
    return np.asarray(1000 * (np.tile(at_um, 2) + size_um / 2 * np.array([-1, -1, 1, 1])))


@dataclass(frozen=True)
class View:
    """A square, and the file for its picture."""

    at_um: tuple[float, float]
    size_um: float
    out: Path

    def __post_init__(self) -> None:
        if self.out.suffix.lower() != ".png":
            raise InputError(f"--out {self.out}: give a file whose name ends in .png")

    def write(self, picture: "Image", key: Mapping[str, str]) -> None:
        from fullchip.report.pictures import captioned, png

        title = f"{self.size_um:g} um round {self.at_um[0]:.10g}, {self.at_um[1]:.10g}"
        try:
            self.out.parent.mkdir(parents=True, exist_ok=True)
            self.out.write_bytes(png(captioned(picture, title, key)))
        except OSError as error:
            raise InputError(f"--out {self.out} cannot be written ({error.strerror}); give another file") from None

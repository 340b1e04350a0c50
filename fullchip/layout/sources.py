"""What to read from a layout file, and what a file holds. Nothing here loads a reader."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from fullchip.errors import InputError

Layer = tuple[int, int]  # number, datatype
LARGEST_LAYER = 2**31 - 1
KEEP, NO_ASSIST = "keep", "no-assist"  # markers; each has the option --NAME-layer


@dataclass(frozen=True)
class Source:
    """Layers of one file, to be merged into one."""

    path: Path
    layers: tuple[Layer, ...]
    cell: str | None = None
    is_mask: bool = False  # a mask need not hold `cell`, nor any assists
    marker: str | None = None  # the name under which windows carry these shapes, if they only mark places
    is_shifter: bool = False  # the 180° part of a mask
    may_be_empty: bool = False

    def __str__(self) -> str:
        return f"{self.path}, layer {layers_text(self.layers)}"


@dataclass(frozen=True)
class LayerInfo:
    """One layer, under all the top cells together."""

    layer: Layer
    stored_shapes: int
    flat_shapes: int


@dataclass(frozen=True)
class LayoutInfo:
    """What a layout file holds. Texts are not shapes."""

    dbu_nm: float
    cells: int
    top_cells: dict[str, tuple[float, float, float, float] | None]  # bounding box in um; None if the cell is empty
    layers: tuple[LayerInfo, ...]


def parse_layers(text: str, option: str) -> tuple[Layer, ...]:
    """`11/0` or `11/0,11/1`."""
    matches = [re.fullmatch(r"\s*([0-9]{1,10})/([0-9]{1,10})\s*", part) for part in text.split(",")]
    layers = [(int(match[1]), int(match[2])) for match in matches if match]
    if len(layers) < len(matches) or max(map(max, layers)) > LARGEST_LAYER:
        raise InputError(f"{option} {text}: write LAYER/DATATYPE, such as 11/0, or several with commas between")
    return tuple(dict.fromkeys(layers))


def layers_text(layers: Iterable[Layer]) -> str:
    return ",".join(f"{number}/{datatype}" for number, datatype in layers)

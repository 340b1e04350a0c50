"""What to read from a layout file, and what a file holds. Nothing here loads a reader."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from fullchip.errors import InputError

Layer = tuple[int, int]  # number, datatype
Layers = str | Layer | Sequence[str | Layer]  # as a user names them
LARGEST_LAYER = 2**31 - 1
KEEP, NO_ASSIST = "keep", "no-assist"  # markers; each has the option --NAME-layer
CONTACTS = "contacts"  # the marker under which a window keeps its drawing once its target is the guides


def colour_marker(number: int) -> str:
    """The marker of the drawn shapes that the designer has put on one mask of a split layer."""
    return f"colour {number}"


class Tolerance(NamedTuple):
    """How far inside and outside the drawing an edge may print. A marker that sets one has it in its name."""

    inner_nm: float
    outer_nm: float

    def __str__(self) -> str:
        return f"{self.inner_nm!r}:{self.outer_nm!r}"

    @classmethod
    def parse(cls, text: str) -> "Tolerance | None":
        """`2` or `1:3`. None for anything else."""
        try:
            lengths = [float(part) + 0 for part in text.split(":")]
        except ValueError:
            return None
        return cls(lengths[0], lengths[-1]) if len(lengths) <= 2 and all(0 <= nm < math.inf for nm in lengths) else None

    @classmethod
    def of_marker(cls, name: str) -> "Tolerance | None":
        return cls.parse(name.removeprefix("tolerance "))

    @property
    def marker(self) -> str:
        return f"tolerance {self}"


@dataclass(frozen=True)
class Source:
    """Layers of one file, to be merged into one."""

    path: Path
    layers: tuple[Layer, ...]
    cell: str | None = None
    is_mask: bool = False  # a mask need not hold `cell`
    marker: str | None = None  # the name under which windows carry these shapes, if they only mark places
    is_shifter: bool = False  # the 180° part of a mask
    may_be_empty: bool = False
    is_assist: bool = False  # the assists of a mask
    mask_number: int = 0  # among the masks of a split layer

    def __str__(self) -> str:
        return f"{self.path}, layer {layers_text(self.layers)}"


@dataclass(frozen=True)
class LayerInfo:
    """One layer, under all the top cells together."""

    layer: Layer
    stored_shapes: int
    flat_shapes: int
    name: str = ""  # only OASIS has names for layers


@dataclass(frozen=True)
class LayoutInfo:
    """What a layout file holds. Texts are not shapes."""

    dbu_nm: float
    cells: int
    top_cells: dict[str, tuple[float, float, float, float] | None]  # bounding box in um; None if the cell is empty
    layers: tuple[LayerInfo, ...]


def parse_layers(given: Layers, option: str) -> tuple[Layer, ...]:
    """`"11/0"`, `"11/0,11/1"`, `(11, 0)`, KLayout's `LayerInfo`, or a list of these."""
    text = _as_text(given)
    matches = [re.fullmatch(r"\s*([0-9]{1,10})/([0-9]{1,10})\s*", part) for part in text.split(",")]
    layers = [(int(match[1]), int(match[2])) for match in matches if match]
    if len(layers) < len(matches) or max(map(max, layers)) > LARGEST_LAYER:
        if isinstance(given, str):
            raise InputError(f"{option} {text}: write LAYER/DATATYPE, such as 11/0, or several with commas between")
        raise InputError(f'{option} {given!r}: give a layer and its datatype, as (11, 0) or "11/0", or a list of them')
    return tuple(dict.fromkeys(layers))


def one_layer(given: Layers, option: str) -> Layer:
    first, *others = parse_layers(given, option)
    if others:
        raise InputError(f"{option} {given}: give one layer to write to, such as 1/0")
    return first


def _as_text(given: Any) -> str:
    if hasattr(given, "datatype"):
        return f"{given.layer}/{given.datatype}"
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        return str(given)
    parts = list(given)
    return ("/" if all(isinstance(part, Integral) for part in parts) else ",").join(map(_as_text, parts))


def layers_text(layers: Iterable[Layer]) -> str:
    return ",".join(f"{number}/{datatype}" for number, datatype in layers)

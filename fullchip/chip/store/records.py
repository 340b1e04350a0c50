"""Windows, masks and results as the flat records that the store holds."""

import dataclasses
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import count, takewhile
from typing import TYPE_CHECKING, Any, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import PLAIN_ROLES, Mask, Polygons, Role
from fullchip.geometry.window import Window

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


Record = dict[str, NDArray[Any]]
T = TypeVar("T", bound="DataclassInstance")

OF_THE_RUN = ("plans", "maps", "tiles")  # the store's groups that tell of the latest run, and hold no keyed records


def window_record(window: Window) -> Record:
    return {
        "frame": np.array(window.frame, np.int64),
        "core": np.array(window.core, np.int64),
        "unit_nm": np.array([window.unit_nm]),
        **_polygons_record(window.target, "target"),
        **({"closed_gaps": window.closed_gaps} if len(window.closed_gaps) else {}),
        **({"dropped_vertices": np.array([window.dropped_vertices])} if window.dropped_vertices else {}),
        **{
            name: array
            for marker, polygons in sorted(window.markers.items())
            for name, array in _polygons_record(polygons, f"marker.{marker}").items()
        },
        **parts_record(map(window_record, window.parts)),
    }


def window_from(record: Record) -> Window:
    frame, core = (Box(*record[name].tolist()) for name in ("frame", "core"))
    names = (name.removeprefix("marker.").rpartition(".")[0] for name in record if name.startswith("marker."))
    markers = {name: _polygons_from(record, f"marker.{name}") for name in names}
    cleaned = record.get("closed_gaps", np.empty((0, 5))), record.get("dropped_vertices", np.zeros(1, int)).item()
    parts = tuple(map(window_from, parts_from(record)))
    return Window(_polygons_from(record, "target"), frame, core, record["unit_nm"].item(), markers, *cleaned, parts)


def parts_record(records: Iterable[Record]) -> Record:
    """One record for each mask of a split layer, as one."""
    return {f"part{number}.{name}": array for number, record in enumerate(records) for name, array in record.items()}


def parts_from(record: Record) -> list[Record]:
    """The reverse of `parts_record`. Any other record has none."""
    prefixes = (f"part{number}." for number in count())
    parts = ({name.removeprefix(p): array for name, array in record.items() if name.startswith(p)} for p in prefixes)
    return list(takewhile(bool, parts))


def mask_record(mask: Mask) -> Record:
    parts = (_polygons_record(polygons, role.name.lower()) for role, polygons in sorted(mask.items()))
    return {name: array for part in parts for name, array in part.items()}


def layers_record(layers: Mapping[int, Polygons]) -> Record:
    parts = (_polygons_record(polygons, str(int(datatype))) for datatype, polygons in layers.items())
    return {name: array for part in parts for name, array in part.items()}


def layers_from(record: Record) -> dict[int, Polygons]:
    names = (name.removesuffix(".offsets") for name in record)
    return {int(name): _polygons_from(record, name) for name in names if name.isdigit()}


def mask_from(record: Record) -> Mask:
    """The mask in a record. It has every plain role, which is empty if the record lacks it."""
    names = ((role, role.name.lower()) for role in Role)
    stored = {role: _polygons_from(record, name) for role, name in names if f"{name}.offsets" in record}
    return dict.fromkeys(PLAIN_ROLES, Polygons.from_rings([])) | stored


def record_of(result: "DataclassInstance") -> Record:
    """Of a dataclass whose fields are arrays, or such dataclasses."""
    record: Record = {}
    for name, value in ((field.name, getattr(result, field.name)) for field in dataclasses.fields(result)):
        is_nested = dataclasses.is_dataclass(value)
        record |= {f"{name}.{key}": array for key, array in record_of(value).items()} if is_nested else {name: value}
    return record


def from_record(kind: type[T], record: Record, prefix: str = "") -> T:
    return kind(
        **{
            name: from_record(inner, record, f"{prefix}{name}.") if inner else record[prefix + name]
            for name, inner in _fields(kind).items()
        }
    )


@cache
def _fields(kind: type) -> dict[str, Any]:
    """Each field's dataclass, or None for an array."""
    return {name: hint if dataclasses.is_dataclass(hint) else None for name, hint in get_type_hints(kind).items()}


def _polygons_record(polygons: Polygons, name: str) -> Record:
    return {f"{name}.vertices": polygons.vertices, f"{name}.offsets": polygons.offsets}


def _polygons_from(record: Record, name: str) -> Polygons:
    return Polygons(record[f"{name}.vertices"], record[f"{name}.offsets"])

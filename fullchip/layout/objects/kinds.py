"""Telling what kind of layout an object is."""

from collections.abc import Mapping
from typing import Any

import gdstk
import klayout.db as db

from fullchip.errors import InputError
from fullchip.geometry.polygons import Role
from fullchip.layout.objects.of_gdstk import ELEMENTS, gdstk_snapshot
from fullchip.layout.objects.of_klayout import klayout_snapshot
from fullchip.layout.objects.of_shapes import shapes_snapshot
from fullchip.layout.objects.snapshot import Snapshot
from fullchip.layout.sources import Layer, one_layer

_ROLES = {role.name.lower(): role for role in Role}


def snapshot_of(given: Any, argument: str, layer: Layer = (1, 0)) -> Snapshot:
    """Shapes that have no layer of their own go on `layer`. Messages name the `argument` that held them."""
    what = f"the {type(given).__name__} given as `{argument}`"
    if isinstance(given, db.Layout | db.Cell):
        return klayout_snapshot(given, what)
    if isinstance(given, gdstk.Library | gdstk.Cell):
        return gdstk_snapshot(given, what)
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if any(isinstance(one, ELEMENTS) for one in listed):
        for number, one in enumerate(listed):
            if not isinstance(one, ELEMENTS):
                raise InputError(
                    f"item [{number}] of {what} is of the type {type(one).__name__}; "
                    "a list of gdstk's polygons, paths and references may hold nothing else"
                )
        return gdstk_snapshot(listed, what)
    if not isinstance(given, Mapping):
        return shapes_snapshot({layer: given}, what)
    by_layer = {_layer_of(key, layer[0], what): shapes for key, shapes in given.items()}
    if len(by_layer) < len(given):
        raise InputError(f"{what} names a layer twice; join its shapes in one list")
    snapshot = shapes_snapshot(by_layer, what)
    if len(snapshot.layers) > 1 and not given.keys() <= _ROLES.keys():  # only the parts of a mask belong together
        snapshot.layers = ()
    return snapshot


def _layer_of(key: Any, number: int, what: str) -> Layer:
    try:
        return (number, int(_ROLES[key])) if key in _ROLES else one_layer(key, "layer")
    except InputError:
        raise InputError(
            f"{what} has the key {key!r}; give layers such as (11, 0), or a mask's parts: {', '.join(_ROLES)}"
        ) from None

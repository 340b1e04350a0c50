"""Masks of three tones: an opaque field, and openings at 0° and at 180°."""

from fullchip.layout.polygons import Mask, Polygons, Role
from fullchip.layout.regions import from_region, to_region


def given_mask(plain: Polygons, shifters: Polygons | None = None) -> Mask:
    """The mask that a file's layers describe. Where they overlap, the opening is a shifter."""
    if shifters is None:
        return {Role.MAIN: plain}
    return {Role.MAIN: from_region((to_region(plain) - to_region(shifters)).merged(True, 0)), Role.SHIFTER: shifters}

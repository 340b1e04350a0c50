"""Holes, held against the contacts that they should form. Contacts are rows of x, y and diameter in nm."""

from collections.abc import Sequence

import numpy as np

from fullchip.arrays import Floats
from fullchip.dsa.rings import area_and_centre

_ANGLES = np.arange(16) * np.pi / 8


def matched(holes: Sequence[Floats], contacts: Floats) -> list[Floats] | None:
    """Each contact's hole. None unless there is one for each, and no other."""
    if len(holes) != len(contacts):
        return None
    centres = np.array([area_and_centre(hole)[1] for hole in holes])
    nearest = np.linalg.norm(contacts[:, None, :2] - centres, axis=2).argmin(1).tolist()
    return [holes[number] for number in nearest] if len(set(nearest)) == len(holes) else None


def edge_errors(holes: Sequence[Floats], contacts: Floats) -> Floats:
    """(contacts, 16): the EPE of matched holes, all round each."""
    errors = []
    for hole, (x, y, diameter) in zip(holes, contacts, strict=True):
        centre = area_and_centre(hole)[1] @ np.array([1, 1j])
        rays = hole @ np.array([1, 1j]) - centre
        points = centre + np.interp(_ANGLES, np.angle(rays), abs(rays), period=2 * np.pi) * np.exp(1j * _ANGLES)
        errors.append(abs(points - complex(x, y)) - diameter / 2)
    return np.array(errors)


def contact_errors(holes: Sequence[Floats], contacts: Floats) -> Floats:
    """For each contact, the larger of the errors in its hole's diameter and place. Its diameter if none matches."""
    if (pairs := matched(holes, contacts)) is None:
        return contacts[:, 2]
    areas, centres = (np.array(column) for column in zip(*map(area_and_centre, pairs), strict=True))
    sizes, places = 2 * np.sqrt(abs(areas) / np.pi) - contacts[:, 2], np.hypot(*(centres - contacts[:, :2]).T)
    errors: Floats = np.maximum(abs(sizes), places)
    return errors

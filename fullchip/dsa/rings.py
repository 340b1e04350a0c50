"""The outlines of guides and holes, and how far a hole is from the contact that it should form.

A ring is an array (n, 2) of points in nm that run anticlockwise. Contacts are rows of x, y and diameter in nm.
"""

from collections.abc import Sequence

import contourpy
import numpy as np

from fullchip.arrays import Floats
from fullchip.jit import compiled

_ANGLES = np.arange(16) * np.pi / 8
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])  # in which a hole's EPE is measured


def rings_round(field: Floats, origin_nm: Floats, pixel_nm: float) -> list[Floats]:
    """The outlines of where a field [y, x] is positive, which it must not be on its rim."""
    lines = contourpy.contour_generator(z=field, line_type=contourpy.LineType.Separate).lines(0.0)
    return [origin_nm + pixel_nm * np.asarray(line)[:-1] for line in lines]


def sides(ring: Floats) -> Floats:
    """From each point to the next."""
    return np.diff(ring, axis=0, append=ring[:1])


def area_and_centre(ring: Floats) -> tuple[float, Floats]:
    points = ring - ring[0]
    steps = sides(points)
    triangles = (points[:, 0] * steps[:, 1] - points[:, 1] * steps[:, 0]) / 2
    area = float(triangles.sum())
    return area, ring[0] + triangles @ (2 * points + steps) / (3 * area or 1)


def normals(ring: Floats) -> Floats:
    """Outward, at each point."""
    chords = np.roll(ring, -1, 0) - np.roll(ring, 1, 0)
    outward: Floats = chords[:, ::-1] * [1, -1] / np.hypot(*chords.T)[:, None]
    return outward


def evenly_spread(ring: Floats, count: int) -> Floats:
    """So many points along the ring, from its first."""
    arc = np.concatenate([[0], np.cumsum(np.hypot(*sides(ring).T))])
    along = np.arange(count) * arc[-1] / count
    return np.column_stack([np.interp(along, arc[:-1], values, period=arc[-1]) for values in ring.T])


def depths(rings: Sequence[Floats], xs: Floats, ys: Floats, limit_nm: float) -> Floats:
    """[y, x]: the distance to the outline up to a limit, positive inside. `xs` and `ys` rise."""
    edges = np.concatenate([np.hstack([ring, sides(ring)]) for ring in rings], dtype=float)
    return _depths(edges, xs, ys, float(limit_nm))


@compiled
def _depths(edges: Floats, xs: Floats, ys: Floats, limit: float) -> Floats:
    squares, inside = np.full((len(ys), len(xs)), limit * limit), np.zeros((len(ys), len(xs)), np.bool_)
    for n in range(len(edges)):
        x, y, dx, dy = edges[n, 0], edges[n, 1], edges[n, 2], edges[n, 3]
        first, stop = np.searchsorted(xs, x + min(dx, 0) - limit), np.searchsorted(xs, x + max(dx, 0) + limit)
        for j in range(np.searchsorted(ys, y + min(dy, 0) - limit), np.searchsorted(ys, y + max(dy, 0) + limit)):
            for i in range(first, stop):
                u, v = xs[i] - x, ys[j] - y
                share = min(max((u * dx + v * dy) / (dx * dx + dy * dy + 1e-30), 0.0), 1.0)
                squares[j, i] = min(squares[j, i], (u - share * dx) ** 2 + (v - share * dy) ** 2)
            if (y <= ys[j] + 1e-7) != (y + dy <= ys[j] + 1e-7):  # no row passes through a vertex on the grid
                for i in range(np.searchsorted(xs, x + dx * (ys[j] - y) / dy), len(xs)):
                    inside[j, i] = not inside[j, i]
    signed: Floats = np.where(inside, 1.0, -1.0) * np.sqrt(squares)
    return signed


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


def size_and_place(errors: Floats) -> Floats:
    """[..., 3]: the errors of diameter, x and y that a hole's `edge_errors` amount to."""
    parts: Floats = errors @ np.column_stack([np.ones(len(DIRECTIONS)), DIRECTIONS]) * 2 / len(DIRECTIONS)
    return parts


def contact_errors(holes: Sequence[Floats], contacts: Floats) -> Floats:
    """For each contact, the larger of the errors in its hole's diameter and place. Its diameter if none matches."""
    if (pairs := matched(holes, contacts)) is None:
        return contacts[:, 2]
    areas, centres = (np.array(column) for column in zip(*map(area_and_centre, pairs), strict=True))
    sizes, places = 2 * np.sqrt(abs(areas) / np.pi) - contacts[:, 2], np.hypot(*(centres - contacts[:, :2]).T)
    errors: Floats = np.maximum(abs(sizes), places)
    return errors

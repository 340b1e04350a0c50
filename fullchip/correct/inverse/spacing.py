"""Keeping an outline within the mask rules, by pushing apart the edges that face each other too closely.

Two edges face each other if their normals differ by more than a right angle. So a round tip must be some 1.5 times as
wide as the rule, while a square one may be as narrow as the rule.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from fullchip.arrays import Floats, Ints
from fullchip.correct.inverse.outline import Outline
from fullchip.jit import compiled

_SHARPEST = np.radians(36)  # turn at a vertex: two in a row must stay below a right angle
_ALMOST_FACING = 0.1  # cosine between normals: snapping to the grid may turn a short edge this far


def near_edges(outline: Outline, within_nm: float) -> Ints:
    """Pairs (n, 2) of edges, not both pinned, that lie within about this distance and may come to face each other."""
    sides, following = outline.sides_nm, outline.rings.following
    lengths = np.hypot(*sides.T).clip(1e-9)
    reach_nm = within_nm + float(np.percentile(lengths, 95)) if len(lengths) else 0
    tree = cKDTree(outline.points_nm + sides / 2, balanced_tree=False, compact_nodes=False)
    pairs: Ints = tree.query_pairs(reach_nm, output_type="ndarray").astype(np.int64)
    (first, second), (tx, ty), fixed = pairs.T, sides.T / lengths, outline.pinned & outline.pinned[following]
    may_face = (tx[first] * tx[second] + ty[first] * ty[second] < 0.6) & ~(fixed[first] & fixed[second])
    return np.compress(may_face, pairs, axis=0)


def spaced(outline: Outline, pairs: Ints, mobility: Floats, width_nm: float, space_nm: float, sweeps: int) -> Outline:
    """The outline, with kinks relaxed and facing edges pushed apart."""
    points, rings = outline.points_nm.copy(), outline.rings
    for _ in range(sweeps):
        _relax(points, rings.preceding, rings.following, mobility)
        _push(points, rings.following, mobility, pairs, float(width_nm), float(space_nm))
    return replace(outline, points_nm=points)


@compiled
def _relax(points: Floats, preceding: Ints, following: Ints, mobility: Floats) -> None:
    """Move each vertex that turns too sharply towards the middle of its neighbours, and them the other way."""
    for n in range(len(points)):
        a, b = preceding[n], following[n]
        ux, uy = points[n, 0] - points[a, 0], points[n, 1] - points[a, 1]
        vx, vy = points[b, 0] - points[n, 0], points[b, 1] - points[n, 1]
        dot, cross = ux * vx + uy * vy, abs(ux * vy - uy * vx)
        if cross > dot * np.tan(_SHARPEST):
            share = (1 - _SHARPEST / np.arctan2(cross, dot)) / 3
            for vertex, part in ((n, share), (a, -share / 2), (b, -share / 2)):
                points[vertex, 0] += part * mobility[vertex] * (vx - ux)
                points[vertex, 1] += part * mobility[vertex] * (vy - uy)


@compiled
def _push(points: Floats, following: Ints, mobility: Floats, pairs: Ints, width: float, space: float) -> None:
    for n in range(len(pairs)):
        a, c = pairs[n, 0], pairs[n, 1]
        b, d = following[a], following[c]
        ux, uy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        vx, vy = points[d, 0] - points[c, 0], points[d, 1] - points[c, 1]
        u, v = np.sqrt(ux * ux + uy * uy) + 1e-9, np.sqrt(vx * vx + vy * vy) + 1e-9
        if b == c or d == a or ux * vx + uy * vy >= _ALMOST_FACING * u * v:
            continue
        wx, wy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
        t = 0.5
        for _ in range(2):  # the nearest points, at shares s and t of the edges
            s = min(max(((wx + t * vx) * ux + (wy + t * vy) * uy) / (u * u), 0.0), 1.0)
            t = min(max(((s * ux - wx) * vx + (s * uy - wy) * vy) / (v * v), 0.0), 1.0)
        dx, dy = wx + t * vx - s * ux, wy + t * vy - s * uy
        distance = np.sqrt(dx * dx + dy * dy) + 1e-9
        ahead = (dx * uy - dy * ux) / u - (dx * vy - dy * vx) / v  # positive across a gap
        lack = (space if ahead > 0 else width) - distance
        if lack > 0:
            parts = ((a, s - 1), (b, -s), (c, 1 - t), (d, t))
            give = 0.25
            for vertex, part in parts:
                give += mobility[vertex] * part * part
            for vertex, part in parts:
                move = min(lack, 0.1 * width) * mobility[vertex] * part / give / distance
                points[vertex, 0] += move * dx
                points[vertex, 1] += move * dy

"""A mask on its way to the simulator: the edges of its shapes, wherever they have been moved to."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from fullchip.arrays import Floats
from fullchip.geometry.polygons import Mask, Polygons, Role


class Edges(NamedTuple):
    """Closed outlines that do not overlap, as edges in any order, each with its shape on the left."""

    ends_nm: Floats  # (n, 4): x0, y0, x1, y1
    signs: Floats  # (n,): 1 for a plain shape, −1 for one at 180°, and 0 for one that is absent

    @classmethod
    def of(cls, polygons: Polygons, unit_nm: float, bias_nm: float = 0.0, sign: float = 1.0) -> "Edges":
        """With every edge moved outward by `bias_nm`."""
        points = polygons.vertices * float(unit_nm)
        if bias_nm:
            normals, before = polygons.normals, polygons.normals[polygons.preceding]
            points += bias_nm * (normals + before) / (1 + (normals * before).sum(1, keepdims=True)).clip(0.1)
        return cls(np.hstack([points, points[polygons.following]]), np.full(len(points), sign))

    @classmethod
    def joined(cls, parts: Iterable["Edges"]) -> "Edges":
        ends_nm, signs = zip(cls(np.empty((0, 4)), np.empty(0)), *parts, strict=True)
        return cls(np.concatenate(ends_nm), np.concatenate(signs))


class Shapes(Protocol):
    """Any mask that can be exposed."""

    def edges(self, bias_nm: float) -> Edges:
        """Its edges, each moved outward by `bias_nm`."""


class PolygonMask(NamedTuple):
    """Polygons, plain or by role. Shifters have the drawn amplitude's opposite, and need an opaque field."""

    shapes: Mask | Polygons
    unit_nm: float

    def edges(self, bias_nm: float) -> Edges:
        by_role = self.shapes if isinstance(self.shapes, dict) else {Role.MAIN: self.shapes}
        if any(role.mask for role in by_role):
            raise ValueError("the masks of a split layer are exposed one by one; use `Process.printed`")
        return Edges.joined(
            Edges.of(polygons, self.unit_nm, bias_nm, -1.0 if role == Role.SHIFTER else 1.0)
            for role, polygons in by_role.items()
        )

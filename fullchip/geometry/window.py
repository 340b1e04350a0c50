"""The piece of a layer that one tile sees."""

from dataclasses import dataclass, field, replace

import numpy as np

from fullchip.arrays import Floats
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons

DRAWN = "drawn"  # the marker that holds the drawing, once the target has been sized for the etch


@dataclass(frozen=True, eq=False)
class Window:
    """Drawn shapes in a tile's own integer coordinates.

    +---------------------+   The frame is what a stage reads. Its lower left corner is (0, 0), which lies
    |        halo         |   on the mask grid, as do the sides of the core.
    |    +-----------+    |
    |    |   core    |    |   The core is what the tile owns. Cores are disjoint.
    |    +-----------+    |
    |                     |   The target is merged and cut to the frame, so its edges along the frame
    +---------------------+   are not real ones.
    """

    target: Polygons
    frame: Box
    core: Box
    unit_nm: float
    markers: dict[str, Polygons] = field(default_factory=dict)  # by name, cut like the target; none is empty
    closed_gaps: Floats = field(default_factory=lambda: np.empty((0, 5)))  # of the drawing: x0, y0, x1, y1, width
    dropped_vertices: int = 0  # how many more the drawing had before it was cleaned
    parts: tuple["Window", ...] = ()  # of a split layer: for each mask, the window whose target is that mask's share

    @property
    def size_nm(self) -> tuple[float, float]:
        """The frame's width and height."""
        return self.frame.width * self.unit_nm, self.frame.height * self.unit_nm

    def units(self, length_nm: float) -> int:
        return round(length_nm / self.unit_nm)

    def by_mask(self) -> list["Window"]:
        """What each mask has to print."""
        return [replace(part, core=self.core) for part in self.parts] or [self]

    def as_drawn(self) -> "Window":
        """The window as it was before any sizing for the etch."""
        markers = dict(self.markers)
        return replace(self, target=markers.pop(DRAWN, self.target), markers=markers)

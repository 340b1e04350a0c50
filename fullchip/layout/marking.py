"""Which places lie under a marker layer."""

import numpy as np

from fullchip.arrays import Bools, Ints
from fullchip.layout.overlaps import bounds_of, overlapping
from fullchip.layout.polygons import Polygons
from fullchip.layout.window import Window

_CELLS = 32  # along a window's side, for finding overlaps


def meeting(boxes: Ints, marker: Polygons, window: Window) -> Bools:
    """Which boxes overlap the marker: its outline runs through them, or else their corner lies inside it."""
    cell, edges = max(window.frame[2:]) // _CELLS + 1, marker.edges.astype(np.int64)
    box, edge = overlapping(boxes, bounds_of(edges), cell)
    centres, halves = (boxes[box, 2:] + boxes[box, :2]) / 2, (boxes[box, 2:] - boxes[box, :2]) / 2
    normals = marker.normals[edge]
    crossed = abs(((centres - edges[edge, :2]) * normals).sum(1)) < (halves * abs(normals)).sum(1)
    met = np.bincount(box[crossed], minlength=len(boxes)) > 0

    rays = np.column_stack([boxes[:, :2], np.maximum(boxes[:, 0], window.frame.x1) + 1, boxes[:, 1] + 1])
    box, edge = overlapping(rays, bounds_of(edges), cell)
    (x, y), (x0, y0, x1, y1) = boxes[box, :2].T + 0.5, edges[edge].T
    passed = x0 + (y - y0) * (x1 - x0) / (y1 - y0) > x
    inside: Bools = np.bincount(box[passed], minlength=len(boxes)) % 2 == 1
    return met | inside

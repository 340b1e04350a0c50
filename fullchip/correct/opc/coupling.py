"""The MEEF matrix: how far the printed edge moves at each probe when a fragment near it moves (Cobb and Granik, 2002).

It is taken from the image of one line, turned to face as each probe does, and scaled by the image's slope at the probe.
That is rough, but it only has to say which way to go: the errors themselves always come from a true image.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from fullchip.arrays import Floats, Ints, offsets_of
from fullchip.correct.fragments.probes import Probes
from fullchip.geometry.polygons import Polygons
from fullchip.jit import compiled
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.process import Process

# Lengths are in the simulator's pixels, which are a quarter of wavelength / NA.
_REACH = 4.0
_LINE = 2.0
_STEP = 0.05  # of the table
_SAMPLES = 1.3  # of an edge, in each pixel of its length
_CELL = 0.7 * _REACH / _STEP  # the side of the cells into which probes are sorted, in the table's steps


def meef_matrix(edges_nm: Floats, probes: Probes, slopes: Floats, process: Process) -> csr_array:
    """[edge, probe], for the fragments with these ends (n, 4). `slopes` are the latent image's at the probes."""
    step_nm = _STEP * process.pixel_nm
    column, row = (probes.points_nm.clip(0) / (_CELL * step_nm)).astype(np.int64).T
    columns, rows = int(column.max(initial=0)) + 1, int(row.max(initial=0)) + 1
    cells = (row * columns + column).astype(np.min_scalar_type(rows * columns))  # short keys sort fastest
    order, firsts = np.argsort(cells, kind="stable"), offsets_of(np.bincount(cells, minlength=rows * columns))
    seen = (probes.points_nm.take(order, 0) / step_nm, probes.normals.take(order, 0), step_nm / slopes[order], order)
    given, starts = (edges_nm / step_nm, _response(process), *seen, firsts, columns), np.zeros(len(edges_nm) + 1, "i4")
    room = 48 * len(edges_nm)  # untouched memory costs nothing
    while (count := _fill(*given, values := np.empty(room, "f4"), near := np.empty(room, "i4"), starts)) > room:
        room = count
    return csr_array((values[:count], near[:count], starts), (len(edges_nm), len(order)))


@lru_cache(maxsize=2)
def _response(process: Process) -> Floats:
    """[along, ahead]: how the latent image on a line's edge answers more mask, as the mean of upright and level."""
    pixel_nm, steps = process.pixel_nm, np.arange(-round(_REACH / _STEP), round(_REACH / _STEP) + 1)
    simulator = process.simulator((0, 0))
    side_nm, (along, ahead) = simulator.shape[0] * pixel_nm, np.meshgrid(steps, steps, indexing="ij")
    line, offsets = np.array([side_nm / 2 - _LINE * pixel_nm, 0, side_nm / 2, side_nm]), np.dstack([ahead, along])
    fade, tables = (5 * (1 - np.hypot(along, ahead) / steps[-1])).clip(0, 1), []
    for order in [0, 1, 2, 3], [1, 0, 3, 2]:
        exposure = simulator.expose(PolygonMask(Polygons.from_boxes(10 * line[order]), 0.1))
        response = exposure.gradient(np.full((1, 2), side_nm / 2), np.ones((1, 1)), kernels=16)
        tables.append(response.at(side_nm / 2 + offsets[..., order[:2]] * _STEP * pixel_nm).reshape(fade.shape) * fade)
    mean: Floats = np.mean(tables, 0).astype(np.float32)
    return mean


@compiled
def _fill(
    edges: Floats,
    table: Floats,
    points: Floats,
    normals: Floats,
    gains: Floats,
    numbers: Ints,
    firsts: Ints,
    columns: int,
    values: Floats,
    near: Ints,
    starts: Ints,
) -> int:
    """Counts the matrix's entries, and writes them as far as there is room. Lengths are in the table's steps.

    An entry is the table's sum along an edge, as seen from a probe. The probes come cell by cell.
    """
    count, reach, rows, found = 0, len(table) // 2, (len(firsts) - 1) // columns, np.empty(len(points) + 1, np.uint64)
    for n in range(len(edges)):
        x0, y0, x1, y1 = edges[n, 0], edges[n, 1], edges[n, 2], edges[n, 3]
        length = np.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2)
        dx, dy, within = (x1 - x0) / length, (y1 - y0) / length, 0
        left, right = int((min(x0, x1) - reach) / _CELL), int((max(x0, x1) + reach) / _CELL) + 1
        bottom, top = int((min(y0, y1) - reach) / _CELL), int((max(y0, y1) + reach) / _CELL) + 1
        left, right = min(max(left, 0), columns), min(max(right, 0), columns)
        for row in range(max(bottom, 0), min(top, rows)):
            for p in range(np.uint64(firsts[row * columns + left]), np.uint64(firsts[row * columns + right])):
                x, y = points[p, 0] - x0, points[p, 1] - y0
                beyond = max(abs(x * dx + y * dy - length / 2) - length / 2, 0.0)
                found[within] = p
                within += beyond**2 + (x * dy - y * dx) ** 2 < reach**2
        samples = int(min(length, 2 * reach) * _SAMPLES * _STEP) + 1
        for k in range(min(within, len(values) - count)):
            p = found[k]
            x, y, nx, ny = x0 - points[p, 0], y0 - points[p, 1], normals[p, 0], normals[p, 1]
            foot, total = -(x * dx + y * dy), 0.0
            first, last = max(foot - reach, 0.0), min(foot + reach, length)
            step = (last - first) * (1 / samples)
            for sample in range(samples):
                u, v = x + (first + (sample + 0.5) * step) * dx, y + (first + (sample + 0.5) * step) * dy
                along, ahead = min(abs(v * nx - u * ny), reach), min(max(u * nx + v * ny, -reach), reach)
                total += table[np.uint32(reach + along + 0.499), np.uint32(reach + ahead + 0.499)]  # its rim is 0
            values[count + k], near[count + k] = total * step * gains[p], numbers[p]
        starts[n + 1] = count = count + within
    return count

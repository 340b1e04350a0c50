"""The compiled search through focus, one gauge at a time.

The image at any focus is a weighted sum of the images in a few planes. So each plane is read only once at each place
along a gauge's cut, and every focus that the search visits is mixed from those samples. Edges and sizes are those of
`Gauges.printed_nm`.
"""

from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Floats
from fullchip.jit import compiled, inlined
from fullchip.litho.imaging.patches import read_patch

# Emitted code: d4bdd6f1

PARTS = 64  # of a step through focus, which can thus be halved six times
WRAP = 3  # rows and columns, so that no patch of coefficients has to wrap round

Splines = tuple[Floats, ...]  # the compiler knows how long a tuple is, and so unrolls the loops over the planes
Sizes = tuple[float, float]  # at the two doses


class FocusStack(NamedTuple):
    """One mask's developed images, one way through focus."""

    splines: Splines  # coefficients [y, x], as an `Image` has them, and then its first `WRAP` again
    focus_nm: Floats  # the distances from 0 that the search may visit, `PARTS` to a step
    weights: Floats  # [focus, plane]
    levels: tuple[float, float]  # of the image at a printed edge, at the two doses
    tone: int
    power: int  # of the focus, in which the image is about linear
    settled_nm: float  # a halving that moves an end by less is the last


class Cuts(NamedTuple):
    """Gauges, as the search reads them."""

    ends: Floats  # [end, gauge, axis], in pixels
    normals: Floats  # likewise, and outward
    step_px: float  # between samples
    step_nm: float
    steps: int  # to each side of an end, within which an edge is sought
    drawn_nm: Floats
    is_gap: Bools
    bounds_nm: Floats  # (2, n)


@compiled
def reach_nm(stack: FocusStack, cuts: Cuts, enough_nm: Floats) -> Floats:
    """How far each gauge stays within its bounds. The step in which it leaves them is halved until its end settles.

    A gap is open for certain while nothing prints at two points that lie the least neck apart in its middle. So its
    edges are sought only from the last step at which that is so.
    """
    splines, focus_nm, weights, levels, tone, power, settled_nm = stack
    ends, normals, step_px, step_nm, count, drawn_nm, is_gap, bounds_nm = cuts
    planes, slots, reach = len(splines), 2 * count + 3, np.zeros(len(enough_nm))
    samples, read_for = np.empty((2 * slots, planes), np.float32), np.full(2 * slots, -1)  # by end and step

    def image(n: int, end: int, step: int, focus: int) -> float:
        slot, value = np.uint64(end * slots + count + 1 + step), np.float32(0)
        if read_for[slot] != n:
            read_for[slot], along = n, step * step_px
            x, y = ends[end, n, 0] + along * normals[end, n, 0], ends[end, n, 1] + along * normals[end, n, 1]
            _read(splines, x, y, samples, slot)
        for plane in range(planes):
            value += weights[np.uint64(focus), plane] * samples[slot, plane]
        return float(value)

    def sizes_at(n: int, focus: int) -> Sizes:
        growth, farthest, drawn = (0.0, 0.0), (0.0, 0.0), drawn_nm[n]
        for end in range(2):
            inner = centre = outer = 0.0
            for step in range(-1, 2):
                inner, centre, outer = centre, outer, image(n, end, step, focus)
            errors = 0.0, 0.0
            for level in levels:
                way, gone = 1 if tone * (centre - level) > 0 else -1, 0
                behind, near, far = (inner, centre, outer) if way > 0 else (outer, centre, inner)
                while (tone * (far - level) > 0) == (way > 0) and gone < count:
                    gone += 1
                    behind, near, far = near, far, image(n, end, way * (gone + 1), focus)
                errors = errors[1], way * step_nm * min(gone + _root(behind, near, far, level), count)
            growth = growth[0] + errors[0], growth[1] + errors[1]
            farthest = max(farthest[0], abs(errors[0])), max(farthest[1], abs(errors[1]))
        if is_gap[n]:
            return max(drawn - growth[0], 0.0), max(drawn - growth[1], 0.0)
        return (drawn + growth[0]) * (farthest[0] < drawn / 2), (drawn + growth[1]) * (farthest[1] < drawn / 2)

    def is_open(n: int, focus: int) -> bool:
        step, brightest = min(int((drawn_nm[n] - bounds_nm[0, n]) / 2 / step_nm), count), -np.inf
        for end in range(2):
            brightest = max(brightest, tone * image(n, end, step, focus))
        return brightest <= min(tone * levels[0], tone * levels[1])

    for n in range(len(reach)):
        least, most = bounds_nm[0, n], bounds_nm[1, n]
        holds_at, fails_at, at = -1, -1, 0  # indices of focus
        is_done, held, failed = False, (0.0, 0.0), (0.0, 0.0)
        for ahead in range(0, len(focus_nm) if is_gap[n] and drawn_nm[n] >= least else 0, PARTS):
            if is_done or not is_open(n, ahead):
                break
            at, reach[n] = ahead, focus_nm[ahead]
            is_done = at == len(focus_nm) - 1 or (at > 0 and reach[n] >= enough_nm[n])
        while not is_done:
            sizes, is_halving = sizes_at(n, at), fails_at >= 0
            if least <= sizes[0] <= most and least <= sizes[1] <= most:
                holds_at, held = at, sizes
            else:
                fails_at, failed = at, sizes
            if holds_at < 0:
                break
            if fails_at < 0:
                reach[n] = focus_nm[at]
                if at == len(focus_nm) - 1 or (at > 0 and reach[n] >= enough_nm[n]):
                    break
                at += PARTS
                continue
            share = min(_share(held[0], failed[0], least, most), _share(held[1], failed[1], least, most))
            a, b, earlier = focus_nm[holds_at], focus_nm[fails_at], reach[n]
            reach[n] = np.sqrt(a * a + share * (b * b - a * a)) if power == 2 else a + share * (b - a)
            is_there = failed[0] > 0 and failed[1] > 0  # a print that is gone, or shut, says nothing of when it went
            if (is_halving and is_there and abs(reach[n] - earlier) <= settled_nm) or fails_at - holds_at == 1:
                break
            at = (holds_at + fails_at) // 2
    return reach


@inlined
def _share(held: float, failed: float, least: float, most: float) -> float:
    """Of the way to a bound. Near a peak or trough of the image, a size's square is linear in intensity."""
    bound = min(max(failed, least), most)
    return 1.0 if bound == failed else (bound**2 - held**2) / (failed**2 - held**2)


@inlined
def _read(splines: Splines, x: float, y: float, samples: Floats, slot: np.uint64) -> None:
    """Sample every plane at one point."""
    rows, columns = splines[0].shape
    left, below = np.floor(x), np.floor(y)
    i, j = int(left) - 1, int(below) - 1
    if not (0 <= i < columns - WRAP and 0 <= j < rows - WRAP):
        i, j = i % (columns - WRAP), j % (rows - WRAP)
    across, up = np.float32(x - left), np.float32(y - below)
    for plane in range(len(splines)):
        samples[slot, plane] = read_patch(splines[plane], j * columns + i, columns, across, up)


@inlined
def _root(behind: float, near: float, far: float, level: float) -> float:
    """Where the parabola through three samples has the level, as a share of the step from the second to the third."""
    slope, bend, gap = (far - behind) / 2, (far + behind) / 2 - near, level - near
    root = 2 * abs(gap) / (slope * np.copysign(1.0, gap) + np.sqrt(max(slope**2 + 4 * bend * gap, 0.0)))
    return min(max(root, 0.0), 1.0) if gap else 0.0

"""Generated wire patterns. Boxes are rows of x0, y0, x1, y1 in nm, and wires run along y."""

from collections.abc import Iterator
from random import Random
from typing import NamedTuple

import numpy as np

Boxes = list[tuple[float, float, float, float]]

# Lengths are for ArF immersion, and scale with wavelength / NA.
DISTANCES_NM = (100, 150, 200, 300, 400, 500, 650, 800, 1000, 1300)
LONG_LINES_NM = (2600, 5200)
_PATCH_NM = 5000
_PATCHES = 60
_PITCHES = (1, 1.15, 1.35, 1.6, 2)  # in least pitches
# A pad's reach past its via to the left, to the right and along the wire, in widths.
_PADS = (
    (0.25, 0.25, 0.5),
    (0.5, 0.5, 0.5),
    (0.5, 0.5, 1),
    (1, 1, 0.5),
    (0, 2, 0.5),
    (2, 0, 0.5),
    (0.5, 0.5, 0),
    (0, 1, 0),
)


class Rules(NamedTuple):
    """What the generated patterns are drawn to."""

    width_nm: float
    pitch_nm: float  # the least
    scale: float

    @property
    def space_nm(self) -> float:
        return self.pitch_nm - self.width_nm


def series(rules: Rules) -> Iterator[tuple[str, float, Boxes, Boxes]]:
    """The paper's test structures: a name, the length that is varied, the wire that is counted, and its neighbours."""
    width, pitch, length = rules.width_nm, rules.pitch_nm, LONG_LINES_NM[0] * rules.scale
    main, middle = [(0.0, 0.0, width, length)], length / 2
    for long_nm in LONG_LINES_NM:
        yield "body", long_nm * rules.scale, [(0, 0, width, long_nm * rules.scale)], []
    for d in (nm * rules.scale for nm in DISTANCES_NM if nm * rules.scale >= max(width, rules.space_nm) / 1.01):
        yield "space", d, main, [(width + d, 0.3 * length, 2 * width + d, 0.7 * length)]
        yield "neighbour_length", d, main, [(pitch, middle - d / 2, pitch + width, middle + d / 2)]
        halves = [(pitch, 0.0, pitch + width, middle - d / 2), (pitch, middle + d / 2, pitch + width, length)]
        yield "neighbour_gap", d, main, halves
        yield "line_end", d, [(0, 0, width, 2 * d)], []
        bend = middle - d / 2  # the jog is as long as the arms are shorter
        arms = [(0.0, 0.0, width, bend), (0, bend - width, d + width, bend), (d, bend, d + width, 2 * bend)]
        yield "corner", d, arms, []


def routed_patches(rules: Rules, has_contacts: bool) -> Iterator[Boxes]:
    """Squares of random routing, through pitch, width, density and length of wire. They are the same every time."""
    random = Random(0)
    for number in range(_PATCHES):
        width = rules.width_nm * (random.choice([1.4, 2, 2.5, 4]) if number % 6 == 5 else 1)
        pitch = rules.pitch_nm * _PITCHES[number % len(_PITCHES)] + width - rules.width_nm
        is_vias = has_contacts and number % 6 < 4
        usual = 0 if is_vias else rules.scale * random.choice([100, 200, 400, 800, 1600])
        if boxes := _routed(rules, width, pitch, usual, random):
            yield boxes


def _routed(rules: Rules, width: float, pitch: float, usual: float, random: Random) -> Boxes:
    """Wires on tracks. They end on a grid of vias, and may step to a free track, bend, or end in a pad."""
    side, space, step = _PATCH_NM * rules.scale, rules.space_nm, rules.pitch_nm * random.choice([0.5, 1, 1, 1.35])
    tracks, bends, pads = max(int(side / pitch), 1), random.choice([0.05, 0.3, 0.6]), random.choice([0, 0.4, 0.8])
    room = random.choice([0.2, 0.5, 1, 2, 4, 8]) * tracks * side / (usual + 2 * rules.pitch_nm)
    taken: Boxes = []
    for _ in range(round(room)):
        x, y = pitch * random.randrange(tracks), step * random.randrange(max(int(side / step), 1))
        start, wire = (x, y), []
        while True:
            stop = min(y + step * round(random.expovariate(1) * usual / step), max(y, side))
            wire.append((x, y, x + width, stop + width))
            if not usual or random.random() > bends or stop - y < width + space:
                break
            across = random.choice([-1, 1]) * pitch * random.choice([0.25, 0.5, 1, 1, 1, 2, 3])
            wire.append((min(x, x + across), stop, max(x, x + across) + width, stop + width))
            x, y = x + across, stop
        for at_x, at_y in (start, (x, stop)) if usual else ():
            left, right, beyond = width * np.array(random.choice(_PADS) if random.random() < pads else (0, 0, 0.5))
            wire.append((at_x - left, at_y - beyond, at_x + width + right, at_y + width + beyond))
        if all(_apart(box, other, space) for box in wire for other in taken):
            taken += wire
    return taken


def _apart(a: tuple[float, ...], b: tuple[float, ...], space: float) -> bool:
    return max(a[0] - b[2], b[0] - a[2], a[1] - b[3], b[1] - a[3]) >= space - 1e-6

"""The surroundings in which cells are measured: the paper's fences, and rows of other cells.

L   | | | | | |   L      A fence is lines of least width and pitch, a least space from the cell.
 | | +--------+ | |      Its sides are `left`, `right`, `top` and `bottom`; `diagonal` is the
 | | |  cell  | | |      four bends at its corners.
 | | +--------+ | |
L   | | | | | |   L
"""

from collections.abc import Iterator, Sequence
from random import Random

from fullchip.studies.cost.wires import Boxes, Rules

# Each context's parts of the fence.
FENCES = {"isolated": (), "fenced": ("left", "right", "top", "bottom", "diagonal")}
TRIAL_FENCES = {
    "+".join(sides): sides
    for sides in [
        *((side,) for side in FENCES["fenced"]),
        *(("left", "right"), ("top", "bottom"), ("left", "top"), ("left", "bottom")),
    ]
}

Flips = tuple[bool, bool]  # in x and in y

_GAPS = (0, 0, 0, 0, 0, 0, 1, 3)  # between cells in a row, in pitches
_LINES = 2  # on each side
_STUB_PITCHES = 2.5  # the length of the lines above and below
_ROW_CELLS = 30  # the length of a row, in usual heights of a cell


def fence(size_nm: tuple[float, float], sides: Sequence[str], rules: Rules) -> Boxes:
    """Round a cell whose lower left corner is (0, 0)."""
    (width, height), line, pitch, space = size_nm, rules.width_nm, rules.pitch_nm, rules.space_nm
    stub, count = _STUB_PITCHES * pitch, max(int((width + space) / pitch), 1)
    first = (width - count * pitch + space) / 2
    right = [(width + space + i * pitch, 0.0, width + (i + 1) * pitch, height) for i in range(_LINES)]
    top = [(first + i * pitch, height + space, first + i * pitch + line, height + space + stub) for i in range(count)]
    x, y = width + space, height + space
    bend = [(x, y, x + stub, y + line), (x, y, x + line, y + stub)]

    def in_x(boxes: Boxes) -> Boxes:
        return [(width - x1, y0, width - x0, y1) for x0, y0, x1, y1 in boxes]

    def in_y(boxes: Boxes) -> Boxes:
        return [(x0, height - y1, x1, height - y0) for x0, y0, x1, y1 in boxes]

    bends = bend + in_x(bend)
    parts = {"left": in_x(right), "right": right, "top": top, "bottom": in_y(top), "diagonal": bends + in_y(bends)}
    return [box for side in sides for box in parts[side]]


def rows(
    sizes_nm: Sequence[tuple[float, float]], copies: int, rules: Rules
) -> Iterator[tuple[int, float, float, Flips]]:
    """Each footprint so many times, in random order and mostly abutting: its number, its corner, and its mirrors."""
    random, length = Random(0), _ROW_CELLS * sorted(height for _, height in sizes_nm)[len(sizes_nm) // 2]
    order = [number for number in range(len(sizes_nm)) for _ in range(copies)]
    random.shuffle(order)
    order.sort(key=lambda number: round(sizes_nm[number][1] / (4 * rules.pitch_nm)))  # a row's cells are about as high
    x = y = top = 0.0
    is_flipped = False
    for number in order:
        if x > length:
            x, y, is_flipped = 0, top, not is_flipped
        yield number, x, y, (random.random() < 0.5, is_flipped)
        top = max(top, y + sizes_nm[number][1])
        x += sizes_nm[number][0] + rules.pitch_nm * random.choice(_GAPS)

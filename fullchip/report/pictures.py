"""Pictures of places, as PNG. Pillow draws them: it loads far faster than Matplotlib."""

import io
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from fullchip.arrays import Floats
from fullchip.chip.store.finished import Place
from fullchip.geometry.booleans import clipped
from fullchip.geometry.polygons import Polygons, Role
from fullchip.layout.sources import CONTACTS
from fullchip.litho.process import Process
from fullchip.verify.contours import print_outlines

COLOURS = {
    "target": "#1d2430",
    "mask": "#a9c8ec",
    "assist": "#a5dbb4",
    "shifter": "#d9bdf0",
    "mask 1": "#ee9fbd",
    "assist 1": "#d3c2e8",
    "mask 2": "#d4ca55",
    "assist 2": "#b9c4bd",
    "PV band": "#f6a623",
    "print": "#d62728",
}
LAYER_COLOURS = ("#d62728", "#2f6db5", "#1c7a46", "#8a4fb5", "#d98200", "#00939c", "#7a5230", "#6b7280")  # of a set

FILLS = dict(zip(Role, ("mask", "assist", "shifter", "mask 1", "assist 1", "mask 2", "assist 2"), strict=True))

_FINER = 2  # drawn this much larger and then reduced, for smooth edges
_LAYER_OPACITY = 0.3
_MASK_OPACITY = 0.55  # of a split layer's further masks, so that the first shows through
_CAPTION = 30  # pixels high


class _Sheet:
    """A picture of a place's core, `side` pixels wide. Other layers' places of the same core may be drawn on it."""

    def __init__(self, place: Place, side: int) -> None:
        self._place, core = place, place.window.core
        self._picture = Image.new("RGB", (_FINER * side, round(_FINER * side / core.width * core.height)), "white")
        self._pen = ImageDraw.Draw(self._picture)

    def fill(self, place: Place, shapes: Polygons, colour: str, opacity: float = 1) -> None:
        if not len(shapes):
            return
        stencil = Image.new("L", self._picture.size)
        rings = sorted(self._rings(place, shapes), key=lambda ring: -np.ptp(ring[0][::2]))  # islands lie in holes
        for ring, is_hull in rings:
            ImageDraw.Draw(stencil).polygon(ring, fill=round(255 * opacity * is_hull))
        self._picture.paste(colour, mask=stencil)

    def outline(self, place: Place, shapes: Polygons, colour: str) -> None:
        for ring, _ in self._rings(place, shapes):
            self._pen.line(ring, colour, _FINER)

    def finished(self) -> Image.Image:
        """With a scale bar."""
        window = self._place.window
        _draw_scale(self._pen, self._picture.height, window.core.width * window.unit_nm, self._picture.width)
        return self._picture.reduce(_FINER)

    def _pixels(self, place: Place, points: Floats) -> list[float]:
        core = place.window.core
        zoom = self._picture.width / core.width
        return list(((points - [core.x0, core.y1]) * [zoom, -zoom]).ravel().tolist())

    def _rings(self, place: Place, shapes: Polygons) -> list[tuple[list[float], bool]]:
        shapes = clipped(shapes, place.window.core.grown(place.window.core.width // 20))
        rings = (
            np.vstack([ring, ring[:1]]) for ring in np.split(shapes.vertices.astype(float), shapes.offsets[1:])[:-1]
        )
        return [(self._pixels(place, ring), bool(area > 0)) for ring, area in zip(rings, shapes.areas(), strict=True)]


def key_colours(masks: int) -> dict[str, str]:
    """Those that the pictures of a layer with so many masks may have."""
    absent = {name for role, name in FILLS.items() if role.mask >= masks or (role == Role.SHIFTER and masks > 1)}
    return {name: colour for name, colour in COLOURS.items() if name not in absent}


def place_picture(place: Place, process: Process, side: int) -> Image.Image:
    """A layer's target, mask, print and PV band."""
    window, sheet = place.window, _Sheet(place, side)
    printed, band = print_outlines(window, place.mask, process)
    for role, shapes in place.mask.items():
        sheet.fill(place, shapes, COLOURS[FILLS[role]], _MASK_OPACITY if role.mask else 1)
    sheet.fill(place, band, COLOURS["PV band"])
    contacts = window.markers.get(CONTACTS, Polygons.from_rings([]))
    for shapes, name in ((window.target, "target"), (contacts, "target"), (printed, "print")):
        sheet.outline(place, shapes, COLOURS[name])
    return sheet.finished()


def layers_picture(
    places: Sequence[Place | None], processes: Sequence[Process | None], side: int
) -> Image.Image | None:
    """Several layers' prints over each other, with the first on top. A layer without a process shows as drawn."""
    layers = [
        (place, process, colour) for place, process, colour in zip(places, processes, cycle(LAYER_COLOURS)) if place
    ]
    if not layers:
        return None
    sheet = _Sheet(layers[0][0], side)
    for place, process, colour in reversed(layers):
        for shapes in print_outlines(place.window, place.mask, process) if process else [place.window.target]:
            sheet.fill(place, shapes, colour, _LAYER_OPACITY)
        sheet.outline(place, place.window.target, colour)
    return sheet.finished()


def captioned(picture: Image.Image, title: str, key: Mapping[str, str]) -> Image.Image:
    """With the key to its colours below it."""
    whole = Image.new("RGB", (picture.width, picture.height + _CAPTION), "#eef0f3")
    whole.paste(picture)
    pen, font, x, y = ImageDraw.Draw(whole), ImageFont.load_default(14), 10.0, picture.height + _CAPTION // 2
    for name, colour in key.items():
        pen.rectangle((x, y - 5, x + 10, y + 5), colour)
        pen.text((x + 15, y), name, COLOURS["target"], font, "lm")
        x += 30 + pen.textlength(name, font)
    pen.text((whole.width - 10, y), title, COLOURS["target"], font, "rm")
    return whole


def png(picture: Image.Image) -> bytes:
    picture.save(data := io.BytesIO(), "PNG")
    return data.getvalue()


def _draw_scale(pen: ImageDraw.ImageDraw, height: int, width_nm: float, width: int) -> None:
    decade = 10 ** np.floor(np.log10(width_nm / 4))
    length_nm = max(times * decade for times in (1, 2, 5) if times * decade <= width_nm / 4)
    right, bottom = 12 + length_nm / width_nm * width, height - 12
    pen.rectangle((4, bottom - 36, max(right, 110) + 8, height - 4), "white")
    pen.line((12, bottom, right, bottom), COLOURS["target"], 2 * _FINER)
    pen.text((12, bottom - 8), f"{length_nm:g} nm", COLOURS["target"], ImageFont.load_default(11 * _FINER), "ls")

"""What a report needs from a run: what was judged, the cells that hotspots lie in, and pictures of them."""

import shlex
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from PIL.Image import Image, Quantize

from fullchip.arrays import Floats
from fullchip.chip.tiling.reader import Input
from fullchip.layout.sources import layers_text
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.recipe.waivers import Waiver
from fullchip.report.review import Head, Listing, View, WaiverUse, in_turns
from fullchip.run.folder import RECIPE
from fullchip.run.request import Request, setting_texts
from fullchip.verify.hotspots.register import Group, HotspotRegister

CellsAt = Callable[[Floats], dict[int, str]]  # see `cells_at_places`
Draw = Callable[[Floats], Image | None]  # a box of the chip, in nm

PICTURE_PIXELS = 320
CONTEXT_NM = 1000  # scaled; simulated round a picture

_FAULTS_A_TURN = 3  # pictures of each kind of fault, for one of any other kind
_WIDEST_VIEW = 3.75  # times the usual
_SHARED = 0.4  # of a view's side: a hotspot that reaches no farther from its centre needs no view of its own
_PLACES_LISTED = 5  # of each quantity; the marker file holds the rest
_COLOURS = 64  # in a picture's palette


def head_of(request: Request, inputs: Sequence[Input], klayout_command: str) -> Head:
    target, masks = inputs[0], [given for given in inputs if given.source.is_mask]
    if request.output:
        mask = f"{request.out / f'mask.{request.output.suffix}'}, which this run made"
    else:
        mask = file_text(masks[0], f"layer {layers_text(layer for given in masks for layer in given.source.layers)}")
    facts = {
        "Layout": file_text(target, f"cell {target.cell}, layer {layers_text(target.source.layers)}"),
        "Mask": mask,
        "Recipe": recipe_words(request),
        **({"Waivers": str(request.named.waivers)} if request.named.waivers else {}),
    }
    title = f"{target.source.path.name}, layer {layers_text(target.source.layers)}"
    command = request.named.set_command or request.command_line(RECIPE, waivers=request.named.waivers)
    return Head(title, request.recipe.description, facts, command, shlex.quote(str(request.out)), klayout_command)


def file_text(given: Input, part: str) -> str:
    return f"{given.source.path}, {part} (SHA-256 {given.sha256[:8]}…)"


def recipe_words(request: Request) -> str:
    changes = ", ".join(setting_texts(request.named.overrides))
    return (request.named.recipe or f"That of {request.out / RECIPE}") + f", with {changes}" * bool(changes)


def waiver_uses(waivers: Sequence[Waiver], registers: Iterable[HotspotRegister]) -> list[WaiverUse]:
    accepted = sum((register.counts.sum(0) for register in registers), np.zeros(len(waivers) + 1, int))
    return list(map(WaiverUse, waivers, accepted.tolist()))


def in_their_cells(hotspots: Sequence[Hotspot], top_cell: str, cells_at: CellsAt) -> dict[Hotspot, Hotspot]:
    """Where no cell can be told, it is the top one."""
    distinct = list(dict.fromkeys(hotspots))
    cells = cells_at(np.reshape([hotspot.centre_um for hotspot in distinct], (-1, 2)))
    return {hotspot: hotspot._replace(cell=cells.get(number, top_cell)) for number, hotspot in enumerate(distinct)}


def worst_places(hotspots: Iterable[Hotspot]) -> list[Group]:
    """The first few notes of each quantity, each as a group of its own."""
    turns = in_turns(Group(hotspot, 1) for hotspot in hotspots if hotspot.severity == "note")
    return [group._replace(badness=-turn) for turn, group in turns if turn < _PLACES_LISTED]


def listing_of(
    groups: Sequence[Group],
    register: HotspotRegister,
    draw: Draw,
    side_nm: float,
    tiles: int,
    pictures: tuple[int, int],
) -> Listing:
    """Each picture takes a simulation, so a run has about one for each tile, within the bounds of `pictures`."""
    views = _views(groups, draw, side_nm, min(max(tiles, pictures[0]), pictures[1]), tiles)
    listed = sum(group.copies for group in groups if group.worst.severity != "note")
    marked = [  # whatever has a picture also has a mark
        group._replace(marks_um=[group.worst.centre_um]) if group.worst in views and not group.marks_um else group
        for group in groups
    ]
    return Listing(marked, views, int(register.counts.sum()) - listed)


def _views(groups: Iterable[Group], draw: Draw, side_nm: float, most: int, tiles: int) -> dict[Hotspot, View]:
    """The kinds take turns, and each has its first. Mere notes have no more unless the tiles outnumber the pictures."""
    views, drawn, squares_um = dict[Hotspot, View](), list[View](), np.empty((0, 3))
    for turn, (hotspot, *_) in sorted(in_turns(groups), key=_place_in_queue):
        points_um = np.reshape([hotspot.centre_um, *hotspot.cycle_um], (-1, 1, 2))
        off_centre = abs(points_um - squares_um[:, :2]).max((0, 2)) / squares_um[:, 2]
        if off_centre.min(initial=1) <= _SHARED:
            views[hotspot] = drawn[off_centre.argmin()]
            continue
        has_room = len(drawn) < (min(most, tiles) if hotspot.severity == "note" else most)
        if (has_room or not turn) and (view := _view(hotspot, draw, side_nm)):
            views[hotspot] = view
            drawn.append(view)
            squares_um = np.vstack([squares_um, [*view.centre_um, view.side_um]])
    return views


def _place_in_queue(turn: tuple[int, Group]) -> float:
    return turn[0] / (_FAULTS_A_TURN if turn[1].worst.severity == "fault" else 1)


def _view(hotspot: Hotspot, draw: Draw, side_nm: float) -> View | None:
    """A conflict's view widens to hold its cycle, as far as the shapes can still be made out."""
    centre_nm = 1000 * np.array(hotspot.centre_um)
    farthest_nm = abs(1000 * np.reshape(hotspot.cycle_um, (-1, 2)) - centre_nm).max(initial=0)
    side_nm = float(np.clip(farthest_nm / _SHARED, side_nm, _WIDEST_VIEW * side_nm))
    if (picture := draw(np.tile(centre_nm, 2) + side_nm / 2 * np.array([-1, -1, 1, 1]))) is None:
        return None
    return View(picture.quantize(_COLOURS, Quantize.FASTOCTREE), hotspot.centre_um, side_nm / 1000)

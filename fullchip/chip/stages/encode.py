"""The stages that encode layout files, piece by piece: the mask, and outlines to look at beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fullchip.chip.memory import imaging
from fullchip.chip.stage import Batches, Job, Own, Placed, Stage
from fullchip.chip.stitch import MaskFormat, Patch, encode_patch, piece_of
from fullchip.chip.store.records import Record, layers_from, layers_record, mask_from, window_from
from fullchip.geometry.booleans import snapped
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Mask, Polygons
from fullchip.geometry.window import Window
from fullchip.litho.process import PROCESS_SETTINGS
from fullchip.verify.contours import print_outlines

PRINT, BAND = 10, 11  # datatypes of contours.oas


def encode_stage(name: str, of: str, file: str, output: MaskFormat) -> Stage:
    """A file of the masks, or the `outlines_record`s, that a stage makes."""
    return Stage(name, partial(encode, output), (Batches(of),), file=f"{file}.{output.suffix}")


def encode(output: MaskFormat, job: Job, tiles: Sequence[Placed]) -> Record:
    """Clip each tile's shapes to its scope, and encode them as one cell."""
    patches: dict[str, Patch | None] = {}
    for tile in tiles:
        if tile.key not in patches:
            record = tile.record
            layers = layers_from(record) or dict(mask_from(record).items())
            patches[tile.key] = encode_patch(layers, Box(*record["scope"].tolist()), record["step"].item(), output)
    placed = [(patch, *one.tile.scope[:2]) for one in tiles if one.tile and (patch := patches[one.key])]
    return piece_of(placed, output)


def contour_stages(layer: int) -> list[Stage]:
    return [
        Stage("contours", contours, (Own("windows"), Own("results")), (*PROCESS_SETTINGS, "mask.grid_nm"), imaging),
        encode_stage("encode contours", "contours", "contours", MaskFormat("oas", layer)),
    ]


def contours(job: Job, stored: Record, result: Record) -> Record:
    window, mask = verified_tile(stored, result)
    printed, band = print_outlines(window, mask, job.process)
    return outlines_record({PRINT: printed, BAND: band}, window, job.recipe.mask.grid_nm)


def outlines_record(layers: Mapping[int, Polygons], window: Window, grid_nm: float) -> Record:
    """Shapes by datatype, rounded to the mask grid, and the core that they will be cut to."""
    step = window.units(grid_nm)
    shapes = layers_record({datatype: snapped(polygons, step) for datatype, polygons in layers.items()})
    return shapes | {"scope": np.array(window.core), "step": np.array([step])}


def verified_tile(stored: Record, result: Record) -> tuple[Window, Mask]:
    """The window, with its scope for a core, and its whole mask."""
    return replace(window_from(stored).as_drawn(), core=Box(*result["scope"].tolist())), mask_from(result)

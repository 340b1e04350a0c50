"""Layout files beside the mask, with shapes that a stage draws for each verified tile."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fullchip.chip.flow import Flow
from fullchip.chip.job import Cost, Job
from fullchip.chip.records import mask_from, window_from
from fullchip.chip.stitch import MaskFormat, Patch, encode_patch, stitching
from fullchip.layout.polygons import Box, Mask, Polygons
from fullchip.layout.regions import snapped
from fullchip.layout.window import Window
from fullchip.verify.exposure import print_outlines

PRINT, BAND = 10, 11  # datatypes

Drawer = Callable[[Job, Window, Mask], Mapping[int, Polygons]]  # a function of a module; gives shapes by datatype


def write_outlines(flow: Flow, drawer: Drawer, path: Path) -> None:
    target, numbers = flow.survey.inputs[0], flow.verified(np.arange(len(flow.survey.tiles)))
    output = MaskFormat("oas", target.source.layers[0][0])
    with stitching(path, output, flow.job.recipe.mask.grid_nm, target.cell) as stitcher:

        def task(number: int) -> tuple[object, ...]:
            return drawer, flow.windows[number].decode(), flow.results[number].decode(), output

        flow.place(flow.map(outline, numbers, flow.results, task, path.stem), stitcher)


def outline(job: Job, drawer: Drawer, window_key: str, key: str, output: MaskFormat) -> tuple[Patch | None, Cost]:
    cost = Cost()
    with cost.timing("outline"):
        window, mask = verified_tile(job, window_key, key)
        step = window.units(job.recipe.mask.grid_nm)
        layers = {datatype: snapped(shapes, step) for datatype, shapes in drawer(job, window, mask).items()}
        patch = encode_patch(layers, window.core, step, output)
    return patch, cost


def verified_tile(job: Job, window_key: str, key: str) -> tuple[Window, Mask]:
    """The window, with its scope for a core, and its whole mask."""
    record = job.store.require("results", key)
    window = window_from(job.store.require("windows", window_key))
    return replace(window, core=Box(*record["scope"].tolist())), mask_from(record)


def contours(job: Job, window: Window, mask: Mask) -> dict[int, Polygons]:
    return dict(zip((PRINT, BAND), print_outlines(window, mask, job.recipe, job.model()), strict=True))

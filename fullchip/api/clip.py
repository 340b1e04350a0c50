"""Correcting a clip in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL.Image import Image

from fullchip.api.inputs import Layout, reading, takes_layouts
from fullchip.api.views import SIDES_NM, View, span_um
from fullchip.arrays import Floats
from fullchip.chip.execution.resources import Resources
from fullchip.chip.stitch import MaskFormat
from fullchip.chip.store.finished import StoredRun
from fullchip.errors import InputError
from fullchip.layout.read.drawing import extent_um
from fullchip.layout.sources import KEEP, NO_ASSIST, Layers
from fullchip.recipe.settings import Recipe
from fullchip.report.notebook import result_html
from fullchip.report.summary import summary_table
from fullchip.run.clip import correct_clip
from fullchip.run.outputs import HOTSPOT_COLUMNS, hotspot_row
from fullchip.run.request import Region, Request, markers_of, resolve_recipe, sources_of

_MARGIN_NM = 120  # round the mask, in a picture; scaled


@dataclass(frozen=True, eq=False, repr=False)
class ClipResult:
    """A corrected clip. Each table is a dict of columns, which `pandas.DataFrame` takes as it is."""

    mask: dict[str, list[Floats]]  # "main", "assist" and the recipe's other parts: (n, 2) in µm, without holes
    sites: dict[str, NDArray[Any]]  # x_um, y_um, normal_x, normal_y, is_line_end, epe_nm and pv_band_nm
    metrics: dict[str, Any]  # as in a run's metrics.json
    _hotspots: dict[str, NDArray[Any]]
    _recipe: Recipe
    _stored: StoredRun

    @property
    def passed(self) -> bool:
        """The verdict against the recipe's limits."""
        return bool(self.metrics["verdict"]["passed"])

    def hotspots(self) -> dict[str, NDArray[Any]]:
        """The columns of a run's hotspots.csv, but for `cell`."""
        return dict(self._hotspots)

    def draw(
        self, at_um: tuple[float, float] | None = None, out: str | Path | None = None, size_um: float | None = None
    ) -> Image:
        """A picture of the target, mask, print and PV band: of the whole clip, or of a square round a place."""
        points = np.concatenate([*chain(*self.mask.values())] or [span_um(self._stored).reshape(2, 2)])
        low, high, scale_um = points.min(0), points.max(0), self._recipe.scale / 1000
        whole_um = min(round(float((high - low).max()) + 2 * _MARGIN_NM * scale_um, 2), SIDES_NM[1] * scale_um)
        size_um = (whole_um if at_um is None else min(whole_um, 2.0)) if size_um is None else size_um
        x, y = ((low + high) / 2).round(3).tolist()
        return View((x, y) if at_um is None else at_um, size_um, out).of_layer(self._stored, self._recipe)

    def __repr__(self) -> str:
        parts = ", ".join(f"{len(shapes)} {name}" for name, shapes in self.mask.items())
        return f"<ClipResult: {parts}, {self.metrics['sites']} sites, {'passes' if self.passed else 'fails'}>"

    def _repr_html_(self) -> str:
        return result_html("Corrected clip", summary_table(self.metrics), self.draw)


@takes_layouts(shapes="layer")
def correct_shapes(
    shapes: Layout,
    recipe: Recipe | str | Path,
    *,
    layer: Layers | None = None,
    cell: str | None = None,
    region_um: Region | None = None,
    overrides: Mapping[str, Any] | None = None,
    keep_layer: Layers | None = None,
    no_assist_layer: Layers | None = None,
) -> ClipResult:
    """Correct and verify a clip in this process, and leave no file. It gives the mask that `correct_layout` would.

    `shapes` is anything that `correct_layout` takes as a layout. Raises `InputError` for bad input, and for a clip of
    more than 30 µm a side at ArF immersion, scaled by wavelength / NA.
    """
    (source,), (settings, file) = sources_of(shapes, layer, cell), resolve_recipe(recipe, overrides, None)
    sources = source, *markers_of(source, {KEEP: keep_layer, NO_ASSIST: no_assist_layer})
    output = MaskFormat("oas", source.layers[0][0])
    request = Request(sources, settings, file, Path(), output, region_um, Resources(), None, reuse=True)
    x0, y0, x1, y1 = reading(shapes, partial(extent_um, [source])) if region_um is None else region_um
    if max(x1 - x0, y1 - y0) > (most_um := SIDES_NM[1] * settings.scale / 1000):
        raise InputError(
            f"the clip spans {x1 - x0:.4g} x {y1 - y0:.4g} um, and the limit is {most_um:.3g} um a side; check that "
            "its coordinates are in um, and then give a smaller region_um, or use correct_layout"
        )
    clip = correct_clip(request)
    rows = list(map(hotspot_row, clip.hotspots))
    hotspots = {name: np.array([row[name] for row in rows]) for name in HOTSPOT_COLUMNS if name != "cell"}
    return ClipResult(clip.mask, clip.sites, clip.metrics, hotspots, settings, clip.stored)

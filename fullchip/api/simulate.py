"""The image and print of a region, and a recipe's kernels as a file."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import klayout.db as db
import numpy as np
from PIL.Image import Image

from fullchip.api.inputs import Layout, reading, takes_layouts
from fullchip.api.views import check_picture_file, saved
from fullchip.arrays import Bools, Floats
from fullchip.chip.store.finished import Place
from fullchip.errors import InputError
from fullchip.geometry.booleans import given_mask, to_region
from fullchip.geometry.boxes import Box, common_unit_nm, covering, hull, refined
from fullchip.geometry.polygons import Mask, Polygons
from fullchip.geometry.window import Window
from fullchip.layout.read.drawing import extent_um, read_drawing
from fullchip.layout.read.extracts import cut_drawing
from fullchip.layout.sources import Layers, Source
from fullchip.litho.exposure import Condition
from fullchip.litho.optics.kernel_file import encode_kernels
from fullchip.litho.process import Process
from fullchip.recipe.attachments import kernel_settings, settings_in_kernel_file
from fullchip.recipe.files import recipe_text
from fullchip.recipe.settings import Recipe
from fullchip.report.pictures import png
from fullchip.report.studies.exposure import plot_exposure
from fullchip.run.folder import claimed
from fullchip.run.request import Region, region_of, resolve_recipe, sources_of, with_shifters
from fullchip.verify.contours import samples_nm

FORMAT_VERSION = 1  # of image.npz
_LONGEST_SIDE_NM = 30_000  # of a region; scaled
_FARTHEST_FOCUS_NM = 400  # scaled; farther out, the point spread outgrows the model's reach
_MARGIN_NM = 200  # round the shapes, where no region is given; scaled
_OUTLINES = ("contours_um", "etched_um", "mask_um")
_CONTOUR_UNIT_NM = 0.1
_CONTOUR_SAMPLES = 8  # along a pixel; with half as many, the chords cut some tenths of a nm off a line's end
_MOST_TRACED = 20_000_000  # samples, which bounds the memory; the largest regions get five along a pixel
_announce = logging.getLogger("fullchip").info


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One exposure of a region. Images are [y, x], and a clear mask gives 1 at dose 1."""

    x_um: Floats
    y_um: Floats
    aerial: Floats  # the light in the resist, times the dose
    resist: Floats  # the same after the resist's blur; its contour at the threshold is the printed edge
    printed: Bools  # in the resist
    contours_um: Sequence[Floats]  # (n, 2) each, with the print on the left; closed along the region's rim
    etched_um: Sequence[Floats] | None = None  # the same after the etch, if the recipe has one
    mask_um: Sequence[Floats] = ()  # the outlines of what was exposed, as far as its light reaches the region
    focus_nm: float = 0.0
    dose: float = 1.0

    def draw(self, out: str | Path | None = None) -> Image:
        """A picture of the aerial image, and of the print over the mask. With `out`, it is also written as a PNG."""
        check_picture_file(out)
        title, outlines = f"Focus {self.focus_nm:g} nm, dose {self.dose:g}", (self.contours_um, self.etched_um)
        return saved(plot_exposure(title, self.x_um, self.y_um, self.aerial, self.mask_um, *outlines), out)

    def __repr__(self) -> str:
        return f"<Simulation: focus {self.focus_nm:g} nm, dose {self.dose:g}, {len(self.contours_um)} contours>"

    def _repr_png_(self) -> bytes:
        return png(self.draw())


@takes_layouts(layout="layer")
def simulate(
    layout: Layout,
    *,
    layer: Layers | None = None,
    recipe: Recipe | str | Path,
    region_um: Region | None = None,
    out: str | Path | None = None,
    focus_nm: float = 0.0,
    dose: float = 1.0,
    shifter_layer: Layers | None = None,
    cell: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Simulation:
    """Expose a layer as it stands, with no correction. With `out`, write the files of `fullchip simulate` there too.

    Without `region_um`, the images hold all the shapes. Raises `InputError` for bad input.
    """
    settings, file = resolve_recipe(recipe, overrides, None)
    check_condition(focus_nm, dose, settings)
    (source,) = sources_of(layout, layer, cell)
    scene = read_scene(layout, with_shifters((source,), shifter_layer, settings), region_um, settings)
    process = Process.from_recipe(settings, _announce, focus_nm=focus_nm)
    result, outlines = exposed(scene, process, Condition(process.optics.focus_nm[0], dose))
    result = replace(result, focus_nm=focus_nm)  # a symmetric plane of ready kernels stands for both signs
    if out is None:
        return result
    with claimed(Path(out), "simulate", [source.path, *([file] if file else [])]) as folder:
        if (folder.path / "print.oas").resolve() == source.path.resolve():
            raise InputError(f"--out {out} would overwrite the input {layout}; give another folder")
        arrays = {name: value for name, value in vars(result).items() if name not in _OUTLINES}
        np.savez(folder.scratch / "image.npz", format=FORMAT_VERSION, threshold=settings.resist.threshold, **arrays)
        result.draw(folder.scratch / "image.png")
        (folder.scratch / "print.oas").write_bytes(_oasis(outlines, scene.origin_nm, source.layers[0][0]))
        (folder.scratch / "recipe.toml").write_text(recipe_text(settings), "utf-8")
        for path in sorted(folder.scratch.iterdir()):
            path.replace(folder.path / path.name)
    return result


def write_kernels(recipe: Recipe | str | Path, *, out: str | Path, overrides: Mapping[str, Any] | None = None) -> None:
    """Write a recipe's kernels to a new .npz file, in the format that `model.kernel_file` reads."""
    if Path(out).exists():
        raise InputError(f"--out {out} exists; remove it, or give a new file name")
    settings = resolve_recipe(recipe, overrides, None)[0]
    if settings.has_edge_terms:
        raise InputError("a kernel file holds a thin mask's kernels alone; remove [blank] and any edge term")
    optics = Process.from_recipe(settings, _announce).optics
    made_with = settings_in_kernel_file(settings) if settings.model.kernel_file else kernel_settings(settings)
    try:
        Path(out).parent.mkdir(parents=True, exist_ok=True)
        Path(out).write_bytes(encode_kernels(optics.focus_nm, optics.planes, optics.pixel_nm, made_with))
    except OSError as error:
        raise InputError(f"--out {out} cannot be written ({error.strerror}); give another file name") from None


def read_scene(layout: Layout, sources: Sequence[Source], region_um: Region | None, recipe: Recipe) -> Place:
    """What is to be exposed."""
    if region_um is None:
        region_um = _with_margin(reading(layout, partial(extent_um, sources)), recipe)
    _check_region(region_um := region_of(region_um), recipe)
    return Place(*reading(layout, partial(_read_region, sources, region_um, recipe.tiles.halo_nm)))


def exposed(scene: Place, process: Process, condition: Condition) -> tuple[Simulation, list[Polygons]]:
    """With its contours in the resist and after any etch, in whole units."""
    window, mask, origin_nm, (focus_nm, dose) = scene.window, scene.mask, scene.origin_nm, condition
    x_nm, y_nm = samples_nm(window.core, window.unit_nm, process)
    exposure = process.expose(window, mask, [condition])
    images = exposure.images.aerial(focus_nm), exposure.images.developed(focus_nm)
    aerial, resist = (image.on_grid(x_nm, y_nm) * np.float32(dose) for image in images)
    stages = [exposure, *process.etched(window.size_nm, exposure)] if process.etch else [exposure]
    pixels = (x_nm[-1] - x_nm[0]) * (y_nm[-1] - y_nm[0]) / process.pixel_nm**2
    samples = min(_CONTOUR_SAMPLES, int(math.sqrt(_MOST_TRACED / pixels)))
    traced_nm = samples_nm(window.core, window.unit_nm, process, samples)
    outlines = [stage.contours(*traced_nm, _CONTOUR_UNIT_NM)[0] for stage in stages]
    resist_um, *etched_um = (one.rings_um(_CONTOUR_UNIT_NM, origin_nm) for one in outlines)
    x_um, y_um = (x_nm + origin_nm[0]) / 1000, (y_nm + origin_nm[1]) / 1000
    printed, mask_um = exposure.latent_on(x_nm, y_nm)[0] > 0, window.target.rings_um(window.unit_nm, origin_nm)
    outlines_um = resist_um, etched_um[0] if etched_um else None, mask_um
    return Simulation(x_um, y_um, aerial, resist, printed, *outlines_um, focus_nm, dose), outlines


def _with_margin(extent_um: Region, recipe: Recipe) -> Region:
    x0, y0, x1, y1 = extent_um
    margin_um, most_um = (nm * recipe.scale / 1000 for nm in (_MARGIN_NM, _LONGEST_SIDE_NM - 2 * _MARGIN_NM))
    if max(x1 - x0, y1 - y0) > most_um:
        raise InputError(
            f"the shapes span {x1 - x0:.4g} x {y1 - y0:.4g} um; give a region_um of at most {most_um:.3g} um a side"
        )
    return x0 - margin_um, y0 - margin_um, x1 + margin_um, y1 + margin_um


def _check_region(region_um: Region, recipe: Recipe) -> None:
    x0, y0, x1, y1 = region_um
    longest_um = _LONGEST_SIDE_NM * recipe.scale / 1000
    if not all(0.01 <= side <= longest_um for side in (x1 - x0, y1 - y0)):
        raise InputError(
            f"--region {x0:g},{y0:g},{x1:g},{y1:g}: give X0,Y0,X1,Y1 in um, "
            f"with X1 - X0 and Y1 - Y0 from 0.01 to {longest_um:.3g}"
        )


def check_condition(focus_nm: float, dose: float, recipe: Recipe) -> None:
    for name, value in ("focus_nm", focus_nm), ("dose", dose):
        if not isinstance(np.asarray(value, dtype=object)[()], Real):
            raise InputError(f"{name}={value!r}: give one number; for a sweep, expose once for each")
    farthest_nm = max(_FARTHEST_FOCUS_NM * recipe.scale, 3 * recipe.process.focus_range_nm)
    if not abs(focus_nm) <= farthest_nm:
        raise InputError(f"--focus {focus_nm:g}: give a focus in nm, within {farthest_nm:.0f} of 0")
    if not 0 < dose <= 10:
        raise InputError(f"--dose {dose:g}: give a share of the nominal dose, such as 1.02, and at most 10")


def _read_region(sources: Sequence[Source], region_um: Region, halo_nm: float) -> tuple[Window, Mask, Floats]:
    """The region with its halo, in the file's own unit; its shapes by phase; and where its (0, 0) lies in nm."""
    drawings = [drawing for source in sources if not (drawing := read_drawing(source)).bounds.is_empty]
    if not drawings:
        raise InputError(f"{sources[0]} has only shapes of no area; choose another layer")
    unit_nm = common_unit_nm(drawing.dbu_nm for drawing in drawings)
    scales = [round(drawing.dbu_nm / unit_nm) for drawing in drawings]
    steps = [round(side * 1000 / unit_nm, 6) for side in region_um]
    core = Box(*map(math.floor, steps[:2]), *map(math.ceil, steps[2:]))
    frame = core.grown(math.ceil(halo_nm / unit_nm))
    if not any(drawing.spans(covering(core, scale)) for drawing, scale in zip(drawings, scales, strict=True)):
        bounds = hull(refined(drawing.bounds, scale) for drawing, scale in zip(drawings, scales, strict=True))
        spans = ",".join(f"{side * unit_nm / 1000:g}" for side in bounds)
        raise InputError(f"{sources[0]} has no shape in --region; its shapes span {spans} um")
    mask = given_mask(*(cut_drawing(drawing, frame, scale) for drawing, scale in zip(drawings, scales, strict=True)))
    local_frame, local_core = (box.shifted(-frame.x0, -frame.y0) for box in (frame, core))
    return Window(Polygons.joined(mask.values()), local_frame, local_core, unit_nm), mask, np.array(frame[:2]) * unit_nm


def _oasis(outlines: Sequence[Polygons], origin_nm: Floats, layer: int) -> bytes:
    """Each outline has the next datatype."""
    layout, options = db.Layout(), db.SaveLayoutOptions()
    coarser = 1 if abs(origin_nm).max() < 2e9 * _CONTOUR_UNIT_NM else 10  # to keep within 32 bits
    layout.dbu, options.format = coarser * _CONTOUR_UNIT_NM / 1000, "OASIS"
    shift = db.Vector(*(round(nm / _CONTOUR_UNIT_NM / coarser) for nm in origin_nm))
    cell = layout.create_cell("PRINT")
    for datatype, outline in enumerate(outlines):
        shapes = to_region(outline).transformed(db.ICplxTrans(1 / coarser, 0.0, False, shift))
        cell.shapes(layout.layer(layer, datatype)).insert(shapes)
    return bytes(layout.write_bytes(options))

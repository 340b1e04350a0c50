"""Writing a finished run's mask, or a set's masks, for the mask shop."""

import hashlib
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from fullchip.api.describe import describe_layout
from fullchip.api.inputs import Layout, takes_layouts
from fullchip.api.mask_set import SetResult, open_mask_set
from fullchip.api.results import RunResult, open_run
from fullchip.chip.stitch import ENCODERS
from fullchip.errors import InputError
from fullchip.geometry.boxes import common_unit_nm
from fullchip.geometry.polygons import DATATYPES_PER_MASK, Role
from fullchip.layout.sources import Layer, Layers, Source, layers_text, one_layer, parse_layers
from fullchip.layout.write.gdsii import SAFE_NAME_BYTES
from fullchip.layout.write.reticle import BoxUm, Plate, Reticle, Written, write_reticle
from fullchip.recipe.settings import Recipe
from fullchip.run.folder import METRICS, UNFINISHED_RECIPE
from fullchip.run.writing import layout_suffix, written_aside


@dataclass(frozen=True)
class ExportResult:
    """An exported mask, and what the check of the file found. Lengths are at mask scale."""

    file: Path
    bounds_um: BoxUm  # of the mask's layers
    grid_nm: float
    unit_nm: float
    is_rounded: bool  # whether the grid is one that may move vertices
    min_width_nm: float  # the rules that the written shapes were held to
    min_space_nm: float
    violations: int
    violations_um: list[BoxUm]  # the first thousand
    magnification: float
    reduction: float  # the recipe's
    region_um: tuple[float, ...] | None  # of a `--region` run, in the layout's coordinates; its cut breaks no rule
    min_corner_nm: float = 0.0  # this and the next two are 0 where the recipe has no such rule
    min_area_nm2: float = 0.0
    min_assist_length_nm: float = 0.0

    @property
    def passed(self) -> bool:
        return not self.violations


@takes_layouts(layout=None)
def export_mask(
    run: str | Path,
    *,
    out: str | Path,
    magnification: float | None = None,
    mirror: str | None = None,
    reverse_tone: bool = False,
    frame_um: BoxUm | None = None,
    grid_nm: float | None = None,
    unit_nm: float | None = None,
    mask_layer: Layers | None = None,
    assist_layer: Layers | None = None,
    shifter_layer: Layers | None = None,
    layout: Layout = None,
    pass_layers: Mapping[Any, Layers] | None = None,
    require_pass: bool = False,
) -> ExportResult:
    """Write the mask of the finished run in the folder `run` to the file `out`, and check its mask rules there.

    The arguments are the options of `fullchip export`. `pass_layers` maps layers of `layout`, such as "63/0", to
    their numbers in the new file. The magnification is the recipe's `optics.reduction` unless given. A partial or
    failing run is logged as a warning, or refused under `require_pass`.
    """
    finished, layers = open_run(run), (mask_layer, assist_layer, shifter_layer)
    options = _Options(magnification, mirror, reverse_tone, frame_um, grid_nm, unit_nm, layout, pass_layers, *layers)
    return _export([finished], Path(out), options, partial(_check_fitness, finished, require_pass))[0]


@takes_layouts(layout=None)
def export_mask_set(
    folder: str | Path,
    *,
    out: str | Path,
    magnification: float | None = None,
    mirror: str | None = None,
    reverse_tone: bool = False,
    frame_um: BoxUm | None = None,
    grid_nm: float | None = None,
    unit_nm: float | None = None,
    layout: Layout = None,
    pass_layers: Mapping[Any, Layers] | None = None,
    require_pass: bool = False,
) -> dict[str, ExportResult]:
    """Write all the masks of a finished set to the file `out`, and check each against its own recipe's mask rules.

    The results go by the layer's name. Otherwise it is like `export_mask`.
    """
    runs = (finished := open_mask_set(folder)).layers()
    options = _Options(magnification, mirror, reverse_tone, frame_um, grid_nm, unit_nm, layout, pass_layers)
    results = _export(list(runs.values()), Path(out), options, partial(_check_set_fitness, finished, require_pass))
    return dict(zip(runs, results, strict=True))


@dataclass(frozen=True)
class _Options:
    magnification: float | None
    mirror: str | None
    reverse_tone: bool
    frame_um: BoxUm | None
    grid_nm: float | None
    unit_nm: float | None
    layout: str | Path | None
    pass_layers: Mapping[Any, Layers] | None
    mask_layer: Layers | None = None
    assist_layer: Layers | None = None
    shifter_layer: Layers | None = None

    def __post_init__(self) -> None:
        if self.reverse_tone != (self.frame_um is not None):
            raise InputError(
                "--reverse-tone and --frame X0,Y0,X1,Y1 go together: the frame is the area that is reversed"
            )
        if self.reverse_tone and self.assist_layer:
            raise InputError("a reversed mask is one layer, with its assists as holes; leave out --assist-layer")
        if bool(self.pass_layers) != (self.layout is not None):
            raise InputError("--pass-layer and --layout go together: the layers are taken from that file")


def _export(
    runs: Sequence[RunResult], out: Path, options: _Options, check_fitness: Callable[[], None]
) -> list[ExportResult]:
    """Some runs' masks, in one file and on one grid."""
    files = [_mask_file(run) for run in runs]
    suffix = layout_suffix(out, [*files, *([Path(options.layout)] if options.layout else [])])
    check_fitness()
    recipes = [run.recipe() for run in runs]
    magnification = recipes[0].optics.reduction if options.magnification is None else options.magnification
    grid_nm = common_unit_nm(recipe.mask.grid_nm for recipe in recipes) * magnification
    by_run, taken = list[list[Plate]](), dict[Layer, Path]()
    for run, recipe, file in zip(runs, recipes, files, strict=True):
        reticle = _reticle(recipe, magnification, grid_nm, options)
        reticle = replace(reticle, region_um=run.region_um, max_name_bytes=SAFE_NAME_BYTES if suffix == "gds" else None)
        top, plates = _plates(file, reticle, options)
        for layer in (layer for plate in plates for layer in plate.layers):
            if (other := taken.setdefault(layer, run.folder)) != run.folder:
                raise InputError(
                    f"the masks of {other} and {run.folder} are both on layer {layers_text([layer])}; "
                    "export each of those folders to a file of its own"
                )
        by_run.append(plates)
    passed: dict[Layer, Source] = {}
    for old, new in (options.pass_layers or {}).items():
        if (layer := one_layer(new, "--pass-layer")) in (*taken, *passed):
            raise InputError(f"--pass-layer {old}: layer {layers_text([layer])} is taken; give another, as {old}=L/D")
        passed[layer] = Source(Path(options.layout or ""), parse_layers(old, "--pass-layer"), top)

    what = f"the mask of {' and '.join(str(run.folder) for run in runs)}"
    written = iter(written_aside(partial(_write, [*chain(*by_run)], passed, top, suffix), out, what))
    if (name := reticle.cell_name(top)) != top:
        _warn(f"GDSII names hold {SAFE_NAME_BYTES} bytes, so the top cell {top} is named {name}")
    return [
        _result(out, run, recipe, plates[0].reticle, Written.joined([next(written) for _ in plates]))
        for run, recipe, plates in zip(runs, recipes, by_run, strict=True)
    ]


def _mask_file(run: RunResult) -> Path:
    if run.mask is None:
        raise InputError(
            f"{run.folder} holds no finished mask; give the --out folder of a `fullchip run` that has ended"
        )
    return run.mask


def _plates(file: Path, reticle: Reticle, options: _Options) -> tuple[str, list[Plate]]:
    """The name of a mask file's top cell, and what is to be written of each of its masks."""
    found = describe_layout(file)
    if not found.layers:
        raise InputError(f"{file} holds no shape, so there is nothing to export")
    renamed = options.mask_layer, options.assist_layer, options.shifter_layer
    targets = _mask_layers([info.layer for info in found.layers], *renamed, options.reverse_tone)
    plates = list[Plate]()
    for number in sorted({Role(datatype).mask for _, datatype in targets}):
        own = {old: new for old, new in targets.items() if Role(old[1]).mask == number}
        if shared := [new for new in own.values() if any(new in plate.layers for plate in plates)]:
            raise InputError(f"layer {layers_text(shared[:1])} would hold two masks; give another --assist-layer")
        layers = {new: Source(file, tuple(old for old in own if own[old] == new)) for new in own.values()}
        assists = tuple(layer for layer in own if Role(layer[1]).plain == Role.ASSIST)
        plates.append(Plate(layers, replace(reticle, assists=Source(file, assists) if assists else None)))
    return unquote(next(iter(found.top_cells))), plates


def _result(out: Path, run: RunResult, recipe: Recipe, reticle: Reticle, written: Written) -> ExportResult:
    return ExportResult(
        file=out,
        bounds_um=written.bounds_um,
        grid_nm=reticle.grid_nm,
        unit_nm=reticle.unit_nm,
        is_rounded=not _is_whole(recipe.mask.grid_nm * reticle.magnification / reticle.grid_nm),
        min_width_nm=reticle.min_width_nm,
        min_space_nm=reticle.min_space_nm,
        violations=written.violations,
        violations_um=written.places_um,
        magnification=reticle.magnification,
        reduction=recipe.optics.reduction,
        region_um=run.region_um,
        min_corner_nm=reticle.min_corner_nm,
        min_area_nm2=reticle.min_area_nm2,
        min_assist_length_nm=reticle.min_assist_length_nm,
    )


def _check_fitness(run: RunResult, require_pass: bool) -> None:
    """Tell of all that makes a run's mask other than the whole, good one that a mask shop should get."""
    flaws = []
    if run.is_partial:
        sides = ",".join(f"{side:.10g}" for side in run.region_um or ())
        flaws.append(f"is partial: it covers only --region {sides}")
    if not run.passed:
        flaws.append(f"fails verification: see {run.folder / 'report.html'}")
    if flaws and require_pass:
        raise InputError(f"--require-pass: the run in {run.folder} {'; and it '.join(flaws)}. Nothing was written")
    for flaw in flaws:
        _warn(f"the run in {run.folder} {flaw}")
    if (run.folder / UNFINISHED_RECIPE).exists():
        _warn(f"the latest run in {run.folder} has not finished, so this is the mask of the one before it")


def _check_set_fitness(finished: SetResult, require_pass: bool) -> None:
    flaws = []
    if not finished.metrics["verdict"]["checks_passed"]:
        flaws.append(
            f"the set in {finished.folder} fails a check between its layers: see {finished.folder / 'report.html'}"
        )
    for name, run in finished.layers().items():
        if (
            hashlib.sha256((run.folder / METRICS).read_bytes()).hexdigest()
            != finished.metrics["layers"][name]["metrics_sha256"]
        ):
            flaws.append(f"{run.folder} has been run again, so the set's checks judged another mask")
    if flaws and require_pass:
        raise InputError(f"--require-pass: {'; and '.join(flaws)}. Nothing was written")
    for flaw in flaws:
        _warn(flaw)
    for run in finished.layers().values():
        _check_fitness(run, require_pass)


def _warn(text: str) -> None:
    logging.getLogger("fullchip").warning(f"Warning: {text}")


def _write(plates: Sequence[Plate], passed: dict[Layer, Source], top: str, suffix: str, path: Path) -> list[Written]:
    return write_reticle(plates, passed, top, ENCODERS[suffix], path)


def _reticle(recipe: Recipe, magnification: float, fitting_grid_nm: float, options: _Options) -> Reticle:
    rules, mirror, frame_um = recipe.mask, options.mirror, options.frame_um
    grid_nm, unit_nm = options.grid_nm, options.unit_nm
    for option, value in (("--magnification", magnification), ("--grid", grid_nm), ("--unit", unit_nm)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} {value:g}: give a number above 0")
    if mirror not in (None, "x", "y"):
        raise InputError(f"--mirror {mirror}: give x or y, the coordinate that changes sign")
    if frame_um and not all(-math.inf < frame_um[axis] < frame_um[axis + 2] < math.inf for axis in (0, 1)):
        raise InputError("--frame: give X0,Y0,X1,Y1 in um, with X0 below X1 and Y0 below Y1")
    grid_nm = grid_nm or unit_nm or fitting_grid_nm
    if not _is_whole(grid_nm / (unit_nm := unit_nm or grid_nm)):
        raise InputError(f"--grid {grid_nm:g} is no multiple of --unit {unit_nm:g}; change one of them")
    width_nm, space_nm = rules.min_width_nm * magnification, rules.min_space_nm * magnification
    if grid_nm > (coarsest_nm := max(min(width_nm, space_nm) / 2, rules.grid_nm * magnification)):
        raise InputError(
            f"on a grid of {grid_nm:g} nm, shapes or gaps could vanish; give --grid {coarsest_nm:g} or less"
        )
    if frame_um:  # the rules are the plate's, whichever of its tones the file describes
        width_nm, space_nm = space_nm, width_nm
    return replace(
        Reticle(magnification, mirror, grid_nm, unit_nm, frame_um, width_nm, space_nm),
        min_corner_nm=rules.min_corner_nm * magnification,
        min_area_nm2=rules.min_area_nm2 * magnification**2,
        min_assist_length_nm=recipe.assist.min_length_nm * magnification,
    )


def _mask_layers(
    present: list[Layer], main: Layers | None, assist: Layers | None, shifter: Layers | None, as_one: bool
) -> dict[Layer, Layer]:
    """The new layer of each of the run's. Assists follow main shapes to another layer unless they are given theirs.

    Shifters always keep a layer to themselves. A split layer's masks stay ten datatypes apart.
    """
    new_main = one_layer(main, "--mask-layer") if main else (present[0][0], int(Role.MAIN))
    new_assist = one_layer(assist, "--assist-layer") if assist else new_main if main or as_one else None
    new_shifter = one_layer(shifter, "--shifter-layer") if shifter else (new_main[0], int(Role.SHIFTER))
    if any(datatype == Role.SHIFTER for _, datatype in present):
        if as_one:
            raise InputError("one reversed layer cannot hold this mask's three tones; leave out --reverse-tone")
        if new_shifter in (new_main, new_assist):
            raise InputError(f"layer {layers_text([new_shifter])} would hold both phases; give another --shifter-layer")
    moved = {Role.MAIN: new_main, Role.ASSIST: new_assist, Role.SHIFTER: new_shifter}
    roles = {layer: Role(layer[1]) for layer in present}
    return {
        layer: (new[0], new[1] + DATATYPES_PER_MASK * role.mask) if (new := moved[role.plain]) else layer
        for layer, role in roles.items()
    }


def _is_whole(ratio: float) -> bool:
    return math.isclose(ratio, round(ratio), rel_tol=1e-9)

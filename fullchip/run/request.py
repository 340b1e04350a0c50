"""A run's arguments, checked before any work starts."""

import json
import logging
import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fullchip.chip.execution.resources import Resources
from fullchip.chip.stitch import ENCODERS, MaskFormat
from fullchip.chip.store.storage import Bucket, Storage, storage_at
from fullchip.chip.tiling.plan import Tiling
from fullchip.errors import InputError
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import DATATYPES_PER_MASK, PLAIN_ROLES, Polygons, Role
from fullchip.layout.objects.snapshot import Snapshot, path_in
from fullchip.layout.sources import (
    KEEP,
    NO_ASSIST,
    Layer,
    Layers,
    Source,
    Tolerance,
    colour_marker,
    layers_text,
    parse_layers,
)
from fullchip.recipe.checks import Check
from fullchip.recipe.files import changed, list_recipes, load_recipe
from fullchip.recipe.notices import notices_of
from fullchip.recipe.settings import Recipe
from fullchip.recipe.waivers import Waiver, read_waivers

if TYPE_CHECKING:
    from fullchip.chip.stage import Stage

Region = tuple[float, float, float, float]
Tolerances = Mapping[Any, float | tuple[float, float] | str]  # by marker layer: one length, or inner and outer

# Lengths for ArF immersion, scaled by wavelength / NA.
_SIDE_LOBES_NM = 300  # how far from the last mask shape something may still print
_CORE_LIMITS_NM = (500, 100_000)


@dataclass(frozen=True)
class Named:
    """How the caller gave what a request holds resolved. The report says it."""

    recipe: str = ""  # a shipped recipe or a file; empty for a `Recipe`
    overrides: Mapping[str, Any] = field(default_factory=dict)
    waivers: Path | None = None
    set_command: str = ""  # of the mask set, for one of its layers

    @classmethod
    def of(cls, recipe: Recipe | str | Path, overrides: Mapping[str, Any] | None, waivers: str | Path | None) -> Self:
        name = "" if isinstance(recipe, Recipe) else str(recipe)
        return cls(name, dict(overrides or {}), None if waivers is None else Path(waivers))


@dataclass(frozen=True)
class Request:
    sources: tuple[Source, ...]  # the target, and then the mask or the markers, if given
    recipe: Recipe
    recipe_file: Path | None
    out: Path
    output: MaskFormat | None  # None when a given mask is verified
    region_um: Region | None
    resources: Resources
    storage: Storage | None  # None for the run's own store
    reuse: bool  # whether identical windows are computed once
    waivers: tuple[Waiver, ...] = ()
    contours: bool = False  # whether the print and the PV band are written as layers
    name: str = ""  # of the layer, in a mask set
    is_drawn: bool = False  # whether the set takes it as drawn; its recipe then serves only to cut it into tiles
    checks: tuple[Check, ...] = ()  # all of the set's
    recipes: Mapping[str, Recipe | None] = field(default_factory=dict)  # of all its layers; None for those as drawn
    check_waivers: tuple[Waiver, ...] = ()
    stages: "tuple[Stage, ...]" = ()  # the user's own
    named: Named = field(default_factory=Named)
    snapshots: tuple[Snapshot, ...] = ()  # of layouts in memory; the sources name their copies in `out`

    def __post_init__(self) -> None:
        if self.output is not None:
            if self.output.suffix not in ENCODERS:
                raise InputError(f"--format {self.output.suffix}: give {' or '.join(ENCODERS)}")
            # The encoder refuses a layer number that its format cannot hold: let it do so now.
            ENCODERS[self.output.suffix].cell("A", {(self.output.layer, 0): Polygons.from_boxes([0, 0, 1, 1])})
        for source in self.sources if self.recipe.method in ("altpsm", "dsa") else ():
            if source.marker in (KEEP, NO_ASSIST):
                raise InputError(f"--{source.marker}-layer does not work with method = {self.recipe.method}")
        for tolerance in filter(None, (Tolerance.of_marker(source.marker or "") for source in self.sources)):
            if max(tolerance) > (most_nm := self.recipe.verify.search_nm / 2):
                raise InputError(
                    f"--tolerance-layer: give at most {most_nm:g} nm (half of verify.search_nm), not {max(tolerance):g}"
                )
        if self.region_um is not None:
            object.__setattr__(self, "region_um", region_of(self.region_um))
        region_in_steps(self.region_um, self.recipe)
        target = self.sources[0]
        for (layer,) in (marker.layers for marker in self._colour_markers):
            if layer not in target.layers:
                raise InputError(
                    f"split.coloured_layers names {layers_text([layer])}, which is no part of the drawn layer; "
                    f"give --layer {layers_text([*target.layers, layer])}"
                )

    @property
    def all_sources(self) -> tuple[Source, ...]:
        """With those that the recipe names."""
        return self.sources + self._colour_markers

    @property
    def _colour_markers(self) -> tuple[Source, ...]:
        target, split = self.sources[0], self.recipe.split
        return tuple(
            replace(target, layers=parse_layers(text, "layer"), marker=colour_marker(number), may_be_empty=True)
            for number, text in enumerate(split.coloured_layers)
            if text and self.output and split.masks > 1
        )

    @property
    def command(self) -> str:
        return "run" if self.output else "verify"

    def said(self, message: object) -> str:
        """A message about this layer, with its name if it has one."""
        return f"{self.name}: {message}" if self.name else str(message)

    def tile_command(self, number: int, recipe_name: str) -> str:
        """The command line that reruns one tile alone."""
        return self.command_line(recipe_name, tile=number)

    def command_line(self, recipe_name: str, waivers: Path | None = None, tile: int | None = None) -> str:
        """The one that repeats the run, with a recipe in the run's folder."""
        target, out = self.sources[0], self.out.absolute()
        options: dict[str, object] = {"layer": layers_text(target.layers), "cell": target.cell}
        layers: dict[str, tuple[Layer, ...]] = {}
        marked = []
        for other in self.sources[1:]:
            if tolerance := Tolerance.of_marker(other.marker or ""):
                marked += ["--tolerance-layer", f"{layers_text(other.layers)}={tolerance}"]
                continue
            options |= {"mask": other.path.absolute()} if other.is_mask else {}
            kind = other.marker or ("shifter" if other.is_shifter and not other.may_be_empty else "mask")
            layers[kind] = layers.get(kind, ()) + other.layers
        options |= {f"{kind}-layer": layers_text(named) for kind, named in layers.items()}
        options |= {
            "recipe": out / recipe_name,
            "out": out,
            "region": self.region_um and ",".join(map(str, self.region_um)),
            "format": self.output and self.output.suffix,
            "store": self.storage,
            "store-endpoint": self.storage.endpoint if isinstance(self.storage, Bucket) else None,
            "waivers": waivers and waivers.absolute(),
            "only-tile": tile,
        }
        words = [word for name, value in options.items() if value is not None for word in (f"--{name}", str(value))]
        switches = ["--no-reuse"] * (not self.reuse) + ["--contours"] * (self.contours and tile is None)
        return shlex.join(["fullchip", self.command, str(target.path.absolute()), *words, *marked, *switches])

    def tiling(self, mask_reach_nm: float) -> Tiling:
        """In mask grid steps."""
        recipe, grid_nm = self.recipe, self.recipe.mask.grid_nm
        halo = math.ceil(recipe.tiles.halo_nm / grid_nm)
        reach = math.ceil((mask_reach_nm + _SIDE_LOBES_NM * recipe.scale) / grid_nm)
        region = region_in_steps(self.region_um, recipe)
        return Tiling(
            round(recipe.tiles.core_nm / grid_nm), halo, reach, region, halo if self.output or self.is_drawn else 0
        )


def setting_texts(overrides: Mapping[str, Any]) -> list[str]:
    """As `--set` takes them."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return [f"{key}={json.dumps(value, ensure_ascii=False, default=plain)}" for key, value in overrides.items()]


def region_of(given: Any) -> Region:
    """Four numbers as a tuple, from a list or an array too."""
    match given.tolist() if hasattr(given, "tolist") else given:
        case (Real(), Real(), Real(), Real()) as sides:
            x0, y0, x1, y1 = (side if isinstance(side, int) else float(side) for side in sides)
            return x0, y0, x1, y1
    raise InputError(f"region_um={given!r}: give X0,Y0,X1,Y1 in um as four numbers, such as (0, 0, 20, 20)")


def region_in_steps(region_um: Region | None, recipe: Recipe) -> Box | None:
    """`--region` on the mask grid, if it is given. Raises `InputError` unless it is an area."""
    if region_um is None:
        return None
    steps = [side * 1000 / recipe.mask.grid_nm for side in region_of(region_um)]
    if not all(map(math.isfinite, steps)) or (region := Box(*map(round, steps))).is_empty:
        given = ",".join(f"{side:g}" for side in region_um)
        raise InputError(f"--region {given}: give X0,Y0,X1,Y1 in um, with X0 below X1 and Y0 below Y1")
    return region


def sources_of(
    layout: str | Path | Snapshot,
    layer: Layers | None,
    cell: str | None,
    mask: tuple[str | Path | Snapshot, Layers | None] | None = None,
    folder: Path | None = None,
) -> tuple[Source, ...]:
    """The target, and then the mask if its file and layers are given. `folder` is that of a run."""
    if not isinstance(cell, str | None):
        raise InputError(f"`cell` is of the type {type(cell).__name__}; give a cell's name, or the cell as the layout")

    def source(file: str | Path | Snapshot, named: Layers | None, option: str) -> Source:
        if named is None and not (named := file.layers if isinstance(file, Snapshot) else ()):
            raise InputError(f"say which layer of {file} to take, as in {option[2:].replace('-', '_')}=(11, 0)")
        return Source(path_in(folder, file) if folder else Path(file), parse_layers(named, option), cell)

    target = source(layout, layer, "--layer")
    return (target, replace(source(*mask, "--mask-layer"), is_mask=True)) if mask else (target,)


def with_shifters(sources: tuple[Source, ...], shifter_layer: Layers | None, recipe: Recipe) -> tuple[Source, ...]:
    """The sources, with the last one, a mask, parted by phase. One that is to be verified has its assists apart too.

    Unless its shifters' layers are named, they are those with the shifters' datatype, if the recipe makes such masks.
    """
    *others, mask = sources
    if recipe.split.masks > 1:
        if shifter_layer is not None:
            raise InputError("the masks of a split layer have no shifters; leave out --shifter-layer")
        if mask.is_mask:
            return *others, *_split_masks(mask, recipe.split.masks)
        check_one_mask(mask.layers, recipe)
    if shifter_layer is not None:
        shifted = parse_layers(shifter_layer, "--shifter-layer")
    else:
        shifted = tuple(layer for layer in mask.layers if layer[1] == Role.SHIFTER and recipe.method == "altpsm")
    if shifted and recipe.mask.field_amplitude:
        raise InputError("--shifter-layer needs an opaque field; set mask.field_amplitude = 0")
    if not (plain := tuple(layer for layer in mask.layers if layer not in shifted)):
        raise InputError(f"layer {layers_text(shifted)} holds the shifters; name the layer of the 0° shapes as well")
    assists = tuple((n, kind) for n, kind in plain if mask.is_mask and kind == Role.ASSIST and (n, Role.MAIN) in plain)
    parts = (
        replace(mask, layers=tuple(layer for layer in plain if layer not in assists)),
        replace(mask, layers=assists, is_assist=True, may_be_empty=True),
        replace(mask, layers=shifted, is_shifter=True, may_be_empty=shifter_layer is None),
    )
    return *others, *(part for part in parts if part.layers)


def _split_masks(given: Source, count: int) -> Iterator[Source]:
    """Mask by mask, the main shapes and then the assists."""
    for number, datatype in given.layers:
        if datatype // DATATYPES_PER_MASK >= count:
            raise InputError(f"--mask-layer {number}/{datatype} would be on no mask, as split.masks = {count}")
    for number in range(count):
        own = [layer for layer in given.layers if layer[1] // DATATYPES_PER_MASK == number]
        assists = tuple(layer for layer in own if layer[1] == Role.ASSIST.on_mask(number))
        if not (main := tuple(layer for layer in own if layer not in assists)):
            every = [(given.layers[0][0], role.on_mask(n).value) for n in range(count) for role in PLAIN_ROLES[:2]]
            raise InputError(
                f"--mask-layer {layers_text(given.layers)} lacks the shapes of mask {number}, which lie on datatype "
                f"{Role.MAIN.on_mask(number)}; with split.masks = {count}, give {layers_text(every)}"
            )
        yield replace(given, layers=main, mask_number=number, may_be_empty=number > 0)
        if assists:
            yield replace(given, layers=assists, mask_number=number, may_be_empty=True, is_assist=True)


def check_one_mask(layers: Sequence[Layer], recipe: Recipe) -> None:
    """Refuse layers that a command would merge, though they belong to different masks of a split layer."""
    if recipe.split.masks > 1 and len({datatype // DATATYPES_PER_MASK for _, datatype in layers}) > 1:
        raise InputError(f"--layer {layers_text(layers)} holds several masks of a split layer; give those of one")


def markers_of(target: Source, layers: Mapping[str, Layers | None]) -> tuple[Source, ...]:
    """Those marker layers of the target's file that are given, by the markers' names."""
    return tuple(
        Source(target.path, parse_layers(text, f"--{name}-layer"), target.cell, marker=name)
        for name, text in layers.items()
        if text is not None
    )


def tolerance_markers(target: Source, tolerances: Tolerances | None) -> tuple[Source, ...]:
    """One marker for each distinct tolerance, from the target's file."""
    layers: dict[Tolerance, tuple[Layer, ...]] = {}
    for text, given in (tolerances or {}).items():
        lengths = ":".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        if (tolerance := Tolerance.parse(lengths)) is None:
            raise InputError(f"--tolerance-layer {text}={lengths}: give L/D=NM or L/D=INNER:OUTER, such as 1/0=1.5")
        layers[tolerance] = layers.get(tolerance, ()) + parse_layers(text, "--tolerance-layer")
    return tuple(Source(target.path, named, target.cell, marker=key.marker) for key, named in sorted(layers.items()))


def resolve_waivers(file: str | Path | None) -> tuple[Waiver, ...]:
    if file is None:
        return ()
    from fullchip.verify.hotspots.findings import Finding

    return read_waivers(Path(file), [finding.name.lower() for finding in Finding if finding is finding.kind])


def resolve_stages(stages: "Sequence[Stage]", recipe: Recipe) -> "tuple[Stage, ...]":
    if not stages:
        return ()
    from fullchip.chip.stages.own import own_stages

    return own_stages(stages, recipe)


def resolve_storage(store: str | Path | None, endpoint: str | None) -> Storage | None:
    if store is None and endpoint is not None:
        raise InputError("--store-endpoint names an S3 server; give --store s3://BUCKET/PREFIX too")
    return None if store is None else storage_at(str(store), endpoint)


def resolve_recipe(
    recipe: Recipe | str | Path, overrides: Mapping[str, Any] | None, tile_um: float | None
) -> tuple[Recipe, Path | None]:
    """The recipe with the tile size in it, so that it reproduces the run, and the user's file if it came from one."""
    if isinstance(recipe, Recipe):
        resolved, file = changed(recipe, overrides or {}), None
    else:
        resolved, file = load_recipe(recipe, overrides), None if str(recipe) in list_recipes() else Path(recipe)
    core_nm = resolved.tiles.core_nm if tile_um is None else tile_um * 1000
    least, most = (limit * resolved.scale for limit in _CORE_LIMITS_NM)
    if not least <= core_nm <= most:
        given = f"tiles.core_nm = {core_nm:g}" if tile_um is None else f"--tile {tile_um:g}"
        raise InputError(f"{given}: for these optics a core's side must be {least / 1000:.3g} to {most / 1000:.3g} um")
    for notice in notices_of(resolved):
        logging.getLogger("fullchip").warning(f"Notice: {notice}")
    return changed(resolved, {"tiles.core_nm": core_nm}), file

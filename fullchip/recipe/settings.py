"""Every recipe key, declared once with its type, default and meaning: here, or in `lithography`."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fullchip.recipe.dsa import Dsa
from fullchip.recipe.inverse import Ilt
from fullchip.recipe.lithography import MaskSettings as MaskSettings
from fullchip.recipe.lithography import Model as Model
from fullchip.recipe.lithography import Optics as Optics
from fullchip.recipe.lithography import Process as Process
from fullchip.recipe.lithography import Resist as Resist
from fullchip.recipe.lithography import Source as Source
from fullchip.recipe.phase import AltPsm
from fullchip.recipe.section import Section as Section
from fullchip.recipe.section import scaled
from fullchip.recipe.signoff import Limits, Writer

FORMAT_VERSION = 1
ARF_IMMERSION_NM = 193 / 1.35  # wavelength / NA; scaled lengths are stated for these optics


class Tiles(Section):
    """How the chip is cut."""

    core_nm: float = scaled(18000, "Side of a core, unless `--tile` is given. Memory grows with its square.")
    halo_nm: float = scaled(1700, "Context read on each side of a core.")


Feedback = Annotated[float, Field(ge=-2, lt=0)]
FeedbackRow = Annotated[tuple[Feedback, ...], Field(min_length=1)]


class FeedbackTable(Section):
    """Feedback of the `table` controller, one entry an iteration. The last entry holds from then on."""

    line_end: FeedbackRow = Field(default=(-0.5, -0.6), description="Line ends and sides of contacts.")
    corner: FeedbackRow = Field(default=(-0.3, -0.5), description="Fragments beside a corner.")
    run: FeedbackRow = Field(default=(-0.3, -0.4), description="All other fragments.")


class Opc(Section):
    """Model-based edge correction."""

    iterations: int = Field(default=20, ge=0, le=1000, description="Times that every fragment is measured and moved.")
    controller: Literal["dynamic", "constant", "table"] = Field(
        default="dynamic", description="How feedback is chosen."
    )
    feedback: Feedback = Field(default=-0.4, description="Move per nm of EPE, for the `constant` controller.")
    feedback_table: FeedbackTable = FeedbackTable()
    tolerance_nm: float = Field(
        default=0.0, ge=0, description="[EPE given up](mask-cost.md#tolerances) to save shots, to either side."
    )
    inner_tolerance_nm: float | None = Field(
        default=None, ge=0, description="How far inside the drawing an edge may print, if not `tolerance_nm`."
    )
    outer_tolerance_nm: float | None = Field(
        default=None, ge=0, description="How far outside the drawing an edge may print, if not `tolerance_nm`."
    )
    starting_side: Literal["drawn", "inner", "outer"] = Field(
        default="drawn", description="Where the mask's edges start: as drawn, or moved by that side's tolerance."
    )
    difference_map: bool = Field(
        default=True, description="Between full images, use a few kernels and a stored difference."
    )
    fast_kernels: int = Field(
        default=4, ge=1, description="Kernels applied in every iteration; the map holds the others."
    )
    map_kernels: int = Field(default=0, ge=0, description="Kernels of the image behind the map; 0 is the whole model.")
    map_every: int = Field(
        default=6, ge=0, description="Most iterations between renewals of the map; 0 makes it only once."
    )
    defocus_weight: float = Field(
        default=0.0, ge=0, le=1, description="Share of the EPE that is taken at the focus corners."
    )
    guard_necks: bool = Field(
        default=False, description="Give up EPE where a neck or a gap would fail at a process corner."
    )
    fragment_nm: float = scaled(50, "Usual length of a fragment. Shorter ones cost shots.")
    max_move_nm: float = scaled(50, "Farthest that a fragment may move from its drawn place.")

    @property
    def tolerances_nm(self) -> tuple[float, float]:
        """Inner and outer."""
        inner, outer = self.inner_tolerance_nm, self.outer_tolerance_nm
        return self.tolerance_nm if inner is None else inner, self.tolerance_nm if outer is None else outer


Lengths = Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=1)]


class Assist(Section):
    """Sub-resolution assist features."""

    enabled: bool = Field(default=False, description="Whether to place assists.")
    feature: Literal["line", "contact"] = Field(
        default="line", description="The kind of feature that `fullchip rules` studies."
    )
    feature_nm: float = scaled(70, "The width of that feature.")
    distances_nm: Lengths = scaled((85, 190), "For each ring, from the drawn edge to its assist's centre line.")
    widths_nm: Lengths = scaled((30, 25), "For each ring, a seed's width.")
    forbidden_nm: Lengths = scaled((145, 245), "For each ring, the distance beyond it at which an assist helps least.")
    extension_nm: float = scaled(20, "How far an assist of a contact or line end reaches past both its corners.", ge=0)
    length_nm: float = scaled(170, "Usual length of an assist along a line.")
    clearance_nm: float = scaled(40, "Least distance from a seed to a drawn shape.")
    shared_within_nm: float = scaled(70, "Two assists whose centres would be nearer than this become one.")
    corners: bool = Field(default=True, description="Whether convex corners get assists on their diagonals.")
    grow: bool = Field(
        default=True, description="Move assists' edges to widen the process window; if not, only shrink them."
    )
    print_margin: float = Field(
        default=0.1, ge=0, lt=1, description="Share of the threshold that an assist must stay short of."
    )
    meef_goal: float = Field(
        default=4.0, ge=0, description="Above this MEEF, growth gives up PV band to lower it; 0 never."
    )
    min_width_nm: float = Field(default=0.0, ge=0, description="Least width of an assist, if above the mask's.")
    min_space_nm: float = Field(default=0.0, ge=0, description="Least space round an assist, if above the mask's.")
    min_area_nm2: float = Field(default=0.0, ge=0, description="Least area of an assist.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.distances_nm) == len(self.widths_nm) == len(self.forbidden_nm):
            raise ValueError("distances_nm, widths_nm and forbidden_nm need one entry each for every ring")
        places = [place for ring in zip(self.distances_nm, self.forbidden_nm, strict=True) for place in ring]
        if places != sorted(set(places)):
            raise ValueError("distances_nm and forbidden_nm must rise in turn: ring, forbidden, ring, forbidden")
        return self


class Retarget(Section):
    """A bias of the drawing by width and space, for etch. Correction and verification aim at the biased drawing."""

    widths_nm: tuple[float, ...] = Field(default=(0.0,), description="The least width of each row, rising from 0.")
    spaces_nm: tuple[float, ...] = Field(default=(0.0,), description="The least space of each column, rising from 0.")
    bias_nm: tuple[tuple[float, ...], ...] = Field(default=((0.0,),), description="Outward move of an edge, in rows.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, bounds in (("widths_nm", self.widths_nm), ("spaces_nm", self.spaces_nm)):
            if bounds[:1] != (0,) or list(bounds) != sorted(set(bounds)):
                raise ValueError(f"{name} must start at 0 and rise")
        if [len(row) for row in self.bias_nm] != [len(self.spaces_nm)] * len(self.widths_nm):
            raise ValueError(
                f"bias_nm needs {len(self.widths_nm)} rows of {len(self.spaces_nm)}: a row for each of widths_nm, "
                "a column for each of spaces_nm"
            )
        return self


class Verify(Section):
    """Where the print is measured, and what counts as a fault."""

    site_step_nm: float = scaled(20, "Distance between EPE sites along an edge.")
    corner_zone_nm: float = scaled(50, "No site lies nearer than this to a corner.")
    end_length_nm: float = scaled(100, "A side up to this long between convex corners has one site, in its middle.")
    search_nm: float = scaled(30, "A site with no printed edge within this distance is lost.")
    stray_nm: float = scaled(40, "A print this far outside the drawing is extra; a gap this far inside is a hole.")
    min_neck_nm: float = scaled(35, "A printed neck or gap below this is a pinch or a near bridge.")
    gauge_nm: float = scaled(200, "Widest shape that carries a CD gauge.")
    narrow_space_nm: float = scaled(120, "Widest space or tip-to-tip gap whose printed size is reported.")
    cd_tolerance: float = Field(default=0.1, gt=0, lt=1, description="Share of the drawn CD that bounds the DOF.")
    contrast: bool = Field(default=False, description="Whether to measure NILS and contrast; `altpsm` always does.")


class Repair(Section):
    """Rework of hotspots by inverse lithography. A hotspot is a fault, or a site beyond one of the limits."""

    enabled: bool = Field(default=False, description="Whether to repair hotspots after a first verification.")
    epe_nm: float = scaled(3, "Limit of a site's EPE.")
    pv_band_nm: float = scaled(15, "Limit of a site's PV band.")
    radius_nm: float = scaled(250, "How far round a hotspot the mask is reworked.")
    most_per_tile: int = Field(default=20, ge=1, description="Most repairs tried in one tile, worst first.")


class Recipe(Section):
    """A process, and how to correct and verify a layer for it. Lengths are in nm at wafer scale."""

    format: Literal[1] = Field(default=1, description="Version of the recipe format.")
    description: str = Field(default="", description="One line for people.")
    method: Literal["opc", "ilt", "altpsm", "dsa"] = Field(default="opc", description="How the mask is made.")
    optics: Optics
    source: Source
    mask: MaskSettings
    resist: Resist
    process: Process = Process()
    model: Model = Model()
    tiles: Tiles = Tiles()
    retarget: Retarget = Retarget()
    opc: Opc = Opc()
    assist: Assist = Assist()
    ilt: Ilt = Ilt()
    altpsm: AltPsm = AltPsm()
    dsa: Dsa = Dsa()
    verify: Verify = Verify()
    repair: Repair = Repair()
    limits: Limits = Limits()
    writer: Writer = Writer()

    @property
    def scale(self) -> float:
        """Wavelength / NA, over that of ArF immersion."""
        return _scale(self.optics)

    @property
    def assist_width_nm(self) -> float:
        return max(self.mask.min_width_nm, self.assist.min_width_nm)

    @property
    def assist_space_nm(self) -> float:
        return max(self.mask.min_space_nm, self.assist.min_space_nm)

    @model_validator(mode="before")
    @classmethod
    def _fill_scaled_defaults(cls, given: Any) -> Any:
        try:
            scale = _scale(Optics.model_validate(given["optics"]))
        except (KeyError, TypeError, ValueError):
            return given  # the validation that follows names what is wrong with the optics
        filled = dict(given)
        for name, field in cls.model_fields.items():
            if isinstance(field.default, Section) and isinstance(keys := given.get(name, {}), dict):
                lengths = type(field.default).model_fields.items()
                filled[name] = {k: _times(f.default, scale) for k, f in lengths if f.json_schema_extra} | keys
        return filled

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.optics.polarization != "scalar" and self.optics.na >= self.resist.index:
            raise ValueError(f"optics.na ({self.optics.na}) must be below resist.index ({self.resist.index})")
        flare = self.optics.flare
        low, high = sorted(flare + (1 - flare) * abs(amplitude) ** 2 for amplitude in self.mask.amplitudes)
        if not low < self.resist.threshold < high:
            raise ValueError(
                f"resist.threshold ({self.resist.threshold}) must lie between the intensities of the mask's two "
                f"tones, {low:.3g} and {high:.3g}"
            )
        if self.mask.min_jog_nm and (self.method != "opc" or self.repair.enabled):
            raise ValueError("only edge OPC without repair keeps mask.min_jog_nm; set it to 0")
        if 0 < self.writer.max_shot_nm < 10 * self.mask.grid_nm:
            raise ValueError(f"writer.max_shot_nm must be 0, or at least {10 * self.mask.grid_nm:g} (ten grid steps)")
        if self.method == "dsa":
            self._check_assembly()
        if self.method == "altpsm":
            self._check_three_tones()
        least, most = math.floor(500 * self.scale), math.ceil(3000 * self.scale)
        if not least <= self.model.reach_nm <= most:
            raise ValueError(f"model.reach_nm ({self.model.reach_nm}) must be {least} to {most} for these optics")
        if max(self.resist.spread_nm, default=0) > self.model.reach_nm / 2:
            raise ValueError(f"resist.spread_nm must not exceed half of model.reach_nm ({self.model.reach_nm})")
        if (bias := max(abs(entry) for row in self.retarget.bias_nm for entry in row)) > self.opc.max_move_nm:
            raise ValueError(f"retarget.bias_nm ({bias}) must not exceed opc.max_move_nm ({self.opc.max_move_nm})")
        if (farthest := max(*self.retarget.widths_nm, *self.retarget.spaces_nm)) > self.tiles.halo_nm / 3:
            raise ValueError(f"the retarget table looks {farthest} nm far; raise tiles.halo_nm to three times that")
        if self.tiles.halo_nm < self.model.reach_nm:
            raise ValueError(
                f"tiles.halo_nm ({self.tiles.halo_nm}) must be at least model.reach_nm ({self.model.reach_nm})"
            )
        return self

    def _check_assembly(self) -> None:
        if self.repair.enabled or any(map(any, self.retarget.bias_nm)):
            raise ValueError("method = dsa works without repair and retargeting; turn them off")
        if (reach_nm := 2 * (self.dsa.most_contacts * self.dsa.cluster_nm + self.dsa.guide_nm)) > self.tiles.halo_nm:
            raise ValueError(f"for clusters this large, raise tiles.halo_nm to {reach_nm:g}")

    def _check_three_tones(self) -> None:
        if self.mask.field_amplitude:
            raise ValueError("method = altpsm needs an opaque field; set mask.field_amplitude = 0")
        if self.repair.enabled:
            raise ValueError("repair knows only two tones; with method = altpsm, set repair.enabled = false")
        if self.altpsm.interaction_nm > self.tiles.halo_nm:
            raise ValueError(f"altpsm.interaction_nm must not exceed tiles.halo_nm ({self.tiles.halo_nm})")
        if max(self.altpsm.pixel_nm, self.mask.min_width_nm, self.mask.min_space_nm) > self.tiles.halo_nm / 30:
            raise ValueError("with method = altpsm, tiles.halo_nm must be 30 times altpsm.pixel_nm and the mask rules")


def _times(default_nm: float | tuple[float, ...], scale: float) -> float | list[float]:
    if isinstance(default_nm, tuple):
        return [round(length * scale, 3) for length in default_nm]
    return round(default_nm * scale, 3)


def _scale(optics: Optics) -> float:
    return optics.wavelength_nm / optics.na / ARF_IMMERSION_NM

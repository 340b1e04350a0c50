"""The recipe: its sections, and the checks between them. Each key is declared once, with type, default and meaning."""

from __future__ import annotations

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from fullchip.recipe.films import Blank, Stack, check_indices
from fullchip.recipe.lithography import Etch, MaskSettings, Model, Optics, ProcessCorners, Resist, Source
from fullchip.recipe.methods import (
    AltPsm,
    Assist,
    Dsa,
    Ilt,
    Opc,
    Repair,
    Retarget,
    Split,
)
from fullchip.recipe.section import Section, scaled
from fullchip.recipe.signoff import Limits, Verify, Writer

FORMAT_VERSION = 1
ARF_IMMERSION_NM = 193 / 1.35  # wavelength / NA; scaled lengths are stated for these optics


class Tiles(Section):
    """How the chip is cut."""

    core_nm: float = scaled(18000, "Side of a core, unless `--tile` is given. Memory grows with its square.")
    halo_nm: float = scaled(1700, "Context read on each side of a core.")


class Cleanup(Section):
    """What is mended in the drawing before it is corrected or verified against."""

    gap_nm: float = scaled(
        4, "A [hairline gap](correction.md#hairline-gaps) up to this wide is closed; 0 closes none.", ge=0
    )


class Recipe(Section):
    """A process, and how to correct and verify a layer for it. Lengths are in nm at wafer scale."""

    format: Literal[1] = Field(default=1, description="Version of the recipe format.")
    description: str = Field(default="", description="One line for people.")
    method: Literal["opc", "ilt", "altpsm", "dsa"] = Field(default="opc", description="How the mask is made.")
    optics: Optics
    source: Source
    mask: MaskSettings
    blank: Blank = Blank()
    stack: Stack = Stack()
    resist: Resist
    etch: Etch = Etch()
    process: ProcessCorners = ProcessCorners()
    model: Model = Model()
    tiles: Tiles = Tiles()
    cleanup: Cleanup = Cleanup()
    retarget: Retarget = Retarget()
    opc: Opc = Opc()
    assist: Assist = Assist()
    ilt: Ilt = Ilt()
    altpsm: AltPsm = AltPsm()
    split: Split = Split()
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
    def has_edge_terms(self) -> bool:
        """Whether the mask's edges scatter light of their own."""
        return bool(self.blank.absorber or self.mask.edge_term_nm)

    @property
    def tone_intensities(self) -> list[float]:
        """The developed image of the mask's darker tone and of its brighter one, far from any edge."""
        flare = self.optics.flare
        return sorted(self.resist.evenly_lit(flare + (1 - flare) * abs(tone) ** 2) for tone in self.mask.amplitudes)

    @property
    def least_jog_nm(self) -> float:
        """That edge correction leaves."""
        return max(self.mask.min_jog_nm, self.opc.min_jog_nm * (self.method == "opc"))

    @property
    def jog_coarseness(self) -> float:
        """The least jog over the usual 2 nm (scaled), and at least 1."""
        return max(self.least_jog_nm / (2 * self.scale), 1)

    @property
    def assist_width_nm(self) -> float:
        return max(self.mask.min_width_nm, self.assist.min_width_nm)

    @property
    def assist_space_nm(self) -> float:
        """The room that correction leaves round an assist, which is enough for its corners too."""
        return max(self.mask.min_space_nm, self.assist.min_space_nm, self.mask.min_corner_nm)

    @property
    def assist_area_nm2(self) -> float:
        return max(self.mask.min_area_nm2, self.assist.min_area_nm2)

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
        low, high = self.tone_intensities
        if not low < self.resist.threshold < high:
            raise ValueError(
                f"resist.threshold ({self.resist.threshold}) must lie between the intensities of the mask's two "
                f"tones, {low:.3g} and {high:.3g}"
            )
        self._check_films()
        self._check_least_sizes()
        self._check_etch()
        if self.mask.min_jog_nm and (self.method != "opc" or self.repair.enabled):
            raise ValueError("only edge OPC without repair keeps mask.min_jog_nm; set it to 0")
        if 0 < self.writer.max_shot_nm < 10 * self.mask.grid_nm:
            raise ValueError(f"writer.max_shot_nm must be 0, or at least {10 * self.mask.grid_nm:g} (ten grid steps)")
        if self.method == "dsa":
            self._check_assembly()
        if self.method == "altpsm":
            self._check_three_tones()
        if self.split.masks > 1:
            self._check_split()
        least, most = math.floor(500 * self.scale), math.ceil(3000 * self.scale)
        if not least <= self.model.reach_nm <= most:
            raise ValueError(f"model.reach_nm ({self.model.reach_nm}) must be {least} to {most} for these optics")
        if self.cleanup.gap_nm > (widest := math.ceil(20 * self.scale)):
            raise ValueError(
                f"cleanup.gap_nm ({self.cleanup.gap_nm}) is for gaps that cannot print; give at most {widest}"
            )
        resist = self.resist
        for key, ranges_nm in (("spread", resist.spread_nm), ("acid", [resist.acid_nm]), ("base", [resist.base_nm])):
            if max(ranges_nm, default=0) > self.model.reach_nm / 2:
                raise ValueError(f"resist.{key}_nm must not exceed half of model.reach_nm ({self.model.reach_nm})")
        if abs(self.resist.slope_nm) > (steepest := math.ceil(30 * self.scale)):
            raise ValueError(f"resist.slope_nm ({self.resist.slope_nm}) must lie within ±{steepest} for these optics")
        if (bias := max(abs(entry) for row in self.retarget.bias_nm for entry in row)) > self.opc.max_move_nm:
            raise ValueError(f"retarget.bias_nm ({bias}) must not exceed opc.max_move_nm ({self.opc.max_move_nm})")
        if (farthest := max(*self.retarget.widths_nm, *self.retarget.spaces_nm)) > self.tiles.halo_nm / 3:
            raise ValueError(f"the retarget table looks {farthest} nm far; raise tiles.halo_nm to three times that")
        if self.verify.corner_radius_nm > (largest_nm := self.model.reach_nm / 4):
            raise ValueError(f"verify.corner_radius_nm must not exceed a quarter of model.reach_nm ({largest_nm:g})")
        if self.tiles.halo_nm < self.model.reach_nm:
            raise ValueError(
                f"tiles.halo_nm ({self.tiles.halo_nm}) must be at least model.reach_nm ({self.model.reach_nm})"
            )
        return self

    def _check_least_sizes(self) -> None:
        """A tile must see the whole of any shape that is too small."""
        length_nm = self.tiles.halo_nm / 2
        if self.mask.min_area_nm2 > (area_nm2 := length_nm * min(self.mask.min_width_nm, self.mask.min_space_nm)):
            raise ValueError(f"mask.min_area_nm2 must not exceed {area_nm2:g}; for more, raise tiles.halo_nm")
        if self.assist.min_length_nm > length_nm:
            raise ValueError(f"assist.min_length_nm must not exceed half of tiles.halo_nm ({self.tiles.halo_nm})")

    def _check_films(self) -> None:
        if self.blank.absorber and self.mask.edge_term_nm:
            raise ValueError("blank.absorber gives the edge terms; remove mask.edge_real_nm and mask.edge_imaginary_nm")
        if self.blank.absorber and self.optics.polarization == "scalar":
            raise ValueError("a thick mask answers each polarization in its own way; set optics.polarization")
        if self.model.kernel_file and self.has_edge_terms:
            raise ValueError("ready kernels hold only for a thin mask; remove [blank] and any edge term")
        check_indices(self.blank, self.stack, self.optics.wavelength_nm)

    def _check_etch(self) -> None:
        etch, most_nm = self.etch, math.ceil(100 * self.scale)
        if etch.most_nm > most_nm:
            raise ValueError(f"the etch may move an edge by {etch.most_nm:g} nm; these optics take at most {most_nm}")
        if (etch.space_bias_nm or etch.density_bias_nm) and 2 * etch.reach_nm > self.tiles.halo_nm:
            raise ValueError(f"etch.reach_nm ({etch.reach_nm}) must not exceed half of tiles.halo_nm")
        if etch.space_bias_nm and etch.space_range_nm > 10 * etch.reach_nm:
            raise ValueError(f"etch.space_range_nm ({etch.space_range_nm}) must not exceed ten times etch.reach_nm")
        least, most = math.floor(40 * self.scale), math.ceil(etch.reach_nm / 3)
        if etch.density_bias_nm and not least <= etch.density_range_nm <= most:
            raise ValueError(f"etch.density_range_nm must be {least} to {most}, a third of etch.reach_nm")

    def _check_assembly(self) -> None:
        if self.repair.enabled or any(map(any, self.retarget.bias_nm)):
            raise ValueError("method = dsa works without repair and retargeting; turn them off")
        if (reach_nm := 2 * (self.dsa.most_contacts * self.dsa.cluster_nm + self.dsa.guide_nm)) > self.tiles.halo_nm:
            raise ValueError(f"for clusters this large, raise tiles.halo_nm to {reach_nm:g}")

    def _check_split(self) -> None:
        split, with_masks = self.split, f"with split.masks = {self.split.masks}"
        if self.method not in ("opc", "ilt"):
            raise ValueError(f"method = {self.method} works on one mask; {with_masks}, give opc or ilt")
        if self.repair.enabled:
            raise ValueError(f"repair works on one mask; {with_masks}, set repair.enabled = false")
        if (reach_nm := split.overlap_nm + 8 * split.space_nm) > self.tiles.halo_nm:
            raise ValueError(f"for this split.space_nm and split.overlap_nm, raise tiles.halo_nm to {reach_nm:g}")
        if split.overlay_nm > (most_nm := min(split.space_nm / 2, self.verify.search_nm)):
            raise ValueError(
                f"split.overlay_nm must not exceed {most_nm:g}: half of split.space_nm, or verify.search_nm if less"
            )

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

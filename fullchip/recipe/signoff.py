"""The recipe's sections that measure, judge and price a mask."""

from __future__ import annotations

from pydantic import Field

from fullchip.recipe.section import Section, scaled


class Verify(Section):
    """Where the print is measured, and what counts as a fault."""

    site_step_nm: float = scaled(20, "Distance between EPE sites along an edge.")
    corner_zone_nm: float = scaled(50, "No site lies nearer than this to a corner.")
    corner_radius_nm: float = scaled(50, "A corner may print rounded to this radius without counting as an error.")
    end_length_nm: float = scaled(100, "A side up to this long between convex corners has one site, in its middle.")
    least_end_nm: float = scaled(0, "A shorter side has no such site; 0 takes `corner_zone_nm`.", ge=0)
    search_nm: float = scaled(30, "A site with no printed edge within this distance is lost.")
    stray_nm: float = scaled(40, "A print this far outside the drawing is extra; a gap this far inside is a hole.")
    min_neck_nm: float = scaled(35, "A printed neck or gap below this is a pinch or a near bridge.")
    gauge_nm: float = scaled(200, "Widest shape that carries a CD gauge.")
    narrow_space_nm: float = scaled(120, "Widest space or tip-to-tip gap whose printed size is reported.")
    cd_tolerance: float = Field(default=0.1, gt=0, lt=1, description="Share of the drawn CD that bounds the DOF.")
    contrast: bool = Field(default=False, description="Whether to measure NILS and contrast; `altpsm` always does.")


class Limits(Section):
    """What a mask must meet to [pass](review.md#the-verdict). Waived hotspots do not count."""

    faults: int = Field(default=0, ge=0, description="Most faults of all kinds together.")
    epe_nm: float = scaled(6, "Greatest EPE of a site, beyond its tolerance if it has one.")
    pv_band_nm: float = scaled(25, "Widest PV band of a site.")
    dof_nm: float = scaled(20, "Least depth of focus of a gauge; 0 accepts any.", ge=0)

    @property
    def outline_nm(self) -> float:
        """The greatest error where there is no site. No edge is corrected for such a place alone, so it is looser."""
        return 1.5 * self.epe_nm


class Writer(Section):
    """The shaped-beam [mask writer](mask-cost.md). Lengths are at wafer scale; dose and current are on the mask."""

    max_shot_nm: float = Field(default=500.0, ge=0, description="Longest side of a shot; 0 is no limit.")
    sliver_nm: float = Field(default=10.0, ge=0, description="A shot thinner than this is a sliver.")
    dose_uc_per_cm2: float = Field(default=30.0, gt=0, description="The resist's dose, over all passes.")
    current_a_per_cm2: float = Field(default=200.0, gt=0, description="The beam's current density.")
    settling_ns: float = Field(default=100.0, ge=0, description="Time between two shots.")
    passes: int = Field(default=2, ge=1, description="Times that each shot is written.")
    bytes_per_shot: int = Field(default=16, ge=1, description="Size of a shot in the writer's data.")

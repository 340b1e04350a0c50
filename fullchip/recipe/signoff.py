"""The recipe's sections that judge and price a mask. Neither changes it."""

from pydantic import Field

from fullchip.recipe.section import Section, scaled


class Limits(Section):
    """What a mask must meet to [pass](review.md#the-verdict). Waived hotspots do not count."""

    faults: int = Field(default=0, ge=0, description="Most faults of all kinds together.")
    epe_nm: float = scaled(6, "Greatest EPE of a site, beyond its tolerance if it has one.")
    pv_band_nm: float = scaled(25, "Widest PV band of a site.")
    dof_nm: float = scaled(20, "Least depth of focus of a gauge; 0 accepts any.", ge=0)


class Writer(Section):
    """The shaped-beam [mask writer](mask-cost.md). Lengths are at wafer scale; dose and current are on the mask."""

    max_shot_nm: float = Field(default=500.0, ge=0, description="Longest side of a shot; 0 is no limit.")
    sliver_nm: float = Field(default=10.0, ge=0, description="A shot thinner than this is a sliver.")
    dose_uc_per_cm2: float = Field(default=30.0, gt=0, description="The resist's dose, over all passes.")
    current_a_per_cm2: float = Field(default=200.0, gt=0, description="The beam's current density.")
    settling_ns: float = Field(default=100.0, ge=0, description="Time between two shots.")
    passes: int = Field(default=2, ge=1, description="Times that each shot is written.")
    bytes_per_shot: int = Field(default=16, ge=1, description="Size of a shot in the writer's data.")

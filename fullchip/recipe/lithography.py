"""The recipe's sections on how a mask prints: scanner, mask, resist and process corners."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fullchip.recipe.section import Section, scaled


class Optics(Section):
    """The scanner's lens and light."""

    wavelength_nm: float = Field(gt=0, description="Wavelength in vacuum.")
    na: float = Field(gt=0, description="Numerical aperture on the wafer side.")
    reduction: float = Field(default=4.0, ge=1, description="Size on the mask over size on the wafer.")
    immersion_index: float = Field(default=1.0, ge=1, description="Refractive index between lens and wafer.")
    polarization: Literal["unpolarized", "azimuthal", "scalar"] = Field(
        default="unpolarized", description="`scalar` leaves out vector effects."
    )
    best_focus_nm: float = Field(
        default=0.0, description="The focus setting of the sharpest image. Wafers are exposed at a setting of 0."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, limit in (("immersion_index", self.immersion_index), ("reduction", self.reduction)):
            if self.na >= limit:
                raise ValueError(f"na ({self.na}) must be below {name} ({limit})")
        return self


class Source(Section):
    """The illuminator's shape, in units of NA."""

    shape: Literal["conventional", "annular", "dipole", "quadrupole"] = Field(
        default="annular", description="A disc, a ring, or two or four sectors of a ring."
    )
    sigma_in: float = Field(default=0.0, ge=0, description="Inner radius. A conventional source ignores it.")
    sigma_out: float = Field(gt=0, le=1, description="Outer radius.")
    pole_angle_deg: float = Field(default=45.0, description="Direction of the first pole, from the x axis.")
    pole_opening_deg: float = Field(default=30.0, gt=0, le=180, description="Angle that each pole spans.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shape != "conventional" and self.sigma_in >= self.sigma_out:
            raise ValueError(f"sigma_in ({self.sigma_in}) must be below sigma_out ({self.sigma_out})")
        return self


class MaskSettings(Section):
    """The mask's materials and its maker's rules, at wafer scale."""

    drawn_amplitude: float = Field(ge=-1, le=1, description="Amplitude inside shapes; −0.244949 is a 6 % shifter.")
    field_amplitude: float = Field(ge=-1, le=1, description="Amplitude outside shapes.")
    min_width_nm: float = Field(gt=0, description="Least Euclidean width of a mask shape.")
    min_space_nm: float = Field(gt=0, description="Least Euclidean space, notches included.")
    grid_nm: float = Field(default=0.25, ge=0.01, description="Every mask vertex lies on this grid.")

    @property
    def tone(self) -> int:
        """+1 where drawn shapes print bright, −1 where they print dark."""
        return 1 if abs(self.drawn_amplitude) > abs(self.field_amplitude) else -1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.drawn_amplitude) == abs(self.field_amplitude):
            raise ValueError("drawn_amplitude and field_amplitude must differ in size, or shapes have no tone")
        if self.grid_nm > min(self.min_width_nm, self.min_space_nm):
            raise ValueError(f"grid_nm ({self.grid_nm}) must not exceed min_width_nm or min_space_nm")
        return self


class Resist(Section):
    """A blurred image, cut at a threshold."""

    threshold: float = Field(gt=0, lt=1, description="Intensity at the printed edge; a clear mask gives 1.")
    blur_nm: float = Field(default=0.0, ge=0, description="Standard deviation of the Gaussian blur.")
    index: float = Field(default=1.7, ge=1, description="Refractive index.")


class Process(Section):
    """The process corners: focus 0 and ± its range, each at dose 1 and 1 ± its range."""

    focus_range_nm: float = scaled(50, "Largest defocus. DOF is searched to three times this.")
    dose_range: float = Field(default=0.025, ge=0, lt=0.5, description="Largest relative dose error.")


class Model(Section):
    """Accuracy against time in the simulator."""

    kernels: int = Field(
        default=32, ge=1, le=128, description="Convolutions in a full image. Time grows in proportion."
    )
    reach_nm: float = scaled(1400, "Radius at which kernels are cut. The halo must cover it.")

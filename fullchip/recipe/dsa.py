"""The recipe's section on directed self-assembly."""

from typing import Self

from pydantic import Field, model_validator

from fullchip.recipe.section import Section, scaled


class Copolymer(Section):
    """The built-in Ohta–Kawasaki model of [self-assembly](dsa.md#the-simulator). The defaults give a 40 nm pitch."""

    interface_nm: float = Field(default=1.69, gt=0, description="ε: the width of the interface between the blocks.")
    bond_per_nm2: float = Field(default=0.0051, ge=0, description="α: the strength of the bond between the blocks.")
    mean: float = Field(default=-0.45, gt=-1, lt=1, description="Mean of the field: +1 in holes and −1 between.")
    wall_affinity_nm: float = Field(default=0.5, description="h: above 0, the wall attracts the holes' block.")
    wall_nm: float = Field(default=4.0, gt=0, description="Width of the wall's smooth step.")
    pixel_nm: float = Field(default=1.5, gt=0, description="Of the field. Time grows with its inverse cube.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pixel_nm > 1.2 * self.interface_nm:
            raise ValueError(
                f"pixel_nm ({self.pixel_nm}) must not exceed 1.2 times interface_nm ({self.interface_nm}), "
                "or holes stick to the pixels"
            )
        return self


class Dsa(Section):
    """[Directed self-assembly](dsa.md), for `method = "dsa"`."""

    simulator: str = Field(
        default="",
        pattern=r"^([\w.]+:\w+)?$",
        description="`module:name` of [your own model](dsa.md#your-own-model), which the run imports and calls.",
    )
    cluster_nm: float = Field(default=110.0, gt=0, description="Contacts with centres this near share a guide.")
    most_contacts: int = Field(default=4, ge=1, le=8, description="A larger cluster is reported, and gets no guide.")
    guide_nm: float = Field(default=82.0, gt=0, description="Diameter of a lone contact's guide, as a first guess.")
    min_neck_nm: float = Field(default=50.0, gt=0, description="Least width of a guide between two of its contacts.")
    min_bend_nm: float = scaled(28, "Least radius of a guide's inward bends, so that they can be printed.")
    iterations: int = Field(default=20, ge=0, le=100, description="Most Newton steps for one guide.")
    goal_nm: float = Field(default=0.3, ge=0, description="They end when the contacts' largest EPE is within this.")
    limit_nm: float = Field(default=2.0, gt=0, description="A cluster whose best guide leaves a larger EPE is a fault.")
    random_starts: int = Field(default=8, ge=0, le=1000, description="Annealed from noise in each distinct guide.")
    contact_tolerance: float = Field(
        default=0.1, gt=0, lt=1, description="Share of its size by which a contact's size or place may be off."
    )
    corner_weight: float = Field(default=20.0, ge=0, description="Of the corners' mean EPE², beside the nominal.")
    band_nm: float = Field(default=1.5, ge=0, description="At the corners, only the EPE beyond this counts.")
    assist_overprint: float = Field(
        default=0.02, gt=-1, description="Share of the threshold by which assists may exceed it. Below 0, none prints."
    )
    harmless_nm: float = Field(
        default=40.0, ge=0, description="A stray print no wider than this holds no hole. A wider one is simulated."
    )
    copolymer: Copolymer = Copolymer()

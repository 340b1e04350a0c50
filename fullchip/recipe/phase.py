"""The recipe's section on alternating phase-shift masks."""

from typing import Literal

from pydantic import Field

from fullchip.recipe.section import Section, scaled

Distance = Literal["ratio", "inverse_square", "rod"]


class AltPsm(Section):
    """[Alternating phase-shift masks](phase-shift.md), for `method = "altpsm"`. `[ilt]` rules the edges' moves."""

    assign_phases: bool = Field(default=True, description="If not, synthesis starts with every shape at 0°.")
    interaction_nm: float = scaled(125, "Widest gap across which two shapes should differ in phase.")
    distance: Distance = Field(default="inverse_square", description="How gaps and their lengths weigh two shapes.")
    small_group: int = Field(default=10, ge=0, le=30, description="Most shapes that the dynamic programme takes on.")
    pixel_nm: float = scaled(20, "Side of a pixel. It is raised to the mask rules if they are larger.")
    pixel_steps: int = Field(default=40, ge=0, le=10000, description="Conjugate gradient steps on the pixels.")
    steepness: float = Field(default=25.0, gt=0, description="Of the sigmoid that stands for the resist.")
    penalty: float = Field(default=0.01, ge=0, description="Weight of the penalty on pixels between the three tones.")

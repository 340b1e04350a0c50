"""The recipe's section on inverse lithography."""

from typing import Literal

from pydantic import Field

from fullchip.recipe.section import Section, scaled


class Ilt(Section):
    """[Inverse lithography](ilt.md). Weights are those of the terms of one cost, which is an area."""

    shapes: Literal["smooth", "rectilinear"] = Field(default="smooth", description="The kind of polygon on the mask.")
    pixel_steps: int = Field(default=300, ge=0, le=10000, description="Gradient steps on pixels. They find the shapes.")
    vertex_steps: int = Field(default=200, ge=0, le=10000, description="Gradient steps on the polygons' vertices.")
    roll_back: bool = Field(default=False, description="Undo and shorten a step on pixels that raises the cost.")
    kernels: int = Field(default=8, ge=1, description="Kernels applied in every step; a stored map holds the others.")
    fidelity_weight: float = Field(default=1.0, ge=0, description="Of the area between print and drawing.")
    band_weight: float = Field(default=1.0, ge=0, description="Of the area of the PV band.")
    band: Literal["all", "two"] = Field(
        default="all", description="The PV band's corners: all, or most dose in focus and least dose out of focus."
    )
    epe_weight: float = Field(default=1.0, ge=0, description="Of the squared EPE at the sites of `[verify]`.")
    limit_weight: float = Field(
        default=10.0, ge=0, description="Of the squared EPE beyond `limit_nm`, along every edge."
    )
    limit_nm: float = scaled(12, "The EPE that no site should exceed.")
    stray_weight: float = Field(
        default=30.0, ge=0, description="Of light that comes within `assist.print_margin` of an extra print or a hole."
    )
    perimeter_nm: float = scaled(0.1, "Cost of a nm of mask outline, in nm². More gives fewer, plainer shapes.", ge=0)

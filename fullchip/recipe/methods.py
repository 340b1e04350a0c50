"""The recipe's sections on how a mask is made: OPC, SRAFs, retargeting, repair, ILT, phases, splitting and DSA."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fullchip.recipe.section import Section, scaled

Feedback = Annotated[float, Field(ge=-2, lt=0)]
FeedbackRow = Annotated[tuple[Feedback, ...], Field(min_length=1)]

Distance = Literal["ratio", "inverse_square", "rod"]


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
    min_jog_nm: float = Field(
        default=0.0,
        ge=0,
        description="Make a [clean mask](correction.md#clean-masks), with few jogs and none below this; 0 does not.",
    )
    max_move_nm: float = scaled(50, "Farthest that a fragment may move from its drawn place.")

    @property
    def growing_iterations(self) -> range:
        """Those in which assists may grow. The first and the last are the main shapes' alone."""
        return range(3, self.iterations - max(3, self.iterations // 4))

    @property
    def renewing_iterations(self) -> range:
        """Those that start with a new difference map. They count back, so that the last three have a fresh one."""
        return range(self.iterations - 3, 1, -self.map_every) if self.difference_map and self.map_every else range(0)

    @property
    def levelling_iterations(self) -> range:
        """The last ones, in which a clean mask's edges are levelled."""
        return range(self.iterations - max(1, self.iterations // 4), self.iterations)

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
    length_nm: float = scaled(170, "Usual length of a dash along a line.")
    bars: bool = Field(default=False, description="Whether dashes that stand in line are welded into bars.")
    width_step_nm: float = Field(
        default=0.0, ge=0, description="Bars end at their least width plus a multiple of this; 0 allows any width."
    )
    clearance_nm: float = scaled(40, "Least distance from a seed to a drawn shape.")
    shared_within_nm: float = scaled(70, "Two assists whose centres would be nearer than this become one.")
    corners: bool = Field(default=True, description="Whether convex corners get assists on their diagonals.")
    grow: bool = Field(
        default=True, description="Move assists' edges to widen the process window; if not, only shrink them."
    )
    rounds: int = Field(default=4, ge=1, description="Most rounds of growth. Each takes a gradient and two iterations.")
    print_margin: float = Field(
        default=0.1, ge=0, lt=1, description="Share of the threshold that an assist must stay short of."
    )
    meef_goal: float = Field(
        default=4.0, ge=0, description="Above this MEEF, growth gives up PV band to lower it; 0 never."
    )
    dof_goal_nm: float = Field(
        default=0.0, ge=0, description="Below this DOF, growth [centres](correction.md#centring) a gauge's CD; 0 never."
    )
    min_width_nm: float = Field(default=0.0, ge=0, description="Least width of an assist, if above the mask's.")
    min_space_nm: float = Field(default=0.0, ge=0, description="Least space round an assist, if above the mask's.")
    min_area_nm2: float = Field(default=0.0, ge=0, description="Least area of an assist.")
    min_length_nm: float = Field(default=0.0, ge=0, description="Least length of an assist; 0 is no rule.")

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


class Repair(Section):
    """Rework of hotspots by inverse lithography. A hotspot is a fault, an outline error, or a site beyond a limit."""

    enabled: bool = Field(default=False, description="Whether to repair hotspots after a first verification.")
    epe_nm: float = scaled(3, "Limit of a site's EPE.")
    pv_band_nm: float = scaled(15, "Limit of a site's PV band.")
    radius_nm: float = scaled(250, "How far round a hotspot the mask is reworked.")
    most_per_tile: int = Field(default=20, ge=1, description="Most repairs tried in one tile, worst first.")


class Ilt(Section):
    """[Inverse lithography](ilt.md). Weights are those of the terms of one cost, which is an area."""

    shapes: Literal["smooth", "rectilinear", "rectangles"] = Field(
        default="smooth", description="Curves; level and upright edges with fine steps; or those with the fewest shots."
    )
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


class Split(Section):
    """[Multiple patterning](multiple-patterning.md): a layer that is split over several masks."""

    masks: int = Field(default=1, ge=1, le=3, description="Masks that print the layer; 1 leaves it whole.")
    space_nm: float = scaled(70, "Drawn shapes that are nearer than this go on different masks.")
    stitches: bool = Field(default=True, description="Whether a wire may change masks to remove a conflict.")
    overlap_nm: float = scaled(60, "Length of wire that both masks print at a stitch.")
    overlay_nm: float = scaled(4, "How far one mask's print may lie off another's, in any direction.", ge=0)
    coloured_layers: tuple[Annotated[str, Field(pattern=r"^(\d{1,9}/\d{1,9})?$")], ...] = Field(
        default=(), description='For each mask, the drawn layer that must go on it, such as `"11/1"`, or `""`.'
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        named = [tuple(map(int, text.split("/"))) for text in self.coloured_layers if text]
        if self.masks > 1 and len(self.coloured_layers) > self.masks:
            raise ValueError(f"coloured_layers names {len(self.coloured_layers)} layers, for only {self.masks} masks")
        if len(set(named)) < len(named):
            raise ValueError("coloured_layers names a layer twice; each goes on one mask")
        return self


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
    ripple_nm: float = scaled(
        100, "Ripples along a guide's outline hardly print if shorter, so its design avoids them."
    )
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

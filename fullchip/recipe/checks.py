"""The checks between the layers of a mask set, as its `[[checks]]` tables give them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fullchip.recipe.section import Section

_MOST_NM = 10_000  # far beyond any halo
_JOINING = {"coverage": "by", "enclosure": "by", "spacing": "to", "end_cap": "past", "gate_cd": "on"}


class _Check(Section):
    kind: str
    of: str = Field(description="The layer whose shapes are judged.")
    by: str | Annotated[tuple[str, ...], Field(min_length=1)] = Field(
        description="The layer that they are held against, or a list of layers that count as one."
    )
    overlay_nm: float = Field(default=0.0, ge=0, le=_MOST_NM, description="How far the two may lie off each other.")
    protect: bool = Field(default=False, description="Whether edges are retargeted where the check would fail.")
    allowance_nm: float | None = Field(
        default=None, ge=0, le=_MOST_NM, description="What protection expects the prints to lose against the drawing."
    )

    def __str__(self) -> str:
        words = self.kind.replace("_cd", "_length").replace("_", " ")
        return f"{words} of {self.of} {_JOINING[self.kind]} {' or '.join(self.others)}"

    @property
    def others(self) -> tuple[str, ...]:
        """The names in `by`."""
        return (self.by,) if isinstance(self.by, str) else tuple(dict.fromkeys(self.by))

    @property
    def layers(self) -> tuple[str, ...]:
        """All the names, `of` first."""
        return self.of, *self.others

    @property
    def movable(self) -> tuple[str, ...]:
        """The layers whose edges protection may move."""
        return (self.of,)

    @model_validator(mode="after")
    def _has_two_layers(self) -> Self:
        if self.of in self.others:
            raise ValueError(f"of and by both name {self.of!r}; a check is between different layers")
        return self


class _Cover(_Check):
    @property
    def movable(self) -> tuple[str, ...]:
        return self.others


class Coverage(_Cover):
    """The share of each shape's area that lies under the other layer."""

    kind: Literal["coverage"] = "coverage"
    least: float = Field(gt=0, le=1, description="The least share.")


class Enclosure(_Cover):
    """How far the other layer reaches past each shape, on its worst side."""

    kind: Literal["enclosure"] = "enclosure"
    least_nm: float = Field(ge=-_MOST_NM, le=_MOST_NM, description="The least margin; a negative one allows overhang.")


class Spacing(_Check):
    """The distance from each shape to those of the other layer that it is not drawn on."""

    kind: Literal["spacing"] = "spacing"
    least_nm: float = Field(ge=0, le=_MOST_NM, description="The least distance.")


class EndCap(_Check):
    """How far the gates (`of`) run on past the active area (`by`)."""

    kind: Literal["end_cap"] = "end_cap"
    least_nm: float = Field(ge=0, le=_MOST_NM, description="The least length.")


class GateCd(_Check):
    """The printed length of the gates (`of`), wherever they lie on the active area (`by`)."""

    kind: Literal["gate_cd"] = "gate_cd"
    least_nm: float = Field(gt=0, le=_MOST_NM, description="The least length.")
    most_nm: float | None = Field(default=None, gt=0, le=_MOST_NM, description="The greatest length.")
    most_spread_nm: float | None = Field(default=None, gt=0, description="The most that it varies along one gate.")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.most_nm is not None and self.most_nm <= self.least_nm:
            raise ValueError(f"most_nm is {self.most_nm:g}, which is not above least_nm, {self.least_nm:g}")
        return self


Check = Annotated[Coverage | Enclosure | Spacing | EndCap | GateCd, Field(discriminator="kind")]

"""The waiver file: hotspots that a person has looked at and accepted."""

from collections.abc import Collection
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from fullchip.errors import InputError
from fullchip.recipe.files import parsed_toml
from fullchip.recipe.section import Section


class Waiver(Section):
    """It accepts the hotspots that meet all that it names."""

    reason: str = Field(min_length=1)
    kind: str | None = None
    pattern: str | None = Field(default=None, pattern="^[0-9a-f]{12}$")
    box_um: tuple[float, float, float, float] | None = None  # holds the hotspot's centre

    @field_validator("kind", "pattern", mode="before")
    @classmethod
    def _plain(cls, given: object) -> object:
        return given.strip().lower() if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pattern is None and self.box_um is None:
            raise ValueError("give a pattern, a box_um, or both")
        if self.box_um and (self.box_um[0] >= self.box_um[2] or self.box_um[1] >= self.box_um[3]):
            raise ValueError("box_um is [X0, Y0, X1, Y1], with X0 below X1 and Y0 below Y1")
        return self


class _File(Section):
    format: Literal[1] = 1
    waiver: tuple[Waiver, ...] = ()


def read_waivers(path: Path, kinds: Collection[str]) -> tuple[Waiver, ...]:
    what = f"waiver file {path}"
    try:
        waivers = _File.model_validate(_lowered(parsed_toml(path, what))).waiver
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
        cause = "unknown key" if first["type"] == "extra_forbidden" else first["msg"].removeprefix("Value error, ")
        raise InputError(f"{what}: {where}: {cause} (docs/review.md has an example)") from None
    for number, waiver in enumerate(waivers, 1):
        if waiver.kind is not None and waiver.kind not in kinds:
            raise InputError(f"{what}: waiver {number} has kind {waiver.kind!r}; give one of {', '.join(kinds)}")
    return waivers


def _lowered(value: object) -> object:
    if isinstance(value, dict):
        plain = {key.strip().lower(): _lowered(entry) for key, entry in value.items()}
        return plain if len(plain) == len(value) else value  # a key given twice is then refused
    return list(map(_lowered, value)) if isinstance(value, list) else value

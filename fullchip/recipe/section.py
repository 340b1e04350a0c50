"""What all sections of a recipe share."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


def scaled(default_nm: float | tuple[float, ...], description: str, **limits: Any) -> Any:
    """A length whose default grows with wavelength / NA."""
    if not (limits or isinstance(default_nm, tuple)):
        limits = {"gt": 0}
    return Field(default=default_nm, description=description, json_schema_extra={"scaled": True}, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

"""What the parts of a site file have in common."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from fluxgauge_protocol import topics


def _valid_id(name: str) -> str:
    if not topics.valid_id(name):
        raise ValueError(f"use {topics.ID_RULE}")
    return name


Id = Annotated[str, AfterValidator(_valid_id)]
Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,253}$")]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

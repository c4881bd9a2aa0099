"""The part of a site file that describes a logger whose files are followed."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..errors import InputError
from ..readers.options import ReadOptions
from .node_sections import Gauge
from .section import Id, Section


class Logger(Section):
    id: Id
    path: str  # a file, a folder, or a pattern such as logs/Flux*.dat
    utc_offset: float | None = None
    timezone: str | None = None
    dates: Literal["dayfirst", "monthfirst", "yearfirst"] | None = None
    dome_factor: float = ReadOptions.dome_factor
    columns: dict[str, str] = Field(default_factory=dict)  # those that its gauges share
    silent_seconds: Annotated[float, Field(gt=0)] = 900.0
    served: bool = True

    def reading(self, gauge: Gauge | None) -> ReadOptions:
        shared = ReadOptions(
            columns=self.columns,
            dome_factor=self.dome_factor,
            utc_offset=self.utc_offset,
            timezone=self.timezone,
            day_first={"dayfirst": True, "monthfirst": False}.get(self.dates or ""),
            year_first=self.dates == "yearfirst",
        )
        return shared.overridden(gauge.columns, sensitivity=gauge.sensitivity) if gauge else shared

    def check(self, gauges: list[Gauge]) -> None:
        """Raises ValueError unless each of its gauges can be told from the others."""
        try:
            named = [self.reading(gauge).columns for gauge in gauges]
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        signals = {columns.get("gauge_mv") or columns.get("gauge_flux") for columns in named}
        if len(gauges) > 1 and len(signals - {None}) < len(gauges):
            raise ValueError(
                f"each gauge of {self.id} needs its own gauge_mv or gauge_flux in columns"
            )

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if (self.utc_offset is None) == (self.timezone is None):
            raise ValueError("give the zone of its clock, as either utc_offset or timezone")
        try:
            self.reading(None)
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        return self

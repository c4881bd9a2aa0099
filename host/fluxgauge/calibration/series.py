"""A gauge's measurements, and where they came from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError
from .alignment import milliseconds
from .result import SERIAL_PATTERN, Source

REQUIRED = ("gauge_flux", "t_water_in", "t_water_out", "t_air", "t_sky")
INPUTS = (*REQUIRED, "wind")
# The names under which a reader says why a column is absent.
_QUANTITY = {"t_water_in": "water", "t_water_out": "water", "t_air": "air", "t_sky": "sky"}


@dataclass(frozen=True, kw_only=True)
class Series:
    """`table` is indexed by time, in SI units and kelvin, with NaN for no value.

    Its columns are gauge_flux (by the factory constant), t_water_in, t_water_out, t_air and t_sky,
    and where they are known wind, water_rate, reference and sky_estimated (true or false). Each row
    is the mean of the interval that ends at its time.
    """

    table: pd.DataFrame
    name: str | None = None  # of the gauge, for people
    serial: str | None = None
    sensitivity: float | None = None  # W/m² per mV
    sources: tuple[Source, ...] = ()
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows that could not be read
    notes: tuple[str, ...] = ()
    absent: Mapping[str, str] = field(default_factory=dict)  # why a column was not read
    on_reference_clock: tuple[str, ...] = ("reference",)  # columns that its logger timed
    # If `table` was reduced to means, its column `rows` counts what is in each, and these are some
    # hours of the rows themselves.
    sample: pd.DataFrame | None = None

    def require(self, *names: str) -> None:
        if not isinstance(self.table.index, pd.DatetimeIndex):
            raise InputError("The series' table must be indexed by time.")
        for name in names:
            if name not in self.table:
                why = self.absent.get(name) or self.absent.get(_QUANTITY.get(name, ""))
                raise InputError(why or f"The series has no column {name}.")

    @property
    def zoned(self) -> bool:
        """Whether its times name a zone."""
        return pd.DatetimeIndex(self.table.index).tz is not None

    def between(self, start: int | None, end: int | None) -> Self:
        """The rows after `start`, up to `end`, in Unix ms. Times with no zone count as UTC."""
        if start is None and end is None:
            return self
        times = milliseconds(self.table.index)
        inside = (times > (start or 0)) & (times <= (times.max() if end is None else end))
        return replace(self, table=self.table[inside])

    def rows(self, positions: NDArray[np.intp]) -> Self:
        return replace(self, table=self.table.iloc[positions])

    def of_gauge(self, name: str | None, serial: str | None) -> Self:
        if serial is not None and not re.fullmatch(SERIAL_PATTERN, serial):
            raise InputError("A serial number must be 1 to 64 printable ASCII characters.")
        return replace(self, name=name, serial=serial)

    def values(self, name: str) -> NDArray[np.float64]:
        """A column, or NaN for each row if there is none."""
        if name not in self.table:
            return np.full(len(self.table), np.nan)
        return self.table[name].to_numpy(float)

    def weights(self) -> NDArray[np.float64]:
        """How many logged rows each row stands for."""
        reduced = self.sample is not None
        return self.values("rows") if reduced else np.broadcast_to(1.0, len(self.table))

    def sky_estimated(self) -> NDArray[np.bool_]:
        return np.asarray(self.values("sky_estimated") > 0)

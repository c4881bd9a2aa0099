"""A gauge's measurements, and where they came from."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import instants
from ..errors import InputError
from ..instants import Time
from .alignment import milliseconds
from .result import SERIAL_PATTERN, Source

REQUIRED = ("gauge_flux", "t_water_in", "t_water_out", "t_air", "t_sky")
INPUTS = (*REQUIRED, "wind")
# The names under which a reader says why a column is absent.
_QUANTITY = {"t_water_in": "water", "t_water_out": "water", "t_air": "air", "t_sky": "sky"}
_INSTEAD = {
    "gauge_flux": " Give it, or gauge_mv with a column sensitivity.",
    "t_water_in": " Give it and t_water_out, or one t_water.",
    "t_water_out": " Give it, or name the one water temperature t_water.",
    "t_sky": " Give it, or longwave, or humidity to estimate it from.",
}


@dataclass(frozen=True)
class Series:
    """A gauge's measurements. `table` is indexed by time, with NaN for no value.

    Each row is the mean of the interval that ends at its time. The columns are:

    - `gauge_flux` [W/m², by the factory constant], or `gauge_mv` with a `sensitivity`.
    - `t_water_in` and `t_water_out`, or one `t_water`, and `t_air` [K].
    - `t_sky` [K], or the downward `longwave` [W/m²], or the `humidity` [%] to estimate it from.
    - Where they are known: `wind` [m/s], `reference` [W/m²], `water_rate` [K/s], and
      `sky_estimated` (true or false).
    """

    table: pd.DataFrame
    _: KW_ONLY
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

    def __repr__(self) -> str:
        index = self.table.index
        span = f" from {index.min()} to {index.max()}" if len(index) else ""
        return (
            f"<Series: {len(index)} rows{span}, of {', '.join(map(str, self.table.columns[:12]))}>"
        )

    def require(self, *names: str) -> None:
        """Raises InputError unless the table is indexed by time, and has these columns."""
        if not isinstance(self.table.index, pd.DatetimeIndex):
            raise InputError("The series' table must be indexed by time.")
        for name in names:
            if name not in self.table:
                why = self.absent.get(name) or self.absent.get(_QUANTITY.get(name, ""))
                raise InputError(why or f"The series has no column {name}.{_INSTEAD.get(name, '')}")

    @property
    def zoned(self) -> bool:
        """Whether its times name a zone."""
        return pd.DatetimeIndex(self.table.index).tz is not None

    def between(self, start: "Time | None", end: "Time | None") -> Self:
        """Returns the rows after `start`, up to `end`. Times with no zone count as UTC."""
        if start is None and end is None:
            return self
        times, inside = milliseconds(self.table.index), np.ones(len(self.table), bool)
        if start is not None:
            inside &= times > instants.of(start)
        if end is not None:
            inside &= times <= instants.of(end)
        return replace(self, table=self.table[inside])

    def without_untimed_rows(self) -> Self:
        """Returns the series less the rows whose time is NaT, which are counted as dropped."""
        if not (is_untimed := np.asarray(self.table.index.isna())).any():
            return self
        dropped = {**self.dropped, "no time": int(is_untimed.sum())}
        return replace(self, table=self.table[~is_untimed], dropped=dropped)

    def rows(self, positions: NDArray[np.intp]) -> Self:
        return replace(self, table=self.table.iloc[positions])

    def of_gauge(self, name: str | None, serial: str | None) -> Self:
        if serial is not None and not re.fullmatch(SERIAL_PATTERN, serial):
            raise InputError("A serial number must be 1 to 64 printable ASCII characters.")
        return replace(self, name=name, serial=serial)

    def values(self, name: str) -> NDArray[np.float64]:
        """Returns a column, or NaN for each row if there is none."""
        if name not in self.table:
            return np.full(len(self.table), np.nan)
        return self.table[name].to_numpy(float)

    def weights(self) -> NDArray[np.float64]:
        """Returns how many logged rows each row stands for."""
        reduced = self.sample is not None
        return self.values("rows") if reduced else np.broadcast_to(1.0, len(self.table))

    def sky_estimated(self) -> NDArray[np.bool_]:
        return np.asarray(self.values("sky_estimated") > 0)

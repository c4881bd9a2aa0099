"""The days of a campaign. They are cut in the night, whatever zone its times are in."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..instants import DAY_MS, HOUR_MS
from .means import DAYLIGHT_W_M2, Times
from .stats.solver import Floats

_NIGHT_QUANTILE = 0.1  # of the flux, which is what a sensor reads in the dark
_BRIGHTEST_SUN_W_M2 = 1500.0  # so that a beam counts for no more than sunshine
_NEAR_MIDNIGHT_H = 3  # if solar midnight is this near to 0 h, the days are those of the calendar
_MIN_DAYLIGHT_ROWS = 3  # of a day


def solar_midnight_ms(times: Times, flux: Floats) -> float:
    """Returns the time of day opposite the daylight's centre, which is its circular mean."""
    light = np.clip(flux - np.nanquantile(flux, _NIGHT_QUANTILE), 0, _BRIGHTEST_SUN_W_M2)
    phase = np.exp(2j * np.pi * (times % DAY_MS) / DAY_MS)
    noon_turns = np.angle((np.nan_to_num(light) * phase).sum()) / (2 * np.pi)
    return float((noon_turns + 0.5) % 1 * DAY_MS)


@dataclass(frozen=True, eq=False)
class Days:
    """The days that have daylight, numbered from zero.

    A day without daylight, such as the first hours of a download, joins the one beside it.
    """

    starts: Times
    noon_ms: int  # after the start of each

    @classmethod
    def from_daylight(cls, times: Times, reference: Floats) -> Self:
        """Returns the days that the reference [W/m²] shows."""
        midnight_ms = solar_midnight_ms(times, reference)
        hour = round(midnight_ms / HOUR_MS) % 24
        cut_ms = hour * HOUR_MS if _NEAR_MIDNIGHT_H < hour < 24 - _NEAR_MIDNIGHT_H else 0
        dates = (times - 1 - cut_ms) // DAY_MS  # a row's time is the end of its period
        light_dates, counts = np.unique(dates[reference > DAYLIGHT_W_M2], return_counts=True)
        light_dates = light_dates[counts >= _MIN_DAYLIGHT_ROWS]
        starts = (light_dates if len(light_dates) else dates[:1]) * DAY_MS + cut_ms
        return cls(starts, round((midnight_ms + DAY_MS / 2 - cut_ms) % DAY_MS))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def noons(self) -> Times:
        return np.asarray(self.starts + self.noon_ms)

    def of(self, times: pd.Index | Times) -> NDArray[np.intp]:
        """Returns the number of the day in which each time falls."""
        return np.searchsorted(self.starts[:-1] + DAY_MS, np.asarray(times))

    def hourly_terms(self, table: pd.DataFrame) -> dict[str, Floats]:
        """Returns two regression terms for a gain that follows the hour. Both are zero at noon."""
        angle = 2 * np.pi * ((table.index.to_numpy() - self.noons[0]) / DAY_MS % 1)
        reference = table["reference"].to_numpy()
        return {"afternoon": reference * np.sin(angle), "low_sun": reference * (1 - np.cos(angle))}

    def date(self, time: float) -> str:
        """Returns the ISO date of the noon of the day in which this time falls."""
        noon = self.noons[self.of(np.array([time]))[0]]
        return str(np.datetime64(int(noon), "ms").astype("datetime64[D]"))

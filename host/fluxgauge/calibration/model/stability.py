"""Whether the gauge stayed the same through a campaign, and the terms that allow for it if not."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...instants import DAY_MS, HOUR_MS
from ..daily import DailyResponse
from ..means import BRIGHT_W_M2, DAYLIGHT_W_M2, Times
from ..stats import changes, robust
from ..stats.folds import Groups
from ..stats.solver import Floats

# Smaller changes are within what the days of a sound campaign show. Both are empirical.
MIN_GAIN_CHANGE = 0.012
MIN_OFFSET_CHANGE_W_M2 = 7.0
SUNNY_DAY_MEANS = 12  # bright ten-minute means, which make a day count as sunny
TREND = "trend"  # the name of its term

_MAX_GAIN_U = 0.1  # a day with a less certain gain says nothing
_MIN_OFFSET_U_W_M2, _OFFSET_U_FACTOR = 1.0, 0.6  # of a day: the least, and its share of the scatter
_NEARLY_AS_GOOD = 1.0  # in Cauchy losses, summed
_MIN_DAYS_BETWEEN_STEPS = 2  # sunny ones, with which whole days can be held out

SizedChange = tuple[str, int, float]  # the kind, the time [Unix ms] and the size, as in `Change`


@dataclass(frozen=True, eq=False)
class Stability:
    """Times are Unix milliseconds. A step's is that of the last row before it."""

    end: int  # the moment for which the calibration is made
    gain_steps: list[int] = field(default_factory=list)
    offset_steps: list[int] = field(default_factory=list)
    trend_from: int | None = None  # None if there is no trend
    odd_days: list[int] = field(default_factory=list)
    gain_u: float = 0.0  # of the gain at `end`, as the days' scatter gives it
    reference_changes: list[SizedChange] = field(default_factory=list)  # which have been undone
    # Each sunny day's `gain` over that at `end`, its `u`, and the `fitted` steps and trend.
    daily_gain: pd.DataFrame = field(default_factory=pd.DataFrame)

    def gain_terms(self, table: pd.DataFrame) -> dict[str, Floats]:
        """Returns a regression term for each step in the gain, and for the trend."""
        times, reference = table.index.to_numpy(), table["reference"].to_numpy()
        terms = {f"gain {time}": reference * (times <= time) for time in self.gain_steps}
        if self.trend_from is not None:
            terms[TREND] = reference * self.trend_days(times)
        return terms

    def terms(self, table: pd.DataFrame) -> dict[str, Floats]:
        """Returns a regression term for each step, and for the trend.

        They are zero at the `end`, so the other terms describe the gauge as it is then.
        """
        times = table.index.to_numpy()
        offsets = {f"offset {time}": (times <= time).astype(float) for time in self.offset_steps}
        return self.gain_terms(table) | offsets

    def trend_days(self, times: Times) -> Floats:
        """Returns the days from the `end` to each time, counted only while there was a trend."""
        return np.asarray((np.maximum(times, self.trend_from or 0) - self.end) / DAY_MS)

    def optional_terms(self, table: pd.DataFrame) -> dict[str, Floats]:
        """Returns terms for what else the last step may have changed.

        A new coat changes the losses too. A thermocouple's offset changes the loss to the wind.
        """
        last_steps: dict[str, int] = {}
        if self.gain_steps:
            last_steps |= dict.fromkeys(("water_above_air", "sky_term"), self.gain_steps[-1])
        if self.offset_steps:
            last_steps["wind"] = self.offset_steps[-1]
        return {
            f"earlier {name}": table[name].to_numpy() * (table.index.to_numpy() <= time)
            for name, time in last_steps.items()
        }

    def groups(self, table: pd.DataFrame, day: np.ndarray) -> Groups:
        """Returns a label for each row. Rows with the same one are held out together.

        They are whole days. But if one sunny day alone lies between two steps, nothing else could
        predict it, so its odd and its even hours are two groups.
        """
        times, is_bright = table.index.to_numpy(), table["reference"].to_numpy() > BRIGHT_W_M2
        is_split = np.zeros(len(day), bool)
        for steps in filter(None, (self.gain_steps, self.offset_steps)):
            for first, last in itertools.pairwise([-np.inf, *steps, np.inf]):
                between = (times > first) & (times <= last)
                is_split |= between & (
                    sunny_days(day[between & is_bright]) < _MIN_DAYS_BETWEEN_STEPS
                )
        return np.asarray(2 * day + (is_split & (times // HOUR_MS % 2 == 1)))


def sunny_days(days_of_bright_means: np.ndarray) -> int:
    """Returns how many days have two hours of bright means, given the day of each such mean."""
    return int((np.bincount(days_of_bright_means) >= SUNNY_DAY_MEANS).sum())


def _step_time(
    times: Times, residuals: tuple[Floats, Floats], span: tuple[int, int], scatter_w_m2: float
) -> int:
    """Returns the time in `span` up to which the first residuals are the smaller, then the second.

    That is the minimum of the cumulative sum (CUSUM) of their Cauchy losses' difference. Of times
    that are nearly as good, as in a night, the middle one is taken.
    """
    rows = np.flatnonzero((times > span[0]) & (times <= span[1]))
    old, new = (robust.log_loss(each[rows], scatter_w_m2) for each in residuals)
    cusum = np.cumsum(old - new)
    best_rows = rows[cusum < cusum.min() + _NEARLY_AS_GOOD]
    return int(times[best_rows[len(best_rows) // 2]])


def _gain_step_times(
    response: DailyResponse, means: pd.DataFrame, sunny: np.ndarray, gains: changes.ChangePoints
) -> list[int]:
    """Returns when each step in the logarithm of the `sunny` days' relative gains happened."""
    times, reference = means.index.to_numpy(), means["reference"].to_numpy()
    signal = response.light_signal(means) / np.median(response.gain[sunny])
    starts, step_times = response.days.starts[sunny], set()
    for day in gains.steps:
        before, after = (signal - np.exp(gains.fitted[d]) * reference for d in (day - 1, day))
        span = starts[day - 1], starts[day] + DAY_MS
        step_times.add(_step_time(times, (before, after), span, response.scatter_w_m2))
    return sorted(step_times)


def _offset_step_times(
    response: DailyResponse, means: pd.DataFrame, offsets_w_m2: Floats, found: changes.ChangePoints
) -> list[int]:
    """Returns when each step that was `found` in the days' offsets happened."""
    times, days = means.index.to_numpy(), response.days
    error = response.flux(means) - means["reference"].to_numpy() + offsets_w_m2[days.of(times)]
    step_times = set()
    for day in found.steps:
        residuals = error - found.fitted[day - 1], error - found.fitted[day]
        span = days.starts[day - 1], days.starts[day] + DAY_MS
        step_times.add(_step_time(times, residuals, span, response.scatter_w_m2))
    return sorted(step_times)


def find_stability(response: DailyResponse, means: pd.DataFrame) -> Stability:
    """Returns the steps, the trend and the odd days in the daily gains and offsets.

    `means` date each step. They must not be screened for disagreement, which a step causes.
    """
    days, sunny = response.days, np.flatnonzero(response.gain_u < _MAX_GAIN_U)
    end = int(means.index[means["reference"] > DAYLIGHT_W_M2][-1])
    if len(sunny) < 2:
        return Stability(end, daily_gain=pd.DataFrame(columns=["gain", "u", "fitted"], dtype=float))
    median_gain, noons = np.median(response.gain[sunny]), days.noons / DAY_MS
    log_gains, gain_u = np.log(response.gain[sunny] / median_gain), response.gain_u[sunny]
    gains = changes.find(noons[sunny], log_gains, gain_u, MIN_GAIN_CHANGE)

    offsets_w_m2 = response.offset / median_gain
    offset_u = np.hypot(_MIN_OFFSET_U_W_M2, _OFFSET_U_FACTOR * response.scatter_w_m2)
    # Dew can shift one night by more than any fault does, so a step needs two after it.
    offsets = changes.find(
        noons,
        offsets_w_m2,
        np.full(len(days), offset_u),
        MIN_OFFSET_CHANGE_W_M2,
        trend=False,
        min_days_after_step=2,
    )

    trend_from = int(days.noons[sunny[gains.trend_from]] if gains.trend_from else means.index[0])
    last = gains.fitted[-1]
    by_day = {"gain": np.exp(log_gains - last), "fitted": np.exp(gains.fitted - last), "u": gain_u}
    return Stability(
        end=end,
        gain_steps=_gain_step_times(response, means, sunny, gains),
        offset_steps=_offset_step_times(response, means, offsets_w_m2, offsets),
        trend_from=trend_from if gains.trend else None,
        odd_days=sorted({*sunny[gains.odd_days].tolist(), *offsets.odd_days}),
        gain_u=gains.last_u,
        daily_gain=pd.DataFrame(by_day, days.noons[sunny]),
    )

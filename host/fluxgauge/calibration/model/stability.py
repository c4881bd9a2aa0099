"""Whether the gauge stayed the same through a campaign, and the terms that allow for it if not."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..daily import Daily
from ..means import DAY_MS, DAYLIGHT, MEAN_MS
from ..stats import changes
from ..stats.solver import Floats

SMALLEST_GAIN_CHANGE = 0.012
SMALLEST_OFFSET_CHANGE = 7.0  # W/m²
_USELESS_GAIN_U = 0.1
TREND = "trend"


@dataclass(frozen=True)
class Stability:
    """Times are in milliseconds. A step's is that of the last row before it."""

    end: int  # the moment for which the calibration is made
    gain_steps: list[int] = field(default_factory=list)
    offset_steps: list[int] = field(default_factory=list)
    trend_from: int | None = None  # None if there is no trend
    odd_days: list[int] = field(default_factory=list)
    gain_u: float = 0.0  # of the gain at `end`, as the days' scatter gives it

    def terms(self, table: pd.DataFrame) -> dict[str, Floats]:
        """They are zero for the gauge as it is at the end, so the other terms describe that."""
        times, reference = table.index.to_numpy(), table["reference"].to_numpy()
        terms = {f"gain {time}": reference * (times <= time) for time in self.gain_steps}
        terms |= {f"offset {time}": 1.0 * (times <= time) for time in self.offset_steps}
        if self.trend_from is not None:
            terms[TREND] = reference * (np.maximum(times, self.trend_from) - self.end) / DAY_MS
        return terms

    def further_terms(self, table: pd.DataFrame) -> dict[str, Floats]:
        """What a step may also have changed: a new coat the losses, a thermocouple the wind's."""
        times = table.index.to_numpy()
        spans = [(name, self.gain_steps) for name in ("water_above_air", "sky_term")]
        return {
            f"earlier {name}": table[name].to_numpy() * (times <= steps[-1])
            for name, steps in [*spans, ("wind", self.offset_steps)]
            if steps
        }

    def groups(self, table: pd.DataFrame, day: np.ndarray) -> np.ndarray:
        """What to hold out in turn: days, or alternate hours where one day lies between steps."""
        times, lit = table.index.to_numpy(), table["reference"].to_numpy() > 2 * DAYLIGHT
        halved = np.zeros(len(day), bool)
        for steps in filter(None, (self.gain_steps, self.offset_steps)):
            for first, last in itertools.pairwise([-np.inf, *steps, np.inf]):
                era = (times > first) & (times <= last)
                halved |= era & ((np.bincount(day[era & lit]) >= 12).sum() < 2)
        return np.asarray(2 * day + (halved & (times // (6 * MEAN_MS) % 2 == 1)))


def _moment(
    table: pd.DataFrame, before: Floats, after: Floats, span: tuple[int, int], scatter: float
) -> int:
    """The time in `span` up to which the residuals `before` are the smaller, and then `after`."""
    times = table.index.to_numpy()
    rows = np.flatnonzero((times > span[0]) & (times <= span[1]))
    old, new = (np.log(np.hypot(residuals[rows], scatter)) for residuals in (before, after))
    # Of moments that are nearly as good, as in a night, the middle one is taken.
    total = np.cumsum(old - new)
    near = rows[total < total.min() + 1]
    return int(times[near[len(near) // 2]])


def examine(daily: Daily, table: pd.DataFrame) -> tuple[Stability, pd.DataFrame]:
    """What changed, and each sunny day's `gain` over today's, with its `u` and `fitted` value.

    `table` holds the ten-minute means, unscreened for disagreement, that date a step.
    """
    days = daily.days
    sunny = np.flatnonzero(daily.gain_u < _USELESS_GAIN_U)
    reference = table["reference"].to_numpy()
    end = int(table.index[reference > DAYLIGHT][-1])
    if len(sunny) < 2:
        return Stability(end), pd.DataFrame(columns=["gain", "u", "fitted"], dtype=float)
    usual = np.median(daily.gain[sunny])
    noons, gains = days.noons / DAY_MS, np.log(daily.gain[sunny] / usual)
    gain = changes.find(noons[sunny], gains, daily.gain_u[sunny], SMALLEST_GAIN_CHANGE)
    offset_u = np.full(len(days), np.hypot(1.0, 0.6 * daily.scatter))
    # Dew can shift one night by more than any fault does, so a step needs two after it.
    offset = changes.find(
        noons, daily.offset / usual, offset_u, SMALLEST_OFFSET_CHANGE, trend=False, shortest_last=2
    )

    signal = daily.sun_signal(table) / usual
    gain_steps = [
        _moment(
            table,
            signal - np.exp(gain.fitted[day - 1]) * reference,
            signal - np.exp(gain.fitted[day]) * reference,
            (days.starts[sunny[day - 1]], days.starts[sunny[day]] + DAY_MS),
            daily.scatter,
        )
        for day in gain.steps
    ]
    whole = (daily.flux(table) - reference) + daily.offset[days.of(table.index)] / usual
    offset_steps = [
        _moment(
            table,
            whole - offset.fitted[day - 1],
            whole - offset.fitted[day],
            (days.starts[day - 1], days.starts[day] + DAY_MS),
            daily.scatter,
        )
        for day in offset.steps
    ]
    trend_from = int(days.noons[sunny[gain.trend_from]] if gain.trend_from else table.index[0])
    found = Stability(
        end,
        sorted(set(gain_steps)),
        sorted(set(offset_steps)),
        trend_from if gain.trend else None,
        sorted({*sunny[gain.odd].tolist(), *offset.odd}),
        gain.now_u,
    )
    shown = {"gain": gains, "fitted": gain.fitted}
    each_day = pd.DataFrame(
        {n: np.exp(v - gain.fitted[-1]) for n, v in shown.items()}, days.noons[sunny]
    )
    return found, each_day.assign(u=daily.gain_u[sunny])

"""How fast the cooling water warms, for rows that come with no rate of their own."""

import numpy as np
from numpy.typing import NDArray

from fluxgauge_protocol import correction

from .alignment import milliseconds, usual_step
from .series import Series
from .stats.solver import Floats

_SHORTEST_REACH_MS = 60_000  # over less, a thermocouple's noise swamps the rate
# Slower water moves a gauge's reading by under 20 W/m².
TRANSIENT = 0.1 / 60  # K/s


def derived(times: NDArray[np.int64], water: Floats) -> Floats:
    """The rate [K/s] at each time [ms], from the mean of the rows just after and just before.

    Beside a gap the row itself stands in for the missing side. A row alone gives NaN.
    """
    rate = np.full(len(times), np.nan)
    known = np.flatnonzero(~np.isnan(water))
    if len(known) < 2:
        return rate
    known = known[np.argsort(times[known], kind="stable")]
    at = times[known] - times[known[0]]
    reach = max(_SHORTEST_REACH_MS, round(1.5 * usual_step(at)))
    first, beyond = np.searchsorted(at, at - reach), np.searchsorted(at, at + reach, "right")
    row = np.arange(len(at))

    def change(values: np.ndarray) -> Floats:
        sums = np.append(0, np.cumsum(values))  # whole milliseconds add up exactly
        after = (sums[beyond] - sums[row + 1]) - (beyond - row - 1) * values
        before = (sums[row] - sums[first]) - (row - first) * values
        return np.asarray(after / (beyond - row - 1).clip(1) - before / (row - first).clip(1))

    span = change(at) / 1000
    rate[known] = change(water[known] - water[known[0]]) / np.where(span > 0, span, np.nan)
    return rate


def of_series(series: Series) -> Floats:
    """Each row's own rate [K/s], or else the one that its neighbours give."""
    given = series.values("water_rate")
    if not np.isnan(given).any():
        return given
    times = milliseconds(series.table.index)
    inlet, outlet = (derived(times, series.values(name)) for name in ("t_water_in", "t_water_out"))
    return np.where(np.isnan(given), correction.mean_water(inlet, outlet, np.where), given)


def unusual(rate: Floats) -> float:
    """The size [K/s] beyond which a rate stands out from those that a campaign usually had."""
    size = np.abs(rate[~np.isnan(rate)])
    return max(TRANSIENT, 2 * float(np.quantile(size, 0.9))) if len(size) else TRANSIENT

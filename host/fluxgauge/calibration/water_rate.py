"""How fast the cooling water warms, for rows that come with no rate of their own."""

import numpy as np
from numpy.typing import NDArray

from fluxgauge_protocol import correction

from .alignment import periods
from .stats.solver import Floats

_SHORTEST_REACH_MS = 60_000  # over less, a thermocouple's noise swamps the rate
_SHORTEST_MEAN_MS = 10_000  # of a rate that came with the rows, for the same reason


def derived(times: NDArray[np.int64], water: Floats) -> Floats:
    """Returns the rate [K/s] at each time [ms], from the rows within a minute, or else the next.

    It is the slope from the earlier half of those rows to the later half. So the newest row, which
    has none after it, is not much noisier than the others. A row alone gives NaN.
    """
    rate = np.full(len(times), np.nan)
    known = np.flatnonzero(~np.isnan(water))
    if len(known) < 2:
        return rate
    if (np.diff(times) < 0).any():
        known = known[np.argsort(times[known], kind="stable")]
    at = times[known] - times[known[0]]
    reach = np.maximum(_SHORTEST_REACH_MS, periods(at, 0) * 3 // 2)  # past the next row
    first, beyond = np.searchsorted(at, at - reach), np.searchsorted(at, at + reach, "right")
    half = (beyond - first) // 2
    earlier_end, later_start = first + half, beyond - half

    def change(values: np.ndarray) -> Floats:
        """Returns the sum over the later half less that over the earlier half."""
        sums = np.append(0, np.cumsum(values))  # whole milliseconds add up exactly
        return np.asarray((sums[beyond] - sums[later_start]) - (sums[earlier_end] - sums[first]))

    span = change(at) / 1000
    rate[known] = change(water[known] - water[known[0]]) / np.where(span > 0, span, np.nan)
    return rate


def _steadied(times: NDArray[np.int64], rate: Floats) -> Floats:
    """Returns the mean of each row's rate and of those in the ten seconds before it."""
    first = np.searchsorted(times, times - _SHORTEST_MEAN_MS, "right")
    alone = first == np.arange(len(times))
    if alone.all():
        return rate
    sums, counts = (np.append(0, np.cumsum(v)) for v in (np.nan_to_num(rate), ~np.isnan(rate)))
    means = (sums[1:] - sums[first]) / (counts[1:] - counts[first]).clip(1)
    return np.where(alone | np.isnan(rate), rate, means)


def settled(times: NDArray[np.int64], given: Floats, inlet: Floats, outlet: Floats) -> Floats:
    """Returns each row's own rate [K/s], or else the one that its neighbours give.

    The times are in order.
    """
    lacking = np.isnan(given)
    given = given if lacking.all() else _steadied(times, given)
    if not lacking.any():
        return given
    found = correction.mean_water(derived(times, inlet), derived(times, outlet), np.where)
    return np.where(lacking, found, given)

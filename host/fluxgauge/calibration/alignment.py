"""Puts one logger's values on another logger's times."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

LONGEST_PERIOD_MS = 3_600_000
_JITTER = 0.25  # the share by which two steps of one logger may differ


def milliseconds(index: pd.Index) -> NDArray[np.int64]:
    """Returns the times as Unix milliseconds. Times with no zone count as UTC."""
    times = pd.DatetimeIndex(index)
    naive = times.tz_convert(None) if times.tz else times
    return np.asarray(naive, "datetime64[ms]").view(np.int64)


def usual_step(times: NDArray[np.int64]) -> float:
    """Returns the median spacing [ms] of the times. It is zero if they are all the same."""
    steps = np.diff(times)
    np.abs(steps, out=steps)
    guess = steps[len(steps) // 2] if len(steps) else 0
    if guess and np.count_nonzero(steps == guess) > len(steps) / 2:
        return float(guess)  # as with most loggers, and it needs no sorting
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 0.0


def periods(times: NDArray[np.int64], alone_ms: "int | NDArray[np.int64]") -> NDArray[np.int64]:
    """Returns how long before its time each row began [ms]. The times are in order.

    That is at the row before, if a neighbouring step is as long. Otherwise there is a gap, and the
    shortest step nearby counts. Only a row's neighbours are looked at, so a logger may change its
    rate. A row with no step of up to an hour nearby gets `alone_ms`.
    """
    steps = np.diff(times)
    if len(steps) and 0 < steps[0] <= LONGEST_PERIOD_MS and (steps == steps[0]).all():
        return np.full(len(times), steps[0])
    usable = np.where((steps > 0) & (steps <= LONGEST_PERIOD_MS), steps, np.nan)
    padded = np.r_[np.nan, np.nan, usable, np.nan]
    earlier, own, later = (padded[at : at + len(times)] for at in range(3))
    regular = np.fmin(np.abs(earlier - own), np.abs(later - own)) <= _JITTER * own
    found = np.where(regular, own, np.fmin(own, np.fmin(earlier, later)))
    return np.where(np.isnan(found), alone_ms, found).astype(np.int64)


def interval_means(
    source: NDArray[np.int64],
    source_ms: NDArray[np.int64],
    values: NDArray[np.float64],
    target: NDArray[np.int64],
    target_ms: NDArray[np.int64],
) -> NDArray[np.float64]:
    """Returns the mean of `values` over each interval of `target_ms` that ends at `target`.

    Each value holds for the `source_ms` up to its own time in `source`, which is in order. So a
    faster logger is averaged, and a slower one is repeated. Under half covered gives NaN.
    """
    present = ~np.isnan(values)
    if not present.any():
        return np.full(len(target), np.nan)
    # Each value's own interval, cut so that it does not overlap the one before.
    own = np.minimum(source_ms, np.diff(source, prepend=source[0] - source_ms[0]))
    edges = np.column_stack([source - own, source]).ravel()

    def total(rate: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the integral over each target interval, from the running one at the edges."""
        after = np.cumsum(rate * own)
        running = np.column_stack([np.append(0, after[:-1]), after]).ravel()
        return np.asarray(
            np.interp(target, edges, running) - np.interp(target - target_ms, edges, running)
        )

    centre = values[present].mean()  # keeps the running sum small
    covered = total(present.astype(float))
    covered[(covered < target_ms / 2) | (covered <= 0)] = np.nan
    means = centre + total(np.where(present, values - centre, 0)) / covered
    # A value that holds throughout is passed on exactly, so that a stuck sensor still shows.
    first = np.searchsorted(source, target - target_ms, "right").clip(max=len(source) - 1)
    return np.asarray(np.where(np.abs(means - values[first]) < 1e-6, values[first], means))


def align(values: "pd.Series[float]", index: pd.DatetimeIndex) -> NDArray[np.float64]:
    """Returns the mean of `values` over the interval that ends at each time of `index`."""
    if not len(values) or not len(index):
        return np.full(len(index), np.nan)
    source, first = np.unique(milliseconds(values.index), return_index=True)
    target, rows = np.unique(milliseconds(index), return_inverse=True)
    source_ms, target_ms = (
        periods(own, round(usual_step(own) or usual_step(other) or 1))
        for own, other in ((source, target), (target, source))
    )
    data = np.asarray(values, np.float64)[first]
    return interval_means(source, source_ms, data, target, target_ms)[rows]

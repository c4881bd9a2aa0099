"""Puts one logger's values on another logger's times."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def milliseconds(index: pd.Index) -> NDArray[np.int64]:
    times = pd.DatetimeIndex(index)
    naive = times.tz_convert(None) if times.tz else times
    return np.asarray(naive, "datetime64[ms]").view(np.int64)


def usual_step(times: NDArray[np.int64]) -> float:
    """The median spacing [ms] of the times; zero if they are all the same."""
    steps = np.diff(times)
    np.abs(steps, out=steps)
    middle = steps[len(steps) // 2] if len(steps) else 0
    if middle and 2 * np.count_nonzero(steps == middle) > len(steps):
        return float(middle)  # as with most loggers, and it needs no sorting
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 0.0


def _spans(times: NDArray[np.int64], fallback: float) -> NDArray[np.float64]:
    """How long before its time each row began: at the row before, unless that is a gap away."""
    step = usual_step(times) or fallback or 1.0
    before = np.diff(times, prepend=times[0]).astype(float)
    # A stretch logged at a slower rate is no gap: there the neighbouring steps are as long.
    beside = np.maximum(np.roll(before, 1), np.roll(before, -1))
    regular = (before <= 1.5 * step) | ((before <= 3_600_000) & (np.abs(beside - before) < step))
    return np.where(regular & (before > 0), before, step)


def align(values: "pd.Series[float]", index: pd.DatetimeIndex) -> NDArray[np.float64]:
    """The mean of `values` over the interval that ends at each time of `index`.

    Each value holds for its own interval, so a faster logger is averaged, a slower one is
    repeated, and longer means come out the same. Under half covered gives NaN.
    """
    if not len(values) or not len(index):
        return np.full(len(index), np.nan)
    source, first = np.unique(milliseconds(values.index), return_index=True)
    target, rows = np.unique(milliseconds(index), return_inverse=True)
    data = values.to_numpy(float)[first]
    own = _spans(source, usual_step(target))
    own[1:] = np.minimum(own[1:], np.diff(source))
    wanted = _spans(target, usual_step(source))
    edges = np.column_stack([source - own, source]).ravel()

    def total(rate: NDArray[np.float64]) -> NDArray[np.float64]:
        after = np.cumsum(rate * own)
        running = np.column_stack([after - rate * own, after]).ravel()
        return np.asarray(
            np.interp(target, edges, running) - np.interp(target - wanted, edges, running)
        )

    present = ~np.isnan(data)
    centre = data[present].mean() if present.any() else 0.0  # keeps the running sum small
    covered = total(present.astype(float))
    covered[covered < wanted / 2] = np.nan
    return np.asarray((centre + total(np.where(present, data - centre, 0)) / covered)[rows])

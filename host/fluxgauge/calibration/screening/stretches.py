"""Runs of marked rows in a table that is in order of time."""

import numpy as np
from numpy.typing import NDArray

from ..alignment import usual_step
from ..means import MINUTE_MS

Mask = NDArray[np.bool_]
Times = NDArray[np.int64]


def widened(mask: Mask, times: Times, before_ms: float, after_ms: float) -> Mask:
    """With the rows that lie this near before and after a marked one."""
    marked = times[mask]
    if not len(marked):
        return mask
    edges = np.bincount(np.searchsorted(times, marked - round(before_ms)), minlength=len(times) + 1)
    edges -= np.bincount(
        np.searchsorted(times, marked + round(after_ms), "right"), minlength=len(times) + 1
    )
    return np.asarray(np.cumsum(edges[:-1]) > 0)


def softened(mask: Mask, times: Times) -> Mask:
    """With a margin for the soft edge of a shadow or a beam."""
    margin = max(2 * MINUTE_MS, usual_step(times[:10_000]))
    return widened(mask, times, margin, margin)


def containing(mask: Mask, seeds: Mask) -> Mask:
    """The runs of `mask` in which a row of `seeds` lies."""
    rows = np.flatnonzero(mask)
    run = np.cumsum(np.diff(rows, prepend=-2) > 1)
    found = np.zeros(len(mask), bool)
    found[rows] = np.isin(run, run[seeds[rows]])
    return found


def lasting(mask: Mask, times: Times, least_ms: float) -> Mask:
    """The runs of `mask` that last at least so long."""
    rows = np.flatnonzero(mask)
    begins = (np.diff(rows, prepend=-2) > 1) | (np.diff(times[rows], prepend=0) >= least_ms)
    seeds = np.zeros(len(mask), bool)
    seeds[rows] = times[rows] - times[rows[begins]][np.cumsum(begins) - 1] >= least_ms
    return containing(mask, seeds)

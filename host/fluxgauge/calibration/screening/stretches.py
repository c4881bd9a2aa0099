"""Operations on the stretches of true values in a mask whose rows are in order of time."""

import numpy as np

from ...instants import MINUTE_MS
from ..alignment import usual_step
from ..means import Mask, Times

_SOFT_EDGE_MS = 2 * MINUTE_MS  # in which a shadow or a beam moves across an instrument
_ROWS_FOR_STEP = 10_000


def row_step_ms(times: Times) -> float:
    """Returns the usual spacing of the first rows."""
    return usual_step(times[:_ROWS_FOR_STEP])


def widened(mask: Mask, times: Times, before_ms: float, after_ms: float) -> Mask:
    """Returns the mask with the rows added that lie this near before and after a marked one."""
    marked = times[mask]
    if not len(marked):
        return mask
    opening = np.searchsorted(times, marked - round(before_ms))
    closing = np.searchsorted(times, marked + round(after_ms), "right")
    size = len(times) + 1
    open_windows = np.cumsum(
        np.bincount(opening, minlength=size) - np.bincount(closing, minlength=size)
    )
    return np.asarray(open_windows[:-1] > 0)


def with_soft_edges(mask: Mask, times: Times) -> Mask:
    """Returns the mask widened on each side by two minutes, or by one row if that is longer."""
    margin_ms = max(_SOFT_EDGE_MS, row_step_ms(times))
    return widened(mask, times, margin_ms, margin_ms)


def containing(mask: Mask, seeds: Mask) -> Mask:
    """Returns those stretches of `mask` in which a row of `seeds` lies."""
    rows = np.flatnonzero(mask)
    stretch_of_row = np.cumsum(np.diff(rows, prepend=-2) > 1)
    kept = np.zeros(len(mask), bool)
    kept[rows] = np.isin(stretch_of_row, stretch_of_row[seeds[rows]])
    return kept


def lasting(mask: Mask, times: Times, min_ms: float) -> Mask:
    """Returns those stretches of `mask` that last at least so long. A gap that long ends one."""
    rows = np.flatnonzero(mask)
    begins = (np.diff(rows, prepend=-2) > 1) | (np.diff(times[rows], prepend=0) >= min_ms)
    began_at = times[rows[begins]][np.cumsum(begins) - 1]
    long_enough = np.zeros(len(mask), bool)
    long_enough[rows] = times[rows] - began_at >= min_ms
    return containing(mask, long_enough)

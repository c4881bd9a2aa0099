"""Finds by how much the reference's clock differs from the gauge's."""

import functools

import numpy as np
import pandas as pd

from . import robust
from .alignment import usual_step
from .means import DAY_MS, DAYLIGHT, HOUR_MS, MINUTE_MS
from .solver import Floats, SingularError

_WIDEST_MS = 15 * HOUR_MS  # any mistake of time zone
_MOST_DAYS = 20
_MOST_TRIED = 3000
_WORTHWHILE = 0.1  # the fall in the loss below; about a tenth of the scatter


def find(minutes: pd.DataFrame, names: list[str]) -> float:
    """Milliseconds by which the reference's clock is ahead; zero unless that clearly fits better.

    Cross-correlation alone would be fooled by a post whose shadow reaches one instrument a quarter
    of an hour before the other. So it only gives the start, and the answer is the shift at which a
    robust fit of Eq. 9 leaves the least scatter.
    """
    lit_days = np.unique(minutes.index[minutes["reference"] > DAYLIGHT] // DAY_MS)
    if not len(lit_days):
        return 0.0
    first = lit_days[max(0, (len(lit_days) - _MOST_DAYS) // 2)] * DAY_MS
    minutes = minutes.loc[first - DAY_MS : first + _MOST_DAYS * DAY_MS]
    step = max(usual_step(minutes.index.to_numpy()), MINUTE_MS)
    grid = np.arange(minutes.index[0], minutes.index[-1] + 1, step)
    at = np.searchsorted(minutes.index, grid - step / 2).clip(max=len(minutes) - 1)
    in_gap = np.abs(minutes.index[at] - grid) > step / 2
    reference = np.where(in_gap, np.nan, minutes["reference"].to_numpy()[at])
    design = np.where(in_gap[:, None], np.nan, minutes[names].to_numpy()[at])
    tried = np.flatnonzero(~np.isnan(reference))
    tried = tried[:: -(-len(tried) // _MOST_TRIED)]

    def residuals(shift: float) -> Floats:
        shifted = np.interp(grid[tried] + shift, grid, reference, np.nan, np.nan)
        rows, shifted = design[tried][~np.isnan(shifted)], shifted[~np.isnan(shifted)]
        if (shifted > DAYLIGHT).sum() < 30:
            return np.array([np.inf])
        try:
            left: Floats = shifted - rows @ robust.biweight(rows, shifted, 4)
        except SingularError:
            return np.array([np.inf])
        return np.asarray(left[shifted > DAYLIGHT])

    @functools.cache
    def loss(shift: float) -> float:
        # The mean logarithm of the residual's size: every row counts, and none counts much.
        return float(np.log(np.hypot(residuals(shift), 2.0)).mean())

    start = _by_correlation(design[:, 0], reference, int(_WIDEST_MS // step)) * step
    unshifted = loss(0.0)
    best = min(0.0, start, key=loss)
    width = 16.0 * MINUTE_MS
    while width > 2000:
        best = min((best + width * move for move in (0, -1, 1, -2, 2)), key=loss)
        width /= 3
    # Whole rows are preferred: between them, interpolation smooths noise and so flatters the loss.
    whole = round(best / step) * step
    if loss(whole) < loss(best) + _WORTHWHILE:
        best = whole
    return float(round(best, -3)) if loss(best) < unshifted - _WORTHWHILE else 0.0


def _by_correlation(gauge: Floats, reference: Floats, most_steps: int) -> int:
    def centred(values: Floats) -> Floats:
        values = np.clip(values, *np.nanquantile(values, [0.02, 0.98]))
        return np.nan_to_num(values - np.nanmean(values))

    size = 1 << (2 * len(gauge)).bit_length()
    spectrum = np.fft.rfft(centred(reference), size) * np.fft.rfft(centred(gauge), size).conj()
    most_steps = min(most_steps, len(gauge) - 1)
    lags = np.arange(-most_steps, most_steps + 1)
    return int(lags[np.fft.irfft(spectrum, size)[lags].argmax()])

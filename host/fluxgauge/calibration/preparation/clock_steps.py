"""Finds the days on which the offset between two clocks changed, as at summer time.

Each day is scored under a few candidate offsets. The Viterbi algorithm then gives the cheapest
sequence of offsets, with a penalty for each change. The limits are empirical.

References:
    Forney, Proceedings of the IEEE 61 (1973) 268-278.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...instants import DAY_MS, HOUR_MS, MINUTE_MS
from ..alignment import usual_step
from ..days import Days
from ..means import DAYLIGHT_W_M2, Times, design_matrix
from ..screening.light import is_beyond_sunlight
from ..stats import robust
from ..stats.solver import Floats
from .clock import Clock
from .clock_offset import NOISE_FLOOR_W_M2, correlation_peaks, find_delay

_MAX_STEP_MS = 9 * HOUR_MS
_MAX_STEPS = 6  # with more, the days are just noisy
_STEP_PENALTY = 0.5  # in the days' mean Cauchy losses, summed
_COMMON_OFFSETS = 6  # of those that single days show, which are tried on all days
_MIN_GRID_STEP_MS = 2 * MINUTE_MS
_SCORED_EVERY = 3  # points of the grid
_MIN_DAYLIGHT_POINTS = 6  # of a day that is scored
_GAIN_RANGE = (0.5, 2.0)  # of a day, against the whole campaign's
_FITTED_ROWS = 3000


def _provisional_flux(minutes: pd.DataFrame, terms: Sequence[str]) -> Floats:
    """Returns the gauge's flux [W/m²] by one robust fit to all days, with NaN under a beam."""
    thinned = minutes[:: len(minutes) // _FITTED_ROWS + 1]
    thinned = thinned[~is_beyond_sunlight(thinned)]
    observed = thinned["reference"].to_numpy()
    sizes = robust.biweight_regression(design_matrix(thinned, terms), observed, observed)
    flux = sum(
        size * (1.0 if name == "constant" else minutes[name].to_numpy())
        for name, size in zip(terms, sizes, strict=True)
    )
    return np.where(is_beyond_sunlight(minutes), np.nan, flux)


def _on_grid(times: Times, values: Floats, grid: Times, step_ms: int, early_ms: int) -> Floats:
    """Returns the first value from `early_ms` before each point, or NaN if half a step has none."""
    nearest = np.searchsorted(times, grid - early_ms).clip(max=len(times) - 1)
    return np.where(np.abs(times[nearest] - grid) > step_ms / 2, np.nan, values[nearest])


def _candidate_offsets(flux: Floats, reference: Floats, step_ms: int) -> Times:
    """Returns the offsets [ms] that are worth trying, from two matrices with a row for each day.

    They are zero, an hour either way, and what the first, the last and the most days show.
    """
    by_day = correlation_peaks(flux, reference, _MAX_STEP_MS // step_ms) * step_ms
    offsets, counts = np.unique(by_day, return_counts=True)
    common = offsets[np.argsort(-counts, kind="stable")][:_COMMON_OFFSETS]
    return np.unique([0, -HOUR_MS, HOUR_MS, by_day[0], by_day[-1], *common])


def _daily_losses(flux: Floats, reference: Floats) -> Floats:
    """Returns each day's mean Cauchy loss in daylight, with a gain of its own. A row is a day.

    It is NaN for a day with too little daylight.
    """
    is_daylight = (np.maximum(reference, flux) > DAYLIGHT_W_M2).astype(float)
    gain = np.nansum(is_daylight * reference * flux, 1) / np.nansum(is_daylight * flux**2, 1).clip(
        1
    )
    losses = robust.log_loss(reference - gain.clip(*_GAIN_RANGE)[:, None] * flux, NOISE_FLOOR_W_M2)
    points = is_daylight.sum(1)
    points[points < _MIN_DAYLIGHT_POINTS] = np.nan
    return np.asarray(np.nansum(is_daylight * losses, 1) / points)


def _viterbi_changes(losses: Floats) -> list[int]:
    """Returns the days on which the cheapest path through `losses` [day, offset] changes offset."""
    totals = losses[0].copy()
    paths: list[list[int]] = [[] for _ in totals]
    for day, loss in enumerate(losses[1:], 1):
        best = int(totals.argmin())
        for offset in np.flatnonzero(totals > totals[best] + _STEP_PENALTY):
            paths[offset] = [*paths[best], day]
        totals = np.minimum(totals, totals[best] + _STEP_PENALTY) + loss
    return paths[int(totals.argmin())]


def _step_days(minutes: pd.DataFrame, terms: Sequence[str], days: Days) -> list[int]:
    """Returns the numbers of the days on which another offset begins to fit better."""
    times, reference = minutes.index.to_numpy(), minutes["reference"].to_numpy()
    step_ms = int(max(usual_step(times), _MIN_GRID_STEP_MS))
    grid = days.starts[:, None] + np.arange(step_ms, DAY_MS + 1, step_ms)
    flux = _on_grid(times, _provisional_flux(minutes, terms), grid, step_ms, step_ms // 2)
    unmoved = _on_grid(times, reference, grid, step_ms, step_ms // 2)
    offsets = _candidate_offsets(flux, unmoved, step_ms)
    grid, flux = grid[:, ::_SCORED_EVERY], flux[:, ::_SCORED_EVERY]
    moved = (_on_grid(times, reference, grid + by, step_ms, step_ms // 4) for by in offsets)
    losses = np.column_stack([_daily_losses(flux, each) for each in moved])
    worst = np.nan_to_num(np.fmax.reduce(losses, axis=1, keepdims=True))
    return _viterbi_changes(np.where(np.isnan(losses), worst, losses))


def find_steps(minutes: pd.DataFrame, terms: Sequence[str], days: Days) -> Clock:
    """Returns the offset in each part of the campaign, or no offset if the parts do not differ."""
    step_days = _step_days(minutes, terms, days)
    if not step_days or len(step_days) > _MAX_STEPS:
        return Clock()
    starts = [0, *days.starts[step_days].tolist()]
    ends = [*starts[1:], minutes.index[-1]]
    parts = (minutes.loc[start + 1 : end] for start, end in zip(starts, ends, strict=True))
    offsets = tuple(find_delay(part, terms).offset_ms for part in parts)
    return Clock(tuple(starts), offsets).merged()

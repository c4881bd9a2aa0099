"""Finds by how much the reference's clock differs from the gauge's, and when that changed."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import means
from ..alignment import align, milliseconds, usual_step
from ..means import DAY_MS, DAYLIGHT, HOUR_MS, MINUTE_MS, Days
from ..screening.light import beyond_sunlight
from ..screening.stretches import Times
from ..series import Series
from ..stats import robust
from ..stats.solver import Floats

_WIDEST_MS = 15 * HOUR_MS  # any mistake of time zone
_WIDEST_STEP_MS = 9 * HOUR_MS
_SUBTLE_MS = 30 * MINUTE_MS  # a smaller offset may be a tilt or a slow gauge instead
_MOST_DAYS = 20
_MOST_TRIED = 3000
_MOST_STEPS = 6
_WORTHWHILE = 0.1  # the fall in the loss below; about a tenth of the scatter
_STEP_COST = 0.5  # in the same loss, summed over days


@dataclass(frozen=True)
class Clock:
    """From each time [ms] on, the reference's clock is ahead by so many milliseconds."""

    starts: tuple[int, ...] = (0,)
    offsets: tuple[float, ...] = (0.0,)

    def at(self, times: Times) -> Floats:
        return np.array(self.offsets)[np.searchsorted(self.starts[1:], times)]

    def plus(self, other: "Clock") -> "Clock":
        starts = np.union1d(self.starts, other.starts)
        offsets = self.at(starts + 1) + other.at(starts + 1)
        new = np.diff(offsets, prepend=np.inf) != 0
        return Clock(tuple(starts[new].tolist()), tuple(offsets[new].tolist()))

    def applied(self, series: Series) -> Series:
        """With the reference's columns moved to the gauge's clock."""
        if not any(self.offsets):
            return series
        index = pd.DatetimeIndex(series.table.index)
        true = index - pd.to_timedelta(self.at(milliseconds(index)), "ms")
        moved = {
            name: align(series.table[name].set_axis(true), index)
            for name in series.on_reference_clock
            if name in series.table
        }
        return replace(series, table=series.table.assign(**moved))


def _loss(residuals: Floats) -> float:
    """The mean logarithm of the residual's size: every row counts, and none counts much."""
    return float(np.log(np.hypot(residuals, 2.0)).mean()) if len(residuals) >= 12 else np.inf


def _on_grid(minutes: pd.DataFrame, names: list[str]) -> tuple[Floats, float, Floats, Floats]:
    """Evenly spaced times, their step, and the reference and terms there, with NaN in the gaps."""
    times = minutes.index.to_numpy()
    step = max(usual_step(times), MINUTE_MS)
    grid = np.arange(times[0], times[-1] + 1, step)
    at = np.searchsorted(times, grid - step / 2).clip(max=len(times) - 1)
    in_gap = np.abs(times[at] - grid) > step / 2
    reference, design = minutes["reference"].to_numpy()[at], means.design(minutes, names)[at]
    reference[in_gap] = design[in_gap | beyond_sunlight(minutes)[at]] = np.nan
    return grid, step, reference, design


def _slowed(reference: Floats, steps: float) -> Floats:
    """As a sensor with a time constant of so many steps would follow it."""
    keep = steps / (1 + steps)
    kernel = keep ** np.arange(round(6 * steps) + 3)
    return np.convolve(reference, kernel / kernel.sum())[: len(reference)]


def find(minutes: pd.DataFrame, names: list[str]) -> tuple[float, float]:
    """Milliseconds by which the reference's clock is ahead, and the gauge's time constant.

    Each is zero unless it clearly fits better. Cross-correlation alone would be fooled by a post
    whose shadow reaches one instrument a quarter of an hour before the other. So it only gives the
    start, and the answer is the shift at which a robust fit leaves the least scatter.
    """
    lit_days = np.unique(minutes.index[minutes["reference"] > DAYLIGHT] // DAY_MS)
    if not len(lit_days):
        return 0.0, 0.0
    first = lit_days[max(0, (len(lit_days) - _MOST_DAYS) // 2)] * DAY_MS
    grid, step, reference, design = _on_grid(
        minutes.loc[first - DAY_MS : first + _MOST_DAYS * DAY_MS], names
    )
    tried = np.flatnonzero(~np.isnan(design[:, 0]))
    tried = tried[:: -(-len(tried) // _MOST_TRIED) or 1]

    @functools.cache
    def residuals(shift: float, lag: float = 0.0) -> Floats:
        """In daylight, and NaN elsewhere."""
        seen = np.interp(
            grid + shift, grid, _slowed(reference, lag / step) if lag else reference, np.nan, np.nan
        )
        rows = tried[~np.isnan(seen[tried])]
        if (seen[rows] > DAYLIGHT).sum() < 12:
            return np.full(len(grid), np.nan)
        fitted = design @ robust.biweight(design[rows], seen[rows], seen[rows], 3)
        return np.where(seen > DAYLIGHT, seen - fitted, np.nan)

    def loss(shift: float, lag: float = 0.0) -> float:
        left = residuals(shift, lag)
        return _loss(left[~np.isnan(left)])

    def roughness(shift: float, lag: float = 0.0) -> float:
        changes = np.abs(np.diff(residuals(shift, lag)))
        return float(np.log(changes[~np.isnan(changes)].clip(max=100).sum() + 1))

    start = _by_correlation(design[None, :, 0], reference[None], int(_WIDEST_MS // step))[0] * step
    best = min(0.0, start, key=loss)
    width = 16.0 * MINUTE_MS
    while width > 2000:
        best = min((best + width * move for move in (0, -1, 1)), key=loss)
        width /= 2
    # Whole rows are preferred: between them, interpolation smooths noise and so flatters the loss.
    whole = round(best / step) * step
    if loss(whole) < loss(best) + _WORTHWHILE:
        best = whole
    if -_SUBTLE_MS <= best < 0:
        # A slow gauge is late too, but it also smooths the edges of clouds. A wrong clock does not.
        lag = min(-best, -1.5 * best, -2.5 * best, key=lambda lag: loss(0.0, lag))
        if (
            loss(0.0, lag) < min(loss(best), loss(0.0)) + 0.03
            and roughness(0.0, lag) < roughness(0.0) - _WORTHWHILE
        ):
            return 0.0, float(round(lag, -3))
    # A tilt to the east or west shifts the day's arc, and leaves the edges of clouds in place.
    sharper = abs(best) > _SUBTLE_MS or roughness(best) < roughness(0.0) - _WORTHWHILE / 2
    return (
        float(round(best, -3)) if sharper and loss(best) < loss(0.0) - _WORTHWHILE else 0.0
    ), 0.0


def _by_correlation(gauge: Floats, reference: Floats, most_steps: int) -> np.ndarray:
    """For each row of the two, the steps by which the reference is ahead."""

    def centred(values: Floats) -> Floats:
        """A single row about its mean. Rows of a day each, which end in the dark, about zero."""
        known = values[~np.isnan(values)][:: values.size // 20_000 + 1]
        if not len(known):
            return np.zeros(values.shape)
        low, high = np.quantile(known, [0.02, 0.98])
        centre = low if len(values) > 1 else known.clip(low, high).mean()
        return np.asarray(np.nan_to_num(values.clip(low, high) - centre))

    most_steps = min(most_steps, gauge.shape[1] - 1)
    size = 1 << (gauge.shape[1] + most_steps).bit_length()
    spectrum = np.fft.rfft(centred(reference), size) * np.fft.rfft(centred(gauge), size).conj()
    lags = np.arange(-most_steps, most_steps + 1)
    return np.asarray(lags[np.fft.irfft(spectrum, size)[:, lags].argmax(axis=1)])


def _segments(minutes: pd.DataFrame, names: list[str], days: Days) -> list[int]:
    """The days on which another shift begins to fit better."""
    times, reference = minutes.index.to_numpy(), minutes["reference"].to_numpy()
    some = minutes[:: len(minutes) // 3000 + 1]
    some = some[~beyond_sunlight(some)]
    observed = some["reference"].to_numpy()
    sizes = robust.biweight(means.design(some, names), observed, observed, 4)
    step = int(max(usual_step(times), 2 * MINUTE_MS))
    grid = days.starts[:, None] + np.arange(step, DAY_MS + 1, step)
    at = np.searchsorted(times, grid - step // 2).clip(max=len(times) - 1)
    rows = minutes.iloc[at.ravel()]
    in_gap = np.abs(times[at] - grid) > step / 2
    flux = (means.design(rows, names) @ sizes).reshape(grid.shape)
    flux[in_gap | beyond_sunlight(rows).reshape(grid.shape)] = np.nan
    seen = np.where(in_gap, np.nan, reference[at])

    each_day = _by_correlation(flux, seen, _WIDEST_STEP_MS // step) * step
    lags, counts = np.unique(each_day, return_counts=True)
    common = lags[np.argsort(-counts, kind="stable")][:6]
    shifts = np.unique([0, -HOUR_MS, HOUR_MS, each_day[0], each_day[-1], *common])
    grid, flux = grid[:, ::3], flux[:, ::3]
    losses = np.zeros((len(days), len(shifts)))
    for column, shift in enumerate(shifts):
        at = np.searchsorted(times, grid + shift - step // 4).clip(max=len(times) - 1)
        moved = np.where(np.abs(times[at] - grid - shift) > step / 2, np.nan, reference[at])
        lit = (np.maximum(moved, flux) > DAYLIGHT).astype(float)
        gain = np.nansum(lit * moved * flux, 1) / np.nansum(lit * flux**2, 1).clip(1)
        sizes = np.log(np.hypot(moved - gain.clip(0.5, 2)[:, None] * flux, 2.0))
        losses[:, column] = np.nansum(lit * sizes, 1) / np.where(
            lit.sum(1) >= 6, lit.sum(1), np.nan
        )
    worst = np.nan_to_num(np.fmax.reduce(losses, axis=1, keepdims=True))
    return _cheapest_path(np.where(np.isnan(losses), worst, losses))


def _cheapest_path(losses: Floats) -> list[int]:
    """Where to change column, if each change costs `_STEP_COST`."""
    totals = losses[0].copy()
    paths: list[list[int]] = [[] for _ in totals]
    for day, loss in enumerate(losses[1:], 1):
        best = int(totals.argmin())
        for column in np.flatnonzero(totals > totals[best] + _STEP_COST):
            paths[column] = [*paths[best], day]
        totals = np.minimum(totals, totals[best] + _STEP_COST) + loss
    return paths[int(totals.argmin())]


def find_steps(minutes: pd.DataFrame, names: list[str], days: Days) -> Clock:
    """What is left of the offset in each part of the campaign, if the parts differ."""
    firsts = _segments(minutes, names, days)
    if not firsts or len(firsts) > _MOST_STEPS:
        return Clock()
    starts = [0, *days.starts[firsts].tolist()]
    ends = [*starts[1:], minutes.index[-1]]
    parts = (minutes.loc[start + 1 : end] for start, end in zip(starts, ends, strict=True))
    return Clock().plus(Clock(tuple(starts), tuple(find(part, names)[0] for part in parts)))

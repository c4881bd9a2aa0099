"""Finds one steady offset between the clocks of gauge and reference, or else a slow gauge.

Cross-correlation gives a first estimate. It would be fooled by a post whose shadow reaches one
instrument a quarter of an hour before the other, so the answer is the shift at which a robust fit
leaves the least scatter. The limits are empirical, from the trials in `docs/science.md`.

References:
    Knapp and Carter, IEEE Transactions on Acoustics, Speech, and Signal Processing 24 (1976)
    320-327, for estimating a delay by cross-correlation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...instants import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS
from ..alignment import usual_step
from ..means import DAYLIGHT_W_M2, design_matrix
from ..screening.light import is_beyond_sunlight
from ..stats import robust
from ..stats.solver import Floats
from .resampling import MIN_DAYLIGHT_MINUTES

NOISE_FLOOR_W_M2 = 2.0  # residuals below this are all as good

_MAX_OFFSET_MS = 15 * HOUR_MS  # any mistake of time zone
_MAX_SUBTLE_MS = 30 * MINUTE_MS  # a smaller offset may be a tilt or a slow gauge instead
_FIRST_MOVE_MS, _LAST_MOVE_MS = 16 * MINUTE_MS, 2 * SECOND_MS  # of the search
_LAGS_PER_DELAY = (1.0, 1.5, 2.5)  # the time constants that are tried, over the apparent delay
_LAG_TIME_CONSTANTS = 6  # after which a first-order response has died away
_MIN_IMPROVEMENT = 0.1  # of the loss or the roughness; about a tenth of the scatter
_LAG_TOLERANCE = 0.03  # of the loss, by which a lag may fit worse than an offset and still win
_MAX_JUMP_W_M2 = 100.0  # a larger jump of the residual counts as this one
_CLIPPED_QUANTILES = (0.02, 0.98)
_MAX_DAYS = 20
_MAX_FITTED_ROWS = 3000
_VALUES_FOR_QUANTILES = 20_000


@dataclass(frozen=True)
class Delay:
    """One of the two is zero."""

    offset_ms: float = 0.0  # by which the reference's clock is ahead
    lag_ms: float = 0.0  # the gauge's time constant


def _centred(values: Floats) -> Floats:
    """Returns the rows without their extremes and gaps, and less their baseline.

    The baseline of a single row is its mean. That of several rows, of a day each, is the dark.
    """
    known = values[~np.isnan(values)][:: values.size // _VALUES_FOR_QUANTILES + 1]
    if not len(known):
        return np.zeros(values.shape)
    low, high = np.quantile(known, _CLIPPED_QUANTILES)
    baseline = low if len(values) > 1 else known.clip(low, high).mean()
    return np.asarray(np.nan_to_num(values.clip(low, high) - baseline))


def correlation_peaks(gauge: Floats, reference: Floats, max_steps: int) -> np.ndarray:
    """Returns, for each row of the two matrices, the steps by which the reference is later.

    That is the peak of their cross-correlation, which is computed by FFT.
    """
    max_steps = min(max_steps, gauge.shape[1] - 1)
    size = 1 << (gauge.shape[1] + max_steps).bit_length()
    spectrum = np.fft.rfft(_centred(reference), size) * np.fft.rfft(_centred(gauge), size).conj()
    lags = np.arange(-max_steps, max_steps + 1)
    return np.asarray(lags[np.fft.irfft(spectrum, size)[:, lags].argmax(axis=1)])


def _first_order_response(values: Floats, time_constant_steps: float) -> Floats:
    """Returns the values as a sensor with this time constant would follow them."""
    decay = time_constant_steps / (1 + time_constant_steps)
    kernel = decay ** np.arange(round(_LAG_TIME_CONSTANTS * time_constant_steps) + 3)
    return np.convolve(values, kernel / kernel.sum())[: len(values)]


class _DelayTrials:
    """Scores delays by the residuals that a robust fit leaves with each."""

    def __init__(self, minutes: pd.DataFrame, terms: Sequence[str]) -> None:
        times = minutes.index.to_numpy()
        self.step_ms = max(usual_step(times), MINUTE_MS)
        self._grid = np.arange(times[0], times[-1] + 1, self.step_ms)
        nearest = np.searchsorted(times, self._grid - self.step_ms / 2).clip(max=len(times) - 1)
        in_gap = np.abs(times[nearest] - self._grid) > self.step_ms / 2
        self._reference = np.where(in_gap, np.nan, minutes["reference"].to_numpy()[nearest])
        self._design = design_matrix(minutes, terms)[nearest]
        self._design[in_gap | is_beyond_sunlight(minutes)[nearest]] = np.nan
        usable = np.flatnonzero(~np.isnan(self._design[:, 0]))
        self._fitted_rows = usable[:: math.ceil(len(usable) / _MAX_FITTED_ROWS) or 1]
        self._residuals_of: dict[Delay, Floats] = {}

    def correlation_peak_ms(self) -> float:
        """Returns the offset at which the signal correlates best with the reference."""
        signal, max_steps = self._design[None, :, 0], int(_MAX_OFFSET_MS // self.step_ms)
        return float(correlation_peaks(signal, self._reference[None], max_steps)[0] * self.step_ms)

    def _fit(self, delay: Delay) -> Floats:
        reference = self._reference
        if delay.lag_ms:
            reference = _first_order_response(reference, delay.lag_ms / self.step_ms)
        reference = np.interp(self._grid + delay.offset_ms, self._grid, reference, np.nan, np.nan)
        rows = self._fitted_rows[~np.isnan(reference[self._fitted_rows])]
        observed = reference[rows]
        if (observed > DAYLIGHT_W_M2).sum() < MIN_DAYLIGHT_MINUTES:
            return np.full(len(reference), np.nan)
        flux = self._design @ robust.biweight_regression(self._design[rows], observed, observed, 3)
        return np.where(reference > DAYLIGHT_W_M2, reference - flux, np.nan)

    def _residuals(self, delay: Delay) -> Floats:
        """Returns the delayed reference less the gauge's flux in daylight, and NaN elsewhere."""
        if delay not in self._residuals_of:
            self._residuals_of[delay] = self._fit(delay)
        return self._residuals_of[delay]

    def loss(self, delay: Delay) -> float:
        """Returns the mean Cauchy loss of the residuals. It is infinite if there are too few."""
        residuals = self._residuals(delay)
        residuals = residuals[~np.isnan(residuals)]
        if len(residuals) < MIN_DAYLIGHT_MINUTES:
            return np.inf
        return float(robust.log_loss(residuals, NOISE_FLOOR_W_M2).mean())

    def roughness(self, delay: Delay) -> float:
        """Returns the logarithm of the residuals' total variation, which cloud edges raise."""
        jumps = np.abs(np.diff(self._residuals(delay)))
        return float(np.log(jumps[~np.isnan(jumps)].clip(max=_MAX_JUMP_W_M2).sum() + 1))


def _best_offset(trials: _DelayTrials) -> Delay:
    """Returns the offset with the least loss, by a pattern search whose moves are halved."""
    best = min(Delay(), Delay(trials.correlation_peak_ms()), key=trials.loss)
    move_ms = float(_FIRST_MOVE_MS)
    while move_ms > _LAST_MOVE_MS:
        best = min((Delay(best.offset_ms + way * move_ms) for way in (0, -1, 1)), key=trials.loss)
        move_ms /= 2
    # Whole rows are preferred: between them, interpolation smooths noise and so flatters the loss.
    whole_rows = Delay(round(best.offset_ms / trials.step_ms) * trials.step_ms)
    return whole_rows if trials.loss(whole_rows) < trials.loss(best) + _MIN_IMPROVEMENT else best


def _thermal_lag(trials: _DelayTrials, offset: Delay) -> Delay | None:
    """Returns the lag that explains a gauge that seems a little late, or None if none does.

    A slow gauge is late too, but it also smooths the edges of clouds. A wrong clock does not.
    """
    if not -_MAX_SUBTLE_MS <= offset.offset_ms < 0:
        return None
    lags = (Delay(lag_ms=-factor * offset.offset_ms) for factor in _LAGS_PER_DELAY)
    lag = min(lags, key=trials.loss)
    fits = trials.loss(lag) < min(trials.loss(offset), trials.loss(Delay())) + _LAG_TOLERANCE
    smooths = trials.roughness(lag) < trials.roughness(Delay()) - _MIN_IMPROVEMENT
    return lag if fits and smooths else None


def find_delay(minutes: pd.DataFrame, terms: Sequence[str]) -> Delay:
    """Returns the offset or the lag, to the second, from 20 days in the middle of the campaign.

    Each is zero unless it clearly fits better. `terms` explain the reference, the signal first.
    """
    light_dates = np.unique(minutes.index[minutes["reference"] > DAYLIGHT_W_M2] // DAY_MS)
    if not len(light_dates):
        return Delay()
    first = light_dates[max(0, (len(light_dates) - _MAX_DAYS) // 2)] * DAY_MS
    trials = _DelayTrials(minutes.loc[first - DAY_MS : first + _MAX_DAYS * DAY_MS], terms)
    offset = _best_offset(trials)
    if lag := _thermal_lag(trials, offset):
        return Delay(lag_ms=round(lag.lag_ms, -3))
    # A tilt to the east or west shifts the day's arc too, but leaves the edges of clouds in place.
    is_no_tilt = (
        abs(offset.offset_ms) > _MAX_SUBTLE_MS
        or trials.roughness(offset) < trials.roughness(Delay()) - _MIN_IMPROVEMENT / 2
    )
    fits_better = trials.loss(offset) < trials.loss(Delay()) - _MIN_IMPROVEMENT
    return Delay(float(round(offset.offset_ms, -3))) if is_no_tilt and fits_better else Delay()

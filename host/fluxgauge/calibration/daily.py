"""The gauge's gain and offset on each day, so that no later stage takes a change for a fault.

The model is a linear mixed model with a random gain and offset for each day:

    signal = (gain + gain of the day) · reference + offset + offset of the day + Σ loss terms

The signal is what is predicted, so a beam is a plain outlier with no leverage. It is solved by
iteratively reweighted least squares, as in `stats.robust`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .days import Days
from .means import DAYLIGHT_W_M2
from .stats import robust
from .stats.solver import Floats, SingularError

# The priors of a day's own gain, and of its own offset [W/m²], as standard deviations. They draw a
# day that has no sunshine, or no night, towards the others.
_PRIOR_SD = np.array([0.1, 15.0])
_CORRELATED_MEANS = 12  # residuals stay alike for about this many ten-minute means
_FIRST_SCATTER_W_M2 = 3.0
_LEAST_ABSOLUTE_ROUNDS, _ROUNDS = 4, 10
_MIN_RELATIVE_GAIN = 0.05  # on a day with less, the gauge was covered
_MIN_DAYLIGHT_MEANS = 18  # a day with fewer counts as that much dimmer
# The chance error of a day's gain, as a fraction: the least, and its share of scatter over light.
_MIN_GAIN_U, _GAIN_U_FACTOR = 0.003, 0.7


@dataclass(frozen=True)
class DailyResponse:
    """The gauge's signal as gain · reference + offset + the losses, which all days share."""

    days: Days
    losses: "pd.Series[float]"  # the signal for each unit of a term
    gain: Floats  # on each day
    offset: Floats  # on each day, in the signal's units
    scatter_w_m2: float  # of ten-minute means
    sunlight_w_m2: Floats  # each day's RMS reference in daylight

    def light_signal(self, table: pd.DataFrame) -> Floats:
        """Returns the part of the signal that the light gives: less its offset and its losses."""
        signal = table["gauge_flux"].to_numpy() - self.offset[self.days.of(table.index)]
        for name, size in self.losses.items():
            signal -= size * table[str(name)].to_numpy()
        return signal

    def flux(self, table: pd.DataFrame) -> Floats:
        """Returns the gauge's flux [W/m²], corrected with its own day's gain and offset."""
        return np.asarray(self.light_signal(table) / self.gain[self.days.of(table.index)])

    @property
    def gain_u(self) -> Floats:
        """The standard uncertainty of each day's gain, as a fraction."""
        noise_share = self.scatter_w_m2 / self.sunlight_w_m2.clip(1e-3)
        return np.asarray(np.hypot(_MIN_GAIN_U, _GAIN_U_FACTOR * noise_share))


def _solve_mixed_model(sums: Floats, scatter_w_m2: float) -> tuple[Floats, Floats]:
    """Returns the shared coefficients, and each day's own gain and offset.

    Each day's two unknowns are eliminated first (the Schur complement), which leaves a small system
    of the shared ones.

    Args:
        sums: Each day's weighted Xᵀ[X y]. The first two columns of X are the reference and ones.
        scatter_w_m2: Of the residuals, against which the priors are weighed.
    """
    prior = np.diag(_CORRELATED_MEANS * scatter_w_m2**2 / _PRIOR_SD**2)
    own_by_shared = np.linalg.solve(sums[:, :2, :2] + prior, sums[:, :2])
    reduced = (sums - sums[:, :, :2] @ own_by_shared).sum(axis=0)
    scale = np.sqrt(np.abs(np.diag(reduced))) + 1e-30
    scaled = reduced[:, :-1] / np.outer(scale, scale)
    shared = np.linalg.lstsq(scaled, reduced[:, -1] / scale, rcond=1e-10)[0] / scale
    return shared, own_by_shared[:, :, -1] - own_by_shared[:, :, :-1] @ shared


def _sunlight_by_day(reference: Floats, day: np.ndarray, count: int) -> Floats:
    """Returns each day's RMS reference in daylight [W/m²]."""
    is_daylight = reference > DAYLIGHT_W_M2
    means = np.bincount(day[is_daylight], minlength=count)
    squares = np.bincount(day[is_daylight], reference[is_daylight] ** 2, count)
    return np.asarray(np.sqrt(squares / means.clip(_MIN_DAYLIGHT_MEANS)))


def fit_daily_response(means: pd.DataFrame, loss_terms: Sequence[str], days: Days) -> DailyResponse:
    """Returns a robust fit of the module's model to ten-minute means, which are in order of time.

    Raises:
        SingularError: The signal does not follow the reference at all.
    """
    reference, signal = means["reference"].to_numpy(), means["gauge_flux"].to_numpy()
    losses = np.array([means[name] for name in loss_terms])
    centres, scales = losses.mean(axis=1), losses.std(axis=1) + 1e-30
    design = np.vstack(
        [reference, np.ones(len(means)), (losses - centres[:, None]) / scales[:, None]]
    )
    with_signal = np.vstack([design, signal])
    day = days.of(means.index)
    present, starts = np.unique(day, return_index=True)
    rows_by_day = [slice(*edges) for edges in zip(starts, [*starts[1:], len(day)], strict=True)]

    weights, scatter, own = np.ones(len(means)), _FIRST_SCATTER_W_M2, np.zeros((len(days), 2))
    for number in range(_ROUNDS):
        weighted = design * (weights / weights.mean())
        sums = np.array([weighted[:, rows] @ with_signal[:, rows].T for rows in rows_by_day])
        shared, own[present] = _solve_mixed_model(sums, scatter)
        gain, offset = shared[:2]
        if not abs(gain) > 1e-12:
            raise SingularError
        residuals = (signal - shared @ design - own[day, 0] * reference - own[day, 1]) / gain
        scatter = max(robust.mad_sigma(residuals), robust.MIN_SCATTER_W_M2)
        if number < _LEAST_ABSOLUTE_ROUNDS:
            weights = robust.least_absolute_weights(residuals)
        else:
            weights = robust.biweights(residuals, reference)

    loss_sizes, gains = shared[2:] / scales, gain + own[:, 0]
    return DailyResponse(
        days=days,
        losses=pd.Series(loss_sizes, list(loss_terms)),
        gain=np.where(gains / gain > _MIN_RELATIVE_GAIN, gains, gain),
        offset=offset + own[:, 1] - loss_sizes @ centres,
        scatter_w_m2=max(scatter, robust.mad_sigma(residuals[reference > DAYLIGHT_W_M2])),
        sunlight_w_m2=_sunlight_by_day(reference, day, len(days)),
    )

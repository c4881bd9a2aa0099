"""The gauge's gain and offset on each day, so that no later step takes a change for a fault."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .means import DAYLIGHT, Days
from .stats import robust
from .stats.solver import Floats, SingularError

# How far a day's gain and offset [W/m²] are expected to stray. A day that has no sunshine, or no
# night, is drawn towards the others by these.
_LOOSE = np.array([0.1, 15.0])
_MEANS_ALIKE = 12  # residuals stay alike for about this many ten-minute means
_ROUNDS = 5
_STEADIEST_GAIN = 0.003


@dataclass(frozen=True)
class Daily:
    """The gauge's signal is gain × reference + offset + the losses, which all days share."""

    days: Days
    losses: "pd.Series[float]"  # the signal for each unit of a term
    gain: Floats
    offset: Floats  # in the signal's units
    scatter: float  # of ten-minute means, in the reference's W/m²
    sunlight: Floats  # each day's RMS reference in daylight; zero if it has hardly any

    def sun_signal(self, table: pd.DataFrame) -> Floats:
        """The part of the signal that the light gives."""
        signal = table["gauge_flux"].to_numpy() - self.offset[self.days.of(table.index)]
        for name, size in self.losses.items():
            signal -= size * table[str(name)].to_numpy()
        return signal

    def flux(self, table: pd.DataFrame) -> Floats:
        """What the gauge says that the reference should read."""
        return np.asarray(self.sun_signal(table) / self.gain[self.days.of(table.index)])

    @property
    def gain_u(self) -> Floats:
        """How far each day's gain may be off by chance, as a fraction."""
        return np.asarray(np.hypot(_STEADIEST_GAIN, 0.7 * self.scatter / self.sunlight.clip(1e-3)))


def fit(table: pd.DataFrame, losses: list[str], days: Days) -> Daily:
    """A robust fit to ten-minute means, in order of time.

    The signal is what is predicted here, so that a beam is a plain outlier with no leverage.
    """
    reference, signal = table["reference"].to_numpy(), table["gauge_flux"].to_numpy()
    day = days.of(table.index)
    shared = np.array([reference, np.ones(len(table)), *(table[name] for name in losses)])
    shared[2:] -= (centres := shared[2:].mean(axis=1))[:, None]
    shared[2:] /= (scales := shared[2:].std(axis=1) + 1e-30)[:, None]
    present, starts = np.unique(day, return_index=True)
    pieces = [slice(*edges) for edges in zip(starts, [*starts[1:], len(day)], strict=True)]
    columns = np.vstack([shared, signal])

    weights, scatter, gain = np.ones(len(table)), 3.0, 1.0
    own = np.zeros((len(days), 2))
    for number in range(2 * _ROUNDS):
        weighted = columns * (weights / weights.mean())
        sums = np.array([weighted[:-1, rows] @ columns[:, rows].T for rows in pieces])
        # Each day's two unknowns are eliminated, which leaves a system of the shared ones alone.
        prior = np.diag(_MEANS_ALIKE * scatter**2 / _LOOSE**2)
        response = np.linalg.solve(sums[:, :2, :2] + prior, sums[:, :2])
        reduced = (sums - sums[:, :, :2] @ response).sum(axis=0)
        size = np.sqrt(np.abs(np.diag(reduced))) + 1e-30
        solution = np.linalg.lstsq(
            reduced[:, :-1] / np.outer(size, size), reduced[:, -1] / size, rcond=1e-10
        )[0]
        solution /= size
        own[present] = response[:, :, -1] - response[:, :, :-1] @ solution
        gain = solution[0]
        if not abs(gain) > 1e-12:
            raise SingularError
        residuals = (signal - solution @ shared - own[day, 0] * reference - own[day, 1]) / gain
        scatter = max(robust.spread(residuals), robust.SMALLEST_SCATTER)
        weights = robust.weights(residuals, reference, settled=number >= _ROUNDS - 1)

    lit = reference > DAYLIGHT
    count = np.bincount(day[lit], minlength=len(days))
    squares = np.bincount(day[lit], reference[lit] ** 2, len(days))
    sizes = solution[2:] / scales
    gains = gain + own[:, 0]
    return Daily(
        days=days,
        losses=pd.Series(sizes, losses),
        gain=np.where(gains / gain > 0.05, gains, gain),  # a day on which the gauge was covered
        offset=solution[1] + own[:, 1] - sizes @ centres,
        scatter=max(scatter, robust.spread(residuals[lit])),
        sunlight=np.sqrt(squares / count.clip(18)),
    )

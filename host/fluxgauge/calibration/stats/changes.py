"""Change-point detection in a figure that is known for each day, such as the gauge's gain.

The figure is modelled as a level, with any number of steps and single odd days, and one trend at
most. These are added by forward stepwise regression, each at a fixed penalty, as in penalised
change-point detection. The penalties are empirical, from the trials in `docs/science.md`.

References:
    Truong, Oudre and Vayatis, Signal Processing 167 (2020) 107299.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import robust
from .solver import Floats

# What each change must take off chi-squared.
_STEP_PENALTY = 20.0
_ODD_DAY_PENALTY = 14.0
_TREND_PENALTY = 16.0
_LATE_TREND_PENALTY = 24.0  # for one that begins after the first day

_MAX_CHANGES = 24
_REVISITED_CHANGES = 4  # the latest ones, which are chosen again after each addition
_MIN_TREND_DAYS = 5
_MIN_DAYS_FOR_SCATTER = 6
_MIN_SCALE = 0.7  # the days may agree better than their uncertainties say, but only by this
_STEP, _ODD_DAY, _TREND = range(3)


@dataclass(frozen=True)
class ChangePoints:
    """How the figure changed. Days are positions in the arrays that were given."""

    steps: dict[int, float]  # the first day after each step, and its size
    trend: float  # for each unit of time; zero if there is none
    trend_from: int  # the day on which it begins
    odd_days: list[int]  # single days that stand apart
    fitted: Floats  # the level with its steps and trend, on each day
    last_u: float  # the standard uncertainty of the last fitted value


def _penalties(count: int, min_days_after_step: int) -> Floats:
    """Returns the penalty [kind, day] of each candidate. It is infinite if that is ruled out."""
    penalties = np.outer([_STEP_PENALTY, _ODD_DAY_PENALTY, _LATE_TREND_PENALTY], np.ones(count))
    penalties[_TREND, 0] = _TREND_PENALTY
    penalties[_TREND, max(0, count - _MIN_TREND_DAYS + 1) :] = np.inf
    # One odd day at the start is no step. At the end it must be taken for one, if that is allowed.
    penalties[_STEP, : 2 if count > 2 else 1] = np.inf
    penalties[_STEP, count - min_days_after_step + 1 :] = np.inf
    if min_days_after_step == 1:
        penalties[_ODD_DAY, -1] = np.inf
    return penalties


class _Candidates:
    """Every possible change, as a column of a weighted regression.

    Candidate number `kind · days + day` is a step before that day, that day as an odd one, or a
    trend from that day on. Number 0, a step before the first day, is the level.
    """

    def __init__(self, times: Floats, values: Floats, u: Floats, min_days_after_step: int) -> None:
        count = len(values)
        ramps = np.maximum(times[:, None], times) - times[-1]
        self.shapes = np.column_stack([np.tri(count), np.eye(count), ramps])
        self.kinds = np.repeat([_STEP, _ODD_DAY, _TREND], count)
        self.columns = self.shapes / u[:, None]
        self._squared_lengths = (self.columns**2).sum(axis=0)
        self._observed = values / u
        self._penalties = _penalties(count, min_days_after_step).ravel()

    def solve(self, changes: list[int]) -> tuple[Floats, Floats]:
        """Returns the level followed by each change's size, and the standardised residuals."""
        design = self.columns[:, [0, *changes]]
        sizes = np.asarray(np.linalg.lstsq(design, self._observed)[0], float)
        return sizes, self._observed - design @ sizes

    def _best_addition(
        self, changes: list[int], allowed: NDArray[np.bool_], scale: float
    ) -> list[int]:
        """Returns the candidate that lowers chi-squared most beyond its penalty, or none."""
        basis = np.linalg.qr(self.columns[:, [0, *changes]])[0]
        # The squared length of the part of each column that the model cannot make already.
        unexplained = self._squared_lengths - ((basis.T @ self.columns) ** 2).sum(axis=0)
        projection = self.solve(changes)[1] @ self.columns
        is_new = unexplained > 1e-9 * self._squared_lengths
        profits = projection**2 / np.where(is_new, unexplained, np.inf) / scale**2 - self._penalties
        profits[~allowed] = -np.inf
        if _TREND in self.kinds[changes]:
            profits[self.kinds == _TREND] = -np.inf
        return [int(profits.argmax())] if profits.max() > 0 else []

    def select(self, allowed: NDArray[np.bool_], scale: float) -> list[int]:
        """Returns the changes that pay their penalty, with the uncertainties times `scale`."""
        changes: list[int] = []
        for _ in range(min(_MAX_CHANGES, len(self._observed) // 2)):
            if not (added := self._best_addition(changes, allowed, scale)):
                break
            changes += added
            # An early choice may have stood in for two later ones.
            for change in changes[:-1][-_REVISITED_CHANGES:]:
                changes.remove(change)
                changes += self._best_addition(changes, allowed, scale)
        return changes

    def select_above(self, min_size: float, with_trend: bool, scale: float) -> list[int]:
        """As `select`, but with no change that moves the figure by less than `min_size` in all."""
        allowed = (self.kinds != _TREND) | with_trend
        while changes := self.select(allowed, scale):
            effects = np.abs(self.solve(changes)[0][1:]) * np.ptp(self.shapes[:, changes], axis=0)
            if effects.min() >= min_size:
                break
            # The same kind of change on another day would be smaller still.
            slightest = changes[int(effects.argmin())]
            ruled_out = self.kinds == self.kinds[slightest]
            ruled_out[changes] = False
            allowed[ruled_out] = allowed[slightest] = False
        return changes


def _scatter_over_u(values: Floats, u: Floats) -> float:
    """Returns how much the values scatter, as a multiple of their stated uncertainties.

    Differences between neighbours show that, whatever steps and trends there are.
    """
    if len(values) < _MIN_DAYS_FOR_SCATTER:
        return 1.0
    return max(_MIN_SCALE, robust.mad_sigma(np.diff(values) / np.hypot(u[1:], u[:-1])))


def find(
    times: Floats,
    values: Floats,
    u: Floats,
    min_size: float,
    *,
    trend: bool = True,
    min_days_after_step: int = 1,
) -> ChangePoints:
    """Returns the fewest changes that explain the values.

    Args:
        times: Of each day, in any unit.
        values: The figure on each day.
        u: Its standard uncertainty.
        min_size: A smaller step, or a smaller trend over the whole span, is not reported.
        trend: Whether to look for a trend.
        min_days_after_step: How many days must follow a step at the end.
    """
    candidates, scale = (
        _Candidates(times, values, u, min_days_after_step),
        _scatter_over_u(values, u),
    )
    changes = candidates.select_above(min_size, trend, scale)
    sizes = candidates.solve(changes)[0]
    by_kind: list[dict[int, float]] = [{}, {}, {}]
    for change, size in sorted(zip(changes, sizes[1:].tolist(), strict=True)):
        kind, day = divmod(change, len(values))
        by_kind[kind][day] = size
    trend_from, slope = next(iter(by_kind[_TREND].items()), (0, 0.0))

    used = [0, *changes]
    lasting = candidates.shapes[:, used] * (candidates.kinds[used] != _ODD_DAY)
    covariance = np.linalg.pinv(candidates.columns[:, used].T @ candidates.columns[:, used])
    return ChangePoints(
        steps=by_kind[_STEP],
        trend=slope,
        trend_from=trend_from,
        odd_days=list(by_kind[_ODD_DAY]),
        fitted=lasting @ sizes,
        last_u=scale * float(np.sqrt(lasting[-1] @ covariance @ lasting[-1])),
    )

"""Finds steps and trends in a figure that is known for each day, such as the gauge's gain."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import robust
from .solver import Floats

# What each part of the explanation must take off the sum of squared, standardised residuals.
_STEP_COST, _TREND_COST, _ODD_DAY_COST = 20.0, 16.0, 14.0
_LATE_TREND_COST = 24.0  # for one that begins during the span
_MOST_PARTS = 24
_FEWEST_FOR_A_TREND = 5
_LEAST_SCALE = 0.7  # the days may agree better than their uncertainties say, but only by this


@dataclass(frozen=True)
class Course:
    """How the figure ran. Days are positions in the arrays that were given."""

    steps: dict[int, float]  # the first day after each step, and its size
    trend: float  # for each unit of time; zero if there is none
    trend_from: int  # the day on which it begins
    odd: list[int]  # single days that stand apart
    fitted: Floats
    now_u: float  # the standard uncertainty of the last day's fitted value


class _Search:
    """A part is a column: a step before some day, an odd day, or a trend from some day on."""

    def __init__(self, times: Floats, values: Floats, u: Floats, shortest_last: int) -> None:
        count = len(values)
        self.values, self.u = values, u
        ramps = np.maximum(times[:, None], times) - times[-1]
        self.shapes = np.column_stack([np.tri(count), np.eye(count), ramps])
        self.costs = np.repeat([_STEP_COST, _ODD_DAY_COST, _LATE_TREND_COST], count)
        self.costs[2 * count] = _TREND_COST
        # One odd day at the start is no step. At the end it must be taken for one, if allowed.
        self.costs[: 2 if count > 2 else 1] = self.costs[count - shortest_last + 1 : count] = np.inf
        if shortest_last == 1:
            self.costs[2 * count - 1] = np.inf
        self.costs[2 * count + max(0, count - _FEWEST_FOR_A_TREND + 1) :] = np.inf

    def design(self, parts: list[int]) -> Floats:
        return self.shapes[:, [0, *parts]] / self.u[:, None]

    def solve(self, parts: list[int]) -> tuple[Floats, Floats]:
        """The sizes, the level first, and the standardised residuals."""
        design, observed = self.design(parts), self.values / self.u
        sizes = np.asarray(np.linalg.lstsq(design, observed)[0], float)
        return sizes, observed - design @ sizes

    def best_addition(
        self, parts: list[int], allowed: NDArray[np.bool_], scale: float
    ) -> list[int]:
        """The part that gains most beyond its cost, if any does."""
        basis = np.linalg.qr(self.design(parts))[0]
        columns = self.shapes / self.u[:, None]
        whole = (columns**2).sum(axis=0)
        new = whole - ((basis.T @ columns) ** 2).sum(axis=0)
        pull = self.solve(parts)[1] @ columns
        gains = np.where(new > 1e-9 * whole, pull**2 / new.clip(1e-300), 0) / scale**2 - self.costs
        gains[~allowed] = -np.inf
        if any(part >= 2 * len(self.values) for part in parts):
            gains[2 * len(self.values) :] = -np.inf  # there is one trend at most
        return [int(gains.argmax())] if gains.max() > 0 else []

    def run(self, allowed: NDArray[np.bool_], scale: float) -> list[int]:
        parts: list[int] = []
        for _ in range(min(_MOST_PARTS, max(1, len(self.values) // 2))):
            if not (added := self.best_addition(parts, allowed, scale)):
                break
            parts += added
            for part in parts[:-1][-4:]:  # an early choice may have stood in for two later ones
                parts.remove(part)
                parts += self.best_addition(parts, allowed, scale)
        return parts


def find(
    times: Floats,
    values: Floats,
    u: Floats,
    smallest: float,
    *,
    trend: bool = True,
    shortest_last: int = 1,
) -> Course:
    """The simplest course that the values allow. `u` is the standard uncertainty of each.

    A step, or a trend over the whole span, of less than `smallest` is not reported. A step at the
    end needs `shortest_last` days after it.
    """
    count = len(values)
    search = _Search(times, values, u, shortest_last)
    allowed = np.repeat([True, True, trend], count)
    # Differences between neighbours show the scatter, whatever steps and trends there are.
    jitter = robust.spread(np.diff(values) / np.hypot(u[1:], u[:-1])) if count > 5 else 1.0
    scale = max(_LEAST_SCALE, jitter)
    while True:
        parts = search.run(allowed, scale) if count > 1 else []
        sizes = search.solve(parts)[0]
        reach = np.abs(sizes[1:]) * np.ptp(search.shapes[:, parts], axis=0)
        if not parts or reach.min() >= smallest:
            break
        # The same kind of part on another day would be smaller still.
        slight = parts[int(reach.argmin())]
        others = np.arange(len(allowed)) // count == slight // count
        others[parts] = False
        allowed[others] = allowed[slight] = False

    found = dict(zip(parts, sizes[1:].tolist(), strict=True))
    ramp = max([2 * count, *parts])
    lasting = np.array([part // count != 1 for part in (0, *parts)])
    shapes, design = search.shapes[:, [0, *parts]] * lasting, search.design(parts)
    return Course(
        steps={day: found[day] for day in sorted(found) if day < count},
        trend=found.get(ramp, 0.0),
        trend_from=ramp - 2 * count,
        odd=sorted(part - count for part in parts if part // count == 1),
        fitted=shapes @ sizes,
        now_u=scale * float(np.sqrt(shapes[-1] @ np.linalg.pinv(design.T @ design) @ shapes[-1])),
    )

"""Finds data that hold two gains, as when a wall reflects onto the gauge for part of each day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import daily
from ..alignment import usual_step
from ..daily import Daily
from ..means import DARK, DAYLIGHT, MEAN_MS
from ..stats import robust
from ..stats.solver import Floats
from .stretches import Mask, Times

_SMALLEST_JUMP, _LARGEST_JUMP = 0.03, 0.75  # in the logarithm of the gain
_SHORTEST_SPAN = 6  # ten-minute means
_WORTHWHILE = 0.04  # in their mean logarithm
_EVIDENCE = 1.5  # in summed logarithms of residuals


@dataclass(frozen=True)
class TwoGains:
    share: float  # by which the higher exceeds the lower
    spoilt: Times  # the ten-minute means that have the gain which is not taken for the true one
    lower_is_true: bool
    doubtful: bool  # true if most of the sunlight has the higher gain


def _jumps(table: pd.DataFrame, fitted: Daily) -> Floats:
    """The sizes of lasting jumps in the gain, at moments when the reference is steady."""
    times, reference, flux = (
        table.index.to_numpy(),
        table["reference"].to_numpy(),
        fitted.flux(table),
    )
    ratio, excess = np.log(flux.clip(1) / reference.clip(1)), flux - reference
    at = np.arange(3, len(times) - 3)
    before, after = at - 1, at + 1
    size, level = ratio[after] - ratio[before], (reference[after] + reference[before]).clip(1) / 2
    noise = robust.spread(np.diff(excess)[reference[1:] > DAYLIGHT])
    found = (times[at + 3] - times[at - 3] <= 8 * max(MEAN_MS, usual_step(times))) & (level > 75)
    found &= np.abs(size) > np.maximum(_SMALLEST_JUMP, 3.5 * noise / level)
    found &= np.abs(size) < _LARGEST_JUMP
    found &= np.abs(reference[after] - reference[before]) < 0.3 * level + 60
    # Tilt and grazing loss change the ratio quickly under a low sun, but not the difference.
    dimmer = np.minimum(reference[after], reference[before])
    found &= (excess[after] - excess[before]) * size > 0.6 * size**2 * dimmer
    # Neither side is a passing shadow. The lower keeps its level for half an hour, and the higher
    # for much of the next hour, in which a shadow may still come.
    down = np.where(size > 0, -1, 1)

    def keeps_level(side: np.ndarray, reaches: range) -> np.ndarray:
        rows = (at + np.outer(reaches, side)).clip(0, len(times) - 1)
        moved = np.abs(flux[rows] - reference[rows] * np.exp(ratio[at + side]))
        return np.asarray((moved < np.abs(size) * reference[rows] / 3).sum(axis=0))

    found &= (keeps_level(down, range(2, 4)) == 2) & (keeps_level(-down, range(2, 10)) >= 3)
    first = np.flatnonzero(np.diff(at[found], prepend=-9) > 2)
    return np.maximum.reduceat(np.abs(size[found]), first) if len(first) else np.zeros(0)


def _best_span(advantage: Floats) -> slice:
    """The stretch with the largest sum."""
    total = np.append(0, np.cumsum(advantage))
    last = int((total - np.minimum.accumulate(total)).argmax())
    return slice(int(total[: last + 1].argmin()), last)


def _spans(table: pd.DataFrame, fitted: Daily, size: float) -> tuple[Mask, list[int]]:
    """The means with the higher gain, one stretch a day, and for each day with a long stretch on
    how many sides of it the lower gain shows."""
    flux, reference = fitted.flux(table), table["reference"].to_numpy()
    day_of = np.where(reference > 2 * DARK, fitted.days.of(table.index), -1)
    higher, sides = np.zeros(len(table), bool), []
    for day in np.unique(day_of[day_of >= 0]):
        rows = np.flatnonzero(day_of == day)
        tried = []
        # The day's own fit has settled on the lower gain, on the higher, or between them.
        for lower in np.exp(-size * np.linspace(0, 1, 7)):
            low, high = (
                np.log(np.hypot(flux[rows] - gain * reference[rows], fitted.scatter))
                for gain in (lower, lower * np.exp(size))
            )
            span = _best_span(advantage := low - high)
            tried.append((low.sum() - advantage[span].sum(), span, advantage))
        _, span, advantage = min(tried, key=lambda each: each[0])
        if advantage[span].sum() > _EVIDENCE:
            higher[rows[span]] = True
            if span.stop - span.start >= _SHORTEST_SPAN:
                beside = advantage[: span.start], advantage[span.stop :]
                sides.append(sum(side.sum() < -_EVIDENCE for side in beside))
    return higher, sides


def _misfit(table: pd.DataFrame, fitted: Daily) -> float:
    reference = table["reference"].to_numpy()
    return float(np.log(np.hypot(fitted.flux(table) - reference, 2))[reference > DAYLIGHT].mean())


def find(table: pd.DataFrame, fitted: Daily) -> TwoGains | None:
    """Looks for a gain that jumps by the same share on several days. `table` has ten-minute means.

    A shadow takes most of the light, and a share of it that changes with the clouds. So a steady
    gain that rises and later falls again is light that is added, and the lower gain is the true
    one.
    """
    needed = max(min(2, len(fitted.days)), 0.15 * min(len(fitted.days), 40))
    sizes = _jumps(table, fitted)
    if len(sizes) < max(2, needed):
        return None
    alike = np.abs(np.log(sizes[:200, None] / sizes)) < 0.25
    cluster = sizes[alike[alike.sum(axis=1).argmax()]]
    if len(cluster) < max(2, needed):
        return None
    size = float(np.median(cluster))
    higher, sides = _spans(table, fitted, size)
    # The first fit bent its losses towards both gains. One that knows of them does not.
    lifted = table.assign(reference=table["reference"] * np.exp(size * higher))
    better = daily.fit(lifted, list(fitted.losses.index), fitted.days)
    # A stretch chosen for each day always fits a little better, so few jumps need more to show.
    worthwhile = _WORTHWHILE * (1 if len(cluster) > 3 * needed else 5)
    if _misfit(lifted, better) > _misfit(table, fitted) - worthwhile:
        return None
    higher, sides = _spans(table, better, size)
    if np.count_nonzero(sides) < needed:
        return None
    reference = table["reference"].to_numpy().clip(0)
    mostly = bool(2 * reference[higher].sum() > reference.sum())
    # With the lower gain at one end of the day alone, it may as well be a thin shadow.
    lower_is_true = sides.count(2) >= needed or not mostly
    spoilt = higher if lower_is_true else ~higher & (reference > DAYLIGHT)
    return TwoGains(np.expm1(size), table.index.to_numpy()[spoilt], lower_is_true, mostly)

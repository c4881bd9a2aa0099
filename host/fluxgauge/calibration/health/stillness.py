"""Finds the stretches in which a sensor stands still.

A value that repeats may be true: a logger rounds, a thermostat holds, and nights are calm. So a
stretch counts as a fault only with a second sign, and these functions measure such signs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fluxgauge_protocol.equations import ZERO_CELSIUS

from ...instants import DAY_MS, HOUR_MS, MINUTE_MS
from ..stats.solver import Floats

Times = NDArray[np.int64]

LONGEST_GAP_MS = HOUR_MS  # a longer gap in the records ends a stretch
NEIGHBOURS = 20  # rows on each side of a stretch, which show how the sensor behaves when it works
FEWEST_ROWS = 6  # of a stretch that shows anything but a logger's ceiling
_FEWEST_AT_A_CEILING = 4
_OFF_GRID = 1e-6  # a rounded value is nearer than this to a multiple of its resolution
_SAME = 1e-9  # means of equal values differ by no more
_FEWEST_NEIGHBOURS = 8
_SECOND_DIFFERENCE_SIGMAS = 1.65  # the median size of white noise's second differences: 0.675·√6
# The standard deviations that noise alone spans in the middle 80% of the values, and in all.
_NOISE_IN_MIDDLE, _NOISE_IN_RANGE = 3, 6
_LEAST_TURNS = 0.25  # the share of steps at which noise changes direction; a ramp never does


@dataclass(frozen=True)
class Horizon:
    """A long stretch is judged one cell of time after another, by what lies within reach of it.

    So the verdict on a row is the same however much more of the series is at hand.
    """

    cell_ms: int
    reach_ms: int

    def around(self, time: int) -> Times:
        """Returns the start of the reach, the two ends of this time's cell, and the reach's end."""
        opens = time // self.cell_ms * self.cell_ms
        closes = opens + self.cell_ms
        return np.array([opens - self.reach_ms, opens, closes, closes + self.reach_ms])


DAYS = Horizon(DAY_MS, DAY_MS)
HOURS = Horizon(HOUR_MS, HOUR_MS)


@dataclass(frozen=True)
class Stretch:
    """The rows in which a sensor stood still, and its values in the rows on each side."""

    rows: slice
    duration_ms: int
    value: float
    before: Floats
    after: Floats

    @property
    def count(self) -> int:
        return int(self.rows.stop - self.rows.start)

    @property
    def jump(self) -> float:
        """The larger of the steps into the stretch and out of it."""
        beside = np.r_[self.before[-1:], self.after[:1]]
        return float(np.abs(beside - self.value).max(initial=0))

    @property
    def sides(self) -> list[Floats]:
        """The neighbours on each side that has enough of them, less those of the same value."""
        others = (side[np.abs(side - self.value) > _SAME] for side in (self.before, self.after))
        return [side for side in others if len(side) >= _FEWEST_NEIGHBOURS]

    def is_lively(self, finest_step: float) -> bool:
        """Returns whether its neighbours hardly repeat, and are logged finer than `finest_step`.

        A working sensor that is logged like that cannot give one value for long.
        """
        sides = self.sides
        return bool(sides) and all(
            repeats(side).sum() <= len(side) // NEIGHBOURS and is_finer(side, finest_step)
            for side in sides
        )


def repeats(values: Floats) -> NDArray[np.bool_]:
    """Returns, for each step from one row to the next, whether the value stayed the same."""
    return np.asarray(np.abs(np.diff(values)) <= _SAME)


def within(values: Floats, band: float) -> NDArray[np.bool_]:
    """Returns, for each step from one row to the next, whether both are within `band` of zero."""
    inside = np.abs(values) <= band
    return np.asarray(inside[1:] & inside[:-1])


def bounds(times: Times, still: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Returns the first and the last row of each stretch, from `repeats` or `within`."""
    steps = np.flatnonzero(still)
    steps = steps[times[steps + 1] - times[steps] <= LONGEST_GAP_MS]
    if not len(steps):
        return steps, steps
    breaks = np.diff(steps) > 1
    return steps[np.append(True, breaks)], steps[np.append(breaks, True)] + 1


def stretches(
    times: Times,
    values: Floats,
    still: NDArray[np.bool_],
    shortest_ms: int,
    horizon: Horizon | None,
) -> Iterator[tuple[slice, Stretch]]:
    """Yields the rows to judge, and the stretch by which to judge them.

    With no horizon, each stretch is judged whole.
    """
    firsts, lasts = bounds(times, still)
    long = (times[lasts] - times[firsts] >= shortest_ms) & (
        lasts - firsts + 1 >= _FEWEST_AT_A_CEILING
    )
    for first, beyond in zip(firsts[long].tolist(), (lasts[long] + 1).tolist(), strict=True):
        if horizon is None:
            yield slice(first, beyond), _stretch(times, values, first, beyond, 0, len(times))
            continue
        row = first
        while row < beyond:
            low, _, closes, high = np.searchsorted(times, horizon.around(times[row])).tolist()
            seen = _stretch(times, values, max(first, low), min(beyond, high), low, high)
            yield slice(row, min(beyond, closes)), seen
            row = closes


def _stretch(times: Times, values: Floats, first: int, beyond: int, low: int, high: int) -> Stretch:
    """Only the rows low:high are looked at, and a neighbour must lie within an hour."""
    began, ended = times[first], times[beyond - 1]
    low = max(low, first - NEIGHBOURS, int(np.searchsorted(times, began - LONGEST_GAP_MS)))
    high = min(
        high, beyond + NEIGHBOURS, int(np.searchsorted(times, ended + LONGEST_GAP_MS, "right"))
    )
    before, after = (side[~np.isnan(side)] for side in (values[low:first], values[beyond:high]))
    return Stretch(slice(first, beyond), int(ended - began), float(values[first]), before, after)


def is_finer(values: Floats, step: float) -> bool:
    """Returns whether the values are logged more finely than `step`.

    Rounded values differ by multiples of their resolution, which Euclid's algorithm finds.
    """
    divisor = 0.0
    for rest in np.diff(np.sort(values)).tolist():
        while rest > _OFF_GRID:
            divisor, rest = rest, abs(math.remainder(divisor, rest))
            if divisor < step:
                return True
    return False


def _quantiles(values: Floats, shares: tuple[float, ...]) -> Floats:
    """Returns what `numpy.quantile` does, ten times as fast for the few values of a stretch."""
    positions = np.multiply(shares, len(values) - 1)
    return np.asarray(np.interp(positions, np.arange(len(values)), np.sort(values)))


def _noise(values: Floats) -> float:
    """Returns the standard deviation of one value, from second differences, which a trend lacks."""
    if len(values) < 3:
        return 0.0
    (median,) = _quantiles(np.abs(np.diff(values, 2)), (0.5,))
    return float(median) / _SECOND_DIFFERENCE_SIGMAS


def wander(values: Floats) -> float:
    """Returns the width of the middle 80% of the values, beyond what their noise explains."""
    low, high = _quantiles(values, (0.1, 0.9))
    return max(0.0, float(high - low) - _NOISE_IN_MIDDLE * _noise(values))


def is_noisy(values: Floats) -> bool:
    """Returns whether the values go up and down, as against following a ramp."""
    return bool((np.diff(np.sign(np.diff(values))) != 0).mean() >= _LEAST_TURNS)


def is_round_temperature(kelvin: float) -> bool:
    """Returns whether a coarse thermometer could read this: a tenth or a sixteenth of a degree."""
    celsius = kelvin - ZERO_CELSIUS
    counts = np.array([10 * kelvin, 10 * celsius, 16 * celsius, 10 * (1.8 * celsius + 32)])
    return bool((np.abs(counts - counts.round()) < 1e-3).any())


def minute_means(times: Times, values: Floats) -> Floats:
    """Returns the mean of each minute that has rows. No value may be NaN."""
    _, minute, counts = np.unique(times // MINUTE_MS, return_inverse=True, return_counts=True)
    return np.asarray(np.bincount(minute, values) / counts)


def swing(times: Times, values: Floats) -> float:
    """Returns how far the one-minute means of another sensor moved, beyond their own noise."""
    known = ~np.isnan(values)
    if known.sum() < 2:
        return 0.0
    means = minute_means(times[known], values[known])
    noise = _noise(values[known]) * math.sqrt(len(means) / known.sum())
    return max(0.0, float(np.ptp(means) - _NOISE_IN_RANGE * noise))

"""Finds the stretches in which a sensor stands still, and weighs whether it has failed.

A value that repeats may be true: a logger rounds, a thermostat holds, and nights are calm. So a
stretch counts as a fault only with a second sign. All limits here are empirical. They were set so
that none fires on the measured weather and the fault-free campaigns in `docs/science.md`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fluxgauge_protocol.equations import ZERO_CELSIUS

from ..stats.solver import Floats

Times = NDArray[np.int64]

MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
LONGEST_GAP_MS = HOUR_MS  # a longer gap in the records ends a stretch
NEIGHBOURS = 20  # rows on each side of a stretch, which show how the sensor behaves when it works
FEWEST_ROWS = 6  # of a stretch
_SAME = 1e-9  # means of equal values differ by no more
_FEWEST_NEIGHBOURS = 8
_LEAST_TURNS = 0.25  # the share of steps at which noise changes direction; a ramp never does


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
        """Returns whether its neighbours never repeat, and are logged finer than `finest_step`.

        A working sensor that is logged like that cannot give one value for long.
        """
        sides = self.sides
        return bool(sides) and all(
            not repeats(side).any() and _resolution(side) < finest_step for side in sides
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
    times: Times, values: Floats, still: NDArray[np.bool_], shortest_ms: int, reach_ms: int | None
) -> Iterator[tuple[slice, Stretch]]:
    """Yields the rows to judge, and the stretch by which to judge them.

    A long stretch is judged one UTC day at a time, by what lies within `reach_ms` of that day. So
    the verdict on a row is the same however much more of the series is at hand.
    """
    firsts, lasts = bounds(times, still)
    long = (times[lasts] - times[firsts] >= shortest_ms) & (lasts - firsts + 1 >= FEWEST_ROWS)
    for first, beyond in zip(firsts[long].tolist(), (lasts[long] + 1).tolist(), strict=True):
        if reach_ms is None:
            yield slice(first, beyond), _stretch(times, values, first, beyond, 0, len(times))
            continue
        for day in range(times[first] // DAY_MS, times[beyond - 1] // DAY_MS + 1):
            edges = np.array([-reach_ms, 0, DAY_MS, DAY_MS + reach_ms]) + day * DAY_MS
            low, opens, closes, high = np.searchsorted(times, edges).tolist()
            judged = slice(max(first, opens), min(beyond, closes))
            yield judged, _stretch(times, values, max(first, low), min(beyond, high), low, high)


def _stretch(times: Times, values: Floats, first: int, beyond: int, low: int, high: int) -> Stretch:
    """Only the rows low:high are looked at, and a neighbour must lie within an hour."""
    began, ended = times[first], times[beyond - 1]
    low = max(low, first - NEIGHBOURS, int(np.searchsorted(times, began - LONGEST_GAP_MS)))
    high = min(
        high, beyond + NEIGHBOURS, int(np.searchsorted(times, ended + LONGEST_GAP_MS, "right"))
    )
    before, after = (side[~np.isnan(side)] for side in (values[low:first], values[beyond:high]))
    return Stretch(slice(first, beyond), int(ended - began), float(values[first]), before, after)


def _resolution(values: Floats) -> float:
    """Rounded values differ by multiples of their resolution, and so do those differences."""
    gaps = np.diff(np.sort(values))
    gaps = np.r_[gaps, np.diff(np.sort(np.r_[np.abs(np.diff(values)), gaps]))]
    return float(gaps[gaps > 1000 * _SAME].min(initial=np.inf))


def _noise(values: Floats) -> float:
    """The standard deviation of one value, from second differences, which a trend does not have."""
    return float(np.median(np.abs(np.diff(values, 2)))) / 1.65 if len(values) > 2 else 0.0


def wander(values: Floats) -> float:
    """Returns the width of the middle 80% of the values, beyond what their noise explains."""
    low, high = np.quantile(values, [0.1, 0.9])
    return max(0.0, float(high - low) - 3 * _noise(values))


def is_noisy(values: Floats) -> bool:
    """Returns whether the values go up and down, as against following a ramp."""
    return bool((np.diff(np.sign(np.diff(values))) != 0).mean() >= _LEAST_TURNS)


def is_round_temperature(kelvin: float) -> bool:
    """Returns whether a coarse thermometer could read this: a tenth or a sixteenth of a degree."""
    celsius = kelvin - ZERO_CELSIUS
    counts = np.array([10 * kelvin, 10 * celsius, 16 * celsius, 10 * (1.8 * celsius + 32)])
    return bool((np.abs(counts - counts.round()) < 1e-3).any())


def swing(times: Times, values: Floats) -> float:
    """Returns how far the one-minute means of another sensor moved, beyond their own noise."""
    known = ~np.isnan(values)
    if known.sum() < 2:
        return 0.0
    _, minute, counts = np.unique(times[known] // MINUTE_MS, False, True, True)
    means = np.bincount(minute, values[known]) / counts
    noise = _noise(values[known]) / np.sqrt(np.median(counts))
    return max(0.0, float(np.ptp(means) - 6 * noise))

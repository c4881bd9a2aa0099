"""When a beam was on the target, and the pauses before and after it in which it was off.

The limits are empirical. A marked run always counts as beam, however weak it is.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..store.base import Columns
from .columns import every_time

Span = tuple[int, int]

REACH_MS = 4 * 3_600_000  # a pause says nothing of the daylight further away than this
PAUSE_MS = 120_000  # of a pause that is averaged; longer, and the sun has moved
_NEAR_MS = 1_800_000
_LONGEST_GAP_MS = 600_000  # in the records of one beam that is not marked
_FEWEST_PAUSE_ROWS = 3
_HOLD_PERIODS = 2  # for which a gauge's last record stands in, while its next is on its way
_BRIGHTEST_SUN_W_M2 = 1600.0  # at a cloud's edge
_LEAST_CONTRAST_W_M2 = 200.0  # between gauges, which even daylight does not give
_LEAST_DIMMING_W_M2 = 100.0  # of the brightest gauge, when a beam goes off

# What the gauges show at one time. A marked run has MARKED plus its own number.
# UNEVEN light may be a weak beam or a shadow. LIT is surely a beam.
EVEN, UNEVEN, LIT, MARKED = range(4)


def _at_times(rows: Columns, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the row that stands for a gauge at each time, and whether one does."""
    ends, period = rows["t"], rows["period_ms"]
    row = np.searchsorted(ends, times).clip(max=len(ends) - 1)
    row = np.where(ends[row] - period[row] < times, row, (row - 1).clip(0))
    has_begun = ends[row] - period[row] < times
    return row, has_begun & (times <= ends[row] + _HOLD_PERIODS * period[row])


@dataclass(frozen=True, eq=False)
class Scene:
    """What the gauges show together, at every time at which one of them has a record."""

    times: np.ndarray
    kinds: np.ndarray
    brightest: np.ndarray  # W/m²
    period_ms: int  # the longest that a record has

    @classmethod
    def of(cls, gauges: Mapping[str, Columns], marked: Sequence[Span]) -> "Scene":
        """Returns the scene of these results. Where marked runs overlap, the last listed counts."""
        times = every_time(gauges.values())
        brightest, dimmest, reference = np.full((3, len(times)), np.nan)
        began = times.copy()  # of the longest record that ends at each time
        for rows in (rows for rows in gauges.values() if len(rows["t"])):
            row, stands = _at_times(rows, times)
            flux = np.where(stands, rows["flux"][row], np.nan)
            brightest, dimmest = np.fmax(brightest, flux), np.fmin(dimmest, flux)
            reference = np.fmax(reference, np.where(stands, rows["own_reference"][row], np.nan))
            began = np.minimum(began, times - rows["period_ms"][row] * (rows["t"][row] == times))
        uneven = brightest - dimmest > _LEAST_CONTRAST_W_M2
        outshines_the_sun = uneven & (brightest > reference + _LEAST_CONTRAST_W_M2)
        lit = outshines_the_sun | (brightest > _BRIGHTEST_SUN_W_M2)
        kinds = np.where(lit, LIT, np.where(uneven, UNEVEN, EVEN))
        for number, (start, end) in enumerate(marked):
            # The record that holds a run's end is no pause, but it yields to a run that follows.
            kinds[(times > start) & (began < end) & (kinds < MARKED)] = MARKED + number
            kinds[(times > start) & (times <= end)] = MARKED + number
        return cls(times, kinds, brightest, int((times - began).max(initial=0)))

    @property
    def _pause_ms(self) -> int:
        return max(PAUSE_MS, _FEWEST_PAUSE_ROWS * self.period_ms)

    def stretches(self, span: Span) -> Iterator[slice]:
        """Yields each unbroken stretch of one kind of beam that reaches into the span."""
        if not len(self.times):
            return
        after_gap = np.diff(self.times) > max(_LONGEST_GAP_MS, 2 * self.period_ms)
        begins = (np.diff(self.kinds) != 0) | (after_gap & (self.kinds[1:] < MARKED))
        firsts = np.flatnonzero(np.append(True, begins))
        beyonds = np.append(firsts[1:], len(self.times))
        began = self.times[firsts] - self.period_ms
        wanted = (self.times[beyonds - 1] > span[0]) & (began < span[1])
        wanted &= self.kinds[firsts] != EVEN
        yield from map(slice, firsts[wanted].tolist(), beyonds[wanted].tolist())

    def pause(self, stretch: slice, after: bool) -> np.ndarray:
        """Returns the positions of the nearest times without a beam, on one side of the stretch.

        Even light nearby is best. Failing that, a part of the target may lie in a shadow, and light
        that is uneven but clearly dimmer will do. Another run is never a pause.
        """
        edge = self.times[stretch.stop - 1 if after else stretch.start]
        low, high = np.searchsorted(self.times, [edge - REACH_MS, edge + REACH_MS]).tolist()
        outward = (
            np.arange(stretch.stop, high) if after else np.arange(stretch.start - 1, low - 1, -1)
        )
        kinds, top = self.kinds[outward], self.brightest[outward]
        away, own = np.abs(self.times[outward] - edge), self.brightest[stretch]
        level = np.nan if np.isnan(own).all() else np.nanmedian(own)
        even, near = (kinds == EVEN) & ~np.isnan(top), away <= _NEAR_MS
        dimmer = (kinds == UNEVEN) & (top < level - _LEAST_DIMMING_W_M2)
        for off in (even & near, dimmer & near, even):
            if off.any():
                return np.sort(outward[off & (away < away[off][0] + self._pause_ms)])
        return outward[:0]

    def is_settled(self, stretch: slice, after: bool, read_to: int) -> bool:
        """Returns whether records beyond the time `read_to` could not change that side's pause."""
        pause = self.pause(stretch, after)
        if not len(pause):
            return False
        edge = self.times[stretch.stop - 1 if after else stretch.start]
        nearest = self.times[pause[0 if after else -1]]
        is_whole = abs(read_to - nearest) >= self._pause_ms + _HOLD_PERIODS * self.period_ms
        # Even light that lies further out would take the place of a pause in uneven light.
        is_best = self.kinds[pause[0]] == EVEN or abs(read_to - edge) >= _NEAR_MS
        return bool(is_whole and is_best)

    def rows_in(self, rows: Columns, positions: np.ndarray) -> np.ndarray:
        """Returns the numbers of a gauge's rows that lie wholly within these times."""
        if not len(positions):
            return positions
        first = np.searchsorted(rows["t"], self.times[positions[0]])
        near = np.arange(first, np.searchsorted(rows["t"], self.times[positions[-1]], "right"))
        ends = rows["t"][near]
        low, high = (
            np.searchsorted(self.times, t, "right") for t in (ends - rows["period_ms"][near], ends)
        )
        inside = np.searchsorted(positions, high) - np.searchsorted(positions, low)
        return np.asarray(near[inside == high - low])

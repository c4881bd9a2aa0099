"""When a beam was on the target, and the pauses before and after it in which it was off.

The limits are empirical. A marked run always counts as beam, however weak it is.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..store.base import Columns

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
EVEN, UNEVEN, LIT, MARKED = range(4)


@dataclass(frozen=True, eq=False)
class Scene:
    """What the gauges show together, at every time at which one of them has a record."""

    times: np.ndarray
    kinds: np.ndarray
    brightest: np.ndarray  # W/m²
    period_ms: int  # the longest that a record has

    @classmethod
    def of(cls, gauges: Mapping[str, Columns], marked: Sequence[Span]) -> "Scene":
        """`gauges` have t, period_ms, flux and own_reference. Of two runs, the later one counts."""
        times = np.unique(
            np.concatenate([np.zeros(0, np.int64), *(g["t"] for g in gauges.values())])
        )
        top, low, reference = np.full((3, len(times)), np.nan)
        began = times.copy()
        for rows in (rows for rows in gauges.values() if len(rows["t"])):
            ends, period = rows["t"], rows["period_ms"]
            row = np.searchsorted(ends, times).clip(max=len(ends) - 1)
            row = np.where(ends[row] - period[row] < times, row, (row - 1).clip(0))
            holds = (ends[row] - period[row] < times) & (
                times <= ends[row] + _HOLD_PERIODS * period[row]
            )
            flux = np.where(holds, rows["flux"][row], np.nan)
            top, low = np.fmax(top, flux), np.fmin(low, flux)
            reference = np.fmax(reference, np.where(holds, rows["own_reference"][row], np.nan))
            began = np.where(ends[row] == times, np.minimum(began, times - period[row]), began)
        uneven = top - low > _LEAST_CONTRAST_W_M2
        lit = (top > _BRIGHTEST_SUN_W_M2) | (uneven & (top > reference + _LEAST_CONTRAST_W_M2))
        kinds = np.where(lit, LIT, np.where(uneven, UNEVEN, EVEN))
        for number, (start, end) in enumerate(marked):
            kinds[(times > start) & (began < end) & (kinds < MARKED)] = MARKED + number
            kinds[(times > start) & (times <= end)] = MARKED + number
        return cls(times, kinds, top, int((times - began).max(initial=0)))

    def stretches(self, span: Span) -> Iterator[slice]:
        """Yields each unbroken stretch of one kind of beam that reaches into the span."""
        gaps = (np.diff(self.times) > max(_LONGEST_GAP_MS, 2 * self.period_ms)) & (
            self.kinds[1:] < MARKED
        )
        firsts = np.flatnonzero(np.append(True, (np.diff(self.kinds) != 0) | gaps))[
            : len(self.times)
        ]
        beyonds = np.append(firsts[1:], len(self.times))[: len(firsts)]
        wanted = (self.times[beyonds - 1] > span[0]) & (self.times[firsts] <= span[1])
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
                length = max(PAUSE_MS, _FEWEST_PAUSE_ROWS * self.period_ms)
                return np.sort(outward[off & (away < away[off][0] + length)])
        return outward[:0]

    def is_settled(self, stretch: slice, after: bool, read_to: int) -> bool:
        """Returns whether records beyond the time `read_to` could not change that side's pause."""
        pause = self.pause(stretch, after)
        if not len(pause):
            return False
        edge, nearest = self.times[
            [stretch.stop - 1, pause[0]] if after else [stretch.start, pause[-1]]
        ]
        length = max(PAUSE_MS, _FEWEST_PAUSE_ROWS * self.period_ms) + _HOLD_PERIODS * self.period_ms
        could_be_even = self.kinds[pause[0]] != EVEN and abs(read_to - edge) < _NEAR_MS
        return bool(abs(read_to - nearest) >= length and not could_be_even)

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

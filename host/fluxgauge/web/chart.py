"""The strip chart's points: the least and the most flux of each step, so that no peak is lost."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

from .. import instants
from ..instants import DAY_MS
from ..site.site_file import Site
from ..store import schema
from ..store.base import Extremes, Store

MOST_GAUGES = 16
SEASON_MS = 120 * DAY_MS
LONGEST_MS = 400 * DAY_MS
_STEPS = 700
_KEPT_STEP_MS = 600_000  # in which whole days are kept in memory
_DIRECT_MS = 2 * DAY_MS  # a span up to this is read from the store each time
_KEPT_S = 600  # after which a day is read again, for late and imported records
_MOST_DAYS = 2 * MOST_GAUGES * (LONGEST_MS // DAY_MS)
_SHORTEST_STEP_MS = 100


class _Day(NamedTuple):
    read: float
    until: int  # the time up to which it is whole
    steps: list[Extremes]


def _merged(steps: list[Extremes], step_ms: int) -> list[Extremes]:
    merged: dict[int, Extremes] = {}
    for end, low, high, period in steps:
        at = -(-end // step_ms) * step_ms
        if known := merged.get(at):
            low, high, period = min(low, known[1]), max(high, known[2]), max(period, known[3])
        merged[at] = at, low, high, period
    return [merged[at] for at in sorted(merged)]


def _line(steps: list[Extremes], step_ms: int) -> dict[str, list[float | None]]:
    """None breaks the line where records are missing."""
    times: list[float | None] = []
    flux: list[float | None] = []
    before = None
    for end, low, high, period in steps:
        if before is not None and end - before > 1.5 * period + step_ms:
            times.append(end)
            flux.append(None)
        # The nearer extreme first, so that a rise or a fall is drawn as one line.
        falling = bool(flux) and flux[-1] is not None and flux[-1] > (low + high) / 2
        values = [low] if low == high else [high, low] if falling else [low, high]
        times += [end] * len(values)
        flux += [round(value, 2) for value in values]
        before = end
    return {"t": times, "flux": flux}


class Chart:
    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._days: dict[tuple[str, int], _Day] = {}
        self._shown: list[tuple[str, int]] = []

    def _day(self, node: str, day: int, *, again: bool = False) -> list[Extremes]:
        """A day that is not over is read on from where it was left."""
        known, end = None if again else self._days.get((node, day)), (day + 1) * DAY_MS
        if known and known.until >= end:
            return known.steps
        start = known.until if known else day * DAY_MS
        whole = (instants.now() // _KEPT_STEP_MS - 1) * _KEPT_STEP_MS
        steps = [step for step in known.steps if step[0] <= start] if known else []
        steps += self._store.extremes(node, start, (end - start) // _KEPT_STEP_MS, _KEPT_STEP_MS)
        if len(self._days) > _MOST_DAYS:
            self._days = {}
        read = known.read if known else time.monotonic()
        self._days[node, day] = _Day(read, min(max(whole, start), end), steps)
        return steps

    def newest(self) -> int:
        rows = self._store.latest(schema.GAUGE).values()
        return max((int(row["t"]) for row in rows), default=instants.now())

    def warm(self) -> Iterator[None]:
        """Reads the season before anyone asks for it."""
        last = self.newest()
        for day in range(last // DAY_MS, (last - SEASON_MS) // DAY_MS - 1, -1):
            for gauge in self._site.gauges[:MOST_GAUGES]:
                for node in (*gauge.formerly, gauge.id):
                    self._day(node, day)
            yield

    def refresh(self) -> Iterator[None]:
        """Reads again those days of the last long chart that have been kept for long."""
        shown, self._shown = self._shown, []
        for key in reversed(shown):
            if (known := self._days.get(key)) and time.monotonic() - known.read > _KEPT_S:
                self._day(*key, again=True)
                yield

    def lines(
        self, gauge_ids: list[str], start: int, end: int
    ) -> dict[str, dict[str, list[float | None]]]:
        kept = end - start > _DIRECT_MS
        unit = _KEPT_STEP_MS if kept else _SHORTEST_STEP_MS
        step = unit * math.ceil((end - start) / _STEPS / unit)
        # Steps that stay in place do not make a moving chart flicker.
        first, found, shown = start // step * step, {}, []
        days = range(first // DAY_MS, min(end, instants.now() + DAY_MS) // DAY_MS + 1)
        for gauge in map(self._site.gauge, gauge_ids):
            steps = []
            for node in (*gauge.formerly, gauge.id):
                if kept:
                    shown += [(node, day) for day in days]
                    steps += [s for day in days for s in self._day(node, day) if first < s[0]]
                else:
                    steps += self._store.extremes(node, first, -(-(end - first) // step), step)
            merged = [s for s in _merged(steps, step) if s[0] - step < end]
            found[gauge.id] = _line(merged, step)
        self._shown = shown or self._shown
        return found

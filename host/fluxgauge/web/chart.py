"""The strip chart's points: the least and the most flux of each step, so that no peak is lost."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import instants
from ..instants import DAY_MS
from ..measurement.chain import Chain
from ..measurement.records import newest_records, newest_time, recorded_extremes
from ..site.node_sections import Gauge
from ..site.site_file import Site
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
_MOST_RESULTS = 100_000  # records in one chart. Beyond that, only the store itself is quick enough.

Line = dict[str, list[float | None]]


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


def _line(steps: list[Extremes], step_ms: int) -> Line:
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


def _of_results(chain: Chain, gauge: Gauge, start: int, end: int, step_ms: int) -> list[Extremes]:
    rows = chain.read(gauge, start, end)
    known = ~np.isnan(rows["flux"])
    ends, flux, period = (
        -(-rows["t"][known] // step_ms) * step_ms,
        rows["flux"][known],
        rows["period_ms"][known],
    )
    firsts = np.flatnonzero(np.diff(ends, prepend=-1))
    least, most, longest = (
        np.minimum.reduceat(flux, firsts),
        np.maximum.reduceat(flux, firsts),
        np.maximum.reduceat(period, firsts),
    )
    return list(zip(*(part.tolist() for part in (ends[firsts], least, most, longest)), strict=True))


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
        steps += recorded_extremes(
            self._store, node, start, (end - start) // _KEPT_STEP_MS, _KEPT_STEP_MS
        )
        if len(self._days) > _MOST_DAYS:
            self._days = {}
        read = known.read if known else time.monotonic()
        self._days[node, day] = _Day(read, min(max(whole, start), end), steps)
        return steps

    def warm(self) -> Iterator[None]:
        """Reads the season before anyone asks for it."""
        last = newest_time(self._store) or instants.now()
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

    def _recorded(self, node: str, first: int, end: int, step: int, kept: bool) -> list[Extremes]:
        if not kept:
            return recorded_extremes(self._store, node, first, -(-(end - first) // step), step)
        days = range(first // DAY_MS, min(end, instants.now() + DAY_MS) // DAY_MS + 1)
        self._shown += [(node, day) for day in days]
        return [one for day in days for one in self._day(node, day) if first < one[0]]

    def _expected_records(self, gauges: list[Gauge], length_ms: int) -> float:
        newest, usual = newest_records(self._store), self._site.sampling.milliseconds()["record_ms"]
        return sum(
            length_ms / (newest.get(gauge.id, {}).get("period_ms") or usual) for gauge in gauges
        )

    def lines(self, gauge_ids: list[str], start: int, end: int) -> tuple[dict[str, Line], bool]:
        """Returns a line for each gauge, by default for all, and whether they are as recorded."""
        chain = Chain(self._site, self._store, quick=True)
        site = chain.setups.site
        gauges = list(map(site.gauge, gauge_ids) if gauge_ids else site.gauges)[:MOST_GAUGES]
        kept = end - start > _DIRECT_MS
        as_recorded = kept or self._expected_records(gauges, end - start) > _MOST_RESULTS
        unit = _KEPT_STEP_MS if kept else _SHORTEST_STEP_MS
        step = unit * math.ceil((end - start) / _STEPS / unit)
        # Steps that stay in place do not make a moving chart flicker.
        first, found = start // step * step, {}
        self._shown = [] if kept else self._shown
        for gauge in gauges:
            if as_recorded:
                nodes = chain.records.ids(gauge)
                steps = [one for n in nodes for one in self._recorded(n, first, end, step, kept)]
            else:
                steps = _of_results(chain, gauge, first, -(-end // step) * step, step)
            found[gauge.id] = _line([s for s in _merged(steps, step) if s[0] - step < end], step)
        return found, as_recorded

"""The site's stored weather, put on a gauge's times. This is the one choice among its sources."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxgauge_protocol import flags

from ..calibration.alignment import LONGEST_PERIOD_MS, interval_means, periods
from ..site.site_file import Site
from ..store import schema
from ..store.base import Columns, Store, as_arrays
from .columns import distances, joined, taken, whole

_FIELDS = ("period_ms", "flags", "reference", "wind", "t_sky", "dni")
_MARGIN_MS = 15 * 60_000  # holds the rows around a span, for loggers that are up to this slow
_HOLD_MS = 120_000  # for which the last wind and sky still count, as in the gauges' firmware
_LONE_ROW_MS = 60_000  # what a broadcast stands for if it has no neighbours
_FURTHEST_MS = 600_000  # a value says nothing of times further away
_MEAN_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Sampled:
    """A quantity of the weather at the middle of each of its periods [Unix ms]."""

    times: np.ndarray
    values: np.ndarray

    def mean(self, start: int, end: int) -> tuple[float, float]:
        """Returns the mean over the span, and the share of the span that has values nearby."""
        if not len(self.times):
            return math.nan, 0.0
        times = start + (np.arange(_MEAN_POINTS) + 0.5) / _MEAN_POINTS * (end - start)
        step = np.median(np.diff(self.times)) if len(self.times) > 1 else 0
        near = distances(times, self.times) <= min(max(1.5 * step, _LONE_ROW_MS), _FURTHEST_MS)
        known = np.interp(times[near], self.times, self.values)
        return float(known.mean()) if len(known) else math.nan, float(near.mean())


class StoredWeather:
    """The site's own node counts first, then broadcasts and followed loggers, then imports.

    With `quick`, the store is not searched for weather nodes that the site file no longer has.
    """

    def __init__(self, site: Site, store: Store, *, quick: bool = False) -> None:
        self._site, self._store, self._quick = site, store, quick
        self._span, self._rows = (0, 0), list[Columns]()

    @cached_property
    def sources(self) -> list[str]:
        own = [self._site.weather.id] if self._site.weather else []
        usual = [schema.EXTERNAL, schema.IMPORTED, schema.SUN]
        if self._quick:
            return own + usual
        stored = self._store.everyone(schema.WEATHER)
        return [
            name
            for name in dict.fromkeys([*own, *sorted(stored.keys() - usual), *usual])
            if name in stored
        ]

    def _of_source(self, node: str, start: int, end: int) -> Columns:
        def read(margin: int) -> Columns:
            span = start - margin, end + margin
            parts = list(self._store.arrays(schema.WEATHER, {"node": node}, *span, _FIELDS))
            return joined(parts or [as_arrays(schema.WEATHER, [])])

        rows = read(_MARGIN_MS)
        if len(rows["t"]) < 2 or np.diff(rows["t"]).min() > _MARGIN_MS / 3:
            rows = read(3 * LONGEST_PERIOD_MS)
        rows["flags"], stated = whole(rows["flags"]), whole(rows["period_ms"])
        # Only a node knows its period. A logger's is what its neighbours show.
        own = periods(rows["t"], np.where(stated > 0, stated, _LONE_ROW_MS))
        rows["period_ms"] = own if node.startswith("_") else np.where(stated > 0, stated, own)
        return taken(rows, rows["flags"] & flags.CLOCK_UNSET == 0)

    def _around(self, start: int, end: int) -> list[Columns]:
        """Each source's rows. They are kept, since one gauge after another asks for the same."""
        if not self._span[0] <= start <= end <= self._span[1]:
            found = (self._of_source(node, start, end) for node in self.sources)
            self._span, self._rows = (start, end), [rows for rows in found if len(rows["t"])]
        return self._rows

    def at(self, times: np.ndarray, period_ms: np.ndarray, names: tuple[str, ...]) -> Columns:
        """Returns the weather in the periods that end at these times, or NaN. Times are in order.

        With `t_sky` comes `sky_estimated`. A measured sky from any source beats an estimate.
        """
        if not len(times):
            return {name: np.zeros(0) for name in names} | {"sky_estimated": np.zeros(0, bool)}
        sources = self._around(int(times[0] - period_ms.max()), int(times[-1]))
        found = {
            name: _first_known(sources, name, times, period_ms) for name in names if name != "t_sky"
        }
        if "t_sky" in names:
            measured = _first_known(_with_sky(sources, estimated=False), "t_sky", times, period_ms)
            estimate = _first_known(_with_sky(sources, estimated=True), "t_sky", times, period_ms)
            found["sky_estimated"] = np.isnan(measured) & ~np.isnan(estimate)
            found["t_sky"] = np.where(found["sky_estimated"], estimate, measured)
        return found

    def sampled(self, name: str, start: int, end: int) -> Sampled:
        """Returns the values of the source that covers most of the span."""
        found = [Sampled(np.zeros(0), np.zeros(0))]
        for rows in self._around(start, end):
            rows = taken(rows, ~np.isnan(rows[name]))
            found.append(Sampled(rows["t"] - rows["period_ms"] / 2, rows[name]))
        return max(found, key=lambda one: round(one.mean(start, end)[1], 1))


def _with_sky(sources: list[Columns], *, estimated: bool) -> list[Columns]:
    """Returns the sources with one kind of `t_sky` alone: estimated, or measured."""
    kinds = (rows["flags"] & flags.SKY_ESTIMATED > 0 for rows in sources)
    return [
        rows | {"t_sky": np.where(is_estimated == estimated, rows["t_sky"], np.nan)}
        for rows, is_estimated in zip(sources, kinds, strict=True)
    ]


def _last_value(rows: Columns, name: str, times: np.ndarray) -> np.ndarray:
    """Returns the last value before each time, or NaN if that is over two minutes old."""
    known = ~np.isnan(rows[name])
    last = np.searchsorted(rows["t"][known], times, "right") - 1
    is_fresh = (last >= 0) & (times - rows["t"][known][last] <= _HOLD_MS)
    return np.asarray(np.where(is_fresh, rows[name][known][last], np.nan))


def _first_known(
    sources: list[Columns], name: str, times: np.ndarray, period_ms: np.ndarray
) -> np.ndarray:
    """Returns a quantity's mean in each period, from the first source that covers the period.

    Where none does, wind and sky keep their last value for a while, since they change slowly. A
    measurement of the period itself, from any source, is better than such an old value.
    """
    found = np.full(len(times), np.nan)
    sources = [rows for rows in sources if not np.isnan(rows[name]).all()]
    for rows in sources:
        if (lacking := np.isnan(found)).any():
            own = rows["t"], rows["period_ms"], rows[name]
            found[lacking] = interval_means(*own, times[lacking], period_ms[lacking])
    for rows in sources if name in ("wind", "t_sky") else ():
        lacking = np.isnan(found)
        found[lacking] = _last_value(rows, name, times[lacking])
    return found

"""The sunlight during a run: the direct normal irradiance, and the daylight on each gauge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags

from ..calibration.alignment import milliseconds
from ..mapping.base.grid import Array
from ..mapping.gauges.readings import Trace
from ..measurement.daylight import shares
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..store import schema
from ..store.base import Store
from . import readings

_REACH_MS = 600_000  # a value says nothing of times further away
_BEFORE_MS = 600_000
_BRIGHTEST_W_M2 = 1400.0
_REFERENCE_U = 0.02  # between the pyranometer's place and a gauge's
_EARLIER_U = 0.3  # for the daylight before a run, as that during it

REFERENCE, EARLIER, INCLUDED = "reference", "before the run", "included"


@dataclass(frozen=True, eq=False)
class Sampled:
    """A quantity of the weather against time [Unix ms]."""

    times: Array
    values: Array

    def at(self, times: Array) -> Array:
        """NaN where the nearest value is too far away."""
        if not len(self.times):
            return np.full(len(times), np.nan)
        after = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        nearest = np.abs(self.times[[after, (after - 1).clip(0)]] - times).min(0)
        step = np.median(np.diff(self.times)) if len(self.times) > 1 else 0
        reach = min(max(1.5 * step, 60_000), _REACH_MS)
        return np.where(nearest <= reach, np.interp(times, self.times, self.values), np.nan)

    def mean(self, start: int, end: int) -> tuple[float, float]:
        """Over the span, and the share of the span that has values."""
        values = self.at(start + (np.arange(2000) + 0.5) / 2000 * (end - start))
        known = values[np.isfinite(values)]
        return float(known.mean()) if len(known) else math.nan, len(known) / len(values)


def stored(site: Site, store: Store, name: str, start: int, end: int) -> Sampled:
    """From the source that covers most of the span. The site's own node counts first."""
    own = site.weather.id if site.weather else None
    found = [Sampled(np.zeros(0), np.zeros(0))]
    for node in sorted(store.everyone(schema.WEATHER), key=lambda node: node != own):
        span, wanted = (start - _REACH_MS, end + _REACH_MS), ["period_ms", "flags", name]
        rows = store.read(schema.WEATHER, {"node": node}, *span, wanted)
        rows = rows[rows[name].notna() & (rows["flags"] & flags.CLOCK_UNSET == 0)]
        middles = milliseconds(rows.index) - rows["period_ms"].fillna(0).to_numpy() / 2
        order = np.argsort(middles, kind="stable")
        found.append(Sampled(middles[order], rows[name].to_numpy(float)[order]))
    return max(found, key=lambda sampled: round(sampled.mean(start, end)[1], 1))


def _earlier(site: Site, store: Store, gauge: Gauge, start: int) -> float:
    """What the gauge read just before, if that was no more than daylight."""
    flux = readings.read(site, store, gauge, start - _BEFORE_MS, start)["flux"]
    level = float(flux.quantile(0.25)) if flux.notna().any() else math.nan
    return level if level < _BRIGHTEST_W_M2 else math.nan


def less_daylight(
    site: Site, store: Store, records: Mapping[str, pd.DataFrame], start: int, end: int
) -> tuple[dict[str, Trace], str]:
    """The beam's own flux at each gauge, and what was taken for the daylight."""
    gauges = {gauge.id: gauge for gauge in (*site.gauges, *site.retired)}
    reference = stored(site, store, "reference", start, end)
    level, coverage = reference.mean(start, end)
    same_sky = coverage > 0.8 and all(
        shares(gauges[name], rows["flux"].mean(), rows["flux_u"].mean(), level)
        for name, rows in records.items()
    )
    earlier = {} if same_sky else {n: _earlier(site, store, gauges[n], start) for n in records}
    how = REFERENCE if same_sky else INCLUDED if np.isnan([*earlier.values()]).any() else EARLIER
    traces = {}
    for name, rows in records.items():
        times, flux, flux_u = (rows[key].to_numpy(float) for key in ("middle", "flux", "flux_u"))
        if how == REFERENCE:
            daylight, share = np.nan_to_num(reference.at(times), nan=level), _REFERENCE_U
        else:
            daylight, share = (
                np.full(len(times), earlier[name] if how == EARLIER else 0),
                _EARLIER_U,
            )
        traces[name] = Trace.of(times, flux - daylight, np.hypot(flux_u, share * daylight))
    return traces, how

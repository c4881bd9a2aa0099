"""The fleet's corrected flux, from the store, for a map."""

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags

from ..calibration.alignment import milliseconds
from ..errors import InputError
from ..instants import iso
from ..mapping.base.target import Target
from ..mapping.gauges.readings import MAX_GAP_MS, History, Trace
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from . import gauge_records

_DOUBTFUL = flags.UNCALIBRATED | flags.NO_WIND | flags.NO_SKY | flags.WATER_FAULT | flags.AIR_FAULT


def with_site_gauges(target: Target, site: Site) -> Target:
    """The target, with each gauge that only the site file gives a place."""
    placed = {g.id: (g.x, g.y) for g in site.gauges if g.x is not None and g.y is not None}
    for name, (x, y) in placed.items():
        if name not in target.places and not (
            0 <= x <= target.width_m and 0 <= y <= target.height_m
        ):
            raise InputError(f"The site file puts {name} off the target, at ({x:g}, {y:g}) m.")
    return target.model_copy(update={"points": placed | target.places})


def newest_time(site: Site) -> int:
    with open_store(site) as store:
        times = [int(row["t"]) for row in store.latest(schema.GAUGE).values()]
    if not times:
        raise InputError(f"The store of the site {site.name} holds no readings yet.")
    return max(times)


def _still_fitted(gauge: Gauge, records: pd.DataFrame) -> np.ndarray:
    """After a swap, a node applies the old gauge's constants until it is installed again."""
    ended = records["serial"].map(gauge.taken_off()).to_numpy(float)
    return np.asarray(~(milliseconds(records.index) > ended))


def stored_history(site: Site, target: Target, start: int | None, end: int | None) -> History:
    """What the gauges that have a place reported in a span, and for a minute on each side."""
    gauges = [gauge for gauge in site.gauges if gauge.id in target.places]
    if not gauges:
        raise InputError(
            f"No gauge of the site {site.name} has a place. Give each x and y in the site file, "
            "or its id under [points] in the target file."
        )
    span = None if start is None else start - MAX_GAP_MS, None if end is None else end + MAX_GAP_MS
    traces, notes = {}, []
    with open_store(site) as store:
        for gauge in gauges:
            wanted = ["period_ms", "flags", "flux", "flux_u"]
            chunks = [
                np.c_[milliseconds(frame.index), frame[wanted]][_still_fitted(gauge, frame)]
                for frame in gauge_records.frames(site, store, gauge, *span, [*wanted, "serial"])
            ]
            times, period, bits, flux, flux_u = np.concatenate([np.zeros((0, 5)), *chunks]).T
            bits = np.nan_to_num(bits).astype(int)
            # A record is the mean of the period that ends at its time.
            middle = times - np.nan_to_num(period) / 2
            flux = np.where(bits & flags.CLOCK_UNSET, np.nan, flux)
            traces[gauge.id] = Trace.of(middle, flux, flux_u)
            if raised := int(np.bitwise_or.reduce(bits)) & _DOUBTFUL:
                notes.append(f"{gauge.id} has readings flagged {', '.join(flags.names(raised))}.")
    if not any(len(trace.times) for trace in traces.values()):
        raise InputError(
            f"The store of the site {site.name} has no flux at that time. Its newest reading is "
            f"from {iso(newest_time(site))}. Check the time and its zone."
        )
    return History(f"The store of the site {site.name}", traces, True, tuple(notes))

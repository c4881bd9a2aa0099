"""Brings logger files and exports into the store."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxgauge_protocol import correction, records

from ..calibration.alignment import align, milliseconds, usual_step
from ..calibration.series import INPUTS, Series
from ..errors import InputError
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema


@dataclass(frozen=True)
class Imported:
    gauge: str
    stored: int
    skipped: int  # the node itself has sent a record for that time, or the time is repeated


def import_series(site: Site, gauge_id: str, series: Series) -> Imported:
    """Stores a series from a logger as a gauge's uncalibrated records.

    Args:
        site: The site, from `load_site`.
        gauge_id: Whose the series is.
        series: From `read_series`. Its times must have a zone.

    Returns:
        How many rows were `stored`, and how many `skipped` since the node has sent a record for
        their time.

    Raises:
        InputError: The gauge is not in the site file, or the times name no zone.
        StoreError: The store cannot be used.
    """
    gauge = site.gauge(gauge_id)
    index = pd.DatetimeIndex(series.table.index)
    if index.tz is None:
        raise InputError(
            "The times name no zone, and the store keeps UTC. Give the logger's with --utc-offset."
        )
    times = milliseconds(index)
    values = {name: series.values(name) for name in INPUTS}
    flux, flux_u, flags = correction.correct(None, values, series.sky_estimated(), np.where)
    period = int(min(usual_step(times), records.MAX_PERIOD_MS))
    shared = {"t": times, "boot": 0, "seq": 0, "period_ms": period, "n": 1}
    rows = pd.DataFrame(values | shared, index).assign(
        node=gauge.id,
        serial=gauge.serial,
        sensitivity=series.sensitivity or gauge.sensitivity,
        gauge_mv=values["gauge_flux"] / (series.sensitivity or gauge.sensitivity),
        rev=0,
        model=correction.FACTORY,
        water_rate=series.values("water_rate"),
        flux=flux,
        flux_u=flux_u,
        flags=flags,
    )
    new = ~index.duplicated() & (times > 0)
    with open_store(site) as store:
        span = int(times.min()) - period - 1, int(times.max()) + period
        for held in store.frames(schema.GAUGE, {"node": gauge.id}, *span):
            new &= np.isnan(align(held["n"][held["boot"] > 0], index))
        store.write_frame(schema.GAUGE, rows[new])
        weather = pd.DataFrame(shared | {"reference": series.values("reference")}).assign(
            node=schema.IMPORTED, flags=0
        )
        store.write_frame(schema.WEATHER, weather[weather["reference"].notna() & (times > 0)])
    return Imported(gauge.id, int(new.sum()), int((~new).sum()))


def restore(site: Site, tables: Iterable[pd.DataFrame], only: str | None = None) -> dict[str, int]:
    """Stores exported records again just as they were. Gives the number for each node."""
    counts: dict[str, int] = {}
    with open_store(site) as store:
        for table in tables:
            is_gauge = "gauge_mv" in table
            for node, rows in table.assign(t=milliseconds(table.index)).groupby("node"):
                if only not in (None, node):
                    continue
                if node not in (schema.EXTERNAL, schema.IMPORTED):
                    site.node(str(node))
                store.write_frame(schema.GAUGE if is_gauge else schema.WEATHER, rows)
                if is_gauge and "reference" in rows:
                    beside = rows[["t", "period_ms", "reference"]].dropna()
                    filled = beside.assign(node=schema.IMPORTED, boot=0, seq=0, n=1, flags=0)
                    store.write_frame(schema.WEATHER, filled)
                counts[str(node)] = counts.get(str(node), 0) + len(rows)
    if only and not counts:
        raise InputError(f"The export holds no record of {only}. Leave --gauge out.")
    return counts

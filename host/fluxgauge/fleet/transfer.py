"""Moves series between files and the store."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxgauge_protocol import correction, records

from ..calibration.alignment import align, milliseconds, usual_step
from ..calibration.series import INPUTS, Series
from ..errors import InputError
from ..store import schema
from ..store.base import Store
from .history import StoredWeather, nothing_stored
from .node_sections import Gauge
from .site import Site
from .stores import open_store

_RECOMPUTED = ("flux", "flux_u", "flags")


@dataclass(frozen=True)
class Imported:
    gauge: str
    stored: int
    skipped: int  # the node itself has sent a record for that time, or the time is repeated


def import_series(site: Site, gauge_id: str, series: Series) -> Imported:
    """Stores a series as uncalibrated records of boot 0. Importing it again changes nothing."""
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


def _with_recomputed(store: Store, gauge: Gauge, rev: int, frame: pd.DataFrame) -> pd.DataFrame:
    times = milliseconds(frame.index)
    tags = {"node": gauge.id, "rev": str(rev)}
    found = store.read(schema.RECOMPUTED, tags, int(times[0]) - 1, int(times[-1]))
    identity = ["boot", "seq"]
    found = found.set_index(identity, append=True).reindex(
        frame.set_index(identity, append=True).index
    )
    return frame.assign(
        **{f"recomputed_{name}": found[name].to_numpy(float) for name in _RECOMPUTED}
    )


def gauge_tables(
    site: Site,
    gauge_ids: Iterable[str] | None = None,
    start: int | None = None,
    end: int | None = None,
    recomputed: int | None = None,
) -> Iterator[pd.DataFrame]:
    """Stored records, gauge after gauge and a bounded number at a time, with the reference.

    With `recomputed`, the results of that revision stand beside the node's own.
    """
    gauges, found, has_recomputed = site.chosen(gauge_ids), False, False
    with open_store(site) as store:
        weather = StoredWeather(site, store)
        for gauge in gauges:
            for frame in store.frames(schema.GAUGE, {"node": gauge.id}, start, end):
                frame.insert(1, "name", gauge.name or gauge.id)
                frame["reference"] = weather.at(pd.DatetimeIndex(frame.index))[
                    "reference"
                ].to_numpy()
                if recomputed is not None:
                    frame = _with_recomputed(store, gauge, recomputed, frame)
                    has_recomputed |= bool(frame["recomputed_flags"].notna().any())
                found = True
                # Columns that a later version added go last, so that the others keep their places.
                yield frame.assign(**{name: frame.pop(name) for name in ("water_rate", "model")})
        if not found:
            raise nothing_stored(store, gauges[0])
    if recomputed is not None and not has_recomputed:
        raise InputError(
            f"Nothing in that span was recomputed with revision {recomputed}. "
            "Run `fluxgauge recompute` first."
        )


def weather_tables(
    site: Site, start: int | None = None, end: int | None = None
) -> Iterator[pd.DataFrame]:
    found = False
    with open_store(site) as store:
        for node in store.latest(schema.WEATHER):
            for frame in store.frames(schema.WEATHER, {"node": node}, start, end):
                found = True
                yield frame
    if not found:
        raise InputError("The store holds no weather in that span.")

"""Corrects a logger's rows as a node would, and stores those that are new."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fluxgauge_protocol import flags, records

from ..calibration.alignment import milliseconds, usual_step
from ..calibration.apply import correct
from ..calibration.series import INPUTS, Series
from ..exchange.importing import as_records
from ..recalibration.gauge_series import StoredWeather
from ..runs import proposals
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..site.site_file import Site
from ..store import schema
from ..store.base import Store

_CONTEXT_MS = 3_600_000
_CONTEXT_ROWS = 20  # before the new ones, from which the step and the water's rate follow


def _with_site_weather(site: Site, store: Store, series: Series) -> Series:
    """What the logger does not measure comes from the site's other sources."""
    table, own = series.table.copy(), {name: series.values(name) for name in ("wind", "t_sky")}
    estimated = series.sky_estimated()
    if np.isnan(own["wind"]).any() or np.isnan(own["t_sky"]).any() or estimated.any():
        shared = StoredWeather(site, store).at(pd.DatetimeIndex(table.index), ("wind", "t_sky"))
        measured = (shared["sky_estimated"] == 0).to_numpy()
        taken = np.isnan(own["t_sky"]) | (estimated & measured)
        table["wind"] = np.where(np.isnan(own["wind"]), shared["wind"], own["wind"])
        table["t_sky"] = np.where(taken, shared["t_sky"], own["t_sky"])
        table["sky_estimated"] = np.where(taken, shared["sky_estimated"] > 0, estimated)
    return replace(series, table=table)


def _store_weather(store: Store, series: Series, period: int) -> None:
    times = milliseconds(series.table.index)
    held = store.read(
        schema.WEATHER, {"node": schema.EXTERNAL}, int(times[0]) - 1, int(times[-1]), ["n"]
    )
    wanted = ["reference", "wind", "t_sky", "dni"]
    rows = pd.DataFrame({name: series.values(name) for name in (*wanted, "t_air", "humidity")})
    known = rows[wanted].notna().any(axis=1)
    rows = rows.assign(node=schema.EXTERNAL, t=times, boot=0, seq=0, n=1, period_ms=period)
    rows["flags"] = flags.SKY_ESTIMATED * series.sky_estimated()
    store.write_frame(schema.WEATHER, rows[known & ~np.isin(times, milliseconds(held.index))])


def store_rows(site: Site, store: Store, gauge: Gauge, series: Series) -> tuple[int, int]:
    """Counts the rows that were new, and those that differ from a stored one.

    A row is known by its time, so one that comes again from any file changes nothing.
    """
    times, first = np.unique(milliseconds(series.table.index), return_index=True)
    if not len(times):
        return 0, 0
    repeats = len(series.table) - len(times)
    series, span = series.rows(first), (int(times[0]) - _CONTEXT_MS, int(times[-1]))
    held = pd.concat(
        store.read(schema.GAUGE, {"node": name}, *span) for name in (*gauge.formerly, gauge.id)
    )
    held = held[~held.index.duplicated()].sort_index()
    earlier = held[milliseconds(held.index) < times[0]].tail(_CONTEXT_ROWS)
    steps = np.append(milliseconds(earlier.index), times)
    period = usual_step(steps) if len(steps) > 1 else site.sampling.milliseconds()["record_ms"]
    period = int(min(period, records.MAX_PERIOD_MS))
    _store_weather(store, series, period)

    series = _with_site_weather(site, store, series)
    rows = as_records(gauge, series, period).drop(columns="reference")
    if revision := Registry(site).current(gauge):
        context = earlier.reindex(columns=list(INPUTS))
        joined = pd.concat([context.set_axis(context.index.as_unit("ms")), series.table])
        corrected = correct(replace(series, table=joined), revision.calibration)[len(earlier) :]
        results = ("flux", "flux_u", "flags", "model", "water_rate")
        rows = rows.assign(
            rev=revision.rev, **{name: corrected[name].to_numpy() for name in results}
        )
    at = pd.Index(milliseconds(held.index)).get_indexer(pd.Index(times))
    stored_mv, new = held["gauge_mv"].to_numpy()[at[at >= 0]], at < 0
    differ = ~np.isclose(stored_mv, rows["gauge_mv"].to_numpy()[~new], equal_nan=True)
    store.write_frame(schema.GAUGE, rows[new].assign(node=gauge.id))
    lit = rows[new & (rows["flux"] > proposals.BEAM_W_M2)]
    proposals.propose(store, [(t - period, t) for t in lit["t"].tolist()])
    return int(new.sum()), repeats + int(differ.sum())

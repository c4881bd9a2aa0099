"""Stores those of a logger's rows that are new."""

import numpy as np

from ..calibration.alignment import milliseconds
from ..calibration.series import Series
from ..exchange.logger_rows import WEATHER, as_records, weather_of
from ..measurement.chain import Chain
from ..measurement.columns import in_order, joined
from ..measurement.records import no_rows
from ..runs import proposals
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..store import schema
from ..store.base import Store


def _store_weather(store: Store, series: Series, period_ms: np.ndarray) -> None:
    rows = weather_of(series, period_ms, (*WEATHER, "t_air", "humidity"))
    if len(rows):
        span = int(rows["t"].iloc[0]) - 1, int(rows["t"].iloc[-1])
        held = store.read(schema.WEATHER, {"node": schema.EXTERNAL}, *span, ["n"])
        new = rows[~rows["t"].isin(milliseconds(held.index))]
        store.write_frame(schema.WEATHER, new.assign(node=schema.EXTERNAL))


def store_rows(site: Site, store: Store, gauge: Gauge, series: Series) -> tuple[int, int]:
    """Returns how many rows were new, and how many differ from a stored one.

    A row is known by its time, so one that comes again from any file changes nothing.
    """
    times, first = np.unique(milliseconds(series.table.index), return_index=True)
    if not len(times):
        return 0, 0
    repeats, series = len(series.table) - len(times), series.rows(first)
    chain = Chain(site, store, quick=True)
    rows = as_records(chain, gauge, series, schema.FROM_FOLLOWER)
    _store_weather(store, series, rows["period_ms"].to_numpy())

    span, nodes = (int(times[0]) - 1, int(times[-1])), chain.records.ids(gauge)
    parts = [part for node in nodes for part in chain.records.arrays(node, *span)]
    held = in_order(joined([no_rows(), *parts]))
    new = ~np.isin(times, held["t"])
    stored_mv = held["gauge_mv"][np.searchsorted(held["t"], times[~new])]
    differ = ~np.isclose(stored_mv, rows["gauge_mv"].to_numpy()[~new], equal_nan=True)
    store.write_frame(schema.GAUGE, rows[new].assign(node=gauge.id))
    lit = rows[new & (rows["flux"] > proposals.BEAM_W_M2)]
    proposals.propose(
        store, zip((lit["t"] - lit["period_ms"]).tolist(), lit["t"].tolist(), strict=True)
    )
    return int(new.sum()), repeats + int(differ.sum())

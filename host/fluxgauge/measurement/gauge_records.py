"""A gauge's stored records, under every id that it has had."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..store import schema
from ..store.base import Row, Store

if TYPE_CHECKING:
    import pandas as pd


def ids(site: Site, store: Store, gauge: Gauge) -> list[str]:
    """Those that have records, in order of time.

    An id that the site file does not know, and whose last record has this gauge's serial number,
    counts too: the gauge was renamed by hand.
    """
    taken = {
        name for known in (*site.gauges, *site.retired) for name in (known.id, *known.formerly)
    }
    listed = gauge.id in taken
    own = {
        name: row["t"]
        for name, row in store.everyone(schema.GAUGE).items()
        if name in (gauge.id, *gauge.formerly)
        or (listed and name not in taken and row["serial"] == gauge.serial)
    }
    return sorted(own, key=lambda name: (name == gauge.id, own[name]))


def unlisted(site: Site, store: Store) -> list[Gauge]:
    """The retired gauges, and one for each id in the store that belongs to no gauge of the site."""
    claimed = {name for gauge in (*site.gauges, *site.retired) for name in ids(site, store, gauge)}
    strays = [
        Gauge.model_construct(id=name, serial=row["serial"], sensitivity=row["sensitivity"])
        for name, row in store.everyone(schema.GAUGE).items()
        if name not in claimed
    ]
    return [*site.retired, *strays]


def named(site: Site, store: Store, gauge_id: str) -> Gauge:
    """As `Site.gauge`, but it may also be one of the `unlisted`."""
    others = [] if gauge_id in site.senders else unlisted(site, store)
    return next((gauge for gauge in others if gauge.id == gauge_id), None) or site.gauge(gauge_id)


def newest(site: Site, store: Store, gauge: Gauge) -> Row | None:
    """Its newest record that is not dated in the future."""
    latest = store.latest(schema.GAUGE)
    rows = [latest[name] for name in ids(site, store, gauge) if name in latest]
    return max(rows, key=lambda row: row["t"], default=None)


def frames(
    site: Site,
    store: Store,
    gauge: Gauge,
    start: int | None,
    end: int | None,
    fields: Sequence[str] | None = None,
) -> Iterator["pd.DataFrame"]:
    """As `Store.frames`, with the present id in `node`. A record under two ids comes once."""
    names, identity = ids(site, store, gauge), list(schema.GAUGE.identity)
    for at, name in enumerate(names):
        for frame in store.frames(
            schema.GAUGE, {"node": name}, start, end, fields and [*fields, *identity]
        ):
            first, last = (time.value // 1_000_000 for time in frame.index[[0, -1]])
            for earlier in names[:at]:
                held = store.read(schema.GAUGE, {"node": earlier}, first - 1, last, identity)
                keys = [rows.set_index(identity, append=True).index for rows in (frame, held)]
                frame = frame[~keys[0].isin(keys[1])]
            if len(frame):
                yield frame if name == gauge.id else frame.assign(node=gauge.id)

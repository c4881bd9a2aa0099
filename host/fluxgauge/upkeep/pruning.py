"""Deletes a span of an SQLite store, and foresees when its disk will be full."""

import shutil
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from fluxgauge_protocol.fields import MAX_TIME
from fluxgauge_protocol.status import PERIOD_S

from .. import instants
from ..errors import InputError
from ..instants import DAY_MS, Time
from ..measurement.records import Records
from ..site.setups.filing import open_setups
from ..site.site_file import Site
from ..site.stores import sqlite_path
from ..store import schema
from ..store.sqlite import SqliteStore

_ROW_BYTES = 140  # of a record or a status, with its share of the file's spare room


@dataclass(frozen=True)
class Pruned:
    rows: dict[str, int]  # by table
    dry_run: bool


def prune(
    site: Site,
    start: "Time | None",
    end: "Time | None",
    gauge_ids: Iterable[str] | None = None,
    *,
    dry_run: bool = False,
    compact: bool = False,
) -> Pruned:
    """Deletes the rows of a span from a site's SQLite store. That cannot be undone.

    The marks of runs and events stay.

    Args:
        site: The site, from `load_site`.
        start: Only rows after this time are deleted: text, a Timestamp or Unix milliseconds.
        end: Only rows up to this time are deleted. At least one of the two must be given.
        gauge_ids: Delete only these gauges' rows, and not the weather or the bridges'.
            An empty list deletes nothing.
        dry_run: Count the rows, and delete nothing.
        compact: Shrink the file afterwards. Without it, new records take the room that was freed.

    Returns:
        The number of rows in the span, by table.

    Raises:
        InputError: No span is given, or the store is InfluxDB.
        StoreError: The store cannot be used.
    """
    start, end = instants.between(start, end)
    if site.store.kind != "sqlite":
        raise InputError("This is for SQLite. InfluxDB drops old rows by its own retention policy.")
    if start is None and end is None:
        raise InputError("Give the span to delete, as in --until 90d for all that is older.")
    span, counts = (
        (-1 if start is None else start, MAX_TIME if end is None else end),
        Counter[str](),
    )
    names = [gauge_ids] if isinstance(gauge_ids, str) else gauge_ids
    with SqliteStore(sqlite_path(site)) as store:
        records = Records(open_setups(site), store)
        chosen = {
            name
            for gauge in (records.named(site, each) for each in names or ())
            for name in (gauge.id, *records.ids(gauge))
        }
        for table in (table for table in schema.TABLES if table is not schema.RUN):
            for tags in store.tag_sets(table):
                if (names is None or tags.get("node") in chosen) and (
                    rows := store.count(table, tags, *span)
                ):
                    counts[table.name] += rows
                    if not dry_run:
                        store.delete(table, tags, *span)
        if compact and not dry_run:
            store.compact()
    return Pruned(dict(counts), dry_run)


def days_until_full(site: Site) -> tuple[float, int]:
    """At the site's rate of records, and with the bytes that are free now."""
    free = shutil.disk_usage(site.data_folder).free
    each_day = DAY_MS / site.sampling.milliseconds()["record_ms"] + DAY_MS / (1000 * PERIOD_S)
    return free / (_ROW_BYTES * each_day * (len(site.nodes) + 1)), free

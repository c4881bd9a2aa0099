"""Brings logger files and exports into the store."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from fluxgauge_protocol import correction, records

from .. import instants
from ..calibration.alignment import align, milliseconds, usual_step
from ..calibration.series import INPUTS, Series
from ..errors import InputError
from ..measurement import gauge_records
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import CLOCK_SLACK_MS, Store
from .export_reader import read_export
from .import_log import LoggedWriter

Progress = Callable[[float], None]  # is told the share that is done

_CHUNK_ROWS = 50_000


@dataclass(frozen=True)
class Imported:
    gauge: str
    stored: int
    skipped: int  # the node itself has sent a record for that time, or the time is repeated
    replaced: int = 0  # of those stored, the rows that the store held with other values
    replaced_references: int = 0  # the same for the reference irradiance
    notes: list[str] = field(default_factory=list)


def as_records(gauge: Gauge, series: Series, period: int) -> pd.DataFrame:
    values = {name: series.values(name) for name in (*INPUTS, "water_rate", "reference")}
    flux, flux_u, flags = correction.correct(None, values, series.sky_estimated(), np.where)
    sensitivity = series.sensitivity or gauge.sensitivity
    counters = {"boot": 0, "seq": 0, "period_ms": period, "n": 1, "rev": 0, "flags": flags}
    return pd.DataFrame(values | counters | {"t": milliseconds(series.table.index)}).assign(
        serial=gauge.serial,
        sensitivity=sensitivity,
        gauge_mv=values["gauge_flux"] / sensitivity,
        model=correction.FACTORY,
        flux=flux,
        flux_u=flux_u,
    )


def _write_reference(writer: LoggedWriter, rows: pd.DataFrame) -> None:
    beside = rows.loc[rows["reference"].notna(), ["t", "period_ms", "reference"]]
    writer.write(
        schema.WEATHER,
        schema.IMPORTED,
        beside.drop_duplicates("t").assign(boot=0, seq=0, n=1, flags=0),
    )


def _not_sent(store: Store, ids: Sequence[str], index: pd.DatetimeIndex, period: int) -> np.ndarray:
    """The times for which neither a node nor a calibrated follower has stored a record."""
    times, free = milliseconds(index), np.ones(len(index), bool)
    span = int(times.min()) - period - 1, int(times.max()) + period
    for name in ids:
        for held in store.frames(schema.GAUGE, {"node": name}, *span, ["boot", "rev", "n"]):
            free &= np.isnan(align(held["n"][(held["boot"] > 0) | (held["rev"] > 0)], index))
    return free


def import_series(site: Site, gauge_id: str, series: Series) -> Imported:
    """Stores a series from a logger as a gauge's uncalibrated records.

    Rows that it replaces are kept, and `undo_import` puts them back.

    Args:
        site: The site, from `load_site`.
        gauge_id: Whose the series is.
        series: From `read_series`. Its times must have a zone.

    Returns:
        How many rows were `stored`, how many of those `replaced` other values, and how many were
        `skipped` since the node has sent a record for their time.

    Raises:
        InputError: The gauge is not in the site file, or the times name no zone.
        StoreError: The store cannot be used.
    """
    return import_parts(site, gauge_id, [(series, 1.0)], [source.name for source in series.sources])


def import_parts(
    site: Site,
    gauge_id: str,
    parts: Iterable[tuple[Series, float]],
    sources: list[str],
    progress: Progress = lambda share: None,
) -> Imported:
    """As `import_series`, for a series in parts. Each has the share of the whole that it ends."""
    gauge, counts, done = site.gauge(gauge_id), Counter[str](), 0.0
    before, said = np.empty(0, np.int64), dict[str, None]()
    swapped = max(gauge.taken_off().values(), default=0)
    with open_store(site) as store:
        writer, ids = LoggedWriter(site, store, sources), gauge_records.ids(site, store, gauge)
        for series, share in parts:
            if not series.zoned:
                raise InputError(
                    "The times name no zone, and the store keeps UTC. Give the logger's with "
                    "--utc-offset or --timezone."
                )
            times = milliseconds(series.table.index)
            period = int(min(usual_step(times), records.MAX_PERIOD_MS))
            ordered, rows = np.unique(times, return_index=True)
            rows, before = rows[(ordered > 0) & ~np.isin(ordered, before)], ordered
            said |= dict.fromkeys(series.notes)
            counts["rows"] += len(times)
            for at in range(0, len(rows), _CHUNK_ROWS):
                part = series.rows(rows[at : at + _CHUNK_ROWS])
                made = as_records(gauge, part, period)
                new = made[_not_sent(store, ids, pd.DatetimeIndex(part.table.index), period)]
                writer.write(schema.GAUGE, gauge.id, new)
                _write_reference(writer, made)
                counts["stored"] += len(new)
                counts["future"] += int((new["t"] > instants.now() + CLOCK_SLACK_MS).sum())
                counts["early"] += int((new["t"] < swapped).sum())
                progress(done + (share - done) * (at + len(made)) / len(rows))
            done = share
    notes = {
        "future": "rows are dated in the future. Check the logger's clock and --utc-offset.",
        "early": (
            f"rows are from before {gauge.id}'s gauge was swapped, and now count as those of "
            f"serial number {gauge.serial}. If they are the old gauge's, undo the import."
        ),
    }
    return Imported(
        gauge.id,
        counts["stored"],
        counts["rows"] - counts["stored"],
        writer.replaced[gauge.id],
        writer.replaced[schema.IMPORTED],
        [*said, *(f"{counts[kind]} {text}" for kind, text in notes.items() if counts[kind])],
    )


@dataclass(frozen=True)
class Restored:
    """Rows by node."""

    stored: dict[str, int]
    replaced: dict[str, int]
    notes: list[str]


def import_exports(
    site: Site,
    paths: Sequence[Path],
    only: str | None = None,
    progress: Progress = lambda share: None,
) -> Restored:
    """Stores exported records again just as they were."""
    stored, unknown, notes = Counter[str](), Counter[str](), list[str]()
    serials = {gauge.serial for gauge in site.gauges}
    with open_store(site) as store:
        known = {
            *site.senders,
            *(gauge.id for gauge in site.retired),
            schema.EXTERNAL,
            schema.IMPORTED,
        }
        known |= {name for table in schema.RECORDS.values() for name in store.everyone(table)}
        writer = LoggedWriter(site, store, list(map(str, paths)))
        for number, path in enumerate(paths):
            for table, share in read_export(path, notes):
                kind = schema.GAUGE if "gauge_mv" in table else schema.WEATHER
                for name, rows in table.groupby("node", sort=False):
                    node = str(name)
                    if only not in (None, node):
                        continue
                    if node not in known and not (
                        "serial" in rows and rows["serial"].iloc[-1] in serials
                    ):
                        unknown[node] += len(rows)
                        continue
                    writer.write(
                        kind, node, rows.drop_duplicates(["t", "boot", "seq"], keep="last")
                    )
                    if kind is schema.GAUGE:
                        _write_reference(writer, rows)
                    stored[node] += len(rows)
                progress((number + share) / len(paths))
    if unknown and not stored:
        site.node(next(iter(unknown)))  # which says that it is not in the site file
    if only and not stored:
        raise InputError(f"The export holds no record of {only}. Leave --gauge out.")
    notes += [
        f"Left out {n} rows of {node}, which is not in the site file."
        for node, n in unknown.items()
    ]
    return Restored(dict(stored), dict(writer.replaced), notes)

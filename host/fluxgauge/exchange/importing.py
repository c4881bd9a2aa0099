"""Brings logger files and exports into the store."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from .. import instants
from ..calibration.alignment import align, milliseconds
from ..calibration.series import Series
from ..calibration.tables import as_series
from ..derived.rebuild import renew
from ..errors import InputError
from ..measurement.chain import Chain
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from ..store.base import CLOCK_SLACK_MS, as_frame
from .export_reader import read_export
from .import_log import LoggedWriter
from .logger_rows import as_records, weather_of

Progress = Callable[[float], None]  # is told the share that is done

_CHUNK_ROWS = 50_000


@dataclass(frozen=True)
class Imported:
    gauge: str
    stored: int
    skipped: int  # the node itself has sent a record for that time, or the time is repeated
    replaced: int = 0  # of those stored, the rows that the store held with other values
    replaced_references: int = 0  # the same for the weather
    notes: list[str] = field(default_factory=list)
    weather: int = 0  # the rows of weather that were new, or changed


def _write_reference(writer: LoggedWriter, rows: pd.DataFrame) -> None:
    beside = rows.loc[rows["reference"].notna(), ["t", "period_ms", "reference"]]
    writer.write(
        schema.WEATHER,
        schema.IMPORTED,
        beside.drop_duplicates("t").assign(boot=0, seq=0, n=1, flags=0),
        from_logger=True,
    )


def _not_sent(
    chain: Chain, gauge: Gauge, made: pd.DataFrame, index: pd.DatetimeIndex
) -> np.ndarray:
    """The times for which neither a node nor a calibrated follower has stored a record."""
    period, free = int(made["period_ms"].max()), np.ones(len(made), bool)
    span = int(made["t"].iloc[0]) - period - 1, int(made["t"].iloc[-1]) + period
    for node in chain.records.ids(gauge):
        for held in map(
            as_frame, chain.records.arrays(node, *span, ["boot", "rev", "n", "source"])
        ):
            followed = (held["rev"] > 0) & (held["source"] & schema.FROM_IMPORT == 0)
            free &= np.isnan(align(held["n"][(held["boot"] > 0) | followed], index))
    return free


def _remarks(site: Site, gauge: Gauge, new: pd.DataFrame) -> Counter[str]:
    """What the user should know of these rows, each with the number that it concerns."""
    running, own = Registry(site).current(gauge), new["serial"] == gauge.serial
    counts = {
        "rows are dated in the future. Check the logger's clock and --utc-offset.": (
            new["t"] > instants.now() + CLOCK_SLACK_MS
        ),
        f"rows are from before {gauge.id}'s gauge was swapped, so they count as the old gauge's. "
        "If the time of the swap is wrong, see `fluxgauge setup`.": ~own,
        f"rows are from before {gauge.id}'s constant was changed, so they keep the old one. "
        "If that was wrong all along, see `fluxgauge setup --always`.": (
            own & new["as_site_had_it"] & ~np.isclose(new["sensitivity"], gauge.sensitivity)
        ),
    }
    if running:
        counts[
            f"rows are older than revision {running.rev}, and are corrected with an earlier one. "
            "`fluxgauge recompute` can change that."
        ] = own & (new["rev"] != running.rev)
    return Counter({text: int(rows.sum()) for text, rows in counts.items()})


def import_series(site: Site, gauge_id: str, series: Series | pd.DataFrame) -> Imported:
    """Stores a series from a logger as a gauge's records.

    They are corrected as a followed logger's are, with the revision that ran at their time. The
    gauge's first revision also counts for older rows.

    Rows that it replaces are kept, and `undo_import` puts them back.

    Args:
        site: The site, from `load_site`.
        gauge_id: Whose the series is.
        series: From `read_series`, or a DataFrame as `Series` describes it. Its times must
            have a zone.

    Returns:
        How many rows were `stored`, how many of those `replaced` other values, and how many were
        `skipped` since the node has sent a record for their time.

    Raises:
        InputError: The gauge is not in the site file, or the times name no zone.
        StoreError: The store cannot be used.
    """
    series = as_series(series).without_untimed_rows()
    return import_parts(site, gauge_id, [(series, 1.0)], [source.name for source in series.sources])


def import_parts(
    site: Site,
    gauge_id: str,
    parts: Iterable[tuple[Series, float]],
    sources: list[str],
    progress: Progress = lambda share: None,
) -> Imported:
    """As `import_series`, for a series in parts. Each has the share of the whole that it ends."""
    gauge, counts, done = site.gauge_or_retired(gauge_id), Counter[str](), 0.0
    before, said = np.empty(0, np.int64), dict[str, None]()
    remarks, extent = Counter[str](), list[int]()
    with open_store(site) as store:
        writer = LoggedWriter(site, store, sources)
        chain = Chain(site, store)
        for series, share in parts:
            if not series.zoned:
                raise InputError(
                    "The times name no zone, and the store keeps UTC. Give the logger's with "
                    "--utc-offset or --timezone."
                )
            times = milliseconds(series.table.index)
            ordered, rows = np.unique(times, return_index=True)
            rows, before = rows[(ordered > 0) & ~np.isin(ordered, before)], ordered
            said |= dict.fromkeys(series.notes)
            counts["rows"] += len(times)
            for at in range(0, len(rows), _CHUNK_ROWS):
                part = series.rows(rows[at : at + _CHUNK_ROWS])
                made = as_records(chain, gauge, part, schema.FROM_IMPORT)
                new = made[_not_sent(chain, gauge, made, pd.DatetimeIndex(part.table.index))]
                writer.write(schema.GAUGE, gauge.id, new, from_logger=True)
                weather = weather_of(part, made["period_ms"].to_numpy())
                writer.write(schema.WEATHER, schema.IMPORTED, weather, from_logger=True)
                counts["stored"] += len(new)
                own_constant = series.sensitivity not in (None, gauge.sensitivity)
                remarks += _remarks(site, gauge, new.assign(as_site_had_it=not own_constant))
                extent += [int(made["t"].iloc[0]) - 1, int(made["t"].iloc[-1])]
                progress(done + (share - done) * (at + len(made)) / len(rows))
            done = share
        if extent:
            renew(site, store, [gauge.id], min(extent), max(extent))
    return Imported(
        gauge.id,
        counts["stored"],
        counts["rows"] - counts["stored"],
        writer.replaced[gauge.id],
        writer.replaced[schema.IMPORTED],
        [*said, *(f"{count} {text}" for text, count in remarks.items())],
        writer.written[schema.IMPORTED],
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
        writer, extent = LoggedWriter(site, store, list(map(str, paths))), list[int]()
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
                    extent += [int(rows["t"].min()) - 1, int(rows["t"].max())]
                progress((number + share) / len(paths))
        if extent:
            renew(site, store, (), min(extent), max(extent))
    if unknown and not stored:
        site.node(next(iter(unknown)))  # which says that it is not in the site file
    if only and not stored:
        raise InputError(f"The export holds no record of {only}. Leave --gauge out.")
    notes += [
        f"Left out {n} rows of {node}, which is not in the site file."
        for node, n in unknown.items()
    ]
    return Restored(dict(stored), dict(writer.replaced), notes)

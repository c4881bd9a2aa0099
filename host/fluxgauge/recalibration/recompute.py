"""Corrects stored records again, with any revision."""

from dataclasses import dataclass

from fluxgauge_protocol import flags

from ..calibration.alignment import milliseconds
from ..calibration.apply import correct
from ..calibration.series import Series
from ..errors import InputError
from ..measurement import gauge_records
from ..site.revisions import Registry
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from .gauge_series import INPUT_FIELDS, StoredWeather, inputs, nothing_stored


@dataclass(frozen=True)
class Recomputed:
    gauge: str
    rev: int
    records: int
    skipped: int  # they are from a gauge with another serial number


def recompute(
    site: Site,
    gauge_id: str,
    rev: int | None = None,
    start: int | None = None,
    end: int | None = None,
) -> Recomputed:
    """Corrects stored records again, with any revision.

    The results go to a table of their own, and the records stay as the node sent them.

    Args:
        site: The site, from `load_site`.
        gauge_id: The gauge.
        rev: The revision to apply; the running one by default.
        start: Only records after this time count, in Unix milliseconds.
        end: Only records up to this time count.

    Returns:
        How many records were corrected, and how many were `skipped` as those of another serial
        number.

    Raises:
        InputError: There is no such revision, or the span holds no records.
        StoreError: The store cannot be used.
    """
    gauge, registry = site.gauge(gauge_id), Registry(site)
    revision = registry.current(gauge) if rev is None else registry.revision(gauge.id, rev)
    if revision is None and (unknown := registry.unknown(gauge.id)):
        raise InputError(f"{gauge.id} {unknown.problem}. Or name a revision with --rev.")
    if revision is None:
        raise InputError(f"{gauge.id} runs no calibration. Push one, or name one with --rev.")
    calibration = revision.calibration
    done = skipped = 0
    with open_store(site) as store:
        weather = StoredWeather(site, store)
        for frame in gauge_records.frames(site, store, gauge, start, end, INPUT_FIELDS):
            records = frame[frame["serial"] == calibration.serial]
            table = inputs(
                records, weather, calibration.sensitivity or gauge.sensitivity, reference=False
            )
            corrected = correct(Series(table=table), calibration)
            rows = corrected.assign(
                node=gauge.id,
                rev=str(revision.rev),
                t=milliseconds(records.index),
                boot=records["boot"].to_numpy(),
                seq=records["seq"].to_numpy(),
                wind=table["wind"].to_numpy(),
                flags=corrected["flags"].to_numpy()
                | records["flags"].to_numpy() & flags.FROM_HARDWARE,
            )
            store.write_frame(schema.RECOMPUTED, rows)
            done, skipped = done + len(records), skipped + len(frame) - len(records)
        if not done:
            raise nothing_stored(site, store, gauge)
    return Recomputed(gauge.id, revision.rev, done, skipped)

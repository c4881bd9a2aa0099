"""Keeping a site's calibrations right: fitting from the store, drift, and correcting history."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from fluxgauge_protocol import flags

from .. import instants
from ..calibration import drift
from ..calibration.alignment import milliseconds
from ..calibration.apply import correct
from ..calibration.fitting import Fit, fit
from ..calibration.series import Series
from ..errors import InputError
from ..store import schema
from .history import (
    StoredWeather,
    as_run,
    best_model,
    inputs,
    latest_series,
    nothing_stored,
    stored_series,
)
from .registry import Registry
from .site import Site
from .stores import open_store

FIT_DAYS = 30
DRIFT_DAYS = 7


def fit_site(
    site: Site,
    gauge_ids: Iterable[str] | None = None,
    start: int | None = None,
    end: int | None = None,
    **options: Any,
) -> Iterator[tuple[str, Fit | InputError]]:
    """Fits each gauge from the store, by default on its last 30 days. `options` go to `fit`.

    A gauge that cannot be fitted gives its error, and the others go on.
    """
    with open_store(site) as store:
        for gauge in site.chosen(gauge_ids):
            try:
                if not gauge.sees_reference:
                    raise InputError(
                        f"{gauge.id} has sees_reference = false, so the site's reference says "
                        "nothing of its flux. Fit it from files logged beside a reference."
                    )
                if start is None and end is None:
                    series = latest_series(site, store, gauge, FIT_DAYS)
                else:
                    series = stored_series(site, store, gauge, start, end)
                if series is None:
                    raise nothing_stored(store, gauge)
                yield gauge.id, fit(series, **site.position | options)
            except InputError as error:
                yield gauge.id, error


def _better_dated(recent: drift.Drift, longer: drift.Drift) -> drift.Drift:
    return longer if longer.kind else recent


def check_drift(
    site: Site,
    gauge_ids: Iterable[str] | None = None,
    start: int | None = None,
    end: int | None = None,
    **limits: Any,
) -> dict[str, drift.Drift]:
    """Judges each gauge's running calibration, by default on the last seven days.

    Where those show a change, the last 30 are searched for its kind and its date.
    """
    end, look_back = instants.now() if end is None else end, start is None
    start = end - DRIFT_DAYS * instants.DAY_MS if start is None else start
    registry, found = Registry(site), {}
    with open_store(site) as store:
        for gauge in site.chosen(gauge_ids):
            running = registry.current(gauge)
            if running is None:
                found[gauge.id] = drift.Drift("refit", "it runs no calibration")
            elif series := stored_series(site, store, gauge, start, end):
                calibration = as_run(running.calibration, best_model(store, gauge))
                assess = partial(
                    drift.assess,
                    calibration=calibration,
                    use_reference=gauge.sees_reference,
                    **limits,
                )
                found[gauge.id] = assess(series=series)
                if found[gauge.id].kind and look_back:
                    longer = stored_series(
                        site, store, gauge, end - FIT_DAYS * instants.DAY_MS, end
                    )
                    found[gauge.id] = _better_dated(
                        found[gauge.id], assess(series=longer or series)
                    )
            else:
                found[gauge.id] = drift.Drift("unknown", str(nothing_stored(store, gauge)))
    return found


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
    """Corrects stored records with a revision, by default the running one.

    The results go to a table of their own, and the records stay as the node sent them.
    """
    gauge, registry = site.gauge(gauge_id), Registry(site)
    revision = registry.current(gauge) if rev is None else registry.revision(gauge.id, rev)
    if revision is None:
        raise InputError(f"{gauge.id} runs no calibration. Push one, or name one with --rev.")
    calibration = revision.calibration
    done = skipped = 0
    with open_store(site) as store:
        weather = StoredWeather(site, store)
        for frame in store.frames(schema.GAUGE, {"node": gauge.id}, start, end):
            records = frame[frame["serial"] == calibration.serial]
            table = inputs(records, weather, calibration.sensitivity or gauge.sensitivity)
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
            raise nothing_stored(store, gauge)
    return Recomputed(gauge.id, revision.rev, done, skipped)

"""Judges each gauge's running calibration on its stored records."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from .. import instants
from ..calibration import drift
from ..site.revisions import Registry
from ..site.site_file import Site
from ..site.stores import open_store
from .gauge_series import as_run, best_model, nothing_stored, stored_series
from .refit import FIT_DAYS

DRIFT_DAYS = 7


def _better_dated(recent: drift.Drift, longer: drift.Drift) -> drift.Drift:
    return longer if longer.kind else recent


def check_drift(
    site: Site,
    gauge_ids: Iterable[str] | None = None,
    start: int | None = None,
    end: int | None = None,
    **limits: Any,
) -> dict[str, drift.Drift]:
    """Judges whether each gauge still agrees with its running calibration.

    With the default span, the last 30 days are searched for the kind and date of a change.

    Args:
        site: The site, from `load_site`.
        gauge_ids: The gauges to take; all by default.
        start: The start of the span in Unix milliseconds; seven days before `end` by default.
        end: Its end; now by default.
        **limits: `offset_limit` in W/m² at night, and `gain_limit` as a fraction in sunshine.

    Returns:
        For each gauge, its `state` ("ok", "refit" or "unknown"), the errors, and the kind and date
        of any change.

    Raises:
        InputError: A gauge is not in the site file.
        StoreError: The store cannot be used.
    """
    end, look_back = instants.now() if end is None else end, start is None
    start = end - DRIFT_DAYS * instants.DAY_MS if start is None else start
    registry, found = Registry(site), {}
    with open_store(site) as store:
        for gauge in site.chosen(gauge_ids):
            running = registry.current(gauge)
            if unknown := registry.unknown(gauge.id):
                found[gauge.id] = drift.Drift("unknown", f"it {unknown.problem}")
            elif running is None:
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
                found[gauge.id] = drift.Drift("unknown", str(nothing_stored(site, store, gauge)))
    return found

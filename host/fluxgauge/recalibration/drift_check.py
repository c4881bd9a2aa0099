"""Judges each gauge's running calibration on its stored records."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from .. import instants
from ..calibration import drift
from ..calibration.model.plausibility import impossible_calibration
from ..calibration.result import Calibration
from ..fitting.wording import in_words
from ..instants import Time
from ..measurement import marks
from ..measurement.chain import Chain
from ..site.node_sections import Gauge
from ..site.revisions import Registry
from ..site.site_file import Site
from ..site.stores import open_store
from ..store.base import Store
from .gauge_series import as_run, best_model, marks_of, nothing_to_judge, stored_series
from .refit import FIT_DAYS

DRIFT_DAYS = 7


def _recoated(store: Store, gauge: Gauge, calibration: Calibration, end: int) -> drift.Drift | None:
    fitted_until = instants.parse(calibration.period[1])
    for event in reversed(marks_of(store, gauge, None, end)):
        if event.kind == marks.RECOATING and event.start > fitted_until:
            date = instants.iso(event.start)[:10]
            reason = f"it was recoated on {date}, after the days that its calibration is from"
            return drift.Drift("refit", reason, kind="step", date=date)
    return None


def _impossible(calibration: Calibration) -> drift.Drift | None:
    if cause := impossible_calibration(calibration):
        return drift.Drift("refit", f"its calibration cannot be right. {in_words(cause)}")
    return None


def _judged(
    chain: Chain,
    gauge: Gauge,
    assess: Callable[..., drift.Drift],
    span: tuple[int, int],
    look_back: bool,
) -> drift.Drift:
    if not (series := stored_series(chain, gauge, *span)):
        return drift.Drift("unknown", str(nothing_to_judge(chain, gauge)))
    found, end = assess(series=series), span[1]
    cleanings = [e.last for e in marks_of(chain.store, gauge, *span) if e.kind == marks.CLEANING]
    if cleanings and found.kind in ("step", "trend"):
        # The dust that this would be about may be gone.
        since = series.between(max(cleanings), end)
        cleaned = f"it was cleaned on {instants.iso(max(cleanings))[:10]}"
        found = assess(series=since) if len(since.table) else drift.Drift("unknown", "")
        if found.gain_error is None and found.state != "refit":
            return replace(found, state="unknown", reason=f"{cleaned}, and has seen no sun since")
        return replace(found, reason=f"{found.reason} ({cleaned})")
    if found.kind and look_back:
        longer = stored_series(chain, gauge, end - FIT_DAYS * instants.DAY_MS, end)
        earlier = assess(series=longer or series)
        return earlier if earlier.kind else found
    return found


def check_drift(
    site: Site,
    gauge_ids: Iterable[str] | None = None,
    start: "Time | None" = None,
    end: "Time | None" = None,
    **limits: Any,
) -> dict[str, drift.Drift]:
    """Judges whether each gauge still agrees with its running calibration.

    With the default span, the last 30 days are searched for the kind and date of a change. Runs
    are left out, a recoating asks for a refit, and the gain is judged as it is since a cleaning.

    Args:
        site: The site, from `load_site`.
        gauge_ids: The gauges to take; all by default.
        start: The start of the span; seven days before `end` by default.
        end: Its end; now by default.
        **limits: `offset_limit` in W/m² at night, and `gain_limit` as a fraction in sunshine.

    Returns:
        For each gauge, its `state` ("ok", "refit" or "unknown"), the errors, and the kind and date
        of any change.

    Raises:
        InputError: A gauge is not in the site file.
        StoreError: The store cannot be used.
    """
    start, end = instants.between(start, end)
    end, look_back = instants.now() if end is None else end, start is None
    start = end - DRIFT_DAYS * instants.DAY_MS if start is None else start
    registry, found = Registry(site), {}
    with open_store(site) as store:
        chain = Chain(site, store)
        for gauge in site.chosen(gauge_ids):
            running = registry.current(gauge)
            if unknown := registry.unknown(gauge.id):
                found[gauge.id] = drift.Drift("unknown", f"it {unknown.problem}")
            elif running is None:
                found[gauge.id] = drift.Drift("refit", "it runs no calibration")
            else:
                calibration = as_run(running.calibration, best_model(store, gauge))
                # A calibration keeps the constant that it was fitted with.
                constant = {"sensitivity": calibration.sensitivity or gauge.sensitivity}
                gauge = gauge.model_copy(update=constant)
                assess = partial(
                    drift.assess,
                    calibration=calibration,
                    use_reference=gauge.sees_reference,
                    **limits,
                )
                found[gauge.id] = (
                    _recoated(store, gauge, calibration, end)
                    or _impossible(calibration)
                    or _judged(chain, gauge, assess, (start, end), look_back)
                )
    return found

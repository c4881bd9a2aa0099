"""Gives a gauge a new calibration, or an earlier one again."""

from dataclasses import dataclass
from typing import Any

from ..calibration.apply import check_same_gauge
from ..calibration.comparison import Comparison, compare
from ..calibration.result import Calibration
from ..calibration.series import Series
from ..errors import InputError
from .delivery import WAIT_S, Delivery
from .history import latest_series
from .node_sections import Gauge
from .registry import Registry, fits
from .site import Site
from .stores import open_store

_JUDGING_DAYS = 14


@dataclass(frozen=True)
class Pushed:
    gauge: str
    rev: int
    state: str  # applied, pending or refused
    reason: str | None = None  # the node's code for a refusal
    detail: str | None = None
    restores: int | None = None
    comparison: Comparison | None = None


def gauge_for(site: Site, calibration: Calibration, source: object) -> Gauge:
    """The site's gauge that has the calibration's serial number. `source` names the calibration."""
    for gauge in site.gauges:
        if gauge.serial == calibration.serial:
            return gauge
    if calibration.serial is None:
        raise InputError(f"{source}: it names no serial number. Say whose it is with --gauge ID.")
    raise InputError(f"{source}: no gauge of {site.name} has serial number {calibration.serial}.")


def _judge(site: Site, gauge: Gauge, candidate: Calibration, against: Series | None) -> Comparison:
    running = Registry(site).current(gauge)
    if against is None and gauge.sees_reference:
        with open_store(site) as store:
            against = latest_series(site, store, gauge, _JUDGING_DAYS)
    return compare(candidate, running.calibration if running else None, against)


def push(
    site: Site,
    gauge_id: str,
    calibration: Calibration,
    *,
    force: bool = False,
    against: Series | None = None,
    wait: float = WAIT_S,
) -> Pushed:
    """Files the calibration as the gauge's next revision, sends it, and waits for the answer.

    Unless forced, it raises InputError for one that is unfit, or that does worse than the running
    one on `against`, which by default is the gauge's latest stored data.
    """
    gauge = site.gauge(gauge_id)
    check_same_gauge(calibration, gauge.serial, gauge.sensitivity)
    comparison = None
    if not force:
        if calibration.verdict == "unfit":
            raise InputError(
                f"Not pushed to {gauge.id}: the calibration's verdict is unfit, with a held-out "
                f"error of {calibration.rmse.test:.1f} W/m². Fit better data, or give --force."
            )
        comparison = _judge(site, gauge, calibration, against)
        if comparison.worse:
            raise InputError(
                f"Not pushed to {gauge.id}: it is worse than what the gauge runs now, "
                f"{comparison.candidate:.1f} against {comparison.running:.1f} W/m² RMSE, by "
                f"{comparison.basis}. Give --force to push it anyway."
            )
    return _send(site, gauge, calibration, wait, comparison, forced=force)


def rollback(site: Site, gauge_id: str, to: int | None = None, *, wait: float = WAIT_S) -> Pushed:
    """Pushes the coefficients of revision `to` as a new revision.

    By default that is the one which ran before the newest. Each rollback goes a step further back.
    """
    gauge, registry = site.gauge(gauge_id), Registry(site)
    if to is None:
        entries = [entry for entry in registry.history(gauge.id) if entry.state != "refused"]
        newest = (entries[-1].revision.restores or entries[-1].revision.rev) if entries else 0
        ran = [e.revision for e in entries if e.outcome and fits(e.revision.calibration, gauge)]
        earlier = [revision.rev for revision in ran if revision.rev < newest]
        if not earlier:
            raise InputError(f"{gauge.id} has run no earlier calibration to go back to.")
        to = earlier[-1]
    old = registry.revision(gauge.id, to)
    check_same_gauge(old.calibration, gauge.serial, gauge.sensitivity)
    return _send(site, gauge, old.calibration, wait, None, restores=old.restores or old.rev)


def _send(
    site: Site,
    gauge: Gauge,
    calibration: Calibration,
    wait: float,
    comparison: Comparison | None,
    **more: Any,
) -> Pushed:
    registry, delivery = Registry(site), Delivery(site, gauge.id)
    with delivery.connected():
        filed = max(registry.numbers(gauge.id), default=0)
        if delivery.status and filed:
            registry.note(registry.revision(gauge.id, filed), delivery.status)
        revision = registry.add(gauge, calibration, delivery.last_revision("rev", filed), **more)
        delivery.send(*registry.signed(revision), lambda said: registry.note(revision, said), wait)
    said = registry.outcome(gauge.id, revision.rev)
    return Pushed(
        gauge=gauge.id,
        rev=revision.rev,
        state=said.state if said else "pending",
        reason=said.reason if said else None,
        detail=said.detail if said else delivery.obstacle,
        restores=revision.restores,
        comparison=comparison,
    )

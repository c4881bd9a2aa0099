"""Gives a gauge a new calibration, or an earlier one again."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fluxgauge_protocol.correction import EXTENDED, PLAIN

from ..calibration.apply import check_same_gauge
from ..calibration.comparison import Comparison, compare
from ..calibration.model.plausibility import impossible_calibration
from ..calibration.result import Calibration
from ..calibration.series import Series
from ..errors import InputError, StoreError
from ..fitting.wording import in_words
from ..measurement.chain import Chain
from ..messaging.delivery import WAIT_S, Delivery
from ..recalibration.gauge_series import as_run, best_model, latest_series
from ..site.node_sections import Gauge
from ..site.revisions import Registry, fits
from ..site.site_file import Site
from ..site.stores import open_store

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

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
    model: int | None = None  # that the node will run: 1 for Eq. 9 alone, 2 for the extended model
    note: str | None = None  # says so if the node can run only a part of the calibration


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
    with open_store(site) as store:
        best = best_model(store, gauge)
        if against is None and gauge.sees_reference:
            against = latest_series(Chain(site, store), gauge, _JUDGING_DAYS)
    rival = as_run(running.calibration, best) if running else None
    return compare(as_run(candidate, best), rival, against)


def push(
    site: Site,
    gauge_id: str,
    calibration: Calibration,
    *,
    force: bool = False,
    against: Series | None = None,
    wait: float = WAIT_S,
) -> Pushed:
    """Files a calibration as the gauge's next revision, sends it, and waits for the answer.

    Args:
        site: The site, from `load_site`.
        gauge_id: The gauge to calibrate.
        calibration: From `fit` or `read_calibration`.
        force: Push it even if it is unfit, or worse than the running one.
        against: The data on which to compare the two; the gauge's latest stored records by default.
        wait: Seconds to wait for the node to answer.

    Returns:
        The revision and its `state`: "applied", "refused", or "pending" until the node is online.

    Raises:
        InputError: The calibration is another gauge's, or without `force` is unfit or worse.
    """
    gauge = site.gauge(gauge_id)
    check_same_gauge(calibration, gauge.serial, gauge.sensitivity)
    comparison = None
    if not force:
        if cause := impossible_calibration(calibration):
            raise InputError(
                f"Not pushed to {gauge.id}: the calibration is unfit. {in_words(cause)} Fit "
                "better data, or give --force."
            )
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
    """Pushes an earlier revision's calibration as a new revision.

    Args:
        site: The site, from `load_site`.
        gauge_id: The gauge.
        to: The revision to go back to. By default it is the one that ran before the newest, so each
            rollback goes a step further back.
        wait: Seconds to wait for the node to answer.

    Returns:
        The same as `push`.

    Raises:
        InputError: There is no such revision, or it is for another serial number.
    """
    gauge, registry = site.gauge(gauge_id), Registry(site)
    if to is None:
        entries = [entry for entry in registry.history(gauge.id) if entry.state != "refused"]
        newest = (entries[-1].revision.restores or entries[-1].revision.rev) if entries else 0
        ran = [e.revision for e in entries if e.outcome and fits(e.revision.calibration, gauge)]
        if registry.unknown(gauge.id):  # what it runs is newer than all of these
            newest = max(registry.numbers(gauge.id), default=0) + 1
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
    registry = Registry(site)
    if gauge.logger:  # its follower takes the running revision from the folder, row by row
        revision = registry.add(gauge, calibration, 0, **more)
        registry.note_applied(revision)
        model: int | None = PLAIN if calibration.running is calibration else EXTENDED
        return Pushed(
            gauge.id, revision.rev, "applied", None, None, revision.restores, comparison, model
        )
    delivery = Delivery(site, gauge.id)
    with delivery.connected():
        filed = max(registry.numbers(gauge.id), default=0)
        if delivery.status and filed:
            registry.note(registry.revision(gauge.id, filed), delivery.status)
        if delivery.status:
            registry.note_running(gauge.id, delivery.status["rev"], delivery.status["digest"])
        revision = registry.add(gauge, calibration, delivery.last_revision("rev", filed), **more)
        if (
            delivery.send(
                *registry.signed(revision), lambda said: registry.note(revision, said), wait
            )
            and delivery.status
        ):
            registry.note_running(gauge.id, delivery.status["rev"], delivery.status["digest"])
    said = registry.outcome(gauge.id, revision.rev)
    model, note = _model_run(site, gauge, calibration, delivery.status)
    return Pushed(
        gauge=gauge.id,
        rev=revision.rev,
        state=said.state if said else "pending",
        reason=said.reason if said else None,
        detail=said.detail if said else delivery.obstacle,
        restores=revision.restores,
        comparison=comparison,
        model=model,
        note=note,
    )


def _model_run(
    site: Site, gauge: Gauge, calibration: Calibration, status: "Message | None"
) -> tuple[int | None, str | None]:
    """The model that the node will run, or None if that is not known, and what to tell the user."""
    if calibration.running is calibration:
        return PLAIN, None
    best = status and (status["best_model"] or PLAIN)
    if not best:
        with suppress(StoreError), open_store(site) as store:
            best = best_model(store, gauge)
    if best != PLAIN:
        return EXTENDED if best else None, None
    return PLAIN, (
        f"{gauge.id}'s firmware can run only the plain Eq. 9, whose held-out error is "
        f"{calibration.rmse.plain:.1f} W/m². The extended model's is {calibration.rmse.test:.1f}. "
        f"To use it, run `fluxgauge node install {gauge.id}`."
    )

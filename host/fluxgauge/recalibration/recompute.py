"""Makes a revision count for records that were made without it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .. import instants
from ..calibration.comparison import holds_from, period
from ..derived.rebuild import renew
from ..errors import InputError
from ..instants import Time
from ..measurement import marks
from ..measurement.chain import Chain
from ..measurement.results import RECORDED
from ..site.node_sections import Gauge
from ..site.revisions import Registry, Revision
from ..site.setups.changes import RevisionName, Statement
from ..site.setups.filing import state_calibration
from ..site.site_file import Site
from ..site.stores import open_store
from ..store import schema
from .gauge_series import marks_of

_KEPT = ("t", "flags", "wind", "t_sky", "flux", "flux_u", "water_rate", "model")
_TRUSTED_DAYS = (
    30  # on either side of its campaign, which is what a calibration's flux_u allows for
)


@dataclass(frozen=True)
class Recomputed:
    gauge: str
    rev: int
    records: int
    skipped: int  # they are from a gauge with another serial number
    since: str | None = None  # the span for which the revision now counts
    until: str | None = None
    change: int | None = None  # its number in `fluxgauge setup`
    warnings: list[str] = field(default_factory=list)


def _unix_ms(time: pd.Timestamp) -> int:
    return round(time.timestamp() * 1000)


def _revision(registry: Registry, gauge: Gauge, rev: int | None) -> Revision:
    revision = registry.current(gauge) if rev is None else registry.revision(gauge.id, rev)
    if revision is None and (unknown := registry.unknown(gauge.id)):
        raise InputError(f"{gauge.id} {unknown.problem}. Or name a revision with --rev.")
    if revision is None:
        raise InputError(f"{gauge.id} runs no calibration. Push one, or name one with --rev.")
    return revision


def _limits(
    chain: Chain, registry: Registry, gauge: Gauge, revision: Revision
) -> tuple[tuple[int, str] | None, tuple[int, str] | None]:
    """The times before and after which the revision is not for this gauge, each with the reason."""
    calibration = revision.calibration
    first, last = map(_unix_ms, period(calibration))
    before, after = list[tuple[int, str]](), list[tuple[int, str]]()
    if changed := holds_from(calibration):
        before.append((_unix_ms(changed), "its fit found that the gauge changed then"))
    for event in marks_of(chain.store, gauge, None, None):
        if event.kind == marks.RECOATING:
            side = before if event.start < last else after
            side.append(
                (event.last if side is before else event.start, "the gauge was recoated then")
            )
    for _, other in registry.applied(gauge.id, calibration.serial or ""):
        began, ended = map(_unix_ms, period(other.calibration))
        if ended <= first:
            before.append((ended, f"revision {other.rev} was fitted on the days up to then"))
        elif began >= last and other.rev > revision.rev:
            after.append((began, f"revision {other.rev} was fitted on the days from then"))
    return max(before, default=None), min(after, default=None)


def _warnings(
    revision: Revision,
    times: np.ndarray,
    before: tuple[int, str] | None,
    after: tuple[int, str] | None,
) -> list[str]:
    """On the records that the revision is not for, or is far from."""
    said, name = [], f"{revision.node}: revision {revision.rev}"
    for word, limit, beyond in (("before", before, np.less_equal), ("after", after, np.greater)):
        if limit and (count := np.count_nonzero(beyond(times, limit[0]))):
            said.append(
                f"{name} is not for the {count} records {word} {instants.iso(limit[0])}, since "
                f"{limit[1]}. They may be wrong by more than their uncertainty."
            )
    first, last = map(_unix_ms, period(revision.calibration))
    far = np.maximum(first - times, times - last) > _TRUSTED_DAYS * instants.DAY_MS
    if far.any() and not said:
        said.append(
            f"{name} was fitted over {_TRUSTED_DAYS} days away from {np.count_nonzero(far)} of "
            "these records. Their uncertainty does not allow for a change in that time."
        )
    return said


def _write_table(
    chain: Chain, gauge: Gauge, revision: Revision, start: int | None, end: int
) -> None:
    """Keeps the results where `export --recomputed` looks for them."""
    for rows in chain.results(gauge, start, end):
        identity = {name: rows[RECORDED + name] for name in ("boot", "seq")}
        table = pd.DataFrame({name: rows[name] for name in _KEPT} | identity)
        own = table[rows["serial"] == revision.calibration.serial]
        chain.store.write_frame(schema.RECOMPUTED, own.assign(node=gauge.id, rev=str(revision.rev)))


def recompute(
    site: Site,
    gauge_id: str,
    rev: int | None = None,
    start: "Time | None" = None,
    end: "Time | None" = None,
) -> Recomputed:
    """Makes a revision count for a span of the past, in every report, map and export.

    The records stay as they were stored, and `fluxgauge setup --undo` takes the statement back.
    An end that is not given is where the revision ceases to be for the gauge: at a change that its
    fit found, at a recoating, or at the days on which another revision was fitted.

    Args:
        site: The site, from `load_site`.
        gauge_id: The gauge, which may be retired.
        rev: The revision to apply; the running one by default.
        start: Only records after this time count: text, a Timestamp or Unix milliseconds.
        end: Only records up to this time count, and none that is later than now.

    Returns:
        The span, how many `records` it holds, and how many were `skipped` as those of another
        serial number. `warnings` name the records that the revision is not for.

    Raises:
        InputError: There is no such revision, or the span holds no records.
        StoreError: The store cannot be used.
    """
    start, end = instants.between(start, end)
    registry = Registry(site)
    with open_store(site) as store:
        chain = Chain(site, store)
        gauge = chain.records.named(site, gauge_id)
        revision = _revision(registry, gauge, rev)
        before, after = _limits(chain, registry, gauge, revision)
        kept = []
        if start is None and before and (end is None or before[0] < end):
            start = before[0]
            kept.append(
                f"{gauge.id}: records before {instants.iso(start)} stay as they were, since "
                f"{before[1]}. To include them, give --since."
            )
        if end is None and after and (start is None or start < after[0]):
            end = after[0]
        end = instants.now() if end is None else min(end, instants.now())
        own, skipped = [np.zeros(0, np.int64)], 0
        for rows in chain.inputs(gauge, start, end, gauge.sensitivity):
            own.append(rows["t"][rows["serial"] == revision.calibration.serial])
            skipped += len(rows["t"]) - len(own[-1])
        if not len(times := np.concatenate(own)):
            raise InputError(" ".join([str(chain.records.nothing_stored(gauge)), *kept]))
        name = RevisionName(node=revision.node, rev=revision.rev)
        statement = Statement(
            gauge=gauge.id, item="calibration", calibration=name, start=start, end=end
        )
        change = state_calibration(site, statement)
        _write_table(Chain(site, store), gauge, revision, start, end)
        renew(site, store, [gauge.id], start, end)
    since, said = (
        None if start is None else instants.iso(start),
        _warnings(revision, times, before, after),
    )
    return Recomputed(
        gauge.id,
        revision.rev,
        len(times),
        skipped,
        since,
        instants.iso(end),
        change.number,
        kept + said,
    )

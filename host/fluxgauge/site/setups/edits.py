"""Turns an edit of the site file, or of its target file, into dated statements."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from ..site_file import Site
from .changes import Instrument, Seen, SeenGauge, Statement

if TYPE_CHECKING:
    from ...mapping.base.target import Target

_GAUGES_FOR_A_MAP = 4


def _unix_ms(time: datetime) -> int:
    return round(time.timestamp() * 1000)


def seen_in(site: Site, target: "Target | None") -> Seen:
    """Returns what the files say. A gauge's point in the target file comes before its x and y."""
    points, gauges = target.places if target else {}, {}
    for gauge in (*site.gauges, *site.retired):
        own = None if gauge.x is None or gauge.y is None else (gauge.x, gauge.y)
        named = (points[name] for name in (gauge.id, *gauge.formerly[::-1]) if name in points)
        gauges[gauge.id] = SeenGauge(
            instrument=Instrument(serial=gauge.serial, sensitivity=gauge.sensitivity),
            place=next(named, own),
            sees_reference=gauge.sees_reference,
            formerly=gauge.formerly,
            earlier=tuple(
                (Instrument(serial=old.serial, sensitivity=old.sensitivity), _unix_ms(old.until))
                for old in sorted(gauge.earlier, key=lambda old: old.until)
            ),
            retired=_unix_ms(gauge.retired) if gauge.retired else None,
        )
    return Seen(gauges=gauges, target=without_gauges(target, site) if target else None)


def without_gauges(target: "Target", site: Site) -> dict[str, Any]:
    """Returns the target's keys, less the gauges' points, which have dates of their own."""
    keys = target.model_dump(mode="json", exclude_defaults=True)
    ids = {name for g in (*site.gauges, *site.retired) for name in (g.id, *g.formerly)}
    points = {name: at for name, at in keys.pop("points", {}).items() if name not in ids}
    return keys | ({"points": points} if points else {})


def _former_id(name: str, gauge: SeenGauge, before: Seen, after: Seen) -> str | None:
    """The id that the gauge had. One that was renamed by hand is known by its serial number."""
    if name in before.gauges:
        return name
    gone = {old: was for old, was in before.gauges.items() if old not in after.gauges}
    same = (old for old, was in gone.items() if was.instrument.serial == gauge.instrument.serial)
    return next((old for old in gauge.formerly if old in gone), None) or next(same, None)


def _instruments(
    name: str, was: SeenGauge | None, gauge: SeenGauge, since: int | None
) -> Iterator[Statement]:
    """The key `earlier` gives the times of swaps. Any other change holds from `since`."""

    def fitted(instrument: Instrument, start: int | None) -> Statement:
        return Statement(gauge=name, item="instrument", instrument=instrument, start=start)

    if was and (gauge.earlier == was.earlier or not gauge.earlier):
        if gauge.instrument != was.instrument:
            yield fitted(gauge.instrument, since)
        return
    starts = [None, *(until for _, until in gauge.earlier)]
    instruments = [*(old for old, _ in gauge.earlier), gauge.instrument]
    already_filed = 0
    if was and gauge.earlier[: len(was.earlier)] == was.earlier:
        already_filed = len(was.earlier)
        # After an ordinary swap, the first new entry is the gauge that was on until then.
        already_filed += instruments[already_filed].serial == was.instrument.serial
    yield from map(fitted, instruments[already_filed:], starts[already_filed:])


def _of_gauge(
    name: str, was: SeenGauge | None, gauge: SeenGauge, since: int | None, first_place: bool
) -> Iterator[Statement]:
    yield from _instruments(name, was, gauge, since)
    if gauge.place != (was.place if was else None):
        start = None if first_place else since
        yield Statement(gauge=name, item="place", place=gauge.place, start=start)
    if gauge.sees_reference != (was.sees_reference if was else True):
        sees, start = gauge.sees_reference, since if was else None
        yield Statement(gauge=name, item="sees_reference", sees_reference=sees, start=start)
    if was is None or (was.retired and not gauge.retired):
        yield Statement(gauge=name, item="listed", listed=True, start=since)
    elif was.retired and gauge.retired and gauge.retired > was.retired:
        yield Statement(gauge=name, item="listed", listed=True, start=was.retired)
    if gauge.retired and gauge.retired != (was.retired if was else None):
        yield Statement(gauge=name, item="listed", listed=False, start=gauge.retired)


def _could_be_mapped(seen: Seen) -> bool:
    placed = sum(gauge.place is not None for gauge in seen.gauges.values())
    return bool(seen.target) and placed >= _GAUGES_FOR_A_MAP


def statements(history: Sequence[Seen], after: Seen, since: int | None) -> list[Statement]:
    """Returns what has changed since the files were last looked at.

    Args:
        history: What they said each time that they had changed, the oldest first.
        after: What they say now.
        since: When they were edited. None says that the edit holds for all the past.
    """
    before, had_map = history[-1] if history else Seen(), any(map(_could_be_mapped, history))
    known = {name for seen in history for name in seen.gauges}
    ever_placed = {name for seen in history for name, gauge in seen.gauges.items() if gauge.place}
    found, kept = list[Statement](), set[str | None]()
    for name, gauge in after.gauges.items():
        kept.add(old := _former_id(name, gauge, before, after))
        if old not in (None, name):
            found.append(Statement(gauge=old, item="new_id", new_id=name, start=since))
        # A first place also holds for the past, unless that would change a map that there was.
        first_place = old is None or not (had_map or old in ever_placed)
        made = list(_of_gauge(name, before.gauges.get(old or ""), gauge, since, first_place))
        if old is None and name in known:  # it was deleted, and has come back
            made = [one.model_copy(update={"start": one.start or since}) for one in made]
        found += made
    found += [
        Statement(gauge=name, item="listed", listed=False, start=since)
        for name, was in before.gauges.items()
        if name not in kept and not was.retired
    ]
    if after.target != before.target:
        found.append(Statement(item="target", target=after.target, start=since))
    return found

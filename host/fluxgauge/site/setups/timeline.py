"""What the history says of any time. Where two statements differ, the newer one counts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import ValidationError

from ...errors import InputError
from ...files import explain
from ..site_file import Site
from .changes import Change, Instrument, Place, RevisionName, Statement

if TYPE_CHECKING:
    from ...mapping.base.target import Target

_BEGINNING = -1  # a time before every record


class Filed(NamedTuple):
    """A statement, and the change that last dated it."""

    statement: Statement
    change: Change


@dataclass(frozen=True)
class Setup:
    """What the correction needs to know of one gauge at one time."""

    instrument: Instrument | None  # None for a gauge that the history does not know
    edited: bool  # whether the instrument is from an edit, and not from the history's beginning
    sees_reference: bool
    calibration: RevisionName | None  # one that `recompute` set in place of the recorded one


def _in_effect(changes: Sequence[Change]) -> Iterator[Filed]:
    """Without those that were undone, and with amended statements in the place of the originals."""
    undone = {change.undoes for change in changes}
    live = [change for change in changes if change.number not in undone]
    amendments = defaultdict[int | None, list[Change]](list)
    for change in live:
        amendments[change.amends].append(change)
    for change in amendments[None]:
        filed = [Filed(statement, change) for statement in change.statements]
        for amendment in amendments[change.number]:
            items = {(one.gauge, one.item) for one in amendment.statements}
            filed = [one for one in filed if (one.statement.gauge, one.statement.item) not in items]
            filed += [Filed(statement, amendment) for statement in amendment.statements]
        yield from filed


class Setups:
    """A site's history. Gauges go by their present ids.

    `site` is what the site file says now. `problem` says why it or its target file cannot be read.
    """

    def __init__(self, site: Site, changes: Sequence[Change], problem: str | None = None) -> None:
        self.site, self.changes, self.problem = site, tuple(changes), problem
        self._items = defaultdict[str | None, dict[str, list[Filed]]](dict)
        self._former = defaultdict[str, list[str]](list)
        for filed in _in_effect(changes):
            gauge, item, new = filed.statement.gauge, filed.statement.item, filed.statement.new_id
            if gauge and new:
                self._items[new] = self._items.pop(gauge, {})
                self._former[new] = [n for n in (*self._former.pop(gauge, ()), gauge) if n != new]
            else:
                self._items[gauge].setdefault(item, []).append(filed)

    def as_recorded(self) -> "Setups":
        """Returns the history without what `setup` and `recompute` said afterwards."""
        edits = [change for change in self.changes if change.origin == "site file"]
        return Setups(self.site, edits, self.problem)

    @property
    def gauge_ids(self) -> list[str]:
        """Those of every gauge that the site has had."""
        return [gauge for gauge in self._items if gauge]

    def former_ids(self, gauge: str) -> list[str]:
        return self._former.get(gauge, [])

    def filed(self, gauge: str | None, item: str) -> list[Filed]:
        """Returns the statements on one item, the oldest first."""
        return self._items.get(gauge, {}).get(item, [])

    def holding(self, gauge: str | None, item: str, time: float) -> Filed | None:
        """Returns the statement that counts at that time."""
        return next((f for f in self.filed(gauge, item)[::-1] if f.statement.holds_at(time)), None)

    def value(self, gauge: str | None, item: str, time: float) -> Any:
        """Returns the item's value at that time, or None if nothing says."""
        filed = self.holding(gauge, item, time)
        return filed.statement.value if filed else None

    def of(self, gauge: str, time: float) -> Setup:
        fitted = self.holding(gauge, "instrument", time)
        return Setup(
            instrument=fitted.statement.instrument if fitted else None,
            edited=fitted is not None and fitted.change.number > self.changes[0].number,
            sees_reference=self.value(gauge, "sees_reference", time) is not False,
            calibration=self.value(gauge, "calibration", time),
        )

    def cuts(self, gauges: Iterable[str | None], items: Iterable[str] | None = None) -> list[int]:
        """Returns the times after which one of these items may have another value, in order."""
        own = [self._items.get(gauge, {}) for gauge in gauges]
        filed = [one for each in own for item in items or each for one in each.get(item, ())]
        ends = {time for one in filed for time in (one.statement.start, one.statement.end)}
        return sorted(time for time in ends if time is not None)

    def moves(self) -> list[int]:
        """Returns the times after which the target, or the gauges on it, may be others."""
        return self.cuts([None, *self.gauge_ids], ["place", "target", "listed"])

    def serials(self, gauge: str) -> dict[str, float | None]:
        """Returns each serial number that was ever stated, with the time after which it was on.

        One that proved to be wrong all along has None.
        """
        stated = (one.statement.value.serial for one in self.filed(gauge, "instrument"))
        since: dict[str, float | None] = dict.fromkeys(stated)
        # From the newest to the oldest, so that a gauge that was on twice keeps its first time.
        for start in (*self.cuts([gauge], ["instrument"])[::-1], _BEGINNING):
            if instrument := self.value(gauge, "instrument", start + 1):
                since[instrument.serial] = start
        return since

    def places(self, time: float) -> dict[str, Place]:
        """Returns the place of each gauge that had one, whether it was in service or not."""
        places = ((gauge, self.value(gauge, "place", time)) for gauge in self.gauge_ids)
        return {gauge: place for gauge, place in places if place}

    def target(self, time: float) -> "Target | None":
        """Returns the site's target without its gauges. The first one also holds for the past."""
        stated = self.filed(None, "target")
        filed = self.holding(None, "target", time) or next(iter(stated), None)
        if not (filed and filed.statement.target):
            return None
        from ...mapping.base.target import Target

        keys = filed.statement.target
        try:
            # `reflectivity` may name a gauge's point, and those are added later.
            target = Target.model_validate(keys | {"reflectivity": {}})
        except ValidationError as error:
            raise explain(f"Change {filed.change.number} of the set-up", error) from None
        return target.model_copy(update={"reflectivity": keys.get("reflectivity", {})})

    def used(self, gauges: Iterable[str], start: int, end: int) -> list[Filed]:
        """Returns the statements that count in a span, but for those of the history's beginning."""
        found: list[Filed] = []
        for gauge in (None, *gauges):
            times = [*(t for t in self.cuts([gauge]) if start < t < end), end]
            for item in self._items.get(gauge, {}).keys() - {"listed"}:
                held = (self.holding(gauge, item, time) for time in times)
                found += [one for one in held if one and one not in found]
        later = (one for one in found if one.change.number > self.changes[0].number)
        return sorted(later, key=lambda one: (one.change.number, one.statement.what()))

    def listing(self, gauges: Sequence[str] = ()) -> list[Filed]:
        """Returns the statements that were not taken back, by default those on everything."""
        ids = {name for gauge in gauges for name in (gauge, *self.former_ids(gauge))}
        return [
            one
            for one in _in_effect(self.changes)
            if not gauges or one.statement.gauge in ids
            # That a gauge was in service from the beginning goes without saying.
            if not (one.statement.listed and one.statement.start is None)
        ]

    def change(self, number: int) -> Change:
        if found := [change for change in self.changes if change.number == number]:
            return found[0]
        raise InputError(f"The set-up has no change {number}. `fluxgauge setup` lists them.")

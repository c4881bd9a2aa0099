"""Gauges' records as they were stored, under every id that a gauge has had.

No other module reads them. Whatever needs a flux goes through `chain`.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from .. import instants
from ..errors import InputError
from ..site.node_sections import Gauge
from ..site.setups.timeline import Setups
from ..site.site_file import Site
from ..store import schema
from ..store.base import Columns, Extremes, Row, Store, as_arrays


def newest_records(store: Store, wanted: Iterable[str] = ()) -> dict[str, Row]:
    """Returns the newest record of each id, as `Store.recent` does."""
    return store.recent(schema.GAUGE, wanted)


def newest_time(store: Store) -> int | None:
    """Returns the time of the newest record that is not dated in the future."""
    return max((int(row["t"]) for row in newest_records(store).values()), default=None)


def recorded_extremes(
    store: Store, node: str, start: int, steps: int, step_ms: int
) -> list[Extremes]:
    """Returns the least and the most recorded flux in each step, which is quick for a season."""
    return store.extremes(node, start, steps, step_ms)


def no_rows() -> Columns:
    return as_arrays(schema.GAUGE, [])


class Records:
    """With `quick`, the store is not searched for ids that the site's history does not know."""

    def __init__(self, setups: Setups, store: Store, *, quick: bool = False) -> None:
        self._setups, self._store, self._quick = setups, store, quick

    @cached_property
    def last_rows(self) -> dict[str, Row]:
        """The last record of every id in the store, whatever its date."""
        return self._store.everyone(schema.GAUGE)

    @cached_property
    def gauges(self) -> list[Gauge]:
        """Every gauge that the site has had: those in service, the retired and the deleted."""
        setups, site = self._setups, self._setups.site
        found = {gauge.id: gauge for gauge in (*site.gauges, *site.retired)}
        for name in (name for name in setups.gauge_ids if name not in found):
            if last := setups.value(name, "instrument", float("inf")):
                found[name] = Gauge.model_construct(id=name, **dict(last))
        for name, gauge in found.items():
            if more := [old for old in setups.former_ids(name) if old not in gauge.formerly]:
                found[name] = gauge.model_copy(update={"formerly": (*more, *gauge.formerly)})
        return list(found.values())

    @cached_property
    def _by_id(self) -> dict[str, Gauge]:
        former = {name: gauge for gauge in self.gauges for name in gauge.formerly}
        return former | {gauge.id: gauge for gauge in self.gauges}

    def present(self, gauge: Gauge) -> Gauge:
        """Returns the gauge as the site file has it now."""
        return self._by_id.get(gauge.id, gauge)

    def stored_as(self, node: str) -> Gauge:
        """Returns the gauge whose records have this id."""
        return self._by_id.get(node) or Gauge.model_construct(id=node, serial="", sensitivity=1)

    def ids(self, gauge: Gauge) -> list[str]:
        """Returns the ids under which it may have records, the oldest first.

        An id that the history does not know, and whose last record has this gauge's serial number,
        counts too: the gauge was renamed by hand before the history began.
        """
        gauge = self.present(gauge)
        former = [name for name in gauge.formerly if self._by_id.get(name, gauge) is gauge]
        if self._quick:
            return [*former, gauge.id]
        listed = gauge.id in self._by_id
        own = {
            name: row["t"]
            for name, row in self.last_rows.items()
            if name in (gauge.id, *former)
            or (listed and name not in self._by_id and row["serial"] == gauge.serial)
        }
        return sorted(own, key=lambda name: (name == gauge.id, own[name]))

    def out_of_service(self) -> list[Gauge]:
        """Returns the retired and deleted gauges, and one for each id that no gauge claims."""
        claimed = {name for gauge in self.gauges for name in self.ids(gauge)}
        strays = [
            Gauge.model_construct(id=name, serial=row["serial"], sensitivity=row["sensitivity"])
            for name, row in self.last_rows.items()
            if name not in claimed
        ]
        return [gauge for gauge in self.gauges if gauge.id not in self._setups.site.nodes] + strays

    def named(self, site: Site, gauge_id: str) -> Gauge:
        """As `Site.gauge`, but it may also be out of service."""
        others = [] if gauge_id in site.senders else self.out_of_service()
        return next((gauge for gauge in others if gauge.id == gauge_id), None) or site.gauge(
            gauge_id
        )

    def newest(self, gauge: Gauge) -> Row | None:
        """Returns its newest record that is not dated in the future."""
        names = self.ids(gauge)
        latest = newest_records(self._store, names)
        rows = [latest[name] for name in names if name in latest]
        return max(rows, key=lambda row: row["t"], default=None)

    def arrays(
        self, node: str, start: int | None, end: int | None, fields: Sequence[str] | None = None
    ) -> Iterator[Columns]:
        """Yields the records of one id in order of time, a bounded number at a time."""
        return self._store.arrays(schema.GAUGE, {"node": node}, start, end, fields)

    def nothing_stored(self, gauge: Gauge) -> InputError:
        """Returns the error for a span without records, with what the store does hold."""
        remedy = "Is the bridge running?"
        if last := self.newest(gauge):
            other = f", and has serial number {last['serial']}" * (last["serial"] != gauge.serial)
            remedy = f"Its newest is from {instants.iso(last['t'])}{other}."
        elif self.ids(gauge):
            remedy = "Its records are all dated in the future. Check the clocks."
        return InputError(
            f"The store holds no record from {gauge.id} (serial number {gauge.serial}) in that "
            f"span. {remedy}"
        )

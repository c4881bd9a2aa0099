"""The one route from stored records to results. `docs/results.md` describes it for users.

    records -> set-up at that time -> site's weather -+-> checks -> correction -> results
                                                      +-> inputs, for `fit` and `drift`

A row's result depends on the rows around it, and never on the span that was asked for.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from fluxgauge_protocol import correction
from fluxgauge_protocol.fields import MAX_TIME

from .. import instants
from ..calibration.health import sensors
from ..calibration.health.cooling import MEMORY_MS
from ..errors import InputError
from ..site.node_sections import Gauge
from ..site.setups.filing import open_setups
from ..site.site_file import Site
from ..store.base import Columns, Store
from . import results
from .columns import in_order, joined, taken, whole
from .records import Records, no_rows
from .treatments import Treatment, Treatments
from .weather import StoredWeather

MOST_RECORDS = 2_000_000  # of one gauge, in what is read whole

# Read on each side of a span, for the checks and the water's rate. More is read if they need it.
_BEFORE_MS = MEMORY_MS + 60_000
_AFTER_MS = 120_000
_GROWTH = 4
_AS_STORED = ("flux", "flux_u", "flags", "rev", "model", "serial", "sensitivity")
READ = (
    *("t", "period_ms", "flux", "flux_u", "flags", "checks", "rev", "serial", "sensitivity"),
    *("gauge_flux", "own_reference"),
    *(results.RECORDED + name for name in ("flux", "flux_u", "flags")),
)

Span = tuple[int, int]  # start < t <= end, in Unix milliseconds


def _within(times: np.ndarray, start: int, end: int) -> slice:
    return slice(*np.searchsorted(times, [start, end], "right").tolist())


def _identities(rows: Columns, prefix: str = "") -> Iterator[tuple[int, ...]]:
    return zip(*(rows[prefix + name].tolist() for name in ("t", "boot", "seq")), strict=True)


class Chain:
    """Reads a site's results. It keeps what it has read, so make a new one for each task.

    Args:
        site: The site.
        store: Its open store.
        as_recorded: Give each flux as it was stored, and ignore what `setup` and `recompute` said.
        quick: Do not search the store for ids that the site's history does not know.
    """

    def __init__(
        self, site: Site, store: Store, *, as_recorded: bool = False, quick: bool = False
    ) -> None:
        setups = open_setups(site)
        self.store, self.as_recorded = store, as_recorded
        self.setups = setups.as_recorded() if as_recorded else setups
        self.records = Records(self.setups, store, quick=quick)
        self.weather = StoredWeather(self.setups.site, store, quick=quick)
        self._treatments = Treatments(self.setups)
        self._last_read: dict[str, tuple[Span, Columns]] = {}

    def _stored(self, node: str, start: int, end: int) -> list[Columns]:
        return list(self.records.arrays(node, start, end))

    def _results(
        self, gauge: Gauge, node: str, stored: Columns, wanted: slice, read: Span
    ) -> Columns:
        """Returns the results of the `wanted` rows, after reading as much as their checks need.

        `stored` are all the node's rows in the span `read`.
        """
        times = stored["t"][wanted]
        needs_earlier = read[0] > times[0] - _BEFORE_MS
        needs_later = read[1] < times[-1] + _AFTER_MS
        reach = _BEFORE_MS
        while True:
            if needs_earlier:
                parts = self._stored(node, read[0] - reach, read[0])
                more = sum(len(part["t"]) for part in parts)
                stored, read = joined([*parts, stored]), (read[0] - reach, read[1])
                wanted = slice(wanted.start + more, wanted.stop + more)
            if needs_later:
                stored = joined([stored, *self._stored(node, read[1], read[1] + reach)])
                read = read[0], read[1] + reach
            inputs = results.with_weather(stored, self.weather)
            treatments = list(self._treatments.of(gauge, node, stored))
            lacks = [
                sensors.lacks_context(*results.as_checked(stored, inputs, how), wanted, read)
                for how, mask in treatments
                if mask[wanted].any()
            ]
            needs_earlier = any(earlier for earlier, _ in lacks)
            needs_later = any(later for _, later in lacks) and read[1] < instants.now()
            if not (needs_earlier or needs_later):
                return results.results(stored, inputs, treatments, wanted)
            reach *= _GROWTH

    def of_node(
        self, gauge: Gauge, node: str, start: int | None, end: int | None
    ) -> Iterator[Columns]:
        """As `results`, for the records that are stored under one of the gauge's ids."""
        gauge = self.records.present(gauge)
        low = -1 if start is None else start - _BEFORE_MS
        high = MAX_TIME if end is None else end + _AFTER_MS
        # An empty part follows the last one, which thus holds all that there is up to `high`.
        parts = itertools.chain(self.records.arrays(node, low, high), [{}])
        for stored, following in itertools.pairwise(parts):
            times = stored["t"]
            read = low, int(times[-1]) if following else high
            wanted = _within(
                times, -1 if start is None else start, MAX_TIME if end is None else end
            )
            if wanted.start < wanted.stop:
                found = self._results(gauge, node, stored, wanted, read)
                if self.as_recorded:
                    found |= {name: found[results.RECORDED + name] for name in _AS_STORED}
                    found["flags"] = whole(found["flags"])
                yield found
            low = read[1]

    def _first_copies(self, rows: Columns, earlier_ids: list[str], prefix: str = "") -> Columns:
        """Without the records that a renamed node had already sent under an earlier id."""
        span = int(rows["t"][0]) - 1, int(rows["t"][-1])
        held = (part for node in earlier_ids for part in self._stored(node, *span))
        if sent := {identity for part in held for identity in _identities(part)}:
            return taken(rows, np.array([one not in sent for one in _identities(rows, prefix)]))
        return rows

    def results(self, gauge: Gauge, start: int | None, end: int | None) -> Iterator[Columns]:
        """Yields the results with start < t <= end, a bounded number at a time.

        `results.results` lists the columns. Rows whose clock was not set are among them.
        """
        ids = self.records.ids(gauge)
        for at, node in enumerate(ids):
            for rows in self.of_node(gauge, node, start, end):
                if len((rows := self._first_copies(rows, ids[:at], results.RECORDED))["t"]):
                    yield rows

    def read(self, gauge: Gauge, start: int, end: int) -> Columns:
        """Returns the span's results whose time is known, whole and in order of time.

        It has the columns in `READ`. A span within the gauge's last one costs no second reading.

        Raises:
            InputError: There are more than `MOST_RECORDS`.
        """
        (low, high), kept = self._last_read.get(gauge.id, ((0, -1), {}))
        if low <= start <= end <= high:
            return taken(kept, _within(kept["t"], start, end))
        parts, count = [], 0
        for rows in self.results(gauge, start, end):
            if (count := count + len(rows["t"])) > MOST_RECORDS:
                raise InputError(
                    f"{gauge.id} has over {MOST_RECORDS:,} records in that span. Shorten it."
                )
            parts.append(taken({name: rows[name] for name in READ}, rows["timed"]))
        found = in_order(joined(parts)) if parts else self._no_results()
        self._last_read[gauge.id] = (start, end), found
        return found

    def _no_results(self) -> Columns:
        nothing = no_rows()
        unknown = Treatment("", 1.0, 0, correction.FACTORY, False, 0, True, None)
        inputs = results.with_weather(nothing, self.weather)
        rows = results.results(nothing, inputs, [(unknown, np.zeros(0, bool))], slice(0, 0))
        return {name: rows[name] for name in READ}

    def inputs(
        self, gauge: Gauge, start: int | None, end: int | None, sensitivity: float
    ) -> Iterator[Columns]:
        """Yields the inputs of Eq. 9, with the `serial` number that counts for each row.

        They are not checked or corrected, since `fit` and `drift` bring their own calibration.
        `gauge_flux` is by the factory constant `sensitivity` [W/m² per mV].
        """
        gauge = self.records.present(gauge)
        ids = self.records.ids(gauge)
        for at, node in enumerate(ids):
            for stored in self.records.arrays(node, start, end):
                if len((stored := self._first_copies(stored, ids[:at]))["t"]):
                    serial = stored["serial"].copy()
                    for how, mask in self._treatments.of(gauge, node, stored):
                        serial[mask] = how.serial
                    flux = results.gauge_flux(stored, sensitivity)
                    yield results.with_weather(stored, self.weather) | {
                        "gauge_flux": flux,
                        "serial": serial,
                    }

    def preview(self, gauge: Gauge, stored: Columns, count: int) -> Columns:
        """Returns the results of the last `count` of these rows, which need not be stored yet."""
        inputs = results.with_weather(stored, self.weather)
        treatments = list(self._treatments.of(self.records.present(gauge), gauge.id, stored))
        total = len(stored["t"])
        return results.results(stored, inputs, treatments, slice(total - count, total))

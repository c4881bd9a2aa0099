"""Keeps the series that follow from the records in step with them.

They are worked out from the store and not from the messages, so late records count, and every
bridge comes to the same rows.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import instants
from ..site.node_sections import Gauge
from ..site.site_file import Site
from ..store import schema
from ..store.base import Row, Store
from ..store.schema import Table

Span = tuple[int, int]  # start < t <= end
Spans = dict[str, Span]  # by node
Points = list[Sequence[Any]]  # rows of a table's columns
Inputs = dict[tuple[Table, str], Points]  # by table and node
Floats = NDArray[np.float64]

_HOUR_MS = 3_600_000
_LAST_RECORD_MS = 15_000  # after which a healthy node has sent all records of a minute
_MOST_HOURS = 100_000  # bounds the memory that a node with a wild clock can take


def weather_nodes(site: Site) -> list[str]:
    """The site's own comes first."""
    return [*([site.weather.id] if site.weather else []), schema.EXTERNAL, schema.IMPORTED]


def read_points(store: Store, table: Table, node: str, span: Span) -> Points:
    return [row for rows in store.chunks(table, {"node": node}, *span) for row in rows]


def read_records(store: Store, gauge: Gauge, node: str, span: Span) -> Points:
    """Without those that bear an earlier gauge's serial number, and came after it was swapped."""
    points, ended = read_points(store, schema.GAUGE, node, span), gauge.taken_off()
    t, serial = map(schema.GAUGE.columns.index, ("t", "serial"))
    return [p for p in points if p[t] <= ended.get(p[serial], p[t])] if ended else points


def columns(table: Table, points: Points) -> dict[str, Floats]:
    """The time and the numeric fields of at least one row, with NaN for no value."""
    cells = dict(zip(table.columns, zip(*points, strict=True), strict=True))
    names = ["t", *(name for name, kind in table.fields.items() if kind is not str)]
    return {name: np.array(cells[name], float) for name in names}


def cover(spans: Iterable[Span], step: int) -> Span:
    """The whole steps that hold all these spans."""
    starts, ends = zip(*spans, strict=True)
    return min(starts) // step * step, -(-max(ends) // step) * step


class Derivation(ABC):
    @abstractmethod
    def affected(self, touched: Spans) -> Iterator[Spans]:
        """What must be worked out again after new records in these spans, in small pieces."""

    @abstractmethod
    def inputs(self, store: Store, piece: Spans) -> Inputs: ...

    @abstractmethod
    def rows(self, inputs: Inputs) -> dict[Table, list[Row]]: ...


class Follower:
    """With `contested`, another bridge may be working on the same rows."""

    def __init__(self, derivation: Derivation, store: Store, *, contested: bool) -> None:
        self._derivation = derivation
        self._store = store
        self._contested = contested
        self._lock = threading.Lock()
        self._hours: dict[int, Spans] = {}

    def touch(self, node: str, times: Sequence[int]) -> None:
        """Notes that the node has new records at these times."""
        first, last = min(times), max(times)
        together = (first - 1) // _HOUR_MS == (last - 1) // _HOUR_MS
        with self._lock:
            for span in [(first - 1, last)] if together else [(t - 1, t) for t in times]:
                self._add(node, span)

    def _add(self, node: str, span: Span) -> None:
        hour = span[0] // _HOUR_MS
        if hour in self._hours or len(self._hours) < _MOST_HOURS:
            spans = self._hours.setdefault(hour, {})
            spans[node] = cover((span, spans.get(node, span)), 1)

    @property
    def crowded(self) -> bool:
        return len(self._hours) > _MOST_HOURS // 4

    @property
    def behind_since(self) -> int | None:
        with self._lock:
            return min(self._hours) * _HOUR_MS if self._hours else None

    def catch_up(self, source: Store | None = None) -> Iterator[None]:
        """Works off what was touched, newest first. Yields after each piece.

        `source` holds the same records as the store, and is quicker to read.
        """
        with self._lock:
            hours = sorted(self._hours, reverse=True)
        for hour in hours:
            with self._lock:
                touched = self._hours.pop(hour)
            try:
                for piece in self._derivation.affected(touched):
                    self._derive(source or self._store, piece)
                    yield
            except BaseException:
                with self._lock:
                    for node, span in touched.items():
                        self._add(node, span)
                raise

    def _derive(self, source: Store, piece: Spans) -> None:
        inputs = self._derivation.inputs(source, piece)
        for table, rows in self._derivation.rows(inputs).items():
            if table is schema.SUMMARY and not self._store.replaces_rows:
                # Such a store may keep the first of two writes, so a minute waits until it is
                # whole.
                whole = instants.now() - _LAST_RECORD_MS
                for row in (row for row in rows if row["t"] > whole):
                    self.touch(row["node"], [int(row["t"])])
                rows = [row for row in rows if row["t"] <= whole]
            if rows:
                self._store.write(table, rows)
        if not self._contested:
            return
        # This write may have replaced another bridge's, which knew of a record that came meanwhile.
        for (table, node), points in self._derivation.inputs(source, piece).items():
            if points != (known := inputs.get((table, node), [])):
                at = table.columns.index("t")
                if fresh := set(map(tuple, points)) - set(map(tuple, known)):
                    self.touch(node, [point[at] for point in fresh])

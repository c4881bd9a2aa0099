"""Keeps the series that follow from the records in step with them.

They are worked out from the store and not from the messages, so late records count, and every
bridge comes to the same rows.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence

import numpy as np

from .. import instants
from ..instants import HOUR_MS
from ..measurement.chain import Chain
from ..site.site_file import Site
from ..store import schema
from ..store.base import Columns, Row, Store
from ..store.schema import Table

Span = tuple[int, int]  # start < t <= end
Spans = dict[str, Span]  # by node
Inputs = dict[str, Columns]  # by node

_LAST_RECORD_MS = 15_000  # after which a healthy node has sent all records of a minute
_RECORDS_A_CELL = 360  # of one gauge, which are worked on together
_MOST_CELLS = 100_000  # bounds the memory that a node with a wild clock can take


def weather_nodes(site: Site) -> list[str]:
    own = [site.weather.id] if site.weather else []
    return [*own, schema.EXTERNAL, schema.IMPORTED, schema.SUN]


def cover(spans: Iterable[Span], step: int) -> Span:
    """The whole steps that hold all these spans."""
    starts, ends = zip(*spans, strict=True)
    return min(starts) // step * step, -(-max(ends) // step) * step


class Derivation(ABC):
    def __init__(self, site: Site) -> None:
        self.site = site

    @abstractmethod
    def affected(self, touched: Spans) -> Iterator[Spans]:
        """Yields what must be worked out again after records in these spans, in small pieces."""

    @abstractmethod
    def inputs(self, chain: Chain, piece: Spans) -> Inputs:
        """Returns all that the piece's rows follow from, as numbers."""

    @abstractmethod
    def rows(self, chain: Chain, piece: Spans, inputs: Inputs) -> dict[Table, list[Row]]: ...

    @abstractmethod
    def outdated(self, chain: Chain, piece: Spans, inputs: Inputs) -> Spans:
        """Returns the earlier spans whose rows this piece shows to be out of date."""


def _same(one: Inputs, other: Inputs) -> bool:
    return one.keys() == other.keys() and all(
        np.array_equal(values, other[node][name], equal_nan=True)
        for node, columns in one.items()
        for name, values in columns.items()
    )


class Follower:
    """Works off what was touched, in cells of an hour, or up to a day where records are slow.

    With `contested`, another bridge may be working on the same rows.
    """

    def __init__(self, derivation: Derivation, store: Store, *, contested: bool) -> None:
        self._derivation = derivation
        self._store = store
        self._contested = contested
        self._lock = threading.Lock()
        record_ms = derivation.site.sampling.milliseconds()["record_ms"]
        self._cell_ms = HOUR_MS * min(max(_RECORDS_A_CELL * record_ms // HOUR_MS, 1), 24)
        self._cells: dict[int, Spans] = {}

    def touch(self, node: str, times: Sequence[int]) -> None:
        """Notes that the node has new records at these times."""
        first, last = min(times), max(times)
        together = (first - 1) // self._cell_ms == (last - 1) // self._cell_ms
        with self._lock:
            for span in [(first - 1, last)] if together else [(t - 1, t) for t in times]:
                self._add(node, span)

    def _add(self, node: str, span: Span) -> None:
        cell = span[0] // self._cell_ms
        if cell in self._cells or len(self._cells) < _MOST_CELLS:
            spans = self._cells.setdefault(cell, {})
            spans[node] = cover((span, spans.get(node, span)), 1)

    @property
    def crowded(self) -> bool:
        return len(self._cells) > _MOST_CELLS // 4

    @property
    def behind_since(self) -> int | None:
        with self._lock:
            return min(self._cells) * self._cell_ms if self._cells else None

    def catch_up(self, source: Store | None = None) -> Iterator[None]:
        """Works off what was touched, newest first. Yields after each piece.

        `source` holds the same records as the store, and is quicker to read.
        """
        again = True
        while again:
            again = yield from self._round(source or self._store)

    def _round(self, source: Store) -> Generator[None, None, bool]:
        """Returns whether it found earlier rows to be out of date."""
        with self._lock:
            cells, again = sorted(self._cells, reverse=True), False
        for cell in cells:
            with self._lock:
                touched = self._cells.pop(cell)
            try:
                for piece in self._derivation.affected(touched):
                    again |= self._derive(source, piece)
                    yield
            except BaseException:
                with self._lock:
                    for node, span in touched.items():
                        self._add(node, span)
                raise
        return again

    def _derive(self, source: Store, piece: Spans) -> bool:
        derivation = self._derivation
        chain = Chain(derivation.site, source, quick=True)
        inputs = derivation.inputs(chain, piece)
        for table, rows in derivation.rows(chain, piece, inputs).items():
            if table is schema.SUMMARY and not self._store.replaces_rows:
                # Such a store may keep the first of two writes, so a minute waits until it is
                # whole.
                whole = instants.now() - _LAST_RECORD_MS
                for row in (row for row in rows if row["t"] > whole):
                    self.touch(row["node"], [int(row["t"])])
                rows = [row for row in rows if row["t"] <= whole]
            if rows:
                self._store.write(table, rows)
        # This write may have replaced another bridge's, which knew of a record that came meanwhile.
        if self._contested:
            now = derivation.inputs(Chain(derivation.site, source, quick=True), piece)
            if not _same(inputs, now):
                self._touch_spans(piece)
        can_renew = source is self._store and self._store.replaces_rows
        self._touch_spans(
            outdated := derivation.outdated(chain, piece, inputs) if can_renew else {}
        )
        return bool(outdated)

    def _touch_spans(self, spans: Spans) -> None:
        with self._lock:
            for node, (start, end) in spans.items():
                for cell in range(start // self._cell_ms * self._cell_ms, end, self._cell_ms):
                    self._add(node, (max(start, cell), min(end, cell + self._cell_ms)))

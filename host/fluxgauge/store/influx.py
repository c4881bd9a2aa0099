"""The store at a plant: InfluxDB 1, 2 or 3."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import Any

from fluxgauge_protocol.fields import MAX_TIME

from .. import instants
from ..errors import StoreError
from . import influx_database, line_protocol, schema
from .base import Extremes, Row, Store, Tags
from .influx_server import InfluxAccess, InfluxServer
from .influx_writer import InfluxWriter
from .line_protocol import ABSENT, NS_PER_MS
from .schema import Table

_FORMAT_NAME = "fluxgauge"
_CHUNK_ROWS = 10_000
_BATCH_LINES = 1_250
_MOST_STEPS_BACK = 10  # from a newest point that is still being written, to a whole one
_END_NS = (MAX_TIME + 1) * NS_PER_MS
_NARROWEST_NS = 60_000 * NS_PER_MS

Series = list[dict[str, Any]]


class _TooWideError(Exception):
    """Version 3 Core will not open the files of more than a few days for one query."""


def _after(start: int | None) -> int:
    return 0 if start is None else min(max(0, start + 1) * NS_PER_MS, _END_NS)


def _matching(table: Table, tags: Tags) -> str:
    escapes = {ord("\\"): "\\\\", ord("'"): "\\'", ord("\n"): "\\n"}
    return "".join(f"\"{tag}\" = '{tags[tag].translate(escapes)}' AND " for tag in table.tags)


class InfluxStore(Store):
    """It connects when it is first used, and makes the database with the first write."""

    def __init__(self, access: InfluxAccess) -> None:
        self.server = InfluxServer(access)
        self._writer = InfluxWriter(self.server)
        self._lock = threading.Lock()
        self._marked = False

    def write(self, table: Table, rows: Sequence[Row]) -> dict[int, str]:
        try:
            if not self._marked:
                self._mark()
            return self._write(table, rows)
        except StoreError:
            self._marked = False  # the server may come back with other contents
            raise

    def _mark(self) -> None:
        """Makes the database and notes the schema's version, unless a later one is noted there."""
        with self._lock:
            influx_database.create(self.server)
            mark = self.everyone(schema.FORMAT).get(_FORMAT_NAME)
            if mark and mark["version"] > schema.VERSION:
                name = self.server.access.database
                raise self.server.error(f"a newer fluxgauge wrote {name}. Upgrade to write to it.")
            if not mark or mark["version"] < schema.VERSION:
                row = {"name": _FORMAT_NAME, "t": instants.now(), "version": schema.VERSION}
                self._write(schema.FORMAT, [row])
            self._marked = True

    def _write(self, table: Table, rows: Sequence[Row]) -> dict[int, str]:
        def send(first: int) -> dict[int, str]:
            places, lines, refused = [], [], {}
            for at, row in enumerate(rows[first : first + _BATCH_LINES], first):
                try:
                    lines.append(line_protocol.line(table, row))
                    places.append(at)
                except ValueError as error:
                    refused[at] = str(error)
            if lines:
                refused |= {places[at]: why for at, why in self._writer.write(lines).items()}
            return refused

        if len(rows) <= _BATCH_LINES:
            return send(0)
        # One batch is made while the server works on another.
        with ThreadPoolExecutor(2) as threads:
            each = threads.map(send, range(0, len(rows), _BATCH_LINES))
            return {at: why for refused in each for at, why in refused.items()}

    def _query(self, head: str, low: int, high: int, tail: str) -> Series:
        statement = f"{head}time >= {low} AND time < {high} {tail}"
        ask = partial(
            self.server.get, "/query", db=self.server.access.database, epoch="ns", q=statement
        )
        answer = ask()
        try:
            return self.server.series(answer)
        except StoreError:
            complaint = answer.complaint.lower()
            if "file limit" in complaint and high - low > _NARROWEST_NS:
                raise _TooWideError from None
            if "not found" not in complaint:
                raise
        if not influx_database.exists(self.server):
            return []
        # Another process may have made it in the meantime. If it still cannot be found, as a bucket
        # with no mapping, that is a fault.
        return self.server.series(ask())

    def _windows(self, head: str, tail: str, low: int = 0, high: int = _END_NS) -> Iterator[Series]:
        """The answers for windows that cover the span, oldest first and as wide as are allowed."""
        try:
            found = self._query(head, low, high, tail)
        except _TooWideError:
            yield from self._windows(head, tail, low, (low + high) // 2)
            yield from self._windows(head, tail, (low + high) // 2, high)
        else:
            yield found

    def chunks(
        self, table: Table, tags: Tags, start: int | None, end: int | None
    ) -> Iterator[Sequence[Sequence[Any]]]:
        head = f'SELECT {line_protocol.selection(table)} FROM "{table.name}" WHERE '
        head += _matching(table, tags)
        low = _after(start)
        high = _END_NS if end is None else min((end + 1) * NS_PER_MS, _END_NS)
        named = [tags[tag] for tag in table.tags]
        while low < high:
            for found in self._windows(head, f"LIMIT {_CHUNK_ROWS}", low, high):
                # From 3.7 on, LIMIT counts each column's values, so only the first rows are whole.
                if points := found and found[0].get("values", [])[:_CHUNK_ROWS]:
                    whole = [point for point in points if line_protocol.is_whole(table, point)]
                    if whole:
                        yield [named + line_protocol.values(table, point) for point in whole]
                    if len(points) == _CHUNK_ROWS or found[0].get("partial"):
                        low = points[-1][0] + 1
                        break
            else:
                return

    def newest_in(self, table: Table, start: int | None, end: int) -> dict[str, Row]:
        head = f'SELECT {line_protocol.selection(table)} FROM "{table.name}" WHERE '
        groups = ", ".join(f'"{tag}"' for tag in table.tags)
        newest: dict[str, Row] = {}
        tail = f"GROUP BY {groups} ORDER BY time DESC LIMIT 1"
        before = _after(end)
        for _ in range(_MOST_STEPS_BACK):
            being_written = []
            for series in chain.from_iterable(self._windows(head, tail, _after(start), before)):
                if not line_protocol.is_whole(table, point := series["values"][0]):
                    being_written.append(point[0])
                    continue
                time, *fields = line_protocol.values(table, point)
                row = series["tags"] | {"t": time} | dict(zip(table.fields, fields, strict=True))
                key = row[table.tags[0]]
                if key not in newest or time >= newest[key]["t"]:
                    newest[key] = row
            if not being_written:
                break
            before = min(being_written)
        return dict(sorted(newest.items()))

    def extremes(self, node: str, start: int, steps: int, step_ms: int) -> list[Extremes]:
        head = (
            f'SELECT min("flux"), max("flux"), max("period_ms") FROM "{schema.GAUGE.name}" WHERE '
        )
        head += _matching(schema.GAUGE, {"node": node})
        # Its steps hold their start, and ours their end.
        tail = f"GROUP BY time({step_ms}ms, 1ms) fill(none)"
        windows = self._windows(head, tail, _after(start), _after(start + steps * step_ms))
        return [
            (time // NS_PER_MS - 1 + step_ms, float(low), float(high), int(period or 0))
            for found in windows
            for time, low, high, period in (found[0].get("values", ()) if found else ())
            if low is not None
        ]

    @property
    def replaces_rows(self) -> bool:
        return self.server.release[0] < 3

    def delete(self, table: Table, tags: Tags, start: int, end: int) -> None:
        if self.server.release[0] >= 3:
            raise self.server.error("version 3 cannot delete single rows.")
        span = f"time >= {_after(start)} AND time < {_after(end)}"
        statement = f'DELETE FROM "{table.name}" WHERE {_matching(table, tags)}{span}'
        self.server.series(
            self.server.post("/query", b"", db=self.server.access.database, q=statement)
        )

    def limits_queries(self, days: int) -> bool:
        """Whether the server refuses to read so many days of records in one query."""
        head = f'SELECT count("{ABSENT}") FROM "{schema.GAUGE.name}" WHERE '
        try:
            self._query(head, _after(instants.now() - days * instants.DAY_MS), _END_NS, "")
        except _TooWideError:
            return True
        return False

    def count(self, table: Table, tags: Tags) -> int:
        head = f'SELECT count("{ABSENT}") FROM "{table.name}" WHERE {_matching(table, tags)}'
        return sum(found[0]["values"][0][1] for found in self._windows(head, "") if found)

    def close(self) -> None:
        self._writer.close()
        self.server.close()

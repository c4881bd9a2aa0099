"""Collects a table's rows into columns, and counts the rows that it cannot take."""

import numpy as np
import pyarrow as pa

from . import cells
from .header import Header, Row, trimmed
from .table import Column, Table


class Body:
    def __init__(self, source: str, format_name: str, header: Header, place: str = "line") -> None:
        self._header = header
        self._repeats = {tuple(row) for row in header.rows if row}
        self._pieces: list[list[pa.Array]] = [[] for _ in header.names]
        self._lines = [np.empty(0, np.int32)]
        self._dropped: dict[str, list[int]] = {}  # the count, and the first line
        columns = [Column(n, u, None) for n, u in zip(header.names, header.units, strict=True)]
        self._table = Table(source, header.format or format_name, columns, self._lines[0], place)

    def add_parsed(self, parsed: pa.Table, first_line: int) -> None:
        """Adds rows that are known to be clean, one from each line."""
        for pieces, column in zip(self._pieces, parsed.columns, strict=False):
            pieces.extend(column.chunks)
        self._lines.append(np.arange(first_line, first_line + len(parsed), dtype=np.int32))

    def add_rows(self, rows: list[tuple[int, Row]], shortest: int) -> None:
        """Adds numbered rows of text. One with fewer than `shortest` cells was cut short."""
        width = len(self._pieces)
        kept = []
        for line, row in rows:
            if reason := self._fault(row, shortest):
                self._dropped.setdefault(reason, [0, line])[0] += 1
            else:
                kept.append((line, row + [""] * (width - len(row))))
        self._lines.append(np.array([line for line, _ in kept], np.int32))
        for at, is_number in enumerate(self._header.is_number):
            texts = [(line, row[at]) for line, row in kept]
            if is_number:
                self._pieces[at].append(self._numbers(self._table.columns[at], texts))
            else:
                self._pieces[at].append(pa.array([cells.tidy(t) for _, t in texts], pa.string()))

    def _fault(self, row: Row, shortest: int) -> str | None:
        filled = trimmed(row)
        if not filled:
            return "empty"
        if tuple(filled) in self._repeats or filled[0] in ("TOA5", "TOACI1"):
            return "repeated header"
        if len(row) < shortest:
            return "cut short"
        return "more cells than the header" if len(filled) > len(self._pieces) else None

    def _numbers(self, column: Column, texts: list[tuple[int, str]]) -> pa.Array:
        known = {text: cells.number(text, self._header.decimal) for text in {t for _, t in texts}}
        bad = [(line, text) for line, text in texts if known[text] is None]
        if bad and not column.unreadable:
            column.first_unreadable = f'"{bad[0][1][:40]}" at {self._table.place} {bad[0][0]}'
        column.unreadable += len(bad)
        return pa.array([known[text] for _, text in texts], pa.float64())

    def finish(self) -> Table:
        table = self._table
        table.lines = np.concatenate(self._lines)
        for column, is_number in zip(table.columns, self._header.is_number, strict=True):
            joined = pa.chunked_array(
                self._pieces.pop(0), pa.float64() if is_number else pa.string()
            )
            column.values = cells.without_marks(joined.to_numpy()) if is_number else joined
        for reason, (count, line) in self._dropped.items():
            if reason in ("empty", "repeated header"):
                table.dropped[reason] += count  # no data was in them, so they need no warning
            else:
                table.note_dropped(reason, count, line)
        return table

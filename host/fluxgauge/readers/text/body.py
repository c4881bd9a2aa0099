"""Collects a table's rows into columns, and counts the rows that it cannot take."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from .. import cells
from ..cells import Kind
from ..table import Column, Table
from ..times import stamps
from .header import WHITE_SPACE, Header, Row, holds_values, is_unit_row, signature, trimmed

CUT = "cut short"
_HARMLESS = ("empty", "repeated header")  # no data was in them, so they need no warning
_RAGGED_ROWS = 3


class MixedTimesError(Exception):
    """A column that began with plain ISO times goes on in a way that needs all of it as text."""


def numbers(column: Column, texts: list[tuple[int, str]], decimal: str, place: str) -> np.ndarray:
    """The values of numbered cells. Those that are not numbers are counted in `column`."""
    known = {text: cells.number(text, decimal) for text in {text for _, text in texts}}
    other = ",."[decimal == ","]
    # A cell typed by hand may have the other mark. Then "1,234" beside it cannot be trusted.
    typed = {text: cells.number(text, other) for text, value in known.items() if value is None}
    if any(value is not None for value in typed.values()):
        known |= typed | {t: None for t in known if other in t and cells.is_ambiguous(t)}
    bad = [(line, text) for line, text in texts if known[text] is None]
    if bad and not column.unreadable:
        column.first_unreadable = f'"{bad[0][1][:40]}" at {place} {bad[0][0]}'
    column.unreadable += len(bad)
    return np.array([known[text] for _, text in texts], float)


def from_text(name: str, unit: str, texts: pa.ChunkedArray, place: str) -> Column:
    """A column of a binary file that is typed as text, but may hold numbers."""
    column = Column(name, unit, texts.fill_null(""))
    sample = column.values.take(np.arange(0, len(texts), 1 + len(texts) // 300)).to_pylist()
    if cells.mostly_numbers(sample):
        numbered = list(enumerate(column.values.to_pylist(), 1))
        column.values = numbers(column, numbered, cells.decimal_marks([sample])[0], place)
        cells.blank_marks(column.values)
    return column


def _plain_times(texts: list[str]) -> np.ndarray:
    found = stamps.parse(pa.chunked_array([texts], pa.string()))
    if found.day_first is not found.month_first or np.any(found.zoned):
        raise MixedTimesError
    return found.day_first


class Body:
    """Only the columns at the positions `used` are kept. The others read as missing."""

    def __init__(self, table: Table, header: Header, used: Collection[int]) -> None:
        self._table = table
        self._header = header
        self._width = min(header.width, len(header.names))
        self._repeats = {tuple(row) for row in header.rows if row}
        self._labels = {
            cell for row in header.rows for cell in row if cells.kind(cell) is Kind.TEXT
        }
        self._in_header = False
        # A bytearray grows in place, so that no column is ever held twice.
        self._stores: dict[int, Any] = {
            at: [] if header.kinds[at] is Kind.TEXT else bytearray() for at in used
        }
        self._lines = bytearray()
        self._dropped: dict[str, list[int]] = {}  # the count, and the first line
        self._uneven: dict[int, list[int]] = {}  # the lines of the rows of each odd length

    def _append(self, at: int, values: Any) -> None:
        if self._header.kinds[at] is Kind.TEXT:
            self._stores[at].append(pa.array(values, pa.string()))
        else:
            self._stores[at] += np.asarray(values).view(np.uint8).data

    def add_parsed(self, parsed: pa.Table, first_line: int) -> None:
        """Adds rows that are known to be clean, one from each line."""
        for at in self._stores:
            for chunk in parsed[str(at)].chunks:
                self._append(at, chunk)
        self._lines += np.arange(first_line, first_line + len(parsed), dtype=np.int32).data
        self._in_header = False

    def drop(self, reason: str, line: int) -> None:
        self._dropped.setdefault(reason, [0, line])[0] += 1

    def add_rows(self, rows: list[tuple[int, Row]]) -> None:
        """Adds numbered rows of text."""
        width = len(self._header.names)
        kept = []
        for line, row in rows:
            filled = trimmed(row)
            if reason := self._fault(line, row, filled):
                self.drop(reason, line)
                continue
            if len(row) < self._width or len(filled) > width:
                self._uneven.setdefault(len(row), []).append(line)
            kept.append((line, row + [""] * (width - len(row))))
        self._lines += np.array([line for line, _ in kept], np.int32).data
        for at in self._stores if kept else ():
            texts = [(line, row[at]) for line, row in kept]
            if self._header.kinds[at] is Kind.NUMBER:
                column, decimal = self._table.columns[at], self._header.decimals[at]
                self._append(at, numbers(column, texts, decimal, self._table.place))
                continue
            tidy = [cells.tidy(text) for _, text in texts]
            self._append(at, tidy if self._header.kinds[at] is Kind.TEXT else _plain_times(tidy))

    def _fault(self, line: int, row: Row, filled: Row) -> str | None:
        if not filled:
            return "empty"
        if tuple(filled) in self._repeats or signature(filled[:1]):
            self._in_header = True
            return "repeated header"
        if not holds_values(filled):
            renamed = len(self._labels.intersection(filled)) > 1
            if len(filled) > 1 and (renamed or (self._in_header and is_unit_row(filled))):
                raise InputError(
                    f"{self._table.source}, {self._table.place} {line}: a second header gives "
                    "other columns or units. Split the file there."
                )
            if all(cells.kind(cell) in (Kind.TEXT, Kind.EMPTY) for cell in filled):
                return CUT if len(row) < self._width and filled[0][:1].isdigit() else "only text"
        self._in_header = False
        # A time that ends a short line may itself be cut.
        ends_in_time = len(row) == 1 or self._header.kinds[len(row) - 1 :][:1] == [Kind.STAMP]
        return CUT if len(row) < self._width and ends_in_time else None

    def finish(self) -> Table:
        table = self._table
        table.lines = np.frombuffer(self._lines, np.int32)
        damaged = self._damaged_lines()
        rows = np.searchsorted(table.lines, damaged)
        for at, (column, kind) in enumerate(zip(table.columns, self._header.kinds, strict=True)):
            if at not in self._stores:
                column.values = np.broadcast_to(np.nan, len(table.lines))
            elif kind is Kind.TEXT:
                column.values = pa.chunked_array(self._stores[at], pa.string())
            elif kind is Kind.STAMP:
                column.values = np.frombuffer(self._stores[at], "datetime64[ms]")
            else:
                column.values = np.frombuffer(self._stores[at], float)
                column.values[rows] = np.nan
                cells.blank_marks(column.values)
        if damaged and damaged[-1] == table.lines[-1]:
            table.drop(table.lines == damaged.pop(), CUT)
        if damaged:
            what = "took no values from {rows} with too few or too many cells"
            table.note(what, len(damaged), damaged[0])
        for reason, (count, line) in self._dropped.items():
            if reason in _HARMLESS:
                table.dropped[reason] += count
            else:
                table.note_dropped(reason, count, line)
        return table

    def _damaged_lines(self) -> list[int]:
        """Lines whose cells may have slipped into other columns, or been cut in mid-number."""
        damaged = []
        for length, lines in self._uneven.items():
            omitted = self._header.kinds[length : self._width]
            # Spreadsheets leave out empty cells at a row's end, but not just now and then.
            usual = len(lines) >= _RAGGED_ROWS and (
                1 in np.diff(lines) or 100 * len(lines) > len(self._table.lines)
            )
            spaced = self._header.delimiter == WHITE_SPACE  # the gap could be anywhere
            ragged = omitted and (Kind.NUMBER not in omitted or (usual and not spaced))
            damaged += [] if ragged else lines
        return sorted(damaged)

"""LabVIEW's text files (.lvm), by National Instruments' specification of the format."""

import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ....errors import InputError
from ... import cells, limits
from ...table import Column, NoRowsError, Table
from ...text import blocks, header
from ...text.body import CUT
from ...text.header import Row
from ...units import usual_spelling
from ..base import Format, Request

_END = "***End_of_Header***"
_X = "X_Value"
_ABSOLUTE_X = 2.9e9  # from here on it counts the seconds since 1904, in UTC
_SECONDS_TO_1970 = 2_082_844_800


def _lines(path: Path) -> Iterator[str]:
    for block in map(blocks.clean, blocks.raw_blocks(path)):
        yield from re.findall(r".*\n|.+", block.decode())


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return cells.number(text)


class _Reader:
    """Takes the lines one by one. Each segment's header gives its own start and step."""

    def __init__(self, path: Path) -> None:
        self.table = Table(str(path), "LabVIEW", [], np.empty(0, np.int32))
        self._facts: dict[str, Row] = {}
        self._places: list[int] = []
        self._values, self._times, self._lines = array("d"), array("d"), array("i")
        self._start: float | None = None  # of the segment, once it has a row
        self._first_x = self._step = self._count = 0.0

    def _fact(self, name: str) -> str:
        return next(iter(self._facts.get(name, ())), "")

    def _take_names(self, line: int, row: Row) -> None:
        self._places = [at for at, name in enumerate(row) if name not in (_X, "Comment", "")]
        stated = map(usual_spelling, self._facts.get("Y_Unit_Label", ()))
        units = ["", *stated, *[""] * len(row)]
        labels = header.labels(*([given[at] for at in self._places] for given in (row, units)))
        found = list(zip(*labels, strict=True))
        if self.table.columns and found != [(c.name, c.unit) for c in self.table.columns]:
            raise InputError(
                f"{self.table.source}, line {line}: a second header gives other columns or units. "
                "Split the file there."
            )
        self.table.columns = self.table.columns or [Column(n, u, None) for n, u in found]

    def _begin(self, line: int, x: float) -> float:
        self._first_x, self._step, self._count = x, _number(self._fact("Delta_X")) or math.nan, 0
        counts = self._facts.get("Samples", [])
        steps = zip(self._facts.get("Delta_X", []), [*counts, *["1"] * 2000], strict=False)
        if len({_number(step) for step, count in steps if step and count != "0"}) > 1:
            raise InputError(
                f"{self.table.source}, line {line}: its channels have different steps of time. "
                "Save each rate to a file of its own."
            )
        if x > _ABSOLUTE_X:
            self.table.utc = True
            return 1000 * (x - _SECONDS_TO_1970)
        written = f"{self._fact('Date')} {self._fact('Time').replace(',', '.')[:18]}"
        start = pd.to_datetime(written, format="ISO8601", errors="coerce")
        return math.nan if pd.isna(start) else start.value / 1e6

    def _take_values(self, line: int, row: Row) -> None:
        x = _number(row[0]) or 0.0
        if self._start is None:
            self._start = self._begin(line, x)
        if self._fact("X_Columns") == "No":
            self._times.append(self._start + 1000 * self._count * (self._count and self._step))
        else:
            self._times.append(self._start + 1000 * (x - self._first_x))
        self._count += 1
        for column, at in zip(self.table.columns, self._places, strict=True):
            if (value := _number(row[at] if at < len(row) else "")) is None:
                column.first_unreadable = (
                    column.first_unreadable or f'"{row[at][:40]}" at line {line}'
                )
                column.unreadable += 1
            self._values.append(math.nan if value is None else value)
        self._lines.append(line)
        limits.check_shape(self.table.source, len(self._lines), len(self._places))

    def take(self, line: int, row: Row) -> None:
        if row[0] == _X:
            self._take_names(line, row)
        elif row[0] == _END:
            self._start = None
        elif _number(row[0]) is None:
            self._facts[row[0]] = row[1:]
        elif self._places:
            self._take_values(line, row)

    def finish(self) -> Table:
        table = self.table
        if not self._lines:
            raise NoRowsError(
                f"{table.source}: the file holds no rows of data. Check that it is whole."
            )
        table.lines = np.array(self._lines, np.int32)
        columns = np.array(self._values).reshape(len(table.lines), -1).T.copy()
        for column, values in zip(table.columns, columns, strict=True):
            cells.blank_marks(values)
            column.values = values
        table.add_times(np.array(self._times))
        return table


def _read(path: Path, _: Request) -> list[Table]:
    reader, mark, width = _Reader(path), "\t", 0
    for line, text in enumerate(_lines(path), 1):
        if line == 1:
            mark = text.partition("Measurement")[2].strip('"\n ')[:1] or mark
        elif match := re.match(r"Separator([,;\t])", text):
            mark = match[1]
        row = header.trimmed(text.split(mark))
        # LabVIEW gives all numbers the same decimals, so a last row that is shorter is cut.
        if row and not text.endswith("\n") and len(re.split("[.,]", row[-1])[-1]) < width:
            reader.table.note_dropped(CUT, 1, line)
        elif row:
            reader.take(line, row)
            last = re.search(r"[.,](\d+)$", row[-1])
            width = len(last[1]) if last else 0
    return [reader.finish()]


def _matches(start: bytes) -> bool:
    return b"LabVIEW Measurement" in start[:100].replace(b"\0", b"")[:30]


FORMAT = Format(endings=(".lvm",), matches=_matches, read=_read)

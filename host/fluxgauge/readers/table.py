"""A file's content before any meaning is given to it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..errors import InputError


class NoRowsError(InputError):
    """The file is empty, or has only a header. Among other files it is skipped."""


@dataclass
class Column:
    """`values` is an array of floats or of datetime64, or an Arrow array of text."""

    name: str
    unit: str
    values: Any
    unreadable: int = 0  # cells that were neither a number nor a mark for "missing"
    first_unreadable: str = ""
    label: str = ""  # what the format says that it holds, where its name is only a channel's
    statistic: bool = False  # the format says that it is a maximum or the like, or the time of one

    @property
    def is_text(self) -> bool:
        return isinstance(self.values, pa.Array | pa.ChunkedArray)

    @property
    def is_number(self) -> bool:
        return not self.is_text and bool(self.values.dtype.kind == "f")


@dataclass
class Table:
    source: str
    format: str
    columns: list[Column]
    lines: NDArray[np.int32]  # where each row is in the file
    place: str = "line"  # what `lines` counts
    utc: bool = False  # the format says that its times are UTC
    by_line: bool = False  # each line holds a row with its time, whatever the other lines hold
    roles: dict[str, int] = field(default_factory=dict)  # columns whose role the format states
    time: Column | None = None  # the rows' time, if the format states which column that is
    preamble: list[list[str]] = field(default_factory=list)  # the rows above the data
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def add_times(self, milliseconds: NDArray[np.float64]) -> None:
        """Puts in a first column with times that the format gives apart from its columns."""
        known = np.abs(milliseconds) < 1e15
        times = np.where(known, np.round(milliseconds), 0).astype(np.int64).astype("datetime64[ms]")
        times[~known] = np.datetime64("NaT", "ms")
        taken = {column.name for column in self.columns}
        self.time = Column("row time" if "time" in taken else "time", "", times)
        self.columns.insert(0, self.time)

    def freeze(self) -> None:
        """Makes its numbers read-only, so that each series that is made of it converts a copy."""
        for column in self.columns:
            if column.is_number:
                column.values.flags.writeable = False

    def where(self, row: int) -> str:
        return f"{self.source}, {self.place} {self.lines[row]}"

    def drop(self, unwanted: NDArray[np.bool_], reason: str) -> None:
        if not unwanted.any():
            return
        self.note_dropped(reason, int(unwanted.sum()), int(self.lines[unwanted.argmax()]))
        keep = ~unwanted
        self.lines = self.lines[keep]
        for column in self.columns:
            column.values = column.values.filter(keep) if column.is_text else column.values[keep]

    def note_dropped(self, reason: str, count: int, first_line: int) -> None:
        self.dropped[reason] += count
        self.note(f"dropped {{rows}} ({reason})", count, first_line)

    def note(self, what: str, count: int, first_line: int) -> None:
        """Tells the user about some rows. Their number takes the place of {rows} in `what`."""
        what = what.format(rows="1 row" if count == 1 else f"{count} rows")
        first = "at" if count == 1 else "the first at"
        self.notes.append(f"{self.source}: {what}, {first} {self.place} {first_line}.")

"""What every kind of store can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from fluxgauge_protocol.fields import MAX_TIME

from .. import instants
from ..errors import StoreError
from .schema import Table

if TYPE_CHECKING:
    import pandas as pd

Row = Mapping[str, Any]
Tags = Mapping[str, str]
Extremes = tuple[int, float, float, int]  # a step's end, least and most flux, and longest period

_WRITE_ROWS = 10_000
CLOCK_SLACK_MS = 60_000  # a row that is further ahead than this is from a wrong clock


class Store(ABC):
    """Times are Unix milliseconds, and a span holds the rows with start < t <= end.

    A row's time is the end of its period, so such spans join without gap or overlap. Every method
    raises StoreError if the database cannot be used.
    """

    @abstractmethod
    def write(self, table: Table, rows: Sequence[Row]) -> dict[int, str]:
        """Returns once the rows are durable. NaN and None mean no value.

        Gives the position of each row that the database will never take, with its reason.
        """

    @abstractmethod
    def chunks(
        self, table: Table, tags: Tags, start: int | None, end: int | None
    ) -> Iterator[Sequence[Sequence[Any]]]:
        """Rows of `table.columns` in order of time, a bounded number at a time. Tags are whole."""

    @abstractmethod
    def newest_in(self, table: Table, start: int | None, end: int) -> dict[str, Row]:
        """The span's newest row for each value of the table's first tag."""

    @abstractmethod
    def extremes(self, node: str, start: int, steps: int, step_ms: int) -> list[Extremes]:
        """For each step after `start` in which the gauge has a flux. `start` is a whole step."""

    @abstractmethod
    def delete(self, table: Table, tags: Tags, start: int, end: int) -> None: ...

    @abstractmethod
    def count(self, table: Table, tags: Tags) -> int: ...

    @abstractmethod
    def close(self) -> None: ...

    @property
    def replaces_rows(self) -> bool:
        """Whether a row that is written again is sure to take the old one's place."""
        return True

    def latest(self, table: Table, start: int | None = None) -> dict[str, Row]:
        """As `newest_in`, up to the present. Rows from a clock that ran ahead hide nothing."""
        return self.newest_in(table, start, instants.now() + CLOCK_SLACK_MS)

    def future(self, table: Table) -> dict[str, Row]:
        """The newest rows that are dated after the present."""
        return self.newest_in(table, instants.now() + CLOCK_SLACK_MS, MAX_TIME)

    def everyone(self, table: Table) -> dict[str, Row]:
        """A row for each value of the table's first tag, whatever its date."""
        return self.newest_in(table, None, MAX_TIME)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write_frame(self, table: Table, frame: "pd.DataFrame") -> None:
        """Writes a table that has a column `t`. Raises StoreError if any row is refused."""
        names = [name for name in table.columns if name in frame]
        for at in range(0, len(frame), _WRITE_ROWS):
            columns = [frame[name].iloc[at : at + _WRITE_ROWS].tolist() for name in names]
            rows = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
            if refused := self.write(table, rows):
                raise StoreError(f"The store refused a row: {next(iter(refused.values()))}.")

    def frames(
        self,
        table: Table,
        tags: Tags,
        start: int | None = None,
        end: int | None = None,
        fields: Sequence[str] | None = None,
    ) -> Iterator["pd.DataFrame"]:
        """`chunks` as tables indexed by UTC time, with NaN for no value.

        With `fields`, the other columns may be left out.
        """
        return (_frame(table, rows) for rows in self.chunks(table, tags, start, end))

    def read(
        self,
        table: Table,
        tags: Tags,
        start: int | None = None,
        end: int | None = None,
        fields: Sequence[str] | None = None,
    ) -> "pd.DataFrame":
        """The whole span as one table."""
        import pandas as pd

        frames = list(self.frames(table, tags, start, end, fields))
        return pd.concat(frames) if frames else _frame(table, [])


def _frame(table: Table, rows: Sequence[Sequence[Any]]) -> "pd.DataFrame":
    import numpy as np

    cells = zip(*rows, strict=True) if rows else [()] * len(table.columns)
    kinds = [
        object if name in table.tags or table.fields.get(name) is str else float
        for name in table.columns
    ]
    return as_frame(table, dict(zip(table.columns, map(np.array, cells, kinds), strict=True)))


def as_frame(table: Table, columns: dict[str, Any]) -> "pd.DataFrame":
    """From arrays of floats, and text. A field of integers stays in floats if it has gaps."""
    import numpy as np
    import pandas as pd

    if "model" in columns and np.isnan(columns["model"]).any():
        # Rows of version 1 name no model, and had only Eq. 9.
        plain = np.asarray(columns["rev"]).astype(float) > 0
        columns["model"] = np.where(np.isnan(columns["model"]), plain, columns["model"])
    for name, values in columns.items():
        if table.fields.get(name) is int and not np.isnan(values).any():
            columns[name] = values.astype(np.int64)
    times = columns.pop("t").astype(np.int64).astype("datetime64[ms]")
    return pd.DataFrame(columns, index=pd.DatetimeIndex(times, tz="UTC", name="time"), copy=False)

"""What every kind of store can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from ..errors import StoreError
from .schema import Table

if TYPE_CHECKING:
    import pandas as pd

Row = Mapping[str, Any]
Tags = Mapping[str, str]

_WRITE_ROWS = 10_000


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
    def latest(self, table: Table, start: int | None = None) -> dict[str, Row]:
        """The newest row for each value of the table's first tag, if it is after `start`."""

    @abstractmethod
    def count(self, table: Table, tags: Tags) -> int: ...

    @abstractmethod
    def close(self) -> None: ...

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
        self, table: Table, tags: Tags, start: int | None = None, end: int | None = None
    ) -> Iterator["pd.DataFrame"]:
        """`chunks` as tables indexed by UTC time, with NaN for no value."""
        return (_frame(table, rows) for rows in self.chunks(table, tags, start, end))

    def read(
        self, table: Table, tags: Tags, start: int | None = None, end: int | None = None
    ) -> "pd.DataFrame":
        """The whole span as one table."""
        import pandas as pd

        frames = list(self.frames(table, tags, start, end))
        return pd.concat(frames) if frames else _frame(table, [])


def _frame(table: Table, rows: Sequence[Sequence[Any]]) -> "pd.DataFrame":
    import numpy as np
    import pandas as pd

    columns: dict[str, Any] = {}
    cells = zip(*rows, strict=True) if rows else [()] * len(table.columns)
    for name, values in zip(table.columns, cells, strict=True):
        kind = int if name == "t" else table.fields.get(name, str)
        if kind is str:
            columns[name] = np.array(values, object)
        else:
            columns[name] = np.array(
                values, np.int64 if kind is int and None not in values else float
            )
    if "model" in columns and columns["model"].dtype.kind == "f":
        # Rows of version 1 name no model, and had only Eq. 9.
        plain = columns["rev"].astype(int) > 0
        columns["model"] = np.where(np.isnan(columns["model"]), plain, columns["model"]).astype(int)
    times = pd.DatetimeIndex(columns.pop("t").astype("datetime64[ms]"), tz="UTC", name="time")
    return pd.DataFrame(columns, index=times)

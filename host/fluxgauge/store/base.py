"""What every kind of store can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from fluxgauge_protocol.fields import MAX_TIME

from .. import instants
from ..errors import StoreError
from .schema import Table

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

Columns = dict[str, "np.ndarray"]  # of equal length, by name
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

    def recent(self, table: Table, wanted: Iterable[str] = ()) -> dict[str, Row]:
        """As `latest`, but a long history is searched only if the last two days lack a row."""
        found = self.latest(table, instants.now() - 2 * instants.DAY_MS)
        return found if found and found.keys() >= set(wanted) else self.latest(table)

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

    def arrays(
        self,
        table: Table,
        tags: Tags,
        start: int | None = None,
        end: int | None = None,
        fields: Sequence[str] | None = None,
    ) -> Iterator[Columns]:
        """`chunks` as an array for `t` and for each field, with NaN for no value.

        With `fields`, the other columns may be left out.
        """
        return (as_arrays(table, rows) for rows in self.chunks(table, tags, start, end))

    def frames(
        self,
        table: Table,
        tags: Tags,
        start: int | None = None,
        end: int | None = None,
        fields: Sequence[str] | None = None,
    ) -> Iterator["pd.DataFrame"]:
        """`arrays` as tables indexed by UTC time."""
        return (
            as_frame({**tags, **found}) for found in self.arrays(table, tags, start, end, fields)
        )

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
        return pd.concat(frames) if frames else as_frame({**tags, **as_arrays(table, [])})


def as_arrays(table: Table, rows: Sequence[Sequence[Any]]) -> Columns:
    """Returns rows of `table.columns` as `Store.arrays` gives them."""
    import numpy as np

    cells = zip(*rows, strict=True) if rows else [()] * len(table.columns)
    columns = {
        name: np.array(values, object if table.fields.get(name) is str else float)
        for name, values in zip(table.columns, cells, strict=True)
        if name not in table.tags
    }
    return with_integers(table, columns)


def with_integers(table: Table, columns: Columns) -> Columns:
    """Returns the columns with their own types. Integers stay in floats if they have gaps."""
    import numpy as np

    if "model" in columns and np.isnan(columns["model"]).any():
        # Rows of version 1 name no model, and had only Eq. 9. A recomputed one has a revision.
        plain = columns["rev"] > 0 if "rev" in columns else True
        columns["model"] = np.where(np.isnan(columns["model"]), plain, columns["model"])
    if "source" in columns:
        columns["source"] = np.nan_to_num(columns["source"])
    for name, values in columns.items():
        if (name == "t" or table.fields.get(name) is int) and not np.isnan(values).any():
            columns[name] = values.astype(np.int64)
    return columns


def as_frame(columns: Mapping[str, Any]) -> "pd.DataFrame":
    """Returns the columns as a table, with `t` as its index in UTC."""
    import pandas as pd

    times = pd.DatetimeIndex(columns["t"].astype("datetime64[ms]"), tz="UTC", name="time")
    return pd.DataFrame({n: v for n, v in columns.items() if n != "t"}, index=times, copy=False)

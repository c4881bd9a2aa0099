"""The store that needs no server."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fluxgauge_protocol.fields import MAX_TIME

from . import schema
from .base import Columns, Extremes, Row, Store, Tags, with_integers
from .database import Database
from .schema import Table

if TYPE_CHECKING:
    import pandas as pd

_APPLICATION_ID = int.from_bytes(b"fgST")
_TYPES = {int: "INTEGER", float: "REAL", str: "TEXT"}
_CHUNK_ROWS = 50_000
_MOST_PARAMETERS = 999  # in one statement, in the oldest SQLite that Python may come with


def _definition(table: Table) -> str:
    columns = [f"{tag} TEXT" for tag in table.tags] + ["t INTEGER"]
    columns += [f"{name} {_TYPES[kind]}" for name, kind in table.fields.items()]
    key = ", ".join((*table.tags, "t", *table.identity))
    return f"CREATE TABLE {table.name} ({', '.join(columns)}, PRIMARY KEY ({key})) WITHOUT ROWID"


def _upgrade(version: int) -> list[str]:
    return [_definition(table) for table in schema.NEW_TABLES.get(version, ())] + [
        f"ALTER TABLE {table.name} ADD COLUMN {name} {_TYPES[table.fields[name]]}"
        for table, names in schema.ADDED.get(version, {}).items()
        for name in names
    ]


def _matching(table: Table, tags: Tags) -> tuple[str, list[Any]]:
    return " AND ".join(f"{tag} = ?" for tag in table.tags), [tags[tag] for tag in table.tags]


def _is_uniform(values: "pd.Series[Any]") -> bool:
    return bool((values == values.iloc[0]).all() or values.isna().all())


@functools.lru_cache(maxsize=64)
def _insertion(table: str, shared: tuple[str, ...], varied: tuple[str, ...], rows: int) -> str:
    """Its parameters are the shared values, and then the varied ones of each row."""
    numbers = itertools.count(len(shared) + 1)
    fixed = [f"?{number + 1}" for number in range(len(shared))]
    each = (", ".join([*fixed, *(f"?{next(numbers)}" for _ in varied)]) for _ in range(rows))
    columns = ", ".join(shared + varied)
    return f"INSERT OR REPLACE INTO {table} ({columns}) VALUES ({'), ('.join(each)})"


class SqliteStore(Store):
    def __init__(self, path: Path) -> None:
        definitions = [_definition(table) for table in schema.TABLES]
        upgrades = {version: _upgrade(version) for version in range(2, schema.VERSION + 1)}
        self._database = Database(path, _APPLICATION_ID, schema.VERSION, definitions, upgrades)

    def write(self, table: Table, rows: Sequence[Row]) -> dict[int, str]:
        columns = table.columns
        statement = (
            f"INSERT OR REPLACE INTO {table.name} ({', '.join(columns)}) "
            f"VALUES ({', '.join('?' * len(columns))})"
        )
        with self._database.writing() as connection:
            connection.executemany(statement, (tuple(map(row.get, columns)) for row in rows))
        return {}

    def write_frame(self, table: Table, frame: "pd.DataFrame") -> None:
        """Binding a value costs more than storing it, so what all rows share is bound once."""
        names = [name for name in table.columns if name in frame]
        for at in range(0, len(frame), _CHUNK_ROWS):
            part = frame.iloc[at : at + _CHUNK_ROWS]
            shared = [name for name in names if name != "t" and _is_uniform(part[name])]
            varied = [name for name in names if name not in shared]
            constants = [part[name].iloc[:1].tolist()[0] for name in shared]
            values = list(
                itertools.chain.from_iterable(zip(*(part[n].tolist() for n in varied), strict=True))
            )
            width = len(varied)
            step = (_MOST_PARAMETERS - len(shared)) // width * width
            with self._database.writing() as connection:
                for first in range(0, len(values), step):
                    some = values[first : first + step]
                    statement = _insertion(
                        table.name, tuple(shared), tuple(varied), len(some) // width
                    )
                    connection.execute(statement, constants + some)

    def _spans(
        self, table: Table, tags: Tags, start: int | None, end: int | None
    ) -> Iterator[tuple[str, list[Any]]]:
        """The end of a query, and its parameters, for one chunk after another.

        Each is a query of its own, so that no lock is held while the caller works.
        """
        condition, values = _matching(table, tags)
        span = f"FROM {table.name} WHERE {condition} AND t > ? AND t <= ?"
        after, end = -1 if start is None else start, MAX_TIME if end is None else end
        while after < end:
            with self._database.reading() as connection:
                edge = connection.execute(
                    f"SELECT t {span} ORDER BY t LIMIT 1 OFFSET {_CHUNK_ROWS}",
                    [*values, after, end],
                ).fetchone()
            last = edge[0] if edge else end
            yield span, [*values, after, last]
            after = last

    def chunks(
        self, table: Table, tags: Tags, start: int | None, end: int | None
    ) -> Iterator[Sequence[Sequence[Any]]]:
        for span, values in self._spans(table, tags, start, end):
            with self._database.reading() as connection:
                query = f"SELECT {', '.join(table.columns)} {span} ORDER BY t"
                rows = connection.execute(query, values).fetchall()
            if rows:
                yield rows

    def arrays(
        self,
        table: Table,
        tags: Tags,
        start: int | None = None,
        end: int | None = None,
        fields: Sequence[str] | None = None,
    ) -> Iterator[Columns]:
        """Numbers go straight into an array, and a text that all rows share is fetched once."""
        import numpy as np

        wanted = [name for name in table.fields if fields is None or name in fields]
        texts = [name for name in wanted if table.fields[name] is str]
        numbers = ["t", *(name for name in wanted if name not in texts)]
        for span, values in self._spans(table, tags, start, end):
            with self._database.reading() as connection, connection:
                connection.execute("BEGIN")
                first = connection.execute(
                    f"SELECT {', '.join(['t', *texts])} {span} LIMIT 1", values
                ).fetchone()
                if first is None:
                    continue
                selected = [f"ifnull({name}, 9e999)" for name in numbers] + [
                    f"{name} IS ?" for name in texts
                ]
                rows = connection.execute(
                    f"SELECT {', '.join(selected)} {span} ORDER BY t", [*first[1:], *values]
                )
                cells = (
                    np.fromiter(itertools.chain.from_iterable(rows), float)
                    .reshape(-1, len(selected))
                    .T.copy()
                )
                cells[np.isinf(cells)] = np.nan
                found = dict(zip(numbers, cells, strict=False))
                for name, text, same in zip(texts, first[1:], cells[len(numbers) :], strict=True):
                    found[name] = np.full(len(same), text, object)
                    if not same.all():
                        rows = connection.execute(f"SELECT {name} {span} ORDER BY t", values)
                        found[name] = np.array([row[0] for row in rows], object)
            yield with_integers(
                table, {name: found[name] for name in table.columns if name in found}
            )

    def newest_in(self, table: Table, start: int | None, end: int) -> dict[str, Row]:
        tag, columns = table.tags[0], table.columns
        found: dict[str, Row] = {}
        # Stepping from one tag to the next uses the key, where GROUP BY would read every row.
        following = f"SELECT min({tag}) FROM {table.name} WHERE {tag} > ?"
        query = (
            f"SELECT {', '.join(columns)} FROM {table.name} "
            f"WHERE {tag} = ? AND t > ? AND t <= ? ORDER BY t DESC LIMIT 1"
        )
        with self._database.reading() as connection:
            key = ""
            while key := connection.execute(following, [key]).fetchone()[0]:
                span = [key, -1 if start is None else start, end]
                if row := connection.execute(query, span).fetchone():
                    found[key] = dict(zip(columns, row, strict=True))
        return found

    def extremes(self, node: str, start: int, steps: int, step_ms: int) -> list[Extremes]:
        """One row comes back, since each row would wait its turn behind a busy bridge's thread."""
        query = (
            "WITH RECURSIVE steps(x) AS (SELECT :start UNION ALL "
            "SELECT x + :step FROM steps WHERE x < :last) "
            "SELECT group_concat((SELECT (x + :step) || ' ' || min(flux) || ' ' || max(flux) "
            "|| ' ' || ifnull(max(period_ms), 0) FROM gauge "
            "WHERE node = :node AND t > x AND t <= x + :step)) FROM steps"
        )
        last = start + (steps - 1) * step_ms
        with self._database.reading() as connection:
            given = {"node": node, "start": start, "last": last, "step": step_ms}
            text = connection.execute(query, given).fetchone()[0]
        rows = (row.split() for row in text.split(",")) if text else ()
        return sorted((int(t), float(low), float(high), int(p)) for t, low, high, p in rows)

    def delete(self, table: Table, tags: Tags, start: int, end: int) -> None:
        """A chunk at a time, so that a bridge can write in between."""
        for span, values in self._spans(table, tags, start, end):
            with self._database.writing() as connection:
                connection.execute(f"DELETE {span}", values)

    def compact(self) -> None:
        """Gives the room of deleted rows back to the disk. Nothing can be written meanwhile."""
        with self._database.reading() as connection:
            connection.execute("VACUUM")
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def snapshot(self, to: Path) -> None:
        self._database.snapshot(to)

    def count(self, table: Table, tags: Tags, start: int = -1, end: int = MAX_TIME) -> int:
        condition, values = _matching(table, tags)
        with self._database.reading() as connection:
            query = f"SELECT count(*) FROM {table.name} WHERE {condition} AND t > ? AND t <= ?"
            return int(connection.execute(query, [*values, start, end]).fetchone()[0])

    def tag_sets(self, table: Table) -> list[Tags]:
        """Each combination of tags that has rows."""
        with self._database.reading() as connection:
            rows = connection.execute(f"SELECT DISTINCT {', '.join(table.tags)} FROM {table.name}")
            return [dict(zip(table.tags, row, strict=True)) for row in rows]

    def close(self) -> None:
        self._database.close()

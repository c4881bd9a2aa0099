"""The store that needs no server."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fluxgauge_protocol.fields import MAX_TIME

from . import schema
from .base import Row, Store, Tags
from .database import Database
from .schema import Table

_APPLICATION_ID = int.from_bytes(b"fgST")
_TYPES = {int: "INTEGER", float: "REAL", str: "TEXT"}
_CHUNK_ROWS = 50_000


def _definition(table: Table) -> str:
    columns = [f"{tag} TEXT" for tag in table.tags] + ["t INTEGER"]
    columns += [f"{name} {_TYPES[kind]}" for name, kind in table.fields.items()]
    key = ", ".join((*table.tags, "t", *table.identity))
    return f"CREATE TABLE {table.name} ({', '.join(columns)}, PRIMARY KEY ({key})) WITHOUT ROWID"


def _upgrade(added: Mapping[Table, Sequence[str]]) -> list[str]:
    return [
        f"ALTER TABLE {table.name} ADD COLUMN {name} {_TYPES[table.fields[name]]}"
        for table, names in added.items()
        for name in names
    ]


def _matching(table: Table, tags: Tags) -> tuple[str, list[Any]]:
    return " AND ".join(f"{tag} = ?" for tag in table.tags), [tags[tag] for tag in table.tags]


class SqliteStore(Store):
    def __init__(self, path: Path) -> None:
        definitions = [_definition(table) for table in schema.TABLES]
        upgrades = {version: _upgrade(added) for version, added in schema.ADDED.items()}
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

    def chunks(
        self, table: Table, tags: Tags, start: int | None, end: int | None
    ) -> Iterator[Sequence[Sequence[Any]]]:
        condition, values = _matching(table, tags)
        span = f"FROM {table.name} WHERE {condition} AND t > ? AND t <= ? ORDER BY t"
        after, end = -1 if start is None else start, MAX_TIME if end is None else end
        while after < end:
            # Each chunk is a query of its own, so that no lock is held while the caller works.
            with self._database.reading() as connection:
                edge = connection.execute(
                    f"SELECT t {span} LIMIT 1 OFFSET {_CHUNK_ROWS}", [*values, after, end]
                ).fetchone()
                last = edge[0] if edge else end
                rows = connection.execute(
                    f"SELECT {', '.join(table.columns)} {span}", [*values, after, last]
                ).fetchall()
            if rows:
                yield rows
            after = last

    def latest(self, table: Table, start: int | None = None) -> dict[str, Row]:
        tag, columns = table.tags[0], table.columns
        found: dict[str, Row] = {}
        # Stepping from one tag to the next uses the key, where GROUP BY would read every row.
        query = (
            f"SELECT {', '.join(columns)} FROM {table.name} "
            f"WHERE {tag} = (SELECT min({tag}) FROM {table.name} WHERE {tag} > ?) "
            "ORDER BY t DESC LIMIT 1"
        )
        with self._database.reading() as connection:
            row = ("",)
            while row := connection.execute(query, row[:1]).fetchone():
                found[row[0]] = dict(zip(columns, row, strict=True))
        return {key: row for key, row in found.items() if start is None or row["t"] > start}

    def count(self, table: Table, tags: Tags) -> int:
        condition, values = _matching(table, tags)
        with self._database.reading() as connection:
            query = f"SELECT count(*) FROM {table.name} WHERE {condition}"
            return int(connection.execute(query, values).fetchone()[0])

    def tag_sets(self, table: Table) -> list[Tags]:
        """Each combination of tags that has rows."""
        with self._database.reading() as connection:
            rows = connection.execute(f"SELECT DISTINCT {', '.join(table.tags)} FROM {table.name}")
            return [dict(zip(table.tags, row, strict=True)) for row in rows]

    def close(self) -> None:
        self._database.close()

"""An SQLite file that several threads and processes may use, with errors that name it."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import StoreError

_LOCK_WAIT_S = 10


class Database:
    def __init__(
        self,
        path: Path,
        kind: int,
        version: int,
        definitions: Sequence[str],
        upgrades: Mapping[int, Sequence[str]] | None = None,
    ) -> None:
        """Opens the file, or makes it with `definitions`. `kind` is SQLite's application id.

        `upgrades` holds the statements that bring a file to each version from the one before.
        """
        self.path = path
        self._lock = threading.RLock()
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(
                path, _LOCK_WAIT_S, isolation_level=None, check_same_thread=False
            )
        try:
            self._prepare(kind, version, definitions)
            self._upgrade(version, upgrades or {})
        except StoreError:
            self.close()
            raise

    def _prepare(self, kind: int, version: int, definitions: Sequence[str]) -> None:
        if self._identity() == (0, 0, 0):
            with self.writing() as connection:
                if self._identity() == (0, 0, 0):  # another process may have been first
                    for definition in definitions:
                        connection.execute(definition)
                    connection.execute(f"PRAGMA application_id = {kind}")
                    connection.execute(f"PRAGMA user_version = {version}")
        found_kind, found_version, _ = self._identity()
        if found_kind != kind:
            raise StoreError(f"{self.path}: another program's database. Name another file.")
        if found_version > version:
            raise StoreError(f"{self.path}: written by a newer fluxgauge. Upgrade to read it.")
        with self.reading() as connection:
            connection.execute("PRAGMA journal_mode = WAL")
            # A receipt follows the commit, so the commit must survive a power cut.
            connection.execute("PRAGMA synchronous = FULL")

    def _upgrade(self, version: int, upgrades: Mapping[int, Sequence[str]]) -> None:
        if self._identity()[1] < version:
            with self.writing() as connection:
                for step in range(self._identity()[1] + 1, version + 1):
                    for statement in upgrades[step]:
                        connection.execute(statement)
                connection.execute(f"PRAGMA user_version = {version}")

    def _identity(self) -> tuple[int, int, int]:
        with self.reading() as connection:
            found: tuple[int, int, int] = connection.execute(
                "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            ).fetchone()
        return found

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise StoreError(f"{self.path}: {cause}.") from None

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained():
            yield self._connection

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction, which is on disk when the block ends."""
        with self.reading() as connection, connection:
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        with self._lock:
            self._connection.close()

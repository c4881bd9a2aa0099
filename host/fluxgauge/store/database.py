"""An SQLite file that several threads and processes may use, with errors that name it."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ..errors import StoreError
from .write_ahead import RawFile, advance_mark, identity_of, set_stale_log_aside

log = logging.getLogger(__name__)

_LOCK_WAIT_S = 10
_SETTLING_S = 1.5  # for which a replaced file must lie unchanged, in case it is still being copied
_CAUSES = {
    sqlite3.SQLITE_BUSY: (
        f"another program has kept it locked for over {_LOCK_WAIT_S} s. Close any database "
        "browser or script that has changes to it open"
    ),
    sqlite3.SQLITE_FULL: "the disk is full. Make room, as with `fluxgauge store prune`",
    sqlite3.SQLITE_CORRUPT: "it is damaged. Put a backup in its place with `fluxgauge restore`",
}


class Database:
    """If the file is replaced while it is open, nothing more is written to the old one."""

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
        self._kind, self._version = kind, version
        self._definitions, self._upgrades = definitions, upgrades or {}
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._last_seen: tuple[object, float] = (None, 0.0)
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.exists():
                sqlite3.connect(path).close()
            self._open()

    def _open(self) -> sqlite3.Connection:
        self._raw = RawFile.hold(self.path)
        self._mark, self._mark_place = 0, (0, 0)
        try:
            if kept := set_stale_log_aside(self.path, self._raw):
                text = "%s was replaced. The log of the file before it is kept as %s."
                log.warning(text, self.path, kept.name)
            connection = sqlite3.connect(
                self.path, _LOCK_WAIT_S, isolation_level=None, check_same_thread=False
            )
        except BaseException:
            self._raw.release()
            raise
        self._connection = connection
        try:
            self._prepare(connection)
        except BaseException:
            self.close()
            raise
        return connection

    def _prepare(self, connection: sqlite3.Connection) -> None:
        def identity() -> tuple[int, int, int]:
            found: tuple[int, int, int] = connection.execute(
                "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            ).fetchone()
            return found

        if (found := identity()) != (0, 0, 0) and found[0] != self._kind:
            raise StoreError(f"{self.path}: another program's database. Name another file.")
        if found[1] > self._version:
            raise StoreError(f"{self.path}: written by a newer fluxgauge. Upgrade to read it.")
        place = (
            "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = 'mark'"
        )
        if found[1] < self._version or not connection.execute(place).fetchone():
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                held = identity()[1]  # another process may have been first
                steps = (
                    [self._upgrades[n] for n in range(held + 1, self._version + 1)]
                    if held
                    else [self._definitions]
                )
                for statement in (statement for step in steps for statement in step):
                    connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {self._kind}")
                connection.execute(f"PRAGMA user_version = {self._version}")
                advance_mark(connection)
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
        connection.execute("PRAGMA journal_mode = WAL")
        # A receipt follows the commit, so the commit must survive a power cut.
        connection.execute("PRAGMA synchronous = FULL")
        self._mark_place = connection.execute(place).fetchone()
        self._mark = self._raw.mark(*self._mark_place)

    def _replaced(self) -> bool:
        """Whether the path names another file now, or an earlier state was copied over it."""
        try:
            if identity_of(self.path.stat()) != self._raw.identity:
                return True
        except FileNotFoundError:
            return True
        if not self._mark:
            return False
        mark = self._raw.mark(*self._mark_place)
        self._mark = max(self._mark, mark)
        return mark < self._mark

    def _abandon(self) -> None:
        """Closes without writing the log into the file, as the last connection would."""
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)) as last,
        ):
            if identity_of(self.path.stat()) == self._raw.identity:
                with suppress(sqlite3.Error):
                    last.execute("SELECT count(*) FROM sqlite_master").fetchone()
            self._disconnect(release=False)
        self._disconnect(release=True)

    def _disconnect(self, release: bool) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
        if release:
            self._raw.release()

    def _current(self) -> sqlite3.Connection:
        """A connection to the file that is at the path now."""
        if self._connection and self._replaced():
            self._abandon()
        if self._connection:
            return self._connection
        if not self.path.exists():
            raise StoreError(f"{self.path}: it was removed while in use. Put it back, or restart.")
        stat, now = self.path.stat(), time.monotonic()
        state = (identity_of(stat), stat.st_size, stat.st_mtime_ns)
        if state != self._last_seen[0]:
            self._last_seen = state, now
        if now - self._last_seen[1] < _SETTLING_S or not stat.st_size:
            raise StoreError(f"{self.path}: it was replaced while in use, and is opened afresh.")
        return self._open()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            cause = _CAUSES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, error)
            raise StoreError(f"{self.path}: {cause}.") from None
        except OSError as error:
            raise StoreError(f"{self.path}: {error.strerror}.") from None

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained():
            yield self._current()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction, which is on disk, in the file at `path`, when the block ends."""
        with self.reading() as connection:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                yield connection
                advance_mark(connection)
            if self._current() is not connection:
                raise StoreError(f"{self.path}: it was replaced during a write.")

    def snapshot(self, to: Path) -> None:
        """Copies it as it is at one moment. Writers go on meanwhile."""
        with self.reading() as connection, closing(sqlite3.connect(to)) as copy:
            connection.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")

    def close(self) -> None:
        with self._lock, suppress(OSError):
            if self._connection and self._replaced():
                self._abandon()
            elif self._connection:
                self._disconnect(release=True)

"""Keeps a second process from doing a site's work twice."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path


@contextmanager
def alone(path: Path) -> Iterator[bool]:
    """Whether no other holds the lock at `path`.

    SQLite's lock is used, since it works alike on every system and dies with its process.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(path, 0, isolation_level=None, check_same_thread=False)) as lock:
        first = True
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            first = error.sqlite_errorcode != sqlite3.SQLITE_BUSY
        yield first

"""Notices another bridge of the site that must not be there."""

import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from fluxgauge_protocol import VERSION, fields

from ..messaging.connection import Incoming
from ..site.site_file import Site
from ..store import schema
from ..store.base import Store

_FORGOTTEN_S = 35


@contextmanager
def serving(site: Site) -> Iterator[bool]:
    """Whether this is the only process that serves the site's folder.

    SQLite's lock is used, since it works alike on every system and dies with its process.
    """
    with closing(
        sqlite3.connect(
            site.data_folder / "serve.lock", 0, isolation_level=None, check_same_thread=False
        )
    ) as lock:
        alone = True
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            alone = error.sqlite_errorcode != sqlite3.SQLITE_BUSY
        yield alone


class Rivals:
    """Each bridge announces the rows that it writes of itself. One whose row is not in this store
    writes to another, and the records that the two share out are then split between them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.instance = secrets.randbelow(fields.MAX_COUNTER)
        self._heard: dict[int, tuple[str | None, float]] = {}
        self.newcomer = False  # one has spoken for the first time, and should get an answer

    def announcement(self, name: str, row_time: int) -> bytes:
        return fields.dumps(
            {"v": VERSION, "bridge": name, "instance": self.instance, "t": row_time}
        )

    def take(self, message: Incoming) -> None:
        """Raises StoreError."""
        with suppress(fields.MessageError):
            said = fields.loads(message.payload)
            instance, t = (
                fields.integer(said, "instance"),
                fields.integer(said, "t", 1, fields.MAX_TIME),
            )
            name = str(said.get("bridge"))[:255]
            if instance != self.instance and name.isprintable():
                rows = self._store.chunks(schema.BRIDGE, {"bridge": name}, t - 1, t)
                shares = any(chunk for chunk in rows)
                self.newcomer |= instance not in self._heard
                self._heard = dict(list(self._heard.items())[-100:])
                self._heard[instance] = (None if shares else name, time.monotonic())

    @property
    def rival(self) -> str | None:
        """The name of a bridge that writes to another store."""
        recent = (name for name, at in self._heard.values() if time.monotonic() - at < _FORGOTTEN_S)
        return next(filter(None, recent), None)

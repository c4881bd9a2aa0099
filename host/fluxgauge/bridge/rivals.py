"""Notices another bridge of the site that must not be there."""

import secrets
import time
from contextlib import suppress

from fluxgauge_protocol import VERSION, fields

from ..messaging.connection import Incoming
from ..store import schema
from ..store.base import Store

_FORGOTTEN_S = 35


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

"""Messages that the bridge could not store, kept with the reason in a file of their own."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .. import instants
from .database import Database

MAX_PAYLOAD_BYTES = 4096
MAX_UNRECEIPTED = 10_000
_APPLICATION_ID = int.from_bytes(b"fgSA")
_DEFINITIONS = (
    "CREATE TABLE messages (id INTEGER PRIMARY KEY, digest BLOB UNIQUE, t INTEGER, topic TEXT,"
    " payload BLOB, reason TEXT, receipted INTEGER)",
    "CREATE INDEX by_receipt ON messages (receipted)",
)


@dataclass(frozen=True)
class Rejected:
    topic: str
    payload: bytes
    reason: str
    receipted: bool = False  # the node has let go of it, so this is the only copy


class SetAside:
    """A repeat is kept once. Receipted messages stay; of the others, only the newest do."""

    def __init__(self, path: Path) -> None:
        self._database = Database(path, _APPLICATION_ID, 1, _DEFINITIONS)

    def add(self, messages: Sequence[Rejected]) -> None:
        now, rows = instants.now(), []
        for message in messages:
            payload = message.payload[:MAX_PAYLOAD_BYTES]
            digest = hashlib.sha256(message.topic.encode() + b"\n" + payload).digest()
            rows.append((digest, now, message.topic, payload, message.reason, message.receipted))
        with self._database.writing() as connection:
            connection.executemany(
                "INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?) ON CONFLICT (digest) DO "
                "UPDATE SET reason = excluded.reason, "
                "receipted = max(receipted, excluded.receipted)",
                rows,
            )
            connection.execute(
                "DELETE FROM messages WHERE receipted = 0 AND id <= (SELECT id FROM messages "
                f"WHERE receipted = 0 ORDER BY id DESC LIMIT 1 OFFSET {MAX_UNRECEIPTED})"
            )

    def batches(self) -> Iterator[dict[int, Rejected]]:
        """Every message by its number, oldest first, a thousand at a time."""
        after = 0
        while True:
            with self._database.reading() as connection:
                rows = connection.execute(
                    "SELECT id, topic, payload, reason, receipted FROM messages "
                    "WHERE id > ? ORDER BY id LIMIT 1000",
                    [after],
                ).fetchall()
            if not rows:
                return
            yield {number: Rejected(*message) for number, *message in rows}
            after = rows[-1][0]

    def summary(self) -> list[tuple[str, str, int, int]]:
        """Each topic and reason, with the number of messages and the time of the last."""
        with self._database.reading() as connection:
            return connection.execute(
                "SELECT topic, reason, count(*), max(t) FROM messages GROUP BY 1, 2 ORDER BY 4"
            ).fetchall()

    def remove(self, numbers: Sequence[int]) -> None:
        with self._database.writing() as connection:
            connection.executemany("DELETE FROM messages WHERE id = ?", [[n] for n in numbers])

    def snapshot(self, to: Path) -> None:
        self._database.snapshot(to)

    def close(self) -> None:
        self._database.close()

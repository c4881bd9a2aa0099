"""The messages that wait between the broker's thread and the store."""

import queue
import threading
import time
from contextlib import suppress

from ..messaging.connection import Incoming
from ..store.set_aside import MAX_PAYLOAD_BYTES

BATCH_MESSAGES = 5_000
_QUEUE_MESSAGES = 20_000
_BUSY_MESSAGES = 1_000


class Inbox:
    """A bounded queue. It takes nothing more once `stopping` is set."""

    def __init__(self, stopping: threading.Event) -> None:
        self._queue: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
        self._stopping = stopping
        self._busy_until = 0.0

    def __len__(self) -> int:
        return self._queue.qsize()

    def busy(self) -> bool:
        """Whether so much is coming in that other work should wait."""
        return time.monotonic() < self._busy_until or len(self) > _BUSY_MESSAGES

    def put(self, message: Incoming) -> None:
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            message = message._replace(payload=message.payload[:MAX_PAYLOAD_BYTES])
        # A full queue stops the reading of the socket, which leaves the excess with the broker.
        while self._queue.qsize() >= _QUEUE_MESSAGES and not self._stopping.wait(0.01):
            pass
        if not self._stopping.is_set():
            self._queue.put(message)

    def take(self, wait_s: float) -> list[Incoming]:
        """All that waits. Batches grow by themselves when the store is slow, with no timer."""
        batch = []
        with suppress(queue.Empty):
            batch.append(self._queue.get(timeout=wait_s))
            while len(batch) < BATCH_MESSAGES:
                batch.append(self._queue.get_nowait())
        if len(batch) > _BUSY_MESSAGES:
            self._busy_until = time.monotonic() + 1
        return batch

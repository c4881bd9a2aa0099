"""Sends a signed message to a node, and waits for the node to say what became of it."""

import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from fluxgauge_protocol import topics
from fluxgauge_protocol.fields import MessageError

from ..errors import BrokerError
from ..site.revisions import LARGEST_JUMP
from ..site.site_file import Site
from .connection import Connection, Incoming
from .presence import Presence

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

WAIT_S = 10.0
_RETAINED_WAIT_S = 0.5


class Delivery:
    """`obstacle` says why the node cannot be reached, once that is known."""

    def __init__(self, site: Site, node: str) -> None:
        self._node = node
        self._inbox: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
        filters = [topics.node(site.name, node, kind) for kind in (topics.STATUS, topics.GONE)]
        self._connection = Connection(site, filters, self._inbox.put)
        self._presence = Presence()
        self.obstacle: str | None = None

    @property
    def status(self) -> "Message | None":
        return self._presence.status

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Inside, `status` is the node's last, if the broker holds one."""
        with self._connection:
            try:
                self._connection.wait()
                self._listen(_RETAINED_WAIT_S, lambda _: True)
            except BrokerError as error:
                self.obstacle = str(error)
            yield

    def last_revision(self, key: str, filed: int) -> int:
        """The newest revision that is on file, or that the node's status gives under `key`."""
        reported = int((self.status or {}).get(key) or 0)
        return max(filed, min(reported, filed + LARGEST_JUMP))

    def _listen(self, seconds: float, answered: Callable[["Message"], object]) -> bool:
        deadline = time.monotonic() + seconds
        while not (self.status and answered(self.status)):
            try:
                message = self._inbox.get(timeout=max(0, deadline - time.monotonic()))
            except queue.Empty:
                return False
            with suppress(MessageError):
                self._presence.take(message)
        return True

    def send(
        self, topic: str, payload: bytes, answered: Callable[["Message"], object], wait: float
    ) -> bool:
        """Leaves the message with the broker. True if a status then satisfies `answered`."""
        if self.obstacle:
            return False
        try:
            self._connection.retain(topic, payload)
        except BrokerError as error:
            self.obstacle = str(error)
            return False
        first = min(wait, 1.0)
        if self._listen(first, answered):
            return True
        if self.status is None or self._presence.has_gone():
            self.obstacle = f"{self._node} is offline."
        elif self._listen(wait - first, answered):
            return True
        else:
            self.obstacle = f"{self._node} did not answer in {wait:g} s, and may be offline."
        return False

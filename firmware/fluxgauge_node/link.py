"""The connection to the broker, made again whenever it fails or falls silent.

Other tasks only leave things here to be sent, so none of them ever waits for the network.
"""

import asyncio
import os
import time

from fluxgauge_protocol import commands, fields, records, status, topics

from . import mqtt
from .board import Board
from .settings import Settings
from .uplink import Uplink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from fluxgauge_protocol.fields import Message

_TICK_MS = 200
_FIRST_PAUSE_MS = 500
_LAST_PAUSE_MS = 30000


class Link:
    def __init__(
        self,
        settings: Settings,
        board: Board,
        uplink: Uplink,
        boot: int,
        describe: "Callable[[], Message]",
    ) -> None:
        """`describe` gives the node's status."""
        self._settings = settings
        self._board = board
        self._uplink = uplink
        self._describe = describe
        self._connection = {"boot": boot, "link": 0}
        self._record_topic = settings.topic(topics.RECORD)
        self._receipt_topic = settings.topic(topics.RECEIPT)
        self._handlers: dict[bytes, tuple[Callable[[bytes], None], Callable[[], None] | None]] = {}
        self._broadcast: tuple[str, bytes] | None = None
        self._status_due = False
        self._work = asyncio.Event()
        self._answered = time.ticks_ms()
        self._failure: Exception | None = None
        self._tasks: list[Any] = []
        self.online = False
        self.ignored = 0  # messages that were too large, malformed or forged
        self.subscribe(self._receipt_topic, self._receipt)

    def subscribe(
        self,
        topic: str,
        handler: "Callable[[bytes], None]",
        too_large: "Callable[[], None] | None" = None,
    ) -> None:
        self._handlers[topic.encode()] = (handler, too_large)

    def wake(self) -> None:
        """Says that there may be something to send."""
        self._work.set()

    def announce(self) -> None:
        """Has the status published soon."""
        self._status_due = True
        self.wake()

    def broadcast(self, topic: str, payload: bytes) -> None:
        """Has a message published soon, in place of the last one if that still waits."""
        self._broadcast = (topic, payload)
        self.wake()

    def _receipt(self, payload: bytes) -> None:
        boot, runs = commands.decode_receipt(self._settings.key, self._receipt_topic, payload)
        self._uplink.receipt(boot, runs)
        self.wake()

    async def run(self) -> None:
        pause_ms = _FIRST_PAUSE_MS
        while True:
            try:
                await self._session()
            except Exception as error:  # whatever the network does, sampling must go on
                print("link down:", repr(error))
            if self.online:
                pause_ms = _FIRST_PAUSE_MS
            self.online = False
            # Jitter keeps a site's nodes from all returning in the same moment.
            await asyncio.sleep_ms(pause_ms // 2 + pause_ms * os.urandom(1)[0] // 512)
            pause_ms = min(2 * pause_ms, _LAST_PAUSE_MS)

    async def _session(self) -> None:
        """Holds one connection, and raises when it ends.

        One deadline covers every wait in it: the broker must keep answering pings, which it cannot
        do if a read or a write is stuck.
        """
        stream = await self._board.connect(self._settings.address, self._settings.port)
        self._failure = None
        self._answered = time.ticks_ms()
        try:
            self._start(self._receive, mqtt.Client(stream, fields.MAX_BYTES))
            deadline_ms = self._settings.keepalive_s * 1000
            while self._failure is None:
                await asyncio.sleep_ms(_TICK_MS)
                if time.ticks_diff(time.ticks_ms(), self._answered) > deadline_ms:
                    raise mqtt.ProtocolError("the broker does not answer")
                self.wake()
            raise self._failure
        finally:
            while self._tasks:
                self._tasks.pop().cancel()
            await asyncio.sleep_ms(0)  # they must stop polling the socket before it is closed
            stream.close()
            await stream.wait_closed()

    def _start(self, job: "Callable[[mqtt.Client], Any]", client: mqtt.Client) -> None:
        async def watched() -> None:
            try:
                await job(client)
            except Exception as error:
                self._failure = error

        self._tasks.append(asyncio.create_task(watched()))

    async def _receive(self, client: mqtt.Client) -> None:
        settings = self._settings
        self._connection["link"] += 1
        will = (settings.topic(topics.GONE), status.encode(self._connection))
        client_id = "fluxgauge.%s.%s" % (settings.site, settings.node)
        await client.connect(
            client_id, settings.keepalive_s, will, settings.username, settings.password
        )
        await client.subscribe([topic.decode() for topic in self._handlers])
        while True:
            kind, topic, payload = await client.receive()
            if kind == mqtt.PUBLISH:
                self._deliver(topic, payload)
            elif kind in (mqtt.SUBACK, mqtt.PINGRESP):
                self._answered = time.ticks_ms()
                if not self.online:
                    self.online = True
                    self._start(self._send, client)

    def _deliver(self, topic: bytes, payload: bytes | None) -> None:
        if topic not in self._handlers:
            return
        handler, too_large = self._handlers[topic]
        if payload is None:
            self.ignored += 1
            if too_large:
                too_large()
            return
        try:
            handler(payload)
        except fields.MessageError:
            self.ignored += 1

    async def _send(self, client: mqtt.Client) -> None:
        self._uplink.restart()
        self._broadcast = None  # it may be from long before this connection
        self._status_due = True
        pinged = announced = time.ticks_ms()
        while True:
            self._work.clear()
            now = time.ticks_ms()
            if time.ticks_diff(now, pinged) >= self._settings.keepalive_s * 1000 // 3:
                pinged = now
                await client.ping()
            elif self._broadcast:
                (topic, payload), self._broadcast = self._broadcast, None
                await client.publish(topic, payload)
            elif self._status_due or time.ticks_diff(now, announced) >= status.PERIOD_S * 1000:
                self._status_due, announced = False, now
                message = self._describe()
                message.update(self._connection)
                topic = self._settings.topic(topics.STATUS)
                await client.publish(topic, status.encode(message), retain=True)
            elif record := self._uplink.next_record():
                await client.publish(self._record_topic, records.encode_record(record))
            else:
                await self._work.wait()

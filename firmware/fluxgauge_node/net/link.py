"""The connection to the broker, made again whenever it fails or falls silent.

Other tasks only leave things here to be sent, so none of them ever waits for the network.
"""

import asyncio
import time

from fluxgauge_protocol import commands, fields, records, status, topics

from ..backoff import Backoff
from ..board import Board
from . import mqtt
from .uplink import Uplink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from fluxgauge_protocol.fields import Message

TICK_MS = 200
FIRST_PAUSE_MS = 500
LAST_PAUSE_MS = 30000
_MOST_MEMORY_ERRORS = 20  # in a row. Only a reset mends a heap that is in pieces.

_ENOMEM = 12  # as mbedTLS says it

_WRONG_KEY = {"digest": "unread", "reason": fields.FORGED, "detail": "a receipt or the time"}


class Link:
    def __init__(
        self, board: Board, uplink: Uplink | None, boot: int, describe: "Callable[[], Message]"
    ) -> None:
        """`describe` gives the node's status. With no `uplink`, no records are sent."""
        self._settings = settings = board.settings
        self._board = board
        self._uplink = uplink
        self._describe = describe
        self._connection = {"boot": boot, "link": 0}
        self._record_topic = settings.topic(topics.RECORD)
        self._receipt_topic = settings.topic(topics.RECEIPT)
        self._handlers: dict[bytes, tuple[Callable[[bytes], None], Callable[[], None] | None]] = {}
        self._outbox: dict[str, bytes] = {}
        self._status_due = False
        self._work = asyncio.Event()
        self._answered = time.ticks_ms()
        self._failure: Exception | None = None
        self._tasks: list[Any] = []
        self.online = False
        self.ignored = 0  # messages that were too large, malformed or forged
        self.taken = 0  # calibrations and settings that were accepted
        self.refused: dict[str, str] | None = None  # the last that was not
        self.on_connect: Callable[[], None] = lambda: None
        self.on_receipt: Callable[[], None] = lambda: None  # for a record of this boot
        self.problem = "none"  # why the last connection ended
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
        """Has a message published soon, in place of any that still waits for that topic."""
        self._outbox[topic] = payload
        self.wake()

    def _receipt(self, payload: bytes) -> None:
        boot, runs = commands.decode_receipt(self._settings.key, self._receipt_topic, payload)
        if self.refused is _WRONG_KEY:
            self.refused = None
            self.announce()
        if self._uplink:
            self._uplink.receipt(boot, runs)
            self.wake()
        if boot == self._connection["boot"]:
            self.on_receipt()

    async def run(self) -> None:
        backoff = Backoff(FIRST_PAUSE_MS, LAST_PAUSE_MS)
        starved = 0
        while True:
            began = time.ticks_ms()
            try:
                await self._session()
            except Exception as error:  # whatever the network does, sampling must go on
                print("link down:", repr(error))
                self.problem = repr(error)
                no_memory = isinstance(error, MemoryError) or error.args[:1] == (_ENOMEM,)
                starved = starved + 1 if no_memory and not self.online else 0
                if starved == _MOST_MEMORY_ERRORS:
                    raise
            # A broker that drops each connection at once is not asked again at once.
            if self.online and not 0 <= time.ticks_diff(time.ticks_ms(), began) < FIRST_PAUSE_MS:
                backoff.reset()
            self.online = False
            await backoff.pause()

    async def _session(self) -> None:
        """Holds one connection, and raises when it ends.

        One deadline covers every wait in it: the broker must keep answering pings, which it cannot
        do if a read or a write is stuck.
        """
        settings = self._settings
        stream = await self._board.connect(settings.address, settings.port, settings.tls_name)
        self._failure = None
        self._alive()
        try:
            self._start(self._receive, mqtt.Client(stream, fields.MAX_BYTES, self._alive))
            deadline_ms = settings.keepalive_s * 1000
            while self._failure is None:
                await asyncio.sleep_ms(TICK_MS)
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

    def _alive(self) -> None:
        self._answered = time.ticks_ms()

    def _start(self, job: "Callable[[mqtt.Client], Any]", client: mqtt.Client) -> None:
        async def watched() -> None:
            try:
                await job(client)
            except Exception as error:
                self._failure = error

        self._tasks.append(asyncio.create_task(watched()))

    async def _receive(self, client: mqtt.Client) -> None:
        settings = self._settings
        self._connection["link"] = (self._connection["link"] + 1) & fields.MAX_COUNTER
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
                self._alive()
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
        except fields.MessageError as error:
            self.ignored += 1
            if error.reason == fields.FORGED and not self.refused:
                self.refused = _WRONG_KEY
                self.announce()

    async def _send(self, client: mqtt.Client) -> None:
        uplink = self._uplink
        if uplink:
            uplink.restart()
        self._outbox.clear()  # it may be from long before this connection
        self.on_connect()
        self._status_due = True
        pinged = announced = time.ticks_ms()
        while True:
            self._work.clear()
            now = time.ticks_ms()
            if time.ticks_diff(now, pinged) >= self._settings.keepalive_s * 1000 // 3:
                pinged = now
                await client.ping()
            elif self._outbox:
                await client.publish(*self._outbox.popitem())
            elif self._status_due or time.ticks_diff(now, announced) >= status.PERIOD_S * 1000:
                self._status_due, announced = False, now
                message = self._describe()
                message.update(self._connection)
                topic = self._settings.topic(topics.STATUS)
                await client.publish(topic, status.encode(message), retain=True)
            elif uplink and (record := uplink.next_record()):
                await client.publish(self._record_topic, records.encode_record(record))
            else:
                await self._work.wait()

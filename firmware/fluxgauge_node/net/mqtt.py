"""The part of MQTT 3.1.1 that a node needs, on an asyncio stream.

Everything goes at QoS 0: the host's receipt does the work of the broker's acknowledgement, and
covers the database too. Nothing here has a deadline; `link` puts one on the whole connection.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

CONNECT = 0x10
CONNACK = 0x20
PUBLISH = 0x30
SUBSCRIBE = 0x82
SUBACK = 0x90
PINGREQ = 0xC0
PINGRESP = 0xD0

_RETAIN = 0x01
_QOS_BITS = 0x06
_MORE_LENGTH = 0x80
_CLEAN_SESSION = 0x02
_RETAINED_WILL = 0x24
_HAS_PASSWORD = 0x40
_HAS_USERNAME = 0x80
_SUBSCRIPTION_REFUSED = 0x80
_MAX_TOPIC_BYTES = 256
_SKIP_BYTES = 256


class ProtocolError(OSError):
    """The broker refused something, or sent what MQTT does not allow."""


def _string(data: bytes) -> bytes:
    return struct.pack("!H", len(data)) + data


class Client:
    def __init__(self, stream: "Any", max_payload: int, skipping: "Callable[[], None]") -> None:
        """`skipping` is called as a message that is too large goes by, which may take long."""
        self._skipping = skipping
        self._stream = stream
        self._max_payload = max_payload

    async def _send(self, first_byte: int, body: bytes) -> None:
        head = bytearray((first_byte,))
        length = len(body)
        while length > 0x7F:
            head.append(length & 0x7F | _MORE_LENGTH)
            length >>= 7
        head.append(length)
        self._stream.write(bytes(head) + body)
        await self._stream.drain()

    async def connect(
        self,
        client_id: str,
        keepalive_s: int,
        will: tuple[str, bytes] | None,
        username: str | None = None,
        password: str | None = None,
    ) -> None:
        options, tail = _CLEAN_SESSION, _string(client_id.encode())
        if will:
            options |= _RETAINED_WILL
            tail += _string(will[0].encode()) + _string(will[1])
        if username:
            options |= _HAS_USERNAME
            tail += _string(username.encode())
            if password:
                options |= _HAS_PASSWORD
                tail += _string(password.encode())
        level = 4  # MQTT 3.1.1
        head = _string(b"MQTT") + struct.pack("!BBH", level, options, keepalive_s)
        await self._send(CONNECT, head + tail)
        kind, _, body = await self.receive()
        if kind != CONNACK or body is None or len(body) != 2:
            raise ProtocolError("the peer is not an MQTT broker")
        if body[1]:
            raise ProtocolError("the broker refused the connection with code %d" % body[1])

    async def subscribe(self, topics: list[str]) -> None:
        """Asks for these topics. `receive` gives the broker's answer."""
        packet_id = b"\x00\x01"  # a connection has only this one packet that needs an id
        filters = b"".join(_string(topic.encode()) + b"\x00" for topic in topics)
        await self._send(SUBSCRIBE, packet_id + filters)

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        await self._send(PUBLISH | (_RETAIN if retain else 0), _string(topic.encode()) + payload)

    async def ping(self) -> None:
        await self._send(PINGREQ, b"")

    async def receive(self) -> tuple[int, bytes, bytes | None]:
        """The next packet's type, topic and body. The body is None if it was too large to keep."""
        first_byte = (await self._read(1))[0]
        kind = first_byte & 0xF0
        remaining = await self._read_length()
        topic = b""
        if kind == PUBLISH:
            if first_byte & _QOS_BITS or remaining < 2:
                raise ProtocolError("the broker sent a message that is not plain QoS 0")
            topic_bytes = struct.unpack("!H", await self._read(2))[0]
            remaining -= 2 + topic_bytes
            if remaining < 0:
                raise ProtocolError("a topic is longer than its packet")
            topic = await self._read_or_skip(topic_bytes, _MAX_TOPIC_BYTES) or b""
        body = await self._read_or_skip(remaining, self._max_payload)
        if kind == SUBACK and (body is None or any(c == _SUBSCRIPTION_REFUSED for c in body[2:])):
            raise ProtocolError("the broker refused a subscription")
        return kind, topic, body

    async def _read(self, count: int) -> bytes:
        data: bytes = await self._stream.readexactly(count) if count else b""
        return data

    async def _read_length(self) -> int:
        length = 0
        for shift in (0, 7, 14, 21):
            byte = (await self._read(1))[0]
            length |= (byte & 0x7F) << shift
            if not byte & _MORE_LENGTH:
                return length
        raise ProtocolError("a packet's length has too many bytes")

    async def _read_or_skip(self, count: int, limit: int) -> bytes | None:
        if count <= limit:
            return await self._read(count)
        while count:
            count -= len(await self._read(min(count, _SKIP_BYTES)))
            self._skipping()
        return None

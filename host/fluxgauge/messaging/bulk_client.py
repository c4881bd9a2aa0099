"""A paho client that reads its socket in bulk.

paho makes five system calls for each message, which costs more than all else that the bridge does.
Here messages of QoS 0, which need no answer, are lifted from the stream before paho reads it.
"""

import ssl
from collections.abc import Callable
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

Take = Callable[[bytes, bytes, bool], None]  # topic, payload, and whether it was retained

_READ_BYTES = 1 << 16
MAX_MESSAGE_BYTES = 1 << 17  # the rest of a longer one is passed over as it comes
_PUBLISH_QOS_0 = 0x30
_DUPLICATE_AND_RETAIN = 0x09


class SiftedSocket:
    """Gives `take` the messages of QoS 0, and its reader every other packet."""

    def __init__(self, sock: Any, take: Take) -> None:
        self._socket = sock
        self._take = take
        self._partial = b""
        self._others = bytearray()
        self._to_skip = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def pending(self) -> int:
        decrypted = self._socket.pending() if isinstance(self._socket, ssl.SSLSocket) else 0
        return len(self._others) + decrypted

    def recv(self, size: int) -> bytes:
        read = 0
        # TLS gives one message at a time. The limit lets paho write between reads.
        while not self._others:
            if read >= _READ_BYTES:
                raise BlockingIOError
            if not (data := self._socket.recv(_READ_BYTES)):
                return b""
            read += len(data)
            skipped = min(self._to_skip, len(data))
            self._to_skip -= skipped
            self._sift(self._partial + data[skipped:])
        given = bytes(self._others[:size])
        del self._others[:size]
        return given

    def _sift(self, data: bytes) -> None:
        at, end = 0, len(data)
        while True:
            body, length, shift, more = at + 1, 0, 0, True
            while more and body < end:
                length |= (data[body] & 0x7F) << shift
                body, shift, more = body + 1, shift + 7, data[body] > 0x7F
                if more and shift > 21:
                    raise ConnectionError("the stream is not MQTT")
            if more:
                break
            is_message = data[at] & ~_DUPLICATE_AND_RETAIN == _PUBLISH_QOS_0 and length >= 2
            kept = body + (min(length, MAX_MESSAGE_BYTES) if is_message else length)
            if kept > end:
                break
            if is_message:
                payload = body + 2 + (data[body] << 8 | data[body + 1])
                self._take(data[body + 2 : payload], data[payload:kept], bool(data[at] & 1))
            else:
                self._others += data[at:kept]
            at = body + length
            if at > end:
                self._to_skip = at - end
        self._partial = data[at:]


class BulkClient(paho.Client):
    """Speaks MQTT 3.1.1. `failure` is why the last try to connect failed, which paho keeps back."""

    def __init__(self, client_id: str, take: Take) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id)
        self.failure: Exception | None = None
        self._take = take
        # If a later paho no longer calls the method below, messages come the slow way.
        self.on_message = lambda _client, _data, message: take(
            message.topic.encode(), bytes(message.payload), bool(message.retain)
        )

    def _create_socket(self) -> Any:
        try:
            return SiftedSocket(super()._create_socket(), self._take)
        except (OSError, UnicodeError) as error:
            self.failure = error
            raise OSError(error) from None

"""Asks an NTP server for the time, without blocking, and doubts the answer. See RFC 4330."""

import asyncio
import os
import socket
import struct
import time

_PACKET_BYTES = 48
_CLIENT_VERSION_4 = 0x23
_SERVER_MODE = 4
_NOT_SYNCHRONISED = 3
_SECONDS_FROM_1900_TO_1970 = 2208988800
_DEADLINE_MS = 1000


def decode(reply: bytes, nonce: bytes) -> int | None:
    """The server's Unix time [ms]. None for a refusal, a stray packet or a server with no time."""
    if len(reply) < _PACKET_BYTES or reply[24:32] != nonce:
        return None
    if reply[0] & 7 != _SERVER_MODE or reply[0] >> 6 == _NOT_SYNCHRONISED or not 0 < reply[1] < 16:
        return None
    seconds, fraction = struct.unpack_from("!II", reply, 40)
    if not seconds:
        return None
    # The count of seconds starts again in 2036.
    return int((seconds - _SECONDS_FROM_1900_TO_1970) % (1 << 32) * 1000 + (fraction * 1000 >> 32))


async def ask(address: str, port: int) -> int | None:
    """The Unix time [ms] now, or None if no sound answer comes in a second."""
    nonce = os.urandom(8)  # sent as our time, which the server echoes
    family, _, _, _, target = socket.getaddrinfo(address, port)[0]  # a Pico's kind is always TCP
    sock = socket.socket(family, socket.SOCK_DGRAM)
    try:
        sock.setblocking(False)
        sent = time.ticks_ms()
        sock.sendto(bytes((_CLIENT_VERSION_4,)) + bytes(39) + nonce, target)
        while (waited := time.ticks_diff(time.ticks_ms(), sent)) < _DEADLINE_MS:
            try:
                told = decode(sock.recv(_PACKET_BYTES), nonce)
            except OSError:  # nothing yet
                told = None
            if told is not None:
                return told + waited // 2
            await asyncio.sleep_ms(5)
        return None
    finally:
        sock.close()

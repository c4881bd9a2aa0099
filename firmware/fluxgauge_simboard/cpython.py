"""Importing this gives CPython the few MicroPython calls that the firmware uses."""

import asyncio
import gc
import os
import ssl
import sys
import time
import traceback
from typing import Any

_TICKS = 1 << 30


class _Stream:
    """One object for both directions, which connects on first use, as MicroPython's does."""

    def __init__(self, address: str, port: int, **tls: Any) -> None:
        self._target, self._tls = (address, port), tls
        self._unsent = b""
        self._pair: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def _connected(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        self._pair = self._pair or await asyncio.open_connection(*self._target, **self._tls)
        return self._pair

    def write(self, data: bytes) -> None:
        self._unsent += data

    async def drain(self) -> None:
        _, writer = await self._connected()
        data, self._unsent = self._unsent, b""
        writer.write(data)
        await writer.drain()

    async def readexactly(self, count: int) -> bytes:
        return await (await self._connected())[0].readexactly(count)

    async def readline(self) -> bytes:
        return await (await self._connected())[0].readline()

    def close(self) -> None:
        if self._pair:
            self._pair[1].transport.abort()

    async def wait_closed(self) -> None:
        await asyncio.sleep(0)


async def _connect(board: Any, address: str, port: int, tls_name: str | None = None) -> _Stream:
    if not tls_name:
        return _Stream(address, port)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(
        cadata=b"".join(sys.modules["fluxgauge_node.settings"].authorities())
    )
    return _Stream(address, port, ssl=context, server_hostname=tls_name)


def _add(target: Any, **attributes: Any) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)


_add(
    time,
    ticks_ms=lambda: time.monotonic_ns() // 1_000_000 % _TICKS,
    ticks_add=lambda ticks, more: (ticks + more) % _TICKS,
    ticks_diff=lambda later, earlier: (later - earlier + _TICKS // 2) % _TICKS - _TICKS // 2,
)
_add(asyncio, sleep_ms=lambda ms: asyncio.sleep(ms / 1000))
_add(gc, mem_free=lambda: 0, threshold=lambda amount: None)
_add(sys, print_exception=traceback.print_exception)
_add(os, rename=os.replace)  # Windows will not rename onto a file that exists
if not hasattr(os, "statvfs"):
    _add(os, statvfs=lambda path: (4096, 4096, 1024, 1024))
_add(__import__("fluxgauge_node.board", fromlist=["Board"]).Board, connect=_connect)

"""Gives CPython the few MicroPython calls that the firmware uses, and then runs its `main.py`."""

import asyncio
import os
import runpy
import sys
import time
from typing import Any

_TICKS = 1 << 30


class _Stream:
    """One object for both directions, which connects on first use, as MicroPython's does."""

    def __init__(self, address: str, port: int) -> None:
        self._target = (address, port)
        self._unsent = b""
        self._pair: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def _connected(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        self._pair = self._pair or await asyncio.open_connection(*self._target)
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


async def _connect(_board: object, address: str, port: int) -> _Stream:
    return _Stream(address, port)


def _add(target: Any, **attributes: Any) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)


def install() -> None:
    _add(
        time,
        ticks_ms=lambda: time.monotonic_ns() // 1_000_000 % _TICKS,
        ticks_diff=lambda later, earlier: (later - earlier + _TICKS // 2) % _TICKS - _TICKS // 2,
    )
    _add(asyncio, sleep_ms=lambda ms: asyncio.sleep(ms / 1000))
    _add(os, rename=os.replace)  # Windows will not rename onto a file that exists
    _add(__import__("fluxgauge_node.board", fromlist=["Board"]).Board, connect=_connect)


if __name__ == "__main__":
    install()
    runpy.run_path(sys.argv[1], run_name="__main__")

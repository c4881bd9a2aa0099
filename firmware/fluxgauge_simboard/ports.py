"""Makes the interpreter a board, with what sets each port of MicroPython apart.

An ESP32's radio finds no memory once the heap has grown, and raises at a second `connect`. On a
Pico, only `deinit` restarts the radio, and `getaddrinfo` always gives a stream. Every restart is
reported as the watchdog's, as on a Pico.
"""

import gc
import sys

from . import machine, network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ESP32_FIRST_HEAP = 56 * 1024


class _PicoSockets:
    def __init__(self, real: "Any") -> None:
        self._real = real

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._real, name)

    def getaddrinfo(self, host: str, port: int, family: int = 0, kind: int = 0) -> "Any":
        return self._real.getaddrinfo(host, port, family, self._real.SOCK_STREAM)


def install(board: str | None = None) -> None:
    """Call it before the firmware is imported. With no `board`, it has none of a port's ways."""
    sys.modules["machine"], sys.modules["network"] = machine, network
    network.port["name"] = board
    if sys.implementation.name != "micropython":
        return
    if board == "esp32":
        gc.collect()
        network.port["most_heap"] = gc.mem_alloc() + _ESP32_FIRST_HEAP
    elif board:
        sockets: Any = _PicoSockets(__import__("socket"))
        sys.modules["socket"] = sockets

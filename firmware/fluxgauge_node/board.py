"""What the firmware needs from the board itself: a clock, a radio and sockets."""

import asyncio
import errno
import gc
import os
import socket
import time

import machine

import fluxgauge_boot

from .clock import Clock
from .net.wifi import Wifi
from .settings import Settings, authorities

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_IPPROTO_TCP = 6
_TCP_NODELAY = 1
_UNIX_SECONDS_AT_2000 = 946684800
_RESETS = {
    "PWRON_RESET": "power",
    "HARD_RESET": "reset",
    "WDT_RESET": "watchdog",
    "SOFT_RESET": "soft",
    "DEEPSLEEP_RESET": "sleep",
}


class _Secured(asyncio.StreamReader):
    """When a handshake fails, MicroPython's TLS lets go of its socket without closing it."""

    def __init__(self, secured: "Any", plain: "Any") -> None:
        super().__init__(secured)
        self._layers = (secured, plain)

    async def wait_closed(self) -> None:
        for layer in self._layers:
            layer.close()


class Board:
    def __init__(self, settings: Settings) -> None:
        # Left until the heap is full, garbage scatters what lasts, and no large block stays free.
        gc.collect()
        gc.threshold(gc.mem_free() // 8)
        self.settings = settings
        self.clock = Clock()
        self.wifi = Wifi(settings)
        self._tls: Any = None
        # On a Pico that option makes a write on a silent link block for longer than the watchdog.
        self.sends_at_once = settings.board == "esp32"

    async def run(self, online: "Callable[[], bool]") -> None:
        """The board's own background work. `online` says whether the broker answers."""
        await self.wifi.run(online)

    def reset_cause(self) -> str:
        try:
            os.remove(fluxgauge_boot.PLANNED)
            planned = True
        except OSError:
            planned = False
        if planned and machine.reset_cause() != machine.PWRON_RESET:
            return "reset"
        for constant, name in _RESETS.items():
            if getattr(machine, constant, None) == machine.reset_cause():
                return name
        return "unknown"

    def free_heap(self) -> int:
        gc.collect()
        return int(gc.mem_free())

    def set_calendar(self, now: int) -> None:
        """Sets the real-time clock to a Unix time [ms]. Only TLS reads it."""
        epoch = _UNIX_SECONDS_AT_2000 if time.gmtime(0)[0] == 2000 else 0
        calendar = time.gmtime(max(0, now // 1000 - epoch))
        year, month, day, hour, minute, second, weekday = calendar[:7]
        machine.RTC().datetime((year, month, day, weekday, hour, minute, second, 0))

    def tls_context(self) -> "Any":
        if self._tls is None:
            import tls  # the module `ssl` only wraps it, and costs memory

            context: Any = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
            context.verify_mode = tls.CERT_REQUIRED
            for authority in authorities():
                context.load_verify_locations(authority)
            self._tls = context
        return self._tls

    async def connect(self, address: str, port: int, tls_name: str | None = None) -> "Any":
        """An asyncio stream, which connects and shakes hands as it is used, and never blocks.

        `asyncio.open_connection` is not used: it leaves its socket open when it is cancelled.
        """
        family, kind, _, _, target = socket.getaddrinfo(address, port, 0, socket.SOCK_STREAM)[0]
        sock = socket.socket(family, kind)
        try:
            sock.setblocking(False)
            if self.sends_at_once:
                sock.setsockopt(_IPPROTO_TCP, _TCP_NODELAY, 1)
            try:
                sock.connect(target)
            except OSError as error:
                if error.errno != errno.EINPROGRESS:
                    raise
            if not tls_name:
                return asyncio.StreamReader(sock)
            gc.collect()  # the handshake needs large blocks
            secured = self.tls_context().wrap_socket(
                sock, server_hostname=tls_name, do_handshake_on_connect=False
            )
            secured.setblocking(False)
            return _Secured(secured, sock)
        except BaseException:
            sock.close()
            raise

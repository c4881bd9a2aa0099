"""All that the firmware needs from the hardware: sensors, a clock and a network."""

import asyncio
import errno
import socket

from .clock import Clock
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from .node import Node

_IPPROTO_TCP = 6
_TCP_NODELAY = 1


class Board:
    """A board module subclasses this under the name `Board`, and supplies `read`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.clock = Clock()

    async def read(self) -> "Sequence[float]":
        """One sample of the role's `records.CHANNELS`, with NaN for a sensor that has failed."""
        raise NotImplementedError

    async def run(self, node: "Node") -> None:
        """The board's own background work, such as keeping Wi-Fi up. It may return."""

    async def connect(self, address: str, port: int) -> "Any":
        """An asyncio stream to the broker, which may still be connecting.

        `asyncio.open_connection` is not used: it leaves its socket open when it is cancelled.
        """
        family, kind, _, _, target = socket.getaddrinfo(address, port, 0, socket.SOCK_STREAM)[0]
        sock = socket.socket(family, kind)
        try:
            sock.setblocking(False)
            try:
                sock.setsockopt(_IPPROTO_TCP, _TCP_NODELAY, 1)
            except OSError:
                pass  # a port without the option only sends a little later
            sock.connect(target)
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                sock.close()
                raise
        return asyncio.StreamReader(sock)


def create(settings: Settings) -> Board:
    """The board of the module that the settings name."""
    board: Board = __import__(settings.board, None, None, ("Board",)).Board(settings)
    return board

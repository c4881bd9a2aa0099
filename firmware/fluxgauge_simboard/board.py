"""The simulated board. `fluxgauge.simulator.nodes` writes the files that it reads."""

import asyncio
import errno
import json
import struct
import time

import fluxgauge_boot
from fluxgauge_node import board
from fluxgauge_node.settings import Settings
from fluxgauge_protocol import records

from . import network
from .clock import SteppedClock
from .wiring import Wiring

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _load(path: str) -> "Any":
    with open(path, "rb") as file:
        return json.loads(file.read())


class _Radio:
    """The stream to the broker. It tells the board when something comes in, and needs Wi-Fi."""

    def __init__(self, stream: "Any", heard: asyncio.Event) -> None:
        self._stream = stream
        self._heard = heard
        self.drain, self.close, self.wait_closed = stream.drain, stream.close, stream.wait_closed

    def write(self, data: bytes) -> None:
        if not network.access_point["up"]:
            raise OSError(errno.EHOSTUNREACH)
        self._stream.write(data)

    async def readexactly(self, count: int) -> bytes:
        data: bytes = await self._stream.readexactly(count)
        self._heard.set()
        return data


class Board(board.Board):
    """Its instruments feel `signals.bin`: a row of float32 for each step, played in a loop."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.options = options = _load("simulation.json")
        if not options["real_time"]:
            self.clock = SteppedClock(options["start"])
        self.sends_at_once = True  # or a simulated day would mostly be spent waiting
        self._channels = records.CHANNELS[settings.role]
        self._signals = open("signals.bin", "rb")  # noqa: SIM115 - open for the board's life
        self._row, self._values = -1, {"": 0.0}
        self.heard = asyncio.Event()
        self.wiring = Wiring(_load(fluxgauge_boot.chosen), self.clock.uptime, self._felt)
        self.wiring.change(options["faults"])

    def _felt(self, channel: str) -> float:
        options, size = self.options, 4 * len(self._channels)
        now = time.time_ns() // 1000000 if options["real_time"] else self.clock.now()
        row = ((now - options["start"]) // options["step_ms"] - 1) % options["rows"]
        if row != self._row:
            self._signals.seek(row * size)
            values = struct.unpack("<%df" % len(self._channels), self._signals.read(size))
            self._row, self._values = row, dict(zip(self._channels, values))
        return self._values[channel]

    async def connect(self, address: str, port: int, tls_name: str | None = None) -> "Any":
        if not network.joined():
            raise OSError(errno.EHOSTUNREACH)
        return _Radio(await super().connect(address, port, tls_name), self.heard)

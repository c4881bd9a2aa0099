"""The simulated board. Its `board_options` are written by `fluxgauge.simulator.nodes`."""

import asyncio
import json
import struct
import sys

from fluxgauge_node import board
from fluxgauge_node.roles import GaugeRole
from fluxgauge_node.settings import Settings
from fluxgauge_protocol import records

from .clock import SteppedClock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from fluxgauge_node.node import Node

_WEATHER_WAIT_S = 5


class _Radio:
    """The stream to the broker. It tells the board whenever something has come in."""

    def __init__(self, stream: "Any", heard: asyncio.Event) -> None:
        self._stream = stream
        self._heard = heard
        self.write, self.drain = stream.write, stream.drain
        self.close, self.wait_closed = stream.close, stream.wait_closed

    async def readexactly(self, count: int) -> bytes:
        data: bytes = await self._stream.readexactly(count)
        self._heard.set()
        return data


class Board(board.Board):
    """Reads its sensors from `signals.bin`: a row of float32 for each sample, played in a loop."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        options = settings.board_options
        self._start: int = options["start"]
        self._rows: int = options["rows"]
        if not options["real_time"]:
            self.clock = SteppedClock(self._start)
        self._row_layout = "<%df" % len(records.CHANNELS[settings.role])
        self._signals = open("signals.bin", "rb")  # noqa: SIM115 - open for the board's life
        self._heard = asyncio.Event()

    async def read(self) -> "Sequence[float]":
        step = self.settings.sample_ms
        row = ((self.clock.now() - self._start + step // 2) // step - 1) % self._rows
        size = struct.calcsize(self._row_layout)
        self._signals.seek(row * size)
        return struct.unpack(self._row_layout, self._signals.read(size))

    async def connect(self, address: str, port: int) -> "Any":
        return _Radio(await super().connect(address, port), self._heard)

    async def run(self, node: "Node") -> None:
        """Answers each line from the simulator with the node's state, until the simulator goes."""
        port = self.settings.board_options["control_port"]
        control = await super().connect("127.0.0.1", port)
        try:
            while True:
                state = node.status()
                state.update({"online": node.link.online, "runtime": sys.implementation.name})
                control.write(json.dumps(state).encode() + b"\n")
                await control.drain()
                line = await control.readline()
                if not line:
                    break
                await self._obey(json.loads(line), node)
        except OSError:
            pass
        sys.exit(0)

    async def _obey(self, command: "dict[str, int]", node: "Node") -> None:
        clock = self.clock
        if not isinstance(clock, SteppedClock):
            return
        if "weather" in command and isinstance(node.role, GaugeRole):
            # The network runs in real time, so the clock stands while a broadcast crosses it.
            await clock.run_to(command["weather"])
            try:
                while node.link.online and node.role.weather.last_time < command["weather"]:
                    self._heard.clear()
                    await asyncio.wait_for(self._heard.wait(), _WEATHER_WAIT_S)
            except asyncio.TimeoutError:
                pass
        await clock.run_to(command.get("until", 0))

"""The simulated board. `fluxgauge.simulator.nodes` writes the files that it reads."""

import asyncio
import errno
import json
import struct
import sys
import time

from fluxgauge_node import board
from fluxgauge_node.roles import GaugeRole
from fluxgauge_node.settings import FILE, Settings
from fluxgauge_protocol import records

from . import machine, network
from .clock import SteppedClock
from .wiring import Wiring

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from fluxgauge_node.node import Node

_WEATHER_WAIT_S = 5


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
        self._options = options = _load("simulation.json")
        if not options["real_time"]:
            self.clock = SteppedClock(options["start"])
        machine.board["reset_cause"] = options["reset_cause"]
        self._channels = records.CHANNELS[settings.role]
        self._signals = open("signals.bin", "rb")  # noqa: SIM115 - open for the board's life
        self._row, self._values = -1, {"": 0.0}
        self._heard = asyncio.Event()
        self._wiring = Wiring(_load(FILE), self.clock.uptime, self._felt)
        self._wiring.change(options["faults"])

    def _felt(self, channel: str) -> float:
        options, size = self._options, 4 * len(self._channels)
        now = time.time_ns() // 1000000 if options["real_time"] else self.clock.now()
        row = ((now - options["start"]) // options["step_ms"] - 1) % options["rows"]
        if row != self._row:
            self._signals.seek(row * size)
            values = struct.unpack("<%df" % len(self._channels), self._signals.read(size))
            self._row, self._values = row, dict(zip(self._channels, values))
        return self._values[channel]

    async def connect(self, address: str, port: int, tls_name: str | None = None) -> "Any":
        if not network.access_point["up"]:
            raise OSError(errno.EHOSTUNREACH)
        return _Radio(await super().connect(address, port, tls_name), self._heard)

    async def run(self, node: "Node") -> None:
        """Answers each line from the simulator with the node's state, until the simulator goes."""
        self._wifi_task = asyncio.create_task(super().run(node))
        control = await super().connect("127.0.0.1", self._options["control_port"])
        command: dict[str, Any] = {}
        try:
            while True:
                control.write(json.dumps(self._state(node, "status" in command)).encode() + b"\n")
                await control.drain()
                line = await control.readline()
                if not line:
                    break
                command = json.loads(line)
                await self._obey(command, node)
        except OSError:
            pass
        sys.exit(0)

    def _state(self, node: "Node", in_full: bool) -> "dict[str, Any]":
        state = node.status() if in_full else node.role.status()
        state["made"], state["backlog"] = node.made, node.journal.waiting() if node.journal else 0
        state["online"], state["runtime"] = node.link.online, sys.implementation.name
        state["fed"] = machine.board["fed"]
        return state

    async def _obey(self, command: "dict[str, Any]", node: "Node") -> None:
        clock = self.clock
        self._wiring.change(command.get("faults", {}))
        if "clock_error" in command:
            clock.set(command["clock_error"])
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

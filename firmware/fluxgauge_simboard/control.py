"""Lets the simulator step a node, and read its state, over a socket of its own."""

import asyncio
import json
import sys

from fluxgauge_node import board, node

from . import machine
from .clock import SteppedClock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .board import Board

_WEATHER_WAIT_S = 5


class Node(node.Node):
    _board: "Board"

    async def run(self) -> None:
        self._control_task = asyncio.create_task(self._answer())
        await super().run()

    async def _answer(self) -> None:
        """Answers each line from the simulator with the node's state, until the simulator goes."""
        control = await board.Board.connect(
            self._board, "127.0.0.1", self._board.options["control_port"]
        )
        command: dict[str, Any] = {}
        try:
            while True:
                control.write(json.dumps(self._report("status" in command)).encode() + b"\n")
                await control.drain()
                line = await control.readline()
                if not line:
                    break
                command = json.loads(line)
                await self._obey(command)
        except OSError:
            pass
        sys.exit(0)

    def _report(self, in_full: bool) -> "dict[str, Any]":
        state = self.status() if in_full else self.role.status()
        state["made"], state["backlog"] = self.made, self.journal.waiting() if self.journal else 0
        state["online"], state["runtime"] = self.link.online, sys.implementation.name
        state["fed"] = machine.board["fed"]
        return state

    async def _obey(self, command: "dict[str, Any]") -> None:
        clock = self._board.clock
        self._board.wiring.change(command.get("faults", {}))
        if "clock_error" in command:
            clock.set(command["clock_error"])
        if not isinstance(clock, SteppedClock):
            return
        if "weather" in command and hasattr(self.role, "weather"):
            # The network runs in real time, so the clock stands while a broadcast crosses it.
            await clock.run_to(command["weather"])
            try:
                while self.link.online and self.role.weather.last_time < command["weather"]:
                    self._board.heard.clear()
                    await asyncio.wait_for(self._board.heard.wait(), _WEATHER_WAIT_S)
            except asyncio.TimeoutError:
                pass
        await clock.run_to(command.get("until", 0))

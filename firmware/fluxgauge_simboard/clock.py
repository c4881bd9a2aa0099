"""A clock that runs only as far as it is told to, and as fast as the firmware can follow."""

import asyncio

from fluxgauge_node.clock import Clock


class SteppedClock(Clock):
    def __init__(self, start: int) -> None:
        self.is_set = True
        self._ms = self._horizon = start
        self._moved = asyncio.Event()
        self._caught_up = asyncio.Event()

    def now(self) -> int:
        return self._ms

    async def sleep_until(self, when: int) -> None:
        while when > self._horizon:
            self._ms = self._horizon
            self._caught_up.set()
            self._moved.clear()
            await self._moved.wait()
        self._ms = max(self._ms, when)
        await asyncio.sleep_ms(0)

    async def run_to(self, horizon: int) -> None:
        """Lets time pass, and returns when the firmware sleeps beyond `horizon`."""
        if horizon > self._horizon:
            self._horizon = horizon
            self._caught_up.clear()
            self._moved.set()
            await self._caught_up.wait()

"""A clock that runs only as far as it is told to, and as fast as the firmware can follow."""

import asyncio

from fluxgauge_node.clock import Clock


class SteppedClock(Clock):
    """It starts at the right time and keeps it, so it takes no time from the host."""

    def __init__(self, start: int) -> None:
        super().__init__()
        self.is_set = True
        self._offset = start
        self._horizon = 0
        self._moved = asyncio.Event()
        self._caught_up = asyncio.Event()

    def uptime(self) -> int:
        return self._uptime

    def now(self) -> int:
        return self._uptime + self._offset

    def guess(self, now: int) -> None:
        pass

    def set(self, error: int) -> None:
        pass

    async def sleep_ms(self, duration: int) -> None:
        when = self._uptime + duration
        while when > self._horizon:
            self._uptime = self._horizon
            self._caught_up.set()
            self._moved.clear()
            await self._moved.wait()
        self._uptime = when

    async def sleep_towards(self, when: int) -> None:
        await self.sleep_ms(max(0, when - self.now()))
        await asyncio.sleep_ms(0)

    async def run_to(self, horizon: int) -> None:
        """Lets time pass, and returns when the firmware sleeps beyond the Unix time `horizon`."""
        if horizon - self._offset > self._horizon:
            self._horizon = horizon - self._offset
            self._caught_up.clear()
            self._moved.set()
            await self._caught_up.wait()

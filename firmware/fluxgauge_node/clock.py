"""Unix time in integer milliseconds. A single-precision float would step by two minutes."""

import asyncio
import time

_UNIX_MS_AT_2000 = 946684800000
_UNIX_MS_AT_2025 = 1735689600000


class Clock:
    """Reads the real-time clock once and counts ticks from there, so it never steps."""

    def __init__(self) -> None:
        epoch = _UNIX_MS_AT_2000 if time.gmtime(0)[0] == 2000 else 0
        self._ms = epoch + time.time_ns() // 1000000
        self._ticks = time.ticks_ms()
        # A real-time clock that nobody has set starts in 2000 or 2021.
        self.is_set = self._ms >= _UNIX_MS_AT_2025

    def now(self) -> int:
        ticks = time.ticks_ms()
        self._ms += time.ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        return self._ms

    async def sleep_until(self, when: int) -> None:
        await asyncio.sleep_ms(max(0, when - self.now()))

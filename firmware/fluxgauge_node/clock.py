"""Time in integer milliseconds. A single-precision float would step by two minutes."""

import asyncio
import time

STEP_ABOVE_MS = 2000
_SLEW_RATIO = 100  # a small error is made up by a millisecond in every hundred


class Clock:
    """Counts ticks from boot. Until `set` is called, `now` only goes on from a guess."""

    def __init__(self) -> None:
        self._ticks = time.ticks_ms()
        self._uptime = 0
        self._offset = 0
        self._owed = 0
        self._slewed_at = 0
        self.is_set = False
        self.steps = 0  # how often `now` has jumped

    def uptime(self) -> int:
        """It never jumps. It must be called every six days, or the ticks' wrap is missed."""
        ticks = time.ticks_ms()
        self._uptime += time.ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        return self._uptime

    def now(self) -> int:
        """Unix time, whatever the board's own epoch."""
        uptime = self.uptime()
        room = (uptime - self._slewed_at) // _SLEW_RATIO if self._owed else 0
        if room:
            move = max(-room, min(room, self._owed))
            self._offset, self._owed, self._slewed_at = (
                self._offset + move,
                self._owed - move,
                uptime,
            )
        return uptime + self._offset

    def guess(self, now: int) -> None:
        self._offset = now - self.uptime()

    def set(self, error: int) -> None:
        """Moves the time on by `error`: gradually if it is small, so that no sample is skipped."""
        if self.is_set and abs(error) <= STEP_ABOVE_MS:
            self._owed, self._slewed_at = error, self.uptime()
        else:
            self._offset, self._owed = self._offset + error, 0
            self.is_set = True
            self.steps += 1

    async def sleep_ms(self, duration: int) -> None:
        await asyncio.sleep_ms(duration)

    async def sleep_towards(self, when: int) -> None:
        """Sleeps until `when`, but for a second at most, so that the caller can notice a jump."""
        await asyncio.sleep_ms(max(0, min(1000, when - self.now())))

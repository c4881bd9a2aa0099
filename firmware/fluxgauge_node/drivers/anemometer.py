"""The pulses of a cup anemometer."""

import time

from machine import Pin

from fluxgauge_protocol.quantities import NAN

from ..clock import Clock

_BOUNCE_MS = 3  # a reed switch chatters for less, and a storm's pulses are further apart


class PulseCounter:
    def __init__(self, pin: Pin, clock: Clock) -> None:
        self._clock = clock
        self._count = self._counted = 0
        self._since = clock.uptime()
        self._last = time.ticks_ms()
        pin.irq(self._pulse, Pin.IRQ_FALLING)

    def _pulse(self, _pin: object) -> None:
        ticks = time.ticks_ms()
        if not 0 <= time.ticks_diff(ticks, self._last) < _BOUNCE_MS:
            self._count = (self._count + 1) & 0xFFFFFF
            self._last = ticks

    def hertz(self) -> float:
        """The mean rate since the last call."""
        count, now = self._count, self._clock.uptime()
        pulses, elapsed = (count - self._counted) & 0xFFFFFF, now - self._since
        self._counted, self._since = count, now
        return 1000 * pulses / elapsed if elapsed > 0 else NAN

"""A thermopile on an ADS1220, with automatic gain, zeroing and a test for an open circuit."""

from fluxgauge_protocol import flags
from fluxgauge_protocol.quantities import NAN

from ..clock import Clock
from .ads1220 import FULL_SCALE, REFERENCE_VOLTS, SHORTED, Ads1220, ChipError

# Gains, as powers of two. At a gain of 1 a large signal would leave the common-mode range.
_HIGHEST = 7
_LOWEST = 1
_WIDE = 3  # ±256 mV: a swept beam stays inside it, and so forces no change of gain
_TOO_HIGH = FULL_SCALE * 9 // 10
_ROOM_TO_DOUBLE = FULL_SCALE * 35 // 100
_MV_PER_COUNT = 1000 * REFERENCE_VOLTS / (FULL_SCALE + 1)

_ZERO_EVERY_MS = 10000
_ZERO_GOOD_FOR_MS = 60000
_TEST_EVERY_MS = 1000  # when there is no time to test after each sample
_OPEN_ABOVE_MV = 1200  # the largest signal, and the test's 10 µA through 25 kΩ
_SETTLE_MS = 10  # for the input filter to lose the charge that the test gave it


class Thermopile:
    """After each `read`, `raised` holds the flags that explain a NaN."""

    def __init__(self, chip: Ads1220, inputs: int, clock: Clock) -> None:
        self._chip = chip
        self._inputs = inputs
        self._clock = clock
        self._gain = _WIDE
        self._zeros = [0] * (_HIGHEST + 1)
        self._zeroed_at = [-_ZERO_GOOD_FOR_MS] * (_HIGHEST + 1)
        self._tested_at = -_TEST_EVERY_MS
        self._open = False
        self.raised = 0

    async def read(self, hurried: bool = False) -> float:
        """Millivolts. It takes two or three conversions, or usually one if hurried."""
        try:
            millivolts = await self._read(hurried)
        except ChipError as error:
            self.raised = error.args[0]
            return NAN
        over = millivolts != millivolts
        self.raised = flags.THERMOPILE_OPEN if self._open else flags.OVER_RANGE * over
        return NAN if self._open else millivolts

    async def _read(self, hurried: bool) -> float:
        clock, highest = self._clock, _WIDE if hurried else _HIGHEST
        if clock.uptime() - self._tested_at < _SETTLE_MS:
            await clock.sleep_ms(_SETTLE_MS)
        gain = min(self._gain, highest)
        counts = await self._chip.convert(self._inputs, gain)
        while abs(counts) > _TOO_HIGH and gain > _LOWEST:  # a clipped value is never used
            gain = _WIDE if gain > _WIDE else _LOWEST
            counts = await self._chip.convert(self._inputs, gain)

        now = clock.uptime()
        test_due = not hurried or now - self._tested_at >= _TEST_EVERY_MS
        # In a hurry there is time for one chore, so a zero that is still good waits its turn.
        age = now - self._zeroed_at[gain]
        if age >= (_ZERO_GOOD_FOR_MS if hurried and test_due else _ZERO_EVERY_MS):
            zero = await self._chip.convert(SHORTED, gain)
            fresh = age < _ZERO_GOOD_FOR_MS
            self._zeros[gain] = (zero + 3 * self._zeros[gain] + 2) // 4 if fresh else zero
            self._zeroed_at[gain] = now
        millivolts = (counts - self._zeros[gain]) * _MV_PER_COUNT / (1 << gain)
        if test_due:
            await self._test()

        self._gain, size = gain, abs(counts)
        while size < _ROOM_TO_DOUBLE and self._gain < highest:
            self._gain, size = self._gain + 1, 2 * size
        return millivolts if abs(counts) <= _TOO_HIGH else NAN

    async def _test(self) -> None:
        """It follows the measurement, so it vouches for it and cannot disturb it."""
        loaded = await self._chip.convert(self._inputs, burn_out=True) * _MV_PER_COUNT
        self._open, self._tested_at = loaded > _OPEN_ABOVE_MV, self._clock.uptime()

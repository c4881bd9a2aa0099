"""A model of the MAX31856 at the level of its registers, from Maxim's datasheet 19-7534."""

import struct

from .ads1220 import noise

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_AT_POWER_ON = b"\x00\x03\xff\x7f\xc0\x7f\xff\x80\x00\x00" + bytes(6)
# By the type's code: µV/K and µV/K² near room temperature, then the range [°C] of each junction.
_TYPES = {3: (39.5, 0.022, (-200, 1372), (-55, 125)), 7: (38.7, 0.040, (-200, 400), (-55, 125))}


class Max31856:
    """`celsius()` is the temperature at the tip. `fitted` is the code of the wire's real type."""

    MODES = (1, 3)
    FASTEST_HZ = 5000000

    def __init__(self, now: "Callable[[], int]", celsius: "Callable[[], float]") -> None:
        self._now = now
        self._celsius = celsius
        self.present = True
        self.fitted = 7
        self.mains_hz = 50
        self.cold_junction = 30.0
        self.open = self.over_voltage = self.reversed = False
        self.reset()

    def reset(self) -> None:
        self._registers = bytearray(_AT_POWER_ON)
        self._done_at: int | None = None

    def exchange(self, sent: bytes, received: bytearray) -> None:
        registers = self._registers
        if self.over_voltage:  # conversions halt, and the last result stays
            registers[15] |= 0x02
        elif self._done_at is not None and self._now() >= self._done_at:
            self._finish()
        first, count = sent[0] & 0x0F, len(sent) - 1
        if not sent[0] & 0x80:
            received[1:] = (registers + registers)[first : first + count]
            return
        count = min(count, 10 - first)  # the rest are results
        registers[first : first + count] = sent[1 : 1 + count]
        if first == 0:
            control = registers[0]
            duration = (185 if control & 1 else 155) + (15 if control & 0x30 else 0)
            self._done_at = self._now() + duration if control & 0xC0 else None

    def _tip(self, chosen: int) -> float:
        """What the chip makes of the wire's voltage, taking it for the chosen type."""
        cold, hot = self.cold_junction, 0.3 if self.open else self._celsius()
        slope, curve = _TYPES[self.fitted][:2]
        microvolts = (slope * (hot - cold) + curve * (hot**2 - cold**2)) * (
            -1 if self.reversed else 1
        )
        slope, curve = _TYPES[chosen][:2]
        total = microvolts + slope * cold + curve * cold**2
        return float((abs(slope**2 + 4 * curve * total) ** 0.5 - slope) / (2 * curve))

    def _finish(self) -> None:
        registers = self._registers
        control, chosen = registers[0], registers[1] & 0x0F
        cold_high, cold_low, high, low, offset = struct.unpack_from(">bbhhb", registers, 3)
        hums = (50 if control & 1 else 60) != self.mains_hz
        tip = self._tip(chosen) + offset / 16 + noise(1.0 if hums else 0.01)
        cold, (_, _, tip_range, cold_range) = self.cold_junction, _TYPES[chosen]
        registers[15] = (
            (self.open and control & 0x30 != 0)
            | (tip < low / 16) << 2
            | (tip > high / 16) << 3
            | (cold < cold_low) << 4
            | (cold > cold_high) << 5
            | (not tip_range[0] <= tip <= tip_range[1]) << 6
            | (not cold_range[0] <= cold <= cold_range[1]) << 7
        )
        counts = round(max(-2047, min(2047, tip)) * 128)
        cold_counts = round(max(-64, min(127, cold)) * 64)
        struct.pack_into(">hhB", registers, 10, cold_counts << 2, counts >> 3, counts << 5 & 0xFF)
        registers[0] &= 0xBF
        self._done_at = self._now() + 100 if control & 0x80 else None

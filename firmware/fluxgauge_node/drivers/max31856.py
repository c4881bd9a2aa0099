"""Maxim's MAX31856, in single conversions: only then is every one tested for an open circuit."""

import struct

from fluxgauge_protocol import flags
from fluxgauge_protocol.equations import ZERO_CELSIUS
from fluxgauge_protocol.quantities import NAN

from ..clock import Clock
from .bus import Bus

_WRITE = 0x80
_READ_ALL = bytes(17)  # address 0, and room for the sixteen registers (p18)
_ONE_SHOT = 0x40
_TEST_FOR_OPEN = 0x10
_REJECT = {50: 0x01, 60: 0x00}
_TYPES = {"K": 3, "T": 7}
_MASK_FAULT_PIN = 0xFF
# The limits [°C] beyond which the chip raises its threshold faults.
_COLD_JUNCTION_LIMITS = (85, -20)  # where its accuracy is specified
_THERMOCOUPLE_LIMITS = (175, -90)
_CONVERSION_MS = 205  # 185 at 50 Hz, and 15 for the test (p4, p14)

# With these the chip still measures, if less exactly.
_WARNINGS = flags.COLD_JUNCTION_LOW | flags.COLD_JUNCTION_HIGH


class Max31856:
    """`kelvin` and `raised` are those of the last conversion that was collected."""

    def __init__(self, bus: Bus, name: str, clock: Clock, kind: str, mains_hz: int) -> None:
        self._bus = bus
        self._name = name
        self._clock = clock
        control = _TEST_FOR_OPEN | _REJECT[mains_hz]
        self._setup = (
            bytes((_WRITE, control, _TYPES[kind], _MASK_FAULT_PIN))
            + struct.pack(">bb", *_COLD_JUNCTION_LIMITS)
            + struct.pack(">hhb", 16 * _THERMOCOUPLE_LIMITS[0], 16 * _THERMOCOUPLE_LIMITS[1], 0)
        )
        self._start = bytes((_WRITE, control | _ONE_SHOT))
        self._two, self._frame = bytearray(2), bytearray(len(_READ_ALL))
        self._ready_at: int | None = None
        self._sound = False
        self.kelvin = self.cold_junction = NAN
        self.raised = 0

    def _holds_setup(self) -> bool:
        """False too while the chip still converts, and for a bus of all zeros or all ones."""
        self._bus.exchange(self._name, _READ_ALL, self._frame)
        self._frame[0] = _WRITE
        return self._frame[: len(self._setup)] == self._setup

    def _set_up(self) -> bool:
        self._bus.exchange(self._name, self._setup, bytearray(len(self._setup)))
        self._sound = self._holds_setup()
        return self._sound

    def start(self) -> None:
        """Starts a conversion, unless one is under way."""
        if self._ready_at is not None:
            return
        if self._sound or self._set_up():
            self._bus.exchange(self._name, self._start, self._two)
            self._ready_at = self._clock.uptime() + _CONVERSION_MS
        else:
            self.kelvin, self.raised = NAN, flags.CHIP_MISSING

    async def collect(self, wait: bool = True) -> None:
        """Takes the result. Without `wait`, an unfinished conversion is left for a later call."""
        if self._ready_at is None:
            return
        remaining = self._ready_at - self._clock.uptime()
        if remaining > 0:
            if not wait:
                return
            await self._clock.sleep_ms(remaining)
        self._ready_at = None
        intact, frame = self._holds_setup(), self._frame
        # The status register's bits are in the order of the flags (p25).
        self.raised = frame[16] * flags.THERMOCOUPLE_OPEN
        if not intact:
            # Too high or low a voltage halts the conversion, which then never finishes.
            halted = frame[1] == self._start[1] and self.raised & flags.THERMOCOUPLE_VOLTAGE
            if not halted:
                self.raised = flags.CHIP_RESET if self._set_up() else flags.CHIP_MISSING
        if self.raised & ~_WARNINGS:
            self.kelvin = NAN
            return
        cold, whole, rest = struct.unpack_from(">hhB", frame, 11)
        self.cold_junction = ZERO_CELSIUS + (cold >> 2) / 64
        self.kelvin = ZERO_CELSIUS + (whole << 3 | rest >> 5) / 128

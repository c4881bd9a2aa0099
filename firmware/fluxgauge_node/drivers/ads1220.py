"""TI's ADS1220: single conversions at 20 a second, the only rate that rejects mains hum."""

from fluxgauge_protocol import flags

from ..clock import Clock
from .bus import Bus

REFERENCE_VOLTS = 2.048
FULL_SCALE = 0x7FFFFF

# Inputs, for register 0 (p39)
AIN0_AIN1 = 0x0
AIN2_AIN3 = 0x5
AIN0_GROUND = 0x8  # AIN1 to AIN3 follow
SHORTED = 0xE

_BYPASS_AMPLIFIER = 0x01
_BURN_OUT = 0x01
_SUPPLY_AS_REFERENCE = 0xC0
_REJECT = {50: 0x20, 60: 0x30}

# Commands (p35). Those that return data are padded to its length.
_RESET = b"\x06"
_START = b"\x08"
_READ_DATA = b"\x10\x00\x00\x00"
_READ_REGISTERS = b"\x23\x00\x00\x00\x00"
_WRITE_REGISTERS = 0x43

_CONVERSION_MS = 52  # 50, and the oscillator's 2%
_LATEST_MS = 10


class ChipError(Exception):
    """`args[0]` is the flag that says what is wrong with the chip."""


class Ads1220:
    def __init__(self, bus: Bus, name: str, clock: Clock, mains_hz: int) -> None:
        self._bus = bus
        self._name = name
        self._clock = clock
        self._ready = bus.input(name + "_ready")
        self._filter = _REJECT[mains_hz]
        self._setup = bytearray((_WRITE_REGISTERS, 0, 0, 0, 0))
        self._one, self._four, self._five = bytearray(1), bytearray(4), bytearray(5)
        self._needs_reset = True

    def _configure(self) -> None:
        self._bus.exchange(self._name, self._setup, self._five)

    def _holds_setup(self) -> bool:
        """The filter bits are never all zero or all one, so a dead bus cannot pass this."""
        self._bus.exchange(self._name, _READ_REGISTERS, self._five)
        self._five[0] = _WRITE_REGISTERS
        return self._five == self._setup

    def answers(self) -> bool:
        """Whether the chip takes its registers, whatever its data-ready line does."""
        self._setup[3] = self._filter
        self._configure()
        return self._holds_setup()

    async def convert(
        self, inputs: int, gain_bits: int = 0, burn_out: bool = False, of_supply: bool = False
    ) -> int:
        """One conversion with a gain of 2 ** gain_bits, in counts. Raises ChipError.

        Every register is written before it and read back after it, so a chip that lost power is
        set up again, and a result is never that of an earlier input.
        """
        bus, clock, setup = self._bus, self._clock, self._setup
        if self._needs_reset:
            bus.exchange(self._name, _RESET, self._one)
            await clock.sleep_ms(2)
        self._needs_reset = True
        setup[1] = inputs << 4 | gain_bits << 1 | (0 if gain_bits else _BYPASS_AMPLIFIER)
        setup[2] = _BURN_OUT if burn_out else 0
        setup[3] = self._filter | (_SUPPLY_AS_REFERENCE if of_supply else 0)
        self._configure()
        bus.exchange(self._name, _START, self._one)
        await clock.sleep_ms(_CONVERSION_MS)
        for _ in range(_LATEST_MS):
            if not self._ready.value():
                break
            await clock.sleep_ms(1)
        finished = not self._ready.value()
        bus.exchange(self._name, _READ_DATA, self._four)
        intact = self._holds_setup()
        if burn_out:
            setup[2] = 0
            self._configure()
        if not (finished and intact):
            raise ChipError(
                flags.CHIP_RESET if not intact and self.answers() else flags.CHIP_MISSING
            )
        self._needs_reset = False
        data = self._four
        counts = data[1] << 16 | data[2] << 8 | data[3]
        return counts - (1 << 24) if counts > FULL_SCALE else counts

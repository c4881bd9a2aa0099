"""A model of the ADS1220 at the level of its registers, from TI's datasheet SBAS501B."""

import math
import random

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

SUPPLY = 3.3
_PAIRS = ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3), (1, 0), (3, 2))
_SAMPLES_A_SECOND = (20, 45, 90, 175, 330, 600, 1000, 1000)
_NOISE_UV = (3.71, 1.54, 1.15, 0.80, 0.35, 0.23, 0.10, 0.09)  # rms at 20 a second, by gain
_REJECTED_HZ = ((), (50, 60), (50,), (60,))
_BURN_OUT_AMPS = 10e-6
_FILTER_FARADS = 100e-9


def noise(rms: float) -> float:
    return rms * 2.449 * (random.random() - random.random())


class Ads1220:
    """`volts(n)` is input n against ground. `ohms` is the source's resistance, None if open."""

    MODES = (1,)
    FASTEST_HZ = 6600000

    def __init__(self, now: "Callable[[], int]", volts: "Callable[[int], float]") -> None:
        self._now = now
        self._volts = volts
        self.present = True
        self.ohms: dict[int, float | None] = {0: 1600.0, 2: 700.0}  # by positive input
        self.mains_hz = 50
        self.hum_volts = 50e-6
        self.oscillator = 1.02  # at its slowest
        self.offsets = [random.uniform(-4e-6, 4e-6) * (1 + 8 / 2**bits) for bits in range(8)]
        self._charge = (0.0, 0)  # volts that the burn-out current left on the filter, and when
        self.reset()

    def reset(self) -> None:
        self._registers = bytearray(4)
        self._result = self._next = 0
        self._done_at: float | None = None
        self._unread = False

    def ready_line(self) -> int:
        self._advance()
        return 0 if self._unread and self.present else 1

    def _advance(self) -> None:
        if self._done_at is not None and self._now() >= self._done_at:
            self._result, self._done_at, self._unread = self._next, None, True

    def exchange(self, sent: bytes, received: bytearray) -> None:
        self._advance()
        command = sent[0]
        first, count = command >> 2 & 3, min((command & 3) + 1, len(sent) - 1)
        if command >> 4 == 4:
            if self._registers[1] & 1:
                self._charge = (_BURN_OUT_AMPS * (self.ohms[0] or 0), self._now())
            self._registers[first : first + count] = sent[1 : 1 + count]
            self._start()  # any write starts a conversion (8.4.2)
        elif command >> 4 == 2:
            received[1 : 1 + count] = self._registers[first : first + count]
        elif command >> 4 == 1:
            received[1:4] = (self._result & 0xFFFFFF).to_bytes(3, "big")
            self._unread = False
        elif command >> 1 == 4:
            self._start()
        elif command >> 1 == 3:
            self.reset()

    def _start(self) -> None:
        inputs, mode, reference, _ = self._registers
        rate, bits = _SAMPLES_A_SECOND[mode >> 5], inputs >> 1 & 7
        volts = self._input(inputs >> 4, bits, bits > 2 or not inputs & 1, bool(mode & 1))
        volts += self.offsets[bits] + noise(_NOISE_UV[bits] * 1e-6 * (rate / 20) ** 0.5)
        if rate != 20 or self.mains_hz not in _REJECTED_HZ[reference >> 4 & 3]:
            volts += noise(self.hum_volts)
        counts = round(volts * (1 << 23 + bits) / (SUPPLY if reference >> 6 == 3 else 2.048))
        self._next = max(-0x800000, min(0x7FFFFF, counts))
        self._done_at, self._unread = self._now() + 1000 / rate * self.oscillator, False

    def _input(self, mux: int, bits: int, amplified: bool, burn_out: bool) -> float:
        if mux > 11:
            return SUPPLY / 4 if mux == 13 else 0.0
        if mux > 7:
            high, low, ohms = self._volts(mux - 8), 0.0, 0.0
        else:
            plus, minus = _PAIRS[mux]
            source = self.ohms.get(min(plus, minus), 0.0)
            if source is None:  # a floating input shows a small and plausible voltage
                return SUPPLY if burn_out else 2e-4 + noise(1e-5)
            high, low, ohms = self._volts(plus), self._volts(minus), source
        volts = high - low
        if burn_out:
            return volts + _BURN_OUT_AMPS * ohms
        left, since = self._charge
        if ohms and self._now() - since < 20:
            tau_ms = 1000 * (ohms + 2000) * _FILTER_FARADS
            volts += left * math.exp((since - self._now()) / tau_ms) * tau_ms / 50
        if not amplified:
            return volts
        # Outside its common-mode range the amplifier gives a wrong value, and no sign of it.
        common, swing = (high + low) / 2, volts * (1 << bits) / 2
        if common < SUPPLY / 4:
            return 0.6 * volts
        outputs = [max(0.2, min(SUPPLY - 0.2, common + side)) for side in (swing, -swing)]
        return (outputs[0] - outputs[1]) / (1 << bits)

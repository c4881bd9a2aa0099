"""What both roles' instruments share."""

from ..clock import Clock
from ..drivers.ads1220 import Ads1220
from ..drivers.bus import Bus
from ..drivers.max31856 import Max31856
from ..pins import PINS
from ..settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    Sample = tuple[Sequence[float], int]  # the values, NaN where there is none, and flags


class Sensors:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock
        self.bus = Bus(PINS[settings.board])
        self.adc = Ads1220(self.bus, "adc", clock, settings.mains_hz)

    def _thermocouple(self, name: str) -> Max31856:
        settings = self._settings
        return Max31856(self.bus, name, self._clock, settings.thermocouple, settings.mains_hz)

    async def read(self, period_ms: int) -> "Sample":
        """`period_ms` is the time to the next sample."""
        raise NotImplementedError

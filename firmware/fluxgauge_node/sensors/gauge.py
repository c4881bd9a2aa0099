"""A gauge's thermopile and thermocouples."""

from fluxgauge_protocol import records

from ..clock import Clock
from ..drivers import ads1220
from ..drivers.thermopile import Thermopile
from ..settings import Settings
from .base import Sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .base import Sample

_HURRIED_BELOW_MS = 500


class GaugeSensors(Sensors):
    def __init__(self, settings: Settings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self.thermopile = Thermopile(self.adc, ads1220.AIN0_AIN1, clock)
        self.thermocouples = [self._thermocouple(n) for n in records.CHANNELS[records.GAUGE][1:]]

    async def read(self, period_ms: int) -> "Sample":
        """A thermocouple takes 0.2 s, so fast samples repeat its last value."""
        hurried = period_ms < _HURRIED_BELOW_MS
        for thermocouple in self.thermocouples:
            thermocouple.start()
        values = [await self.thermopile.read(hurried)]
        raised = self.thermopile.raised
        for thermocouple in self.thermocouples:
            await thermocouple.collect(not hurried)
            values.append(thermocouple.kelvin)
            raised |= thermocouple.raised
        return values, raised

"""The weather node's instruments."""

import math

from fluxgauge_protocol import flags
from fluxgauge_protocol.quantities import NAN

from ..clock import Clock
from ..drivers import ads1220
from ..drivers.ads1220 import Ads1220, ChipError
from ..drivers.thermopile import Thermopile
from ..settings import Settings
from .base import Sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .base import Sample

# The weather node's second converter, by input.
CASE, DOME, WIND, HUMIDITY = range(4)
DIVIDER_OHMS = 100000  # so large that the thermistor under it is not warmed
_STEINHART_HART = (1.0295e-3, 2.391e-4, 1.568e-7)  # YSI 44031, 10 kΩ, as in an Eppley PIR


def thermistor_kelvin(share: float) -> float:
    """From the thermistor's share of the divider's voltage. NaN if it is open or shorted."""
    if not 0.005 < share < 0.9:
        return NAN
    logarithm = math.log(DIVIDER_OHMS * share / (1 - share))
    a, b, c = _STEINHART_HART
    return 1 / (a + b * logarithm + c * logarithm**3)


class WeatherSensors(Sensors):
    """An instrument that the settings do not name is not read, and raises no flag of a chip."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self.adc2 = Ads1220(self.bus, "adc2", clock, settings.mains_hz)
        self.pyranometer = Thermopile(self.adc, ads1220.AIN0_AIN1, clock)
        self.pyrgeometer = Thermopile(self.adc, ads1220.AIN2_AIN3, clock)
        self.air = self._thermocouple("t_air")
        self._raised = 0
        if settings.instruments.anemometer == "pulse":
            from ..drivers.anemometer import PulseCounter

            self._pulses = PulseCounter(self.bus.input("pulse"), clock)

    async def read(self, period_ms: int) -> "Sample":
        fitted, self._raised = self._settings.instruments, 0
        reference = net = case = dome = t_air = humidity = NAN
        if fitted.humidity_per_volt:
            self.air.start()
        if fitted.pyranometer_uv:
            reference = await self._irradiance(self.pyranometer, fitted.pyranometer_uv)
        wind = await self._wind()
        if fitted.pyrgeometer_uv:
            net = await self._irradiance(self.pyrgeometer, fitted.pyrgeometer_uv)
            case = dome = thermistor_kelvin(await self._share(CASE, True))
            if fitted.dome_thermistor:
                dome = thermistor_kelvin(await self._share(DOME, True))
        if fitted.humidity_per_volt:
            volts = await self._share(HUMIDITY) * ads1220.REFERENCE_VOLTS
            humidity = fitted.humidity_per_volt * volts if volts > 0.005 else NAN
            await self.air.collect()
            t_air = self.air.kelvin
            self._raised |= self.air.raised
        return (reference, wind, net, case, dome, t_air, humidity), self._raised

    async def _irradiance(self, thermopile: Thermopile, microvolts: float) -> float:
        # Sunlight needs no high gain, and the time that is saved lets the broadcast go in time.
        millivolts = await thermopile.read(hurried=True)
        self._raised |= thermopile.raised
        return 1000 * millivolts / microvolts

    async def _share(self, channel: int, of_supply: bool = False) -> float:
        """An input of the second converter, as a share of its full scale."""
        try:
            counts = await self.adc2.convert(ads1220.AIN0_GROUND + channel, of_supply=of_supply)
        except ChipError as error:
            self._raised |= error.args[0]
            return NAN
        if counts == ads1220.FULL_SCALE and not of_supply:
            self._raised |= flags.OVER_RANGE
            return NAN
        return counts / ads1220.FULL_SCALE

    async def _wind(self) -> float:
        fitted = self._settings.instruments
        if fitted.anemometer == "pulse":
            hertz = self._pulses.hertz()
            return fitted.wind_slope * hertz + fitted.wind_offset if hertz else 0.0
        if fitted.anemometer == "voltage":
            volts = await self._share(WIND) * ads1220.REFERENCE_VOLTS
            wind = fitted.wind_slope * volts + fitted.wind_offset
            return 0.0 if -0.5 < wind < 0 else wind  # further below zero, the wire is broken
        return NAN

"""Each role's instruments, read as one sample of its `records.CHANNELS`."""

from fluxgauge_protocol import records

from ..clock import Clock
from ..settings import Settings
from .base import Sensors


def create(settings: Settings, clock: Clock) -> Sensors:
    if settings.role == records.GAUGE:
        from .gauge import GaugeSensors

        return GaugeSensors(settings, clock)
    from .weather import WeatherSensors

    return WeatherSensors(settings, clock)

"""A gauge's node."""

from fluxgauge_protocol import topics
from fluxgauge_protocol.commands import SignedCalibration
from fluxgauge_protocol.correction import EXTENDED, FACTORY, correct
from fluxgauge_protocol.quantities import missing

from ..clock import Clock
from ..net.link import Link
from ..settings import Settings
from ..slots import Slots
from .site_weather import Weather

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from fluxgauge_protocol.commands import Sampling
    from fluxgauge_protocol.fields import Message


class GaugeRole:
    """Applies Eq. 9 with the site's weather and the running calibration."""

    def __init__(
        self, settings: Settings, clock: Clock, link: Link, sampling: "Callable[[], Sampling]"
    ) -> None:
        self._settings = settings
        self._clock = clock
        self._sampling = sampling
        self.weather = Weather(clock, sampling)
        self.slots = Slots(settings, link, topics.CALIBRATION, SignedCalibration)
        link.subscribe(topics.weather(settings.site), self.weather.receive)

    async def complete(self, record: "Message") -> None:
        # The weather node's period ends when this one does. The pause lets its broadcast arrive;
        # it is fixed, and over before the next sample is due.
        pause = self._sampling().sample_ms * 3 // 4
        await self._clock.sleep_ms(max(0, min(pause, record["t"] + pause - self._clock.now())))
        record["serial"], record["sensitivity"] = self._settings.serial, self._settings.sensitivity
        record["wind"], record["t_sky"] = self.weather.take(record["t"])
        record["gauge_flux"] = record["gauge_mv"] * self._settings.sensitivity
        running = self.slots.running
        estimated = self.weather.sky_estimated and not missing(record["t_sky"])
        record["flux"], record["flux_u"], raised = correct(
            running.model if running else None, record, estimated
        )
        record["flags"] |= raised
        record["rev"] = running.rev if running else 0
        record["model"] = running.model.kind if running else FACTORY

    def status(self) -> "Message":
        running = self.slots.running
        return {
            "serial": self._settings.serial,
            "rev": running.rev if running else 0,
            "digest": running.digest if running else None,
            "best_model": EXTENDED,
        }

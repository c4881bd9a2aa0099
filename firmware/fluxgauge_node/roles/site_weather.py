"""A gauge node's view of the site's weather."""

from fluxgauge_protocol import flags, records
from fluxgauge_protocol.quantities import NAN, missing

from ..clock import Clock
from ..sampler import Mean

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from fluxgauge_protocol.commands import Sampling


class _Quantity:
    def __init__(self) -> None:
        self._last = NAN
        self._last_time = 0
        self._mean = Mean()

    def add(self, value: float, time: int, in_period: bool) -> None:
        self._last, self._last_time = value, time
        if in_period:
            self._mean.add(value)

    def take(self, end: int, max_age_ms: int) -> float:
        mean, self._mean = self._mean, Mean()
        if abs(end - self._last_time) > max_age_ms:
            return NAN
        return mean.value() if mean.count else self._last


class Weather:
    """Gives each record the mean of its period's broadcasts, or else the last one, if fresh."""

    def __init__(self, clock: Clock, sampling: "Callable[[], Sampling]") -> None:
        self._clock = clock
        self._sampling = sampling
        self._wind = _Quantity()
        self._t_sky = _Quantity()
        self.sky_estimated = False
        self.last_time = 0

    def receive(self, payload: bytes) -> None:
        message = records.decode_weather(payload)
        now = self._clock.now()
        time = message["t"]
        if time is None or not self._clock.is_set or message["flags"] & flags.CLOCK_UNSET:
            time = now
        age = abs(now - time)
        if age > self._sampling().weather_max_age_ms:
            return  # an old retained message must not displace a fresh one
        self.last_time = time
        in_period = age < self._sampling().record_ms
        if not missing(message["wind"]):
            self._wind.add(message["wind"], time, in_period)
        if not missing(message["t_sky"]):
            self._t_sky.add(message["t_sky"], time, in_period)
            self.sky_estimated = bool(message["flags"] & flags.SKY_ESTIMATED)

    def take(self, end: int) -> tuple[float, float]:
        """Wind [m/s] and sky temperature [K] for the record that ends at `end`; NaN if stale."""
        max_age_ms = self._sampling().weather_max_age_ms
        return (
            records.as_sent("wind", self._wind.take(end, max_age_ms)),
            records.as_sent("t_sky", self._t_sky.take(end, max_age_ms)),
        )

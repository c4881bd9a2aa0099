"""How fast the cooling water warms during each record's period."""

from fluxgauge_protocol.correction import mean_water
from fluxgauge_protocol.quantities import NAN, missing

# Unsmoothed, a thermocouple's noise would add over 10 W/m² to a record of 10 s.
_SMOOTHING_MS = 15000
_FASTEST = 0.3  # K/s: the most that the journal holds, and far into any transient


class _Smoothed:
    """One thermocouple. It follows the change from its first value, to spare single precision."""

    def __init__(self, value: float, time: int) -> None:
        self._first = value
        self._departure = self._taken = 0.0
        self._time = self._taken_at = time

    def add(self, value: float, time: int) -> None:
        step, self._time = time - self._time, time
        self._departure += (value - self._first - self._departure) * step / (step + _SMOOTHING_MS)

    def take(self) -> float:
        change, span = self._departure - self._taken, self._time - self._taken_at
        self._taken, self._taken_at = self._departure, self._time
        return 1000 * change / span if span else NAN


class WaterRate:
    """Inlet and outlet are followed apart, so that the failure of one is no jump in the water."""

    def __init__(self) -> None:
        self._sensors: dict[str, _Smoothed | None] = {"t_water_in": None, "t_water_out": None}

    def add(self, channel: str, value: float, time: int) -> None:
        if channel in self._sensors:
            sensor = self._sensors[channel]
            if sensor:
                sensor.add(value, time)
            else:
                self._sensors[channel] = _Smoothed(value, time)

    def take(self) -> float:
        """The mean rate [K/s] since the last call, or NaN if no sensor gave two values."""
        rates = []
        for channel in ("t_water_in", "t_water_out"):
            sensor = self._sensors[channel]
            rates.append(sensor.take() if sensor else NAN)
        rate: float = mean_water(rates[0], rates[1])
        return rate if missing(rate) else max(-_FASTEST, min(rate, _FASTEST))

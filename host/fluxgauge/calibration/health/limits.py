"""What the checks are given, and what they may assume of a gauge."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..stats.solver import Floats
from .cooling import Cooling

Channels = Mapping[str, Floats]  # by the names in `checks.SPOILS`, with NaN for no value

_DEAD_BAND_W_M2 = 5.0
_DEAD_BAND_MV = 0.003  # a good logger's offset and noise, with its input shorted
_OFFSET_BAND_W_M2 = 25.0  # a poor one's, on a gauge of 1 kW/m² per mV


@dataclass(frozen=True)
class Limits:
    sensitivity: float | None = None  # W/m² per mV
    cooling: Cooling = field(default_factory=Cooling)
    uses_wind: bool = True  # false for a calibration that was fitted with no anemometer
    whole_stretches: bool = False  # judge a stretch by all of it, for a series that is read whole

    @property
    def dead_band_w_m2(self) -> float:
        """A dead thermopile on a good logger reads within this of zero."""
        return max(_DEAD_BAND_W_M2, _DEAD_BAND_MV * (self.sensitivity or 0))

    @property
    def offset_band_w_m2(self) -> float:
        """The same on a logger with an offset."""
        return max(_OFFSET_BAND_W_M2, self.dead_band_w_m2)

    @property
    def is_blind_to_weather(self) -> bool:
        """Whether its signal is so small that wind and sky hardly show in it."""
        return self.dead_band_w_m2 > _OFFSET_BAND_W_M2

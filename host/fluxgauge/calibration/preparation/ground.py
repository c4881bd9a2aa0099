"""The heat that a gauge gets from the ground, if it does not face the zenith.

Such a gauge sees the sky through the view factor (1 + cos tilt)/2, and the ground through the rest.
While the ground is as warm as the air, Eq. 9 holds as it stands: c3 is smaller by that factor, and
c1 takes the rest of the radiation. But sunshine warms the ground, and a level pyrgeometer does not
see that. The extra heat comes with the light, so a fit would take it for a higher gain.

References:
    Duffie and Beckman, Solar Engineering of Thermal Processes, section 2.15, for the view factors.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fluxgauge_protocol.equations import SIGMA

from ..days import Days
from ..means import DARK_W_M2
from ..stats.solver import Floats

WARM_GROUND = "warm_ground"  # the name of its term

_MIN_GROUND_VIEW = 0.03  # a tilt of 20°. With less, the ground gives under 2 W/m².
_SMOOTHING_DAYS = 7  # of dawn and dusk, which clouds and gaps move
_CLEAR_QUANTILE = 0.9  # of the longwave deficit
_MIN_DEFICIT_W_M2 = 1.0


def sky_view(tilt_deg: float) -> float:
    """Returns the share of a plane's view that is sky. An upright plane has a tilt of 90."""
    return (1 + math.cos(math.radians(tilt_deg))) / 2


def sees_ground(tilt_deg: float) -> bool:
    """Returns whether enough of the view is ground for its heat to matter."""
    return 1 - sky_view(tilt_deg) > _MIN_GROUND_VIEW


def _longwave_deficit(table: pd.DataFrame) -> Floats:
    """Returns how much less the sky radiates than a black body as warm as the air [W/m²]."""
    return np.asarray(SIGMA * (table["t_air"].to_numpy() ** 4 - table["t_sky"].to_numpy() ** 4))


@dataclass(frozen=True)
class GroundHeat:
    """What the ground adds to the gauge's flux at a clear noon, and its standard uncertainty."""

    noon_w_m2: float = 0.0
    u_w_m2: float = 0.0

    def flux(self, table: pd.DataFrame) -> Floats:
        """Returns what it adds in each row [W/m²]."""
        if not self.noon_w_m2:
            return np.zeros(len(table))
        return np.asarray(self.noon_w_m2 * table[WARM_GROUND].to_numpy())


@dataclass(frozen=True, eq=False)
class GroundSunshine:
    """Estimates the sunshine on the ground, which a pyranometer in the gauge's plane does not show.

    It is half a sine wave from dawn to dusk, times the sky's clearness. A clear sky is much colder
    than the air, and a cloudy one is not. The form is empirical.
    """

    days: Days
    dawn_ms: Floats  # after the start of each day
    dusk_ms: Floats
    clear_deficit_w_m2: float

    @classmethod
    def of(cls, minutes: pd.DataFrame, days: Days) -> Self:
        """Returns the estimate for a campaign, whose reference shows dawn and dusk."""
        times = minutes.index.to_numpy()[minutes["reference"] > DARK_W_M2]
        day = days.of(times)
        ends = pd.Series(times - days.starts[day]).groupby(day).agg(["min", "max"])
        ends = ends.reindex(range(len(days))).rolling(_SMOOTHING_DAYS, 1, center=True).median()
        clear = max(
            float(np.quantile(_longwave_deficit(minutes), _CLEAR_QUANTILE)), _MIN_DEFICIT_W_M2
        )
        return cls(days, ends["min"].to_numpy(), ends["max"].to_numpy(), clear)

    def added_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns the table with a column `warm_ground`: 0 at night, and 1 at a clear noon."""
        times, day = table.index.to_numpy(), self.days.of(table.index)
        since_dawn_ms = times - self.days.starts[day] - self.dawn_ms[day]
        share_of_day = np.nan_to_num(since_dawn_ms / (self.dusk_ms - self.dawn_ms).clip(1)[day])
        clearness = _longwave_deficit(table).clip(0) / self.clear_deficit_w_m2
        return table.assign(**{WARM_GROUND: np.sin(np.pi * share_of_day.clip(0, 1)) * clearness})

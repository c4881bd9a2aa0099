"""What the sun's direction does to the comparison: tilt, and loss at grazing incidence.

Both change the gain in sunlight, and neither changes it for a beam that meets the gauge head on.

References:
    Erbs, Klein and Duffie, Solar Energy 28 (1982) 293-302, for the direct share of the light.
    Souka and Safwat, Solar Energy 10 (1966) 170-174, for the ASHRAE incidence angle modifier.
    Haurwitz, Journal of Meteorology 2 (1945) 154-166, for the clear sky.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..alignment import usual_step
from ..means import DAYLIGHT_W_M2
from ..preparation.campaign import Campaign
from ..preparation.clock import Clock
from ..result import Geometry
from ..settings import FitSettings
from ..stats.solver import Floats

TILTS = ["tilt_east", "tilt_north"]
GRAZING = "grazing_loss"
TERMS = [*TILTS, GRAZING]
# What mountings and coatings are like, as standard deviations: 2° in radians, and ASHRAE's b0.
TILT_SD, GRAZING_SD = 0.035, 0.04

_DIRECT_SHARE = 0.8  # of the sunlight on a clear day
_MIN_COS_ZENITH = 0.05  # under a lower sun, the direct light is not told from the sky's
_MAX_DNI_W_M2 = 1100.0
# No sky gives more than this times the cosine of the zenith angle, plus the margin.
_BRIGHTEST_SUN_W_M2, _TWILIGHT_MARGIN_W_M2 = 1500.0, 30.0
_MAX_TOO_BRIGHT_SHARE = 0.015  # of the daylight, if position and clock are right
_CLEAR_SKY_W_M2, _CLEAR_SKY_LOSS_W_M2 = 1098.0, 60.0  # Haurwitz's, as a line in the cosine
_NOON_QUANTILE = 0.97
_NOON_COS_ZENITH_RANGE = (0.4, 0.95)


@dataclass(frozen=True)
class Sun:
    latitude: float
    longitude: float
    clock: Clock  # what to add to the gauge's times to have the true ones

    def position(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns pvlib's solar position in the middle of each row's interval."""
        from pvlib import solarposition

        times = table.index.to_numpy()
        middles = times + self.clock.at(times) - usual_step(times) / 2
        index = pd.to_datetime(middles.astype(np.int64), unit="ms", utc=True)
        position: pd.DataFrame = solarposition.ephemeris(index, self.latitude, self.longitude)
        return position

    def too_bright_share(self, table: pd.DataFrame) -> float:
        """Returns the share of the daylight rows that are too bright for this sun."""
        cos_zenith = np.cos(np.radians(self.position(table)["apparent_zenith"].to_numpy()))
        brightest = _BRIGHTEST_SUN_W_M2 * cos_zenith.clip(0) + _TWILIGHT_MARGIN_W_M2
        reference = table["reference"].to_numpy()
        return float(np.mean((reference > brightest)[reference > DAYLIGHT_W_M2]))

    def terms(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns what the gauge absorbs beyond the reference [W/m²], for each unit of `TERMS`.

        The unit of a tilt is a radian, and that of the grazing loss is b0 = 1.
        """
        from pvlib import irradiance

        position, reference = self.position(table), table["reference"].to_numpy().clip(0)
        zenith = position["apparent_zenith"].to_numpy()
        day_of_year = pd.DatetimeIndex(position.index).day_of_year.to_numpy()
        split = irradiance.erbs(reference, zenith, day_of_year, _MIN_COS_ZENITH)
        dni, azimuth = (
            np.minimum(split["dni"], _MAX_DNI_W_M2),
            np.radians(position["azimuth"].to_numpy()),
        )
        sideways, cos_zenith = dni * np.sin(np.radians(zenith)), np.cos(np.radians(zenith))
        # Over the whole sky, the ASHRAE modifier takes about b0 of the diffuse light.
        reflected = dni * (1 - cos_zenith) + (reference - dni * cos_zenith)
        columns = (sideways * np.sin(azimuth), sideways * np.cos(azimuth), -reflected)
        return pd.DataFrame(dict(zip(TERMS, columns, strict=True)), table.index)


def can_check(campaign: Campaign, settings: FitSettings) -> bool:
    """Returns whether the position is given, and enough of the high sun is left to use it."""
    return bool(settings.position) and settings.is_screened and campaign.screening.has_high_sun


def locate_sun(campaign: Campaign, settings: FitSettings) -> Sun | None:
    """Returns the sun by whichever logger's clock agrees with the daylight.

    It is None if neither does, or if the geometry cannot be checked.
    """
    if not (settings.position and can_check(campaign, settings)):
        return None
    suns = [Sun(*settings.position, by) for by in dict.fromkeys([Clock(), campaign.minutes.clock])]
    shares = [sun.too_bright_share(campaign.evaluated) for sun in suns]
    return suns[int(np.argmin(shares))] if min(shares) < _MAX_TOO_BRIGHT_SHARE else None


def absorbed_flux(table: pd.DataFrame, geometry: Geometry | None) -> Floats:
    """Returns what a sound gauge should read: the light on its plane, less what reflects."""
    reference = table["reference"].to_numpy()
    if geometry is None or not any(getattr(geometry, name) for name in TERMS):
        return reference
    terms = Sun(geometry.latitude, geometry.longitude, Clock()).terms(table).to_numpy()
    sizes = [*np.tan(np.radians([geometry.tilt_east, geometry.tilt_north])), geometry.grazing_loss]
    return np.asarray(reference + terms @ sizes)


def unchecked_tilt_u(reference: Floats) -> float:
    """Returns the share of the gain that a usual tilt towards the noon sun would be.

    The brightest rows tell how high that sun stands.
    """
    noon_w_m2 = np.quantile(reference[reference > DAYLIGHT_W_M2], _NOON_QUANTILE)
    cos_zenith = np.clip(
        (noon_w_m2 + _CLEAR_SKY_LOSS_W_M2) / _CLEAR_SKY_W_M2, *_NOON_COS_ZENITH_RANGE
    )
    return float(_DIRECT_SHARE * TILT_SD * np.sqrt(1 - cos_zenith**2) / cos_zenith)

"""What the sun's direction does to the comparison: tilt, and loss at grazing incidence.

Both change the gain in sunlight, and neither changes it for a beam that meets the gauge head on.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from ..alignment import usual_step
from ..means import DAYLIGHT
from ..preparation.clocks import Clock
from ..result import Geometry
from ..stats.solver import Floats

TILTS = ["tilt_east", "tilt_north"]
GRAZING = "grazing_loss"
TERMS = [*TILTS, GRAZING]
# What mountings and coatings are like, as standard deviations: 2° in radians, and ASHRAE's b0.
USUAL = np.array([0.035, 0.035, 0.04])
_DIRECT_SHARE = 0.8  # of the sunlight on a clear day
_LOWEST_SUN = 0.05  # the cosine of the zenith angle under which the beam is not told from the sky


def check_position(latitude: float | None, longitude: float | None) -> None:
    if (latitude is None) != (longitude is None):
        raise InputError("Give both --latitude and --longitude, or neither.")
    if latitude is not None and not -90 <= latitude <= 90:
        raise InputError("--latitude must be from -90 to 90 degrees, with north positive.")
    if longitude is not None and not -180 <= longitude <= 180:
        raise InputError("--longitude must be from -180 to 180 degrees, with east positive.")


@dataclass(frozen=True)
class Sun:
    latitude: float
    longitude: float
    clock: Clock  # what to add to the gauge's times to have the true ones

    def position(self, table: pd.DataFrame) -> pd.DataFrame:
        """In the middle of each row's interval."""
        from pvlib import solarposition

        times = table.index.to_numpy()
        middles = times + self.clock.at(times) - usual_step(times) / 2
        index = pd.to_datetime(middles.astype(np.int64), unit="ms", utc=True)
        found: pd.DataFrame = solarposition.ephemeris(index, self.latitude, self.longitude)
        return found

    def misfit(self, table: pd.DataFrame) -> float:
        """The share of the daylight rows that are brighter than this sun could make them."""
        up = np.cos(np.radians(self.position(table)["apparent_zenith"].to_numpy()))
        reference = table["reference"].to_numpy()
        return float(np.mean((reference > 1500 * up.clip(0) + 30)[reference > DAYLIGHT]))

    def terms(self, table: pd.DataFrame) -> pd.DataFrame:
        """What each radian of tilt adds to the reference, and what each unit of b0 takes [W/m²].

        The direct part of the reference comes from the correlation of Erbs, Klein and Duffie.
        """
        from pvlib import irradiance

        position, reference = self.position(table), table["reference"].to_numpy().clip(0)
        zenith = position["apparent_zenith"].to_numpy()
        split = irradiance.erbs(
            reference, zenith, pd.DatetimeIndex(position.index).day_of_year.to_numpy(), _LOWEST_SUN
        )
        direct, azimuth = np.minimum(split["dni"], 1100), np.radians(position["azimuth"].to_numpy())
        level, up = direct * np.sin(np.radians(zenith)), np.cos(np.radians(zenith))
        # Over the whole sky, the ASHRAE modifier takes about b0 of the diffuse light.
        reflected = direct * (1 - up) + (reference - direct * up)
        columns = (level * np.sin(azimuth), level * np.cos(azimuth), -reflected)
        return pd.DataFrame(dict(zip(TERMS, columns, strict=True)), table.index)


def locate(latitude: float, longitude: float, table: pd.DataFrame, clock: Clock) -> Sun | None:
    """The sun by whichever logger's clock it agrees with. None if it agrees with neither."""
    suns = [Sun(latitude, longitude, by) for by in dict.fromkeys([Clock(), clock])]
    misfits = [sun.misfit(table) for sun in suns]
    return suns[int(np.argmin(misfits))] if min(misfits) < 0.015 else None


def absorbed(table: pd.DataFrame, geometry: Geometry | None) -> Floats:
    """What a sound gauge should read: the reference in its own plane, less what glances off."""
    reference = table["reference"].to_numpy()
    if geometry is None or not any(getattr(geometry, name) for name in TERMS):
        return reference
    terms = Sun(geometry.latitude, geometry.longitude, Clock()).terms(table).to_numpy()
    sizes = [*np.tan(np.radians([geometry.tilt_east, geometry.tilt_north])), geometry.grazing_loss]
    return np.asarray(reference + terms @ sizes)


def unchecked(reference: Floats) -> float:
    """The share of the gain that a usual tilt to the north or south would be.

    The brightest rows tell how high the sun stands, by Haurwitz's clear sky.
    """
    up = np.clip((np.quantile(reference[reference > DAYLIGHT], 0.97) + 60) / 1098, 0.4, 0.95)
    return float(_DIRECT_SHARE * USUAL[1] * np.sqrt(1 - up**2) / up)

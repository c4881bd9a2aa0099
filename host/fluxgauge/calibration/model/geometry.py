"""What the sun's direction does to the comparison: tilt, and loss at grazing incidence.

Both change the gain in sunlight, and neither changes it for a beam that meets the gauge head on. A
tilt here is the small angle between gauge and reference, whichever way both of them face.

References:
    Erbs, Klein and Duffie, Solar Energy 28 (1982) 293-302, for the direct share of the light.
    Souka and Safwat, Solar Energy 10 (1966) 170-174, for the ASHRAE incidence angle modifier.
    Haurwitz, Journal of Meteorology 2 (1945) 154-166, for the clear sky.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..alignment import usual_step
from ..means import DAYLIGHT_W_M2
from ..preparation.campaign import Campaign
from ..preparation.clock import Clock
from ..preparation.ground import WARM_GROUND
from ..result import Calibration
from ..settings import FitSettings
from ..stats.solver import Floats

TILTS = ["tilt_east", "tilt_north"]
GRAZING = "grazing_loss"
TERMS = [*TILTS, GRAZING]
# What mountings and coatings are like, as standard deviations: 2° in radians, and ASHRAE's b0.
TILT_SD, GRAZING_SD = 0.035, 0.04

_DIRECT_SHARE = 0.8  # of the sunlight on a clear day
# Of the campaign's light. With less, a grazing loss is just another gain, and a tilt does not show.
_MIN_DIRECT_SHARE = 0.2
_MIN_COS_ZENITH = 0.05  # under a lower sun, the direct light is not told from the sky's
_MAX_DNI_W_M2 = 1100.0
_ALBEDO = 0.2
# No sky gives more than this times the cosine of the sun's angle, plus the margin.
_BRIGHTEST_SUN_W_M2, _TWILIGHT_MARGIN_W_M2 = 1500.0, 30.0
_MAX_TOO_BRIGHT_SHARE = 0.015  # of the daylight, if position and clock are right
_CLEAR_SKY_W_M2, _CLEAR_SKY_LOSS_W_M2 = 1098.0, 60.0  # Haurwitz's, as a line in the cosine
_NOON_QUANTILE = 0.97
_NOON_COS_RANGE = (0.4, 0.95)


@dataclass(frozen=True)
class Sunlight:
    """The sun as a plane sees it, in each of some rows."""

    along_axes: Floats  # [row, axis]: its unit vector along the plane's east, north and normal
    cos_zenith: Floats
    dni: Floats  # W/m², estimated; zero while the sun is behind the plane

    @property
    def cos_incidence(self) -> Floats:
        return np.asarray(self.along_axes[:, 2].clip(0))


@dataclass(frozen=True)
class Sun:
    latitude: float
    longitude: float
    clock: Clock = field(default_factory=Clock)  # gauge's times plus this are the true ones
    tilt: float = 0.0  # of the plane of gauge and reference, in degrees as in pvlib
    azimuth: float = 180.0

    def _position(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns pvlib's solar position in the middle of each row's interval."""
        from pvlib import solarposition

        times = table.index.to_numpy()
        middles = times + self.clock.at(times) - usual_step(times) / 2
        index = pd.to_datetime(middles.astype(np.int64), unit="ms", utc=True)
        position: pd.DataFrame = solarposition.ephemeris(index, self.latitude, self.longitude)
        return position

    def _plane_axes(self) -> Floats:
        """Returns east, north and up as columns, after they have been tipped into the plane."""
        from scipy.spatial.transform import Rotation

        azimuth = np.radians(self.azimuth)
        hinge = np.array([-np.cos(azimuth), np.sin(azimuth), 0])
        return np.asarray(Rotation.from_rotvec(np.radians(self.tilt) * hinge).as_matrix())

    def _level_over_plane(self, zenith: Floats, azimuth: Floats, day: np.ndarray) -> Floats:
        """Returns the irradiance on level ground over that on the plane, under a clear sky."""
        from pvlib import clearsky, irradiance

        ghi = clearsky.haurwitz(pd.Series(zenith))["ghi"].to_numpy()
        split = irradiance.erbs(ghi, zenith, day, _MIN_COS_ZENITH)
        on_plane = irradiance.get_total_irradiance(
            self.tilt,
            self.azimuth,
            zenith,
            azimuth,
            split["dni"],
            ghi,
            split["dhi"],
            albedo=_ALBEDO,
        )
        return np.asarray(ghi / np.maximum(on_plane["poa_global"], 1))

    def sunlight(self, table: pd.DataFrame) -> Sunlight:
        """Returns the sun's direction, and its direct light as the table's reference implies it."""
        from pvlib import irradiance

        position, level = self._position(table), table["reference"].to_numpy().clip(0)
        zenith, azimuth = position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()
        day = pd.DatetimeIndex(position.index).day_of_year.to_numpy()
        sideways, up = np.sin(np.radians(zenith)), np.cos(np.radians(zenith))
        east, north = sideways * np.sin(np.radians(azimuth)), sideways * np.cos(np.radians(azimuth))
        direction = np.column_stack([east, north, up])
        if self.tilt:  # clouds are taken to dim both planes alike
            direction = direction @ self._plane_axes()
            level = level * self._level_over_plane(zenith, azimuth, day)
        dni = np.minimum(irradiance.erbs(level, zenith, day, _MIN_COS_ZENITH)["dni"], _MAX_DNI_W_M2)
        return Sunlight(direction, up, dni * (direction[:, 2] > 0))

    def terms(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns what the gauge absorbs beyond the reference [W/m²], for each unit of `TERMS`.

        The unit of a tilt is a radian, and that of the grazing loss is b0 = 1.
        """
        sun, reference = self.sunlight(table), table["reference"].to_numpy().clip(0)
        diffuse = reference - sun.dni * sun.cos_incidence
        # Over the whole sky, the ASHRAE modifier takes about b0 of the diffuse light.
        reflected = sun.dni * (1 - sun.cos_incidence) + diffuse
        columns = (sun.dni * sun.along_axes[:, 0], sun.dni * sun.along_axes[:, 1], -reflected)
        return pd.DataFrame(dict(zip(TERMS, columns, strict=True)), table.index)


@dataclass(frozen=True)
class Sighting:
    """The sun by which the geometry is checked, or else why it cannot be."""

    sun: Sun | None = None
    # "method", "high_sun", "position", "azimuth", "wrong_position" or "direct_sun"
    obstacle: str | None = None


def _too_bright_share(light: Sunlight, reference: Floats) -> float:
    """Returns the share of the daylight rows that are too bright for this sun."""
    cosine = np.maximum(light.cos_incidence * (light.cos_zenith > 0), light.cos_zenith.clip(0))
    brightest = _BRIGHTEST_SUN_W_M2 * cosine + _TWILIGHT_MARGIN_W_M2
    return float(np.mean((reference > brightest)[reference > DAYLIGHT_W_M2]))


def _by_truer_clock(sun: Sun, campaign: Campaign) -> tuple[Sun, Sunlight]:
    """Returns the sun and its light, by whichever logger's clock fits the daylight better."""
    table, clocks = campaign.evaluated, dict.fromkeys([Clock(), campaign.minutes.clock])
    suns = (replace(sun, clock=clock) for clock in clocks)
    lights = [(each, each.sunlight(table)) for each in suns]
    return min(lights, key=lambda pair: _too_bright_share(pair[1], table["reference"].to_numpy()))


def locate_sun(campaign: Campaign, settings: FitSettings) -> Sighting:
    """Returns the sun by whichever logger's clock agrees with the daylight, if it can be of use."""
    if not settings.is_screened:
        return Sighting(obstacle="method")
    if not campaign.screening.has_high_sun:
        return Sighting(obstacle="high_sun")
    if not settings.position:
        return Sighting(obstacle="position")
    if settings.tilt and settings.azimuth is None:
        return Sighting(obstacle="azimuth")
    sun = Sun(*settings.position, tilt=settings.tilt, azimuth=settings.azimuth or 0)
    sun, light = _by_truer_clock(sun, campaign)
    reference = campaign.evaluated["reference"].to_numpy()
    if not _too_bright_share(light, reference) < _MAX_TOO_BRIGHT_SHARE:
        return Sighting(obstacle="wrong_position")
    if (light.dni * light.cos_incidence).sum() < _MIN_DIRECT_SHARE * reference.clip(0).sum():
        return Sighting(obstacle="direct_sun")
    return Sighting(sun)


def expected_reading(campaign: Campaign, calibration: Calibration) -> Floats:
    """Returns what a gauge with this calibration should read in the fitted means [W/m²].

    That is the reference, with the tilt, the grazing loss and the warm ground that its fit found.
    Those are known, and so must not pass for drift. The campaign must have been prepared with
    `FitSettings.like(calibration)`.
    """
    means, geometry, mounting = campaign.fitted, calibration.geometry, calibration.mounting
    expected = means["reference"].to_numpy()
    if mounting and WARM_GROUND in means:
        expected = expected + mounting.ground_w_m2 * means[WARM_GROUND].to_numpy()
    has_true_times = campaign.minutes.series.zoned  # which the sun's position needs
    if geometry and has_true_times and any(getattr(geometry, name) for name in TERMS):
        sun = Sun(geometry.latitude, geometry.longitude)
        if mounting:
            sun = replace(sun, tilt=mounting.tilt, azimuth=mounting.azimuth or 0)
        sun, _ = _by_truer_clock(sun, campaign)
        tilts = np.tan(np.radians([geometry.tilt_east, geometry.tilt_north]))
        expected = expected + sun.terms(means).to_numpy() @ [*tilts, geometry.grazing_loss]
    return expected


def noon_flux(reference: Floats) -> float:
    """Returns the reference's reading at a clear noon, as its brightest rows show it [W/m²]."""
    return float(np.quantile(reference[reference > DAYLIGHT_W_M2], _NOON_QUANTILE))


def unchecked_tilt_u(reference: Floats) -> float:
    """Returns the share of the gain that a usual tilt towards the noon sun would be.

    The brightest rows tell how squarely that sun meets the plane.
    """
    cosine = np.clip(
        (noon_flux(reference) + _CLEAR_SKY_LOSS_W_M2) / _CLEAR_SKY_W_M2, *_NOON_COS_RANGE
    )
    return float(_DIRECT_SHARE * TILT_SD * np.sqrt(1 - cosine**2) / cosine)

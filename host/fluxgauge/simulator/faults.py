"""What can go wrong with a simulated campaign, beyond the instruments' tolerances."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxgauge_protocol.equations import ZERO_CELSIUS

from .weather import MINUTES_A_DAY, Floats

_PSYCHROMETRIC = 0.66  # hPa/K
_THICKEST_FILM = 1.2e5  # J/m² of latent heat: 0.05 mm of water. More runs off.


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Each is off by default. Days count from zero, and hours from midnight."""

    chiller_swing: float = 0.0  # K either way
    chiller_minutes: float = 20.0  # for one cycle
    tilt_east: float = 0.0  # degrees, against the level reference
    tilt_north: float = 0.0
    grazing_loss: float = 0.0  # b0 of the ASHRAE incidence angle modifier
    dust_per_day: float = 0.0  # a share of the absorptance
    recoat_day: float = 0.0
    recoat_gain: float = 0.0  # the share by which the absorptance rises on that day
    offset_day: float = 0.0
    offset_mv: float = 0.0  # what a bad contact adds from that day on
    dew: bool = False  # humid nights, some with cold water
    stray_light: float = 0.0  # a share of the sunlight, reflected onto the gauge alone
    beam: float | Floats = 0.0  # W/m² at normal incidence, steady or by the minute
    lit_hours: tuple[float, float] = (8.0, 16.0)  # of the stray light and the beam
    shadow_minutes: float = 0.0  # a mast shades the reference and then the gauge, each morning
    response_minutes: float = 0.0  # the time constant of a slow sensor
    clock_day: float = 0.0
    clock_minutes: int = 0  # by which the reference's logger is ahead from that day on


NONE = Faults()


def days(count: int) -> Floats:
    return np.arange(count) / MINUTES_A_DAY


def between(count: int, first_hour: float, last_hour: float) -> np.ndarray:
    hours = np.arange(count) % MINUTES_A_DAY / 60
    return np.asarray((hours >= first_hour) & (hours < last_hour))


def sunlight(weather: pd.DataFrame, faults: Faults, shaded_from: float) -> tuple[Floats, Floats]:
    """The sunlight on the gauge's face, and the part that its coating reflects at a slant [W/m²].

    `shaded_from` is the hour at which the mast's shadow arrives.
    """
    level = weather["irradiance"].to_numpy()
    if not (faults.tilt_east or faults.tilt_north or faults.grazing_loss or faults.shadow_minutes):
        return level, np.zeros(len(level))
    direct = weather["direct"].to_numpy()
    sun = weather[["sun_east", "sun_north", "sun_up"]].to_numpy()
    diffuse = level - direct * sun[:, 2].clip(min=0)
    normal = np.append(np.tan(np.radians([faults.tilt_east, faults.tilt_north])), 1)
    cosine = (sun @ normal / np.linalg.norm(normal)).clip(min=0)
    direct = direct * ~between(len(level), shaded_from, shaded_from + faults.shadow_minutes / 60)
    b0 = faults.grazing_loss
    reflected = direct * np.minimum(b0 * (1 - cosine), cosine) + diffuse * b0 / (1 + b0)
    return direct * cosine + diffuse, reflected


def coating(count: int, faults: Faults) -> Floats:
    """The solar absorptance, as a share of a fresh coat's."""
    worn = np.where(days(count) < faults.recoat_day, 1 / (1 + faults.recoat_gain), 1)
    return np.asarray(worn * (1 - faults.dust_per_day * days(count)))


def _saturation(kelvin: Floats) -> Floats:
    """Water's vapour pressure [hPa], by Magnus's formula."""
    celsius = kelvin - ZERO_CELSIUS
    return np.asarray(6.112 * np.exp(17.62 * celsius / (243.12 + celsius)))


def latent_heat(t_air: Floats, surface: Floats, convection: Floats) -> Floats:
    """What dew gives the surface as it forms, and takes back as it dries [W/m²].

    Each day's air holds as much water as 95% humidity at its coldest.
    """
    coldest = pd.Series(t_air).groupby(days(len(t_air)).astype(int)).transform("min").to_numpy()
    possible = convection * (0.95 * _saturation(coldest) - _saturation(surface)) / _PSYCHROMETRIC
    film, given = 0.0, []
    for flux in possible.tolist():
        given.append(max(flux, -film / 60))
        film = min(film + 60 * given[-1], _THICKEST_FILM)
    return np.array(given)

"""The true weather over a simulated site.

A weather table has a row for each minute, counted from zero, with irradiance and longwave [W/m²],
t_air [K], wind [m/s] and humidity [%]. Generated weather also has the direct normal irradiance as
`direct`, and the unit vector towards the sun as sun_east, sun_north and sun_up.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter

from fluxgauge_protocol.equations import SIGMA, ZERO_CELSIUS

from ..calibration.alignment import milliseconds
from ..errors import InputError
from ..instants import DAY_MS
from ..readers.loading import Paths
from ..readers.options import ReadOptions
from ..readers.series import read_quantities

Floats = NDArray[np.float64]

MINUTES_A_DAY = 1440
MOST_DAYS = 366


@dataclass(frozen=True)
class Climate:
    """By default, spring in Abu Dhabi, where the paper's gauge stood."""

    latitude: float = 24.4
    first_day_of_year: int = 79
    night_celsius: float = 20.0
    clearness: float = 0.6  # 1 is hardly ever cloudy, and 0 is cloudy half of the time
    cumulus: float = 0.0  # the share of the time in which small clouds hide the sun


DESERT = Climate()


@dataclass(frozen=True)
class Weather:
    table: pd.DataFrame
    origin: str  # for people
    start: int | None = None  # the Unix milliseconds of minute zero, if the days have real dates
    notes: tuple[str, ...] = ()


def lagged(values: Floats, steps: float) -> Floats:
    """As followed by something with a time constant of this many steps."""
    keep = np.exp(-1 / steps)
    return np.asarray(values[0] + lfilter([1 - keep], [1, -keep], values - values[0]))


def wander(random: np.random.Generator, count: int, steps: float) -> Floats:
    """Noise of unit variance that stays alike for about this many steps."""
    keep = np.exp(-1 / steps)
    shocks = random.standard_normal(count) * np.sqrt(1 - keep**2)
    shocks[0] = random.standard_normal()
    return np.asarray(lfilter([1], [1, -keep], shocks))


def _sun(day: Floats, climate: Climate) -> dict[str, Floats]:
    from pvlib import solarposition

    day_of_year, latitude = climate.first_day_of_year + day, np.radians(climate.latitude)
    declination = solarposition.declination_spencer71(day_of_year)
    late = solarposition.equation_of_time_spencer71(day_of_year) / MINUTES_A_DAY
    hour_angle = 2 * np.pi * (day % 1 - 0.5 + late)
    polar, meridian = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    return {
        "sun_east": -np.cos(declination) * np.sin(hour_angle),
        "sun_north": np.cos(latitude) * polar - np.sin(latitude) * meridian,
        "sun_up": np.sin(latitude) * polar + np.cos(latitude) * meridian,
    }


def generated(days: int, seed: int = 0, climate: Climate = DESERT) -> Weather:
    """Days from one midnight on, in local mean time."""
    from pvlib import clearsky

    random, count = np.random.default_rng(seed), days * MINUTES_A_DAY
    sun = _sun(np.arange(count) / MINUTES_A_DAY, climate)
    up = sun["sun_up"].clip(1e-3, 1)
    clear = clearsky.haurwitz(pd.Series(np.degrees(np.arccos(sun["sun_up"]))))["ghi"].to_numpy()
    cloud = wander(random, count, 700) + 0.5 * wander(random, count, 25) - climate.clearness
    cloud = np.clip(cloud, 0, 1)
    # Meinel's beam, which the product's own split of the irradiance knows nothing of.
    direct = np.minimum(1353 * 0.7 ** (up**-0.678), 0.9 * clear / up) * (1 - cloud) ** 1.5
    irradiance = clear * (1 - 0.7 * cloud)
    if climate.cumulus:
        passing = lagged(wander(random, count, 8), 2)
        hidden = np.clip(3 * (np.quantile(passing, climate.cumulus) - passing) + 0.5, 0, 1)
        irradiance, direct = irradiance - hidden * direct * up, direct * (1 - hidden)
    warmth = lagged(irradiance, 200) / 700
    t_air = ZERO_CELSIUS + climate.night_celsius + 11 * warmth + 1.5 * wander(random, count, 2000)
    humidity = np.clip(55 - 28 * warmth + 8 * wander(random, count, 1500), 8, 98)
    breeze = 0.45 * wander(random, count, 400) + 0.12 * wander(random, count, 8)
    # Swinbank's clear sky, which shares nothing with the estimate that the product makes.
    emissivity = 9.2e-6 * t_air**2 * (0.94 + 0.001 * humidity)
    table = {
        "irradiance": irradiance,
        "longwave": SIGMA * t_air**4 * (emissivity + 0.8 * cloud * (1 - emissivity)),
        "t_air": t_air,
        "wind": (1.8 + 2 * warmth) * np.exp(breeze),
        "humidity": humidity,
        "direct": direct,
    }
    return Weather(pd.DataFrame(table | sun), "generated")


def measured(paths: Paths, options: ReadOptions | None = None) -> Weather:
    """The whole days in these files, one after another. Short gaps are bridged."""
    wanted = ("reference", "air", "wind", "sky")
    series = read_quantities(paths, options or ReadOptions(), wanted, ("humidity",))
    rows = series.table.sort_index()
    days = []
    for date, day in rows.groupby(pd.DatetimeIndex(rows.index).normalize()):
        minutes = milliseconds(day.index) % DAY_MS / 60_000
        whole = minutes[day[["reference", "t_air", "wind", "t_sky"]].notna().all(axis=1)]
        if np.diff(whole, prepend=0, append=MINUTES_A_DAY).max() <= 240:
            days.append((pd.Timestamp(str(date)), _each_minute(day, minutes)))
    dates = len(set(pd.DatetimeIndex(rows.index).date))
    if not days:
        raise InputError(
            "The weather files hold no whole day of irradiance, air temperature, wind and "
            "longwave. Give SURFRAD days, or leave --weather out."
        )
    if len(days) > MOST_DAYS:
        raise InputError(f"The weather files hold over {MOST_DAYS} days. Give fewer.")

    notes = [f"Days left out for gaps of over 4 hours: {dates - len(days)}."] * (dates > len(days))
    first, last = days[0][0], days[-1][0]
    origin = f"measured, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if (last - first).days >= len(days):
        notes.append("The days are not consecutive, so they are played one after another.")
    if len(days) == 1:
        days *= 2
        notes.append("There is one day, so it is played twice: the test sees no new weather.")
    table = pd.concat([day for _, day in days], ignore_index=True)
    return Weather(table, origin, max(0, round(first.timestamp() * 1000)), tuple(notes))


def _each_minute(day: pd.DataFrame, minutes: Floats) -> pd.DataFrame:
    def filled(name: str) -> Floats:
        known = day[name].notna().to_numpy() if name in day else np.zeros(0, bool)
        if not known.any():
            return np.full(MINUTES_A_DAY, np.nan)
        return np.interp(np.arange(MINUTES_A_DAY), minutes[known], day[name].to_numpy()[known])

    return pd.DataFrame(
        {
            "irradiance": filled("reference").clip(min=0),
            "longwave": SIGMA * filled("t_sky") ** 4,
            "t_air": filled("t_air"),
            "wind": filled("wind"),
            "humidity": filled("humidity"),
        }
    )

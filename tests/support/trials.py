"""Seeded campaigns with the faults of real hardware, and how a fit fares on later days."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pvlib

from fluxgauge import Calibration, InputError, correct, fit
from fluxgauge.simulator import instruments, weather
from fluxgauge.simulator.faults import Faults
from fluxgauge.simulator.weather import Climate
from support.campaigns import SIGMA, series

DAY = 1440
FITTED_DAYS, LATER_DAYS = 16, 14
BEAM = 50_000.0
CLIMATES = (
    Climate(),
    Climate(latitude=37.1, first_day_of_year=160, night_celsius=18, clearness=1.0, cumulus=0.03),
    Climate(latitude=50.9, first_day_of_year=120, night_celsius=8, clearness=0.1, cumulus=0.15),
    Climate(latitude=35.0, first_day_of_year=280, night_celsius=10, clearness=0.7, cumulus=0.08),
    Climate(latitude=-28.5, first_day_of_year=130, night_celsius=8, clearness=0.8, cumulus=0.05),
)


def _either_way(random, low, high):
    return random.choice([-1, 1]) * random.uniform(low, high)


def _tilt(random):
    degrees, bearing = random.uniform(1.5, 3), random.uniform(0, 2 * np.pi)
    return {"tilt_east": degrees * np.sin(bearing), "tilt_north": degrees * np.cos(bearing)}


KINDS = {
    "clean": lambda random: {},
    "offsets": lambda random: {},  # `campaign` puts water and air 1.2 K further apart
    "chiller": lambda random: {"chiller_swing": 0.5, "chiller_minutes": random.uniform(15, 35)},
    "recoat": lambda random: {
        "recoat_day": random.uniform(4, 13),
        "recoat_gain": random.uniform(0.04, 0.12),
    },
    "summer_time": lambda random: {
        "clock_day": random.integers(3, 14) + 2 / 24,
        "clock_minutes": random.choice([-60, 60]),
    },
    "dust": lambda random: {"dust_per_day": random.uniform(0.001, 0.004)},
    "tilt": _tilt,
    "grazing": lambda random: {"grazing_loss": random.uniform(0.03, 0.06)},
    "dew": lambda random: {"dew": True},
    "stray_light": lambda random: {"stray_light": random.uniform(0.08, 0.25)},
    "beam": lambda random: {"beam": BEAM, "lit_hours": (7, 17)},
    "bad_contact": lambda random: {
        "offset_day": random.uniform(4, 13),
        "offset_mv": _either_way(random, 0.015, 0.04),
    },
}


@dataclass(frozen=True)
class Sky:
    table: pd.DataFrame  # the simulator's weather
    start: pd.Timestamp
    latitude: float
    longitude: float


def generated_sky(seed, climate=None, days=FITTED_DAYS + LATER_DAYS):
    climate = climate or CLIMATES[seed % len(CLIMATES)]
    start = pd.Timestamp("2025-01-01", tz="UTC") + pd.Timedelta(days=climate.first_day_of_year - 1)
    return Sky(weather.generated(days, seed, climate).table, start, climate.latitude, 0.0)


def _measured_sky(rows, start, days, latitude, longitude):
    times = pd.date_range(start, periods=days * DAY, freq="min")
    table = (
        rows.reindex(rows.index.union(times)).interpolate("time", limit_direction="both").loc[times]
    )
    position = pvlib.solarposition.ephemeris(times, latitude, longitude)
    zenith, azimuth = (np.radians(position[name]) for name in ("apparent_zenith", "azimuth"))
    table["sun_east"], table["sun_north"] = (
        np.sin(zenith) * np.sin(azimuth),
        np.sin(zenith) * np.cos(azimuth),
    )
    table["sun_up"], table["irradiance"] = np.cos(zenith), table["irradiance"].clip(lower=0)
    table["direct"] = table["direct"].clip(
        0, table["irradiance"] / table["sun_up"].clip(lower=1e-3)
    )
    table["t_air"] += 273.15
    return Sky(table.reset_index(drop=True), times[0], latitude, longitude)


@functools.cache
def measured_skies(shared):
    """A month at Bondville, Illinois, and one at Lyngby, Denmark."""
    names = ["irradiance", "direct", "longwave", "t_air", "humidity", "wind"]
    files = sorted((shared / "weather" / "bondville-2005-08").glob("bon*"))
    bondville = pd.concat(pd.read_csv(file, skiprows=1, header=None) for file in files)
    times = pd.to_datetime(
        bondville[[0, 2, 3, 4, 5]].set_axis(["year", "month", "day", "hour", "minute"], axis=1),
        utc=True,
    )
    bondville = bondville[[8, 12, 16, 38, 40, 42]].set_axis(names, axis=1).set_axis(times)
    lyngby = pd.read_csv(shared / "weather" / "dtu_2024_06.csv", index_col=0, parse_dates=True)
    lyngby = lyngby[["GHI", "DNI", "LWD", "air_temperature", "relative_humidity", "wind_speed_avg"]]
    lyngby = lyngby.set_axis(names, axis=1).tz_localize("UTC")
    # The file ends a day and a half early. Weather that stood still would be a stuck sensor.
    lyngby["2024-06-29 14:59":] = lyngby.shift(2 * DAY)["2024-06-29 14:59":]
    lyngby["longwave"] = lyngby["longwave"].where(lyngby["longwave"].between(150, 500))
    return (
        _measured_sky(bondville.where(bondville > -999), "2005-08-01 06:00Z", 30, 40.052, -88.373),
        _measured_sky(lyngby, "2024-06-01 00:00Z", 30, 55.79, 12.525),
    )


@dataclass(frozen=True)
class Campaign:
    sky: Sky
    faults: Faults
    fitted: pd.DataFrame
    later: pd.DataFrame  # `truth` is the flux that fell on the gauge
    under_beam: pd.DataFrame  # the later days, with a beam on as well

    def fit(self, located=False):
        position = (
            {"latitude": self.sky.latitude, "longitude": self.sky.longitude} if located else {}
        )
        return fit(series(self.fitted), **position).calibration


def campaign(kinds, seed, sky=None, days=FITTED_DAYS, **more):
    """Each seed has its own gauge, weather station and faults. `more` sets faults outright."""
    sky, random = sky or generated_sky(seed), np.random.default_rng([seed, 1])
    gauge = instruments.SimulatedGauge.drawn(random)
    chosen = {key: value for kind in kinds for key, value in KINDS[kind](random).items()}
    faults = Faults(**{"shadow_minutes": 20} | chosen | more)
    if "offsets" in kinds:
        inlet, outlet, _ = gauge.thermocouple_errors
        air = (inlet + outlet) / 2 + random.choice([-1.2, 1.2])
        gauge = replace(gauge, thermocouple_errors=(inlet, outlet, air))
    water = instruments.cooling_water(sky.table, random, faults)
    station = instruments.weather_station(sky.table, random, faults)
    case, dome = station["pir_case"] ** 4, station["pir_dome"] ** 4
    t_sky = (station["pir_net"] / SIGMA + case - 4 * (dome - case)) ** 0.25  # Eq. 8
    times = pd.date_range(sky.start, periods=len(water), freq="min", name="time")

    def logged(faults):
        table = gauge.channels(sky.table, water, np.random.default_rng([seed, 2]), faults)
        table["gauge_flux"] = table.pop("gauge_mv") * gauge.sensitivity
        return table.assign(t_sky=t_sky, **station[["reference", "wind", "humidity"]]).set_axis(
            times
        )

    rows, beamed = logged(faults), logged(replace(faults, beam=BEAM, lit_hours=(0, 24)))
    return Campaign(sky, faults, rows[: days * DAY], rows[days * DAY :], beamed[days * DAY :])


def daylight_rmse(flux, truth):
    """Of ten-minute means above 50 W/m², as in the paper, and under any beam."""
    tens = pd.DataFrame({"flux": flux, "truth": truth}).dropna().resample("10min").mean()
    tens = tens[tens["truth"].between(50, 2000)]
    return float(np.sqrt(((tens["flux"] - tens["truth"]) ** 2).mean()))


@dataclass(frozen=True)
class Outcome:
    calibration: Calibration
    rmse: float  # W/m², on the later days
    covered: float  # the share of their daylight rows within twice flux_u
    median_u: float
    beam_error: float  # a fraction of the beam, over the later days
    beam_u: float

    @property
    def wrong(self):
        """Whether the uncertainty fails to cover the errors."""
        return abs(self.beam_error) > 2 * self.beam_u or self.covered < 0.85


def outcome(campaign, calibration):
    later, beam = (
        correct(series(rows), calibration) for rows in (campaign.later, campaign.under_beam)
    )
    truth = campaign.later["truth"]
    day, true_beam = later[truth > 50], campaign.under_beam["truth"].mean()
    return Outcome(
        calibration,
        daylight_rmse(later["flux"], truth),
        float(((day["flux"] - truth[truth > 50]).abs() <= 2 * day["flux_u"]).mean()),
        float(day["flux_u"].median()),
        float(beam["flux"].mean() / true_beam - 1),
        float(beam["flux_u"].mean() / true_beam),
    )


def informed_rmse(campaign):
    """The later days' RMSE by plain least squares that knows the faults and the shadows."""
    faults, start = campaign.faults, campaign.sky.start

    def terms(rows):
        water = (rows["t_water_in"] + rows["t_water_out"]) / 2
        above = water - rows["t_air"]
        columns = [
            rows["gauge_flux"],
            above,
            rows["wind"] * above,
            SIGMA * (water**4 - rows["t_sky"] ** 4),
        ]
        columns += [above * 0 + 1, rows["wind"]]
        columns += [pd.Series(np.gradient(water), rows.index)] * bool(faults.chiller_swing)
        return pd.concat(columns, axis=1, ignore_index=True)

    rows = campaign.fitted
    day = (rows.index - start) / pd.Timedelta(days=1)
    reference = rows["reference"].mask(
        day >= faults.clock_day, rows["reference"].shift(-faults.clock_minutes)
    )
    worn = reference * (day < faults.recoat_day)
    table = terms(rows).assign(worn=worn, reference=reference)[
        (day % 1 < 8.3 / 24) | (day % 1 > 9.2 / 24)
    ]
    tens = table.dropna().resample("10min").mean().dropna()
    found = np.linalg.lstsq(tens.drop(columns="reference"), tens["reference"])[0]
    return daylight_rmse(terms(campaign.later) @ found[:-1], campaign.later["truth"])


def trial(kinds, seed, shared):
    """One campaign's figures. The seed also chooses the weather, the shadows and the position."""
    sky = measured_skies(shared)[seed % 7 - 5] if seed % 7 >= 5 else None
    played = campaign(kinds, seed, sky, shadow_minutes=20 * bool(seed % 3))
    found = {"kind": kinds[0] if len(kinds) == 1 else "mixed", "verdict": "unfit", "wrong": False}
    try:
        result = outcome(played, played.fit(located=seed % 2))
    except InputError:  # a refusal is as good as "unfit"
        return found
    verdict = result.calibration.verdict
    return found | {
        "verdict": verdict,
        "wrong": result.wrong and verdict != "unfit",
        "raw": daylight_rmse(played.later["gauge_flux"], played.later["truth"]),
        "rmse": result.rmse,
        "informed": informed_rmse(played),
        "covered": 100 * result.covered,
        "median_u": result.median_u,
        "beam": 100 * abs(result.beam_error),
    }

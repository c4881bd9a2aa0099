"""Campaigns of a gauge that does not face the zenith, under measured or generated weather.

Its light comes from Perez's model of the sky. Its ground is warmed by the sun with a lag, and
cooled by the wind. The fit knows of neither.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib

from fluxgauge.simulator import instruments
from fluxgauge.simulator.faults import Faults
from fluxgauge.simulator.weather import lagged
from support import trials
from support.campaigns import SIGMA


def in_plane(weather, tilt, azimuth, random):
    """The weather as a tilted instrument feels it."""
    up = weather["sun_up"].to_numpy()
    zenith = np.degrees(np.arccos(up.clip(-1, 1)))
    bearing = np.degrees(np.arctan2(weather["sun_east"], weather["sun_north"])).to_numpy() % 360
    level, direct = weather["irradiance"].to_numpy(), weather["direct"].to_numpy() * (up > 0)
    light = pvlib.irradiance.get_total_irradiance(
        *(tilt, azimuth, zenith, bearing, direct, level, (level - direct * up).clip(0)),
        dni_extra=1361,
        albedo=random.uniform(0.15, 0.3),
        model="perez",
    )["poa_global"]
    warming = random.uniform(0.12, 0.3) * level / (8 + 3 * weather["wind"].to_numpy())
    ground = weather["t_air"] + lagged(warming - 1, random.uniform(10, 60))
    sky_view = (1 + np.cos(np.radians(tilt))) / 2
    longwave = sky_view * weather["longwave"] + (1 - sky_view) * SIGMA * ground**4
    return weather.assign(irradiance=np.nan_to_num(light), longwave=longwave)


def campaign(tilt, azimuth, seed, sky=None, level=("t_sky",), days=10):
    """The columns in `level` come from level instruments, and the others from the gauge's plane."""
    sky, random = sky or trials.generated_sky(seed, days=2 * days), np.random.default_rng([seed, 3])
    gauge = replace(instruments.SimulatedGauge.drawn(random), sky_view=1.0)
    felt, water = (
        in_plane(sky.table, tilt, azimuth, random),
        instruments.cooling_water(sky.table, random),
    )
    stations = []
    for weather in (felt, sky.table):
        station = instruments.weather_station(weather, np.random.default_rng([seed, 4]))
        case, dome = station["pir_case"] ** 4, station["pir_dome"] ** 4
        stations.append(
            station.assign(t_sky=(station["pir_net"] / SIGMA + case - 4 * (dome - case)) ** 0.25)
        )
    shared = {name: stations[name in level][name] for name in ("t_sky", "reference", "wind")}
    times = pd.date_range(sky.start, periods=len(water), freq="min", name="time")

    def logged(faults):
        table = gauge.channels(felt, water, np.random.default_rng([seed, 2]), faults)
        table["gauge_flux"] = table.pop("gauge_mv") * gauge.sensitivity
        return table.assign(**shared).set_axis(times)

    rows, beamed = logged(Faults()), logged(Faults(beam=trials.BEAM, lit_hours=(0, 24)))
    first = days * trials.DAY
    return trials.Campaign(sky, Faults(), rows[:first], rows[first:], beamed[first:])

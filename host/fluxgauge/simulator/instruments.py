"""What the instruments of a simulated site feel. Each gives a table of its node's channels.

A gauge is an energy balance, not Eq. 9: its convection is not linear in wind or temperature, its
surface is warmer than its water, its body lags, and it sees some of the ground.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fluxgauge_protocol.equations import SIGMA, ZERO_CELSIUS

from .weather import MINUTES_A_DAY, Floats, lagged, wander

_FACTORY_ABSORPTANCE = 0.95


def cooling_water(weather: pd.DataFrame, random: np.random.Generator) -> Floats:
    """The temperature [K] of a tank that follows the air slowly, and is set anew each day."""
    settings = random.uniform(-1, 5, len(weather) // MINUTES_A_DAY + 1)
    above_air = lagged(np.repeat(settings, MINUTES_A_DAY)[: len(weather)], 90)
    return np.maximum(lagged(weather["t_air"].to_numpy(), 360) + above_air, ZERO_CELSIUS + 3)


@dataclass(frozen=True)
class SimulatedGauge:
    sensitivity: float  # W/m² per mV, as on its certificate
    certificate_error: float
    absorptance: float
    emissivity: float
    sky_view: float
    natural: float  # W/m²/K at 1 K
    forced: float  # W/m²/K at 1 m/s
    lag_minutes: float
    offset_mv: float
    thermocouple_errors: tuple[float, ...]  # K: inlet, outlet, air

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Self:
        return cls(
            sensitivity=round(random.uniform(850, 1000), 2),
            certificate_error=random.normal(0, 0.015),
            absorptance=random.uniform(0.88, 0.94),
            emissivity=random.uniform(0.88, 0.95),
            sky_view=random.uniform(0.93, 1),
            natural=random.uniform(3.5, 5),
            forced=random.uniform(5, 7),
            lag_minutes=random.uniform(1, 3),
            offset_mv=random.normal(0, 0.001),
            thermocouple_errors=tuple(random.normal(0, 0.04, 3)),
        )

    def channels(
        self, weather: pd.DataFrame, inlet: Floats, random: np.random.Generator
    ) -> pd.DataFrame:
        count, t_air = len(weather), weather["t_air"].to_numpy()
        irradiance = weather["irradiance"].to_numpy()
        outlet = inlet + 0.1 + 1.5e-4 * irradiance
        body = lagged((inlet + outlet) / 2, self.lag_minutes)
        wind = weather["wind"].to_numpy() * np.exp(0.04 * wander(random, count, 60))
        surroundings = self.sky_view * weather["longwave"].to_numpy()
        surroundings += (1 - self.sky_view) * SIGMA * t_air**4
        through = np.zeros(count)
        for _ in range(4):  # the surface's temperature depends on the flux through it
            surface = body + 2e-4 * through
            natural = self.natural * (1 + np.abs(surface - t_air)) ** 0.25
            convection = (natural**2 + (self.forced * (0.6 + wind) ** 0.8) ** 2) ** 0.5
            through = (
                self.absorptance * irradiance
                + self.emissivity * (surroundings - SIGMA * surface**4)
                - convection * (surface - t_air)
            )
        response = (1 + self.certificate_error) * (1 + 3e-4 * (body - 298)) / _FACTORY_ABSORPTANCE
        temperatures = zip((inlet, outlet, t_air), self.thermocouple_errors, strict=True)
        read = [true + error + random.normal(0, 0.02, count) for true, error in temperatures]
        signal = through * response / self.sensitivity + self.offset_mv
        return pd.DataFrame(
            {"gauge_mv": signal + random.normal(0, 0.0005, count)}
            | dict(zip(("t_water_in", "t_water_out", "t_air"), read, strict=True))
        )


def weather_station(weather: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A pyranometer, an anemometer, and a pyrgeometer whose dome the sun warms."""
    count, irradiance = len(weather), weather["irradiance"].to_numpy()
    case = lagged(weather["t_air"].to_numpy() + 1.5e-3 * irradiance, 10)
    exchange = weather["longwave"].to_numpy() - SIGMA * case**4
    dome = case + 4e-3 * exchange + 5e-4 * irradiance
    net = exchange + 3.9 * SIGMA * (dome**4 - case**4)
    gain = 1 + 0.002 * wander(random, count, 300)
    return pd.DataFrame(
        {
            "reference": irradiance * gain + 0.01 * exchange + random.normal(0, 0.3, count),
            "wind": weather["wind"],
            "pir_net": net + random.normal(0, 0.3, count),
            "pir_case": case,
            "pir_dome": dome,
            "t_air": weather["t_air"] + random.normal(0, 0.03, count),
            "humidity": weather["humidity"],
        }
    )


def at_minutes(table: pd.DataFrame, minutes: Floats) -> Floats:
    """The table's columns at these times."""
    rows = np.arange(len(table))
    return np.column_stack([np.interp(minutes, rows, table[name]) for name in table])

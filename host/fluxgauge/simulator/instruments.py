"""What the instruments of a simulated site feel. Each gives a table of its node's channels.

A gauge is an energy balance, not Eq. 9: its convection is not linear in wind or temperature, its
surface is warmer than its water, its body lags and stores heat, and it sees some of the ground.
The instruments have every error in the budget of `docs/hardware.md`, at the size given there.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fluxgauge_protocol.equations import SIGMA, ZERO_CELSIUS

from . import faults as effects
from .faults import NONE, Faults
from .weather import MINUTES_A_DAY, Floats, lagged, wander

_FACTORY_ABSORPTANCE = 0.95
_CHIP_TOLERANCE = 0.7  # K
_WIRE_TOLERANCE = 0.5  # K, for type T of class 1
_LINEARISATION = 0.07  # K
# The budget gives one size for each of these. It is split 4 to 3 into a steady part and a changing
# one, whose squares add up to it.
_STEADY, _CHANGING = 0.8, 0.6
_THERMAL_VOLTAGE_MV = 0.001
_WIND_MISMATCH = 0.5 / 3  # 0.5 m/s in a wind of 3 m/s
_PYRGEOMETER = 5.0  # W/m²
_REFERENCE_SHADED_FROM, _GAUGE_SHADED_FROM = 8.4, 8.7  # hours


def cooling_water(
    weather: pd.DataFrame, random: np.random.Generator, faults: Faults = NONE
) -> Floats:
    """The temperature [K] of a tank that follows the air slowly, and is set anew each day."""
    count = len(weather)
    settings = random.uniform(-1, 5, count // MINUTES_A_DAY + 1)
    if faults.dew:
        settings[1::3] -= 7
    above_air = lagged(np.repeat(settings, MINUTES_A_DAY)[:count], 90)
    tank = np.maximum(lagged(weather["t_air"].to_numpy(), 360) + above_air, ZERO_CELSIUS + 3)
    return tank + faults.chiller_swing * np.sin(
        2 * np.pi * np.arange(count) / faults.chiller_minutes
    )


@dataclass(frozen=True)
class SimulatedGauge:
    sensitivity: float  # W/m² per mV, as on its certificate
    certificate_error: float
    absorptance: float
    emissivity: float
    sky_view: float
    natural: float  # W/m²/K at 1 K
    forced: float  # W/m²/K at 1 m/s
    shelter: float  # its wind over the mast's
    lag_minutes: float
    capacity: float  # J/m²/K, of what lies above the thermopile
    offset_mv: float
    thermocouple_errors: tuple[float, ...]  # K: inlet, outlet, air

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Self:
        chips, wires = (random.uniform(-k, k, 3) for k in (_CHIP_TOLERANCE, _WIRE_TOLERANCE))
        return cls(
            sensitivity=round(random.uniform(850, 1000), 2),
            certificate_error=random.normal(0, 0.015),
            absorptance=random.uniform(0.88, 0.94),
            emissivity=random.uniform(0.88, 0.95),
            sky_view=random.uniform(0.93, 1),
            natural=random.uniform(3.5, 5),
            forced=random.uniform(5, 7),
            shelter=np.exp(random.normal(0, _STEADY * _WIND_MISMATCH)),
            lag_minutes=random.uniform(1, 3),
            capacity=random.uniform(6e3, 12e3),
            offset_mv=random.normal(0, _STEADY * _THERMAL_VOLTAGE_MV),
            thermocouple_errors=tuple(chips + wires),
        )

    def channels(
        self,
        weather: pd.DataFrame,
        inlet: Floats,
        random: np.random.Generator,
        faults: Faults = NONE,
    ) -> pd.DataFrame:
        """The node's channels, and as `truth` the flux that falls on the gauge's face [W/m²]."""
        count, t_air = len(weather), weather["t_air"].to_numpy()
        sunlight, reflected = effects.sunlight(weather, faults, _GAUGE_SHADED_FROM)
        added = faults.stray_light * weather["irradiance"].to_numpy() + faults.beam
        incident = sunlight + added * effects.between(count, *faults.lit_hours)
        absorbed = self.absorptance * effects.coating(count, faults) * (incident - reflected)
        outlet = inlet + 0.1 + 1.5e-4 * incident
        body = lagged((inlet + outlet) / 2, self.lag_minutes)
        through = self._balance(weather, absorbed, body, random, faults)
        if faults.response_minutes:
            through = lagged(through, faults.response_minutes)

        response = (1 + self.certificate_error) * (1 + 3e-4 * (body - 298)) / _FACTORY_ABSORPTANCE
        signal = through * response / self.sensitivity + self.offset_mv
        signal += _CHANGING * _THERMAL_VOLTAGE_MV * wander(random, count, 240)
        signal += faults.offset_mv * (effects.days(count) >= faults.offset_day)
        temperatures = zip((inlet, outlet, t_air), self.thermocouple_errors, strict=True)
        read = [_thermocouple(true, error, random) for true, error in temperatures]
        return pd.DataFrame(
            {"gauge_mv": signal + random.normal(0, 0.0005, count)}
            | dict(zip(("t_water_in", "t_water_out", "t_air"), read, strict=True))
            | {"truth": incident}
        )

    def _balance(
        self,
        weather: pd.DataFrame,
        absorbed: Floats,
        body: Floats,
        random: np.random.Generator,
        faults: Faults,
    ) -> Floats:
        """The flux through the thermopile [W/m²]."""
        count, t_air = len(weather), weather["t_air"].to_numpy()
        # Gusts pass mast and gauge at different moments, and the lee shifts as the wind turns.
        mismatch = (wander(random, count, 2) + wander(random, count, 60)) / np.sqrt(2)
        wind = weather["wind"].to_numpy() * self.shelter
        wind *= np.exp(_CHANGING * _WIND_MISMATCH * mismatch)
        surroundings = self.sky_view * weather["longwave"].to_numpy()
        surroundings += (1 - self.sky_view) * SIGMA * t_air**4
        stored = self.capacity * np.gradient(body) / 60
        through = np.zeros(count)
        for _ in range(4):  # the surface's temperature depends on the flux through it
            surface = body + 2e-4 * through
            natural = self.natural * (1 + np.abs(surface - t_air)) ** 0.25
            convection = (natural**2 + (self.forced * (0.6 + wind) ** 0.8) ** 2) ** 0.5
            through = (
                absorbed
                + self.emissivity * (surroundings - SIGMA * surface**4)
                - convection * (surface - t_air)
                - stored
            )
        return through + (effects.latent_heat(t_air, surface, convection) if faults.dew else 0)


def _thermocouple(true: Floats, error: float, random: np.random.Generator) -> Floats:
    ripple = _LINEARISATION * np.sin(true / 8 + random.uniform(0, 2 * np.pi))
    return np.asarray(true + error + ripple + random.normal(0, 0.02, len(true)))


def weather_station(
    weather: pd.DataFrame, random: np.random.Generator, faults: Faults = NONE
) -> pd.DataFrame:
    """A pyranometer, an anemometer, and a pyrgeometer whose dome the sun warms.

    The pyranometer is within 1% from −20 to 40 °C of its reading at 20 °C, and within 0.5% of
    linear up to 2800 W/m².
    """
    count, t_air = len(weather), weather["t_air"].to_numpy()
    irradiance = weather["irradiance"].to_numpy()
    case = lagged(t_air + 1.5e-3 * irradiance, 10)
    exchange = weather["longwave"].to_numpy() - SIGMA * case**4
    dome = case + 4e-3 * exchange + 5e-4 * irradiance
    net = exchange + 3.9 * SIGMA * (dome**4 - case**4)
    net += _PYRGEOMETER * (_STEADY * random.normal() + _CHANGING * wander(random, count, 120))
    gain = 1 + 0.002 * wander(random, count, 300)
    gain += random.uniform(-0.01, 0.01) * (case - ZERO_CELSIUS - 20) / 40
    gain += random.uniform(-0.005, 0.005) * (irradiance - 700) / 2100
    level = Faults(shadow_minutes=faults.shadow_minutes)
    seen = effects.sunlight(weather, level, _REFERENCE_SHADED_FROM)[0]
    reference = seen * gain + 0.01 * exchange + random.normal(0, 0.3, count)
    stepped = effects.days(count) >= faults.clock_day
    return pd.DataFrame(
        {
            "reference": np.where(stepped, np.roll(reference, faults.clock_minutes), reference),
            "wind": weather["wind"],
            "pir_net": net + random.normal(0, 0.3, count),
            "pir_case": case,
            "pir_dome": dome,
            "t_air": t_air + random.normal(0, 0.03, count),
            "humidity": weather["humidity"],
        }
    )


def at_minutes(table: pd.DataFrame, minutes: Floats) -> Floats:
    """The table's columns at these times."""
    rows = np.arange(len(table))
    return np.column_stack([np.interp(minutes, rows, table[name]) for name in table])

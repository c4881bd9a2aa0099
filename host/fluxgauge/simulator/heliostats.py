"""A few simulated heliostats, and the test day on which they come onto the target.

Each makes an elliptical spot with a wide halo, a little off the centre. Their sum is none of the
shapes that a map fits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .weather import MINUTES_A_DAY, Floats

TARGET_M = 2.0
RUN_MINUTES = 30
_MIRROR_M2 = 2.5
_HALO_SHARE, _HALO_WIDTH = 0.08, 1.7
_CLEAR_DNI = 880.0
_CELLS = 200


class _Heliostat(NamedTuple):
    aim: tuple[float, float]
    sigma: tuple[float, float]
    angle: float  # radians
    efficiency: float  # reflectance, cosine and the air between


_FIELD = (
    _Heliostat((0.95, 1.03), (0.31, 0.27), 0.3, 0.80),
    _Heliostat((1.09, 1.06), (0.34, 0.28), -0.5, 0.76),
    _Heliostat((1.05, 0.92), (0.32, 0.30), 1.0, 0.78),
    _Heliostat((1.03, 1.10), (0.36, 0.29), 0.1, 0.73),
)
MIRRORS_M2 = len(_FIELD) * _MIRROR_M2


def _spot(heliostat: _Heliostat, x: Floats, y: Floats) -> Floats:
    """Its flux over the direct normal irradiance."""
    (wide, high), turned = heliostat.sigma, np.exp(-1j * heliostat.angle)
    offset = (x - heliostat.aim[0] + 1j * (y - heliostat.aim[1])) * turned
    half = ((offset.real / wide) ** 2 + (offset.imag / high) ** 2) / 2
    shape = (1 - _HALO_SHARE) * np.exp(-half)
    shape += _HALO_SHARE * np.exp(-half / _HALO_WIDTH**2) / _HALO_WIDTH**2
    return np.asarray(_MIRROR_M2 * heliostat.efficiency * shape / (2 * np.pi * wide * high))


@dataclass(frozen=True)
class Beam:
    """By the minute: the direct normal irradiance, and how far each heliostat is on the target."""

    dni: Floats
    on: Floats  # [heliostat, minute]

    def flux(self, x: float, y: float) -> Floats:
        return np.asarray(
            self.dni * ([_spot(h, np.array(x), np.array(y)) for h in _FIELD] @ self.on)
        )

    def power(self) -> Floats:
        """On the target [W]."""
        x, y = (np.indices((_CELLS, _CELLS)) + 0.5) * TARGET_M / _CELLS
        return np.asarray(
            self.dni * ([_spot(h, x, y).mean() * TARGET_M**2 for h in _FIELD] @ self.on)
        )


def under_cloud(weather: pd.DataFrame, minutes: Floats) -> tuple[pd.DataFrame, Beam]:
    """`minutes` says for each row how far the test has come. It takes `RUN_MINUTES`.

    The heliostats come on in its first third, a cloud passes in its second, and they leave at its
    end. The cloud shades the gauges and the reference too.
    """
    clear = 1 - 0.7 * np.exp(-(((minutes - 17) / 2) ** 2))
    on = [(minutes >= 1 + 2 * n) & (minutes < RUN_MINUTES - 1) for n in range(len(_FIELD))]
    shaded = weather.assign(irradiance=weather["irradiance"] * (0.15 + 0.85 * clear))
    return shaded, Beam(_CLEAR_DNI * clear, np.array(on, float))


def sunniest_day(weather: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """That day's rows, and a minute for the test to start at: an hour before its brightest."""
    light = weather["irradiance"].to_numpy()
    days = light[: len(light) // MINUTES_A_DAY * MINUTES_A_DAY].reshape(-1, MINUTES_A_DAY)
    day = int(days.sum(1).argmax())
    noon = int(np.convolve(days[day], np.ones(180), "same").argmax())
    rows = weather.iloc[day * MINUTES_A_DAY : (day + 1) * MINUTES_A_DAY].reset_index(drop=True)
    return rows, min(max(noon - 60, 30), MINUTES_A_DAY - 2 * RUN_MINUTES) // 10 * 10

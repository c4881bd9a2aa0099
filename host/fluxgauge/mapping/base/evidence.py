"""What a method gives beside its map: the course in time, and what its fit rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .grid import Array, Mask

POWER = "power"


@dataclass(frozen=True, eq=False)
class Course:
    """The incident power on the target [W], or the flux at a lone thermocouple [W/m²], in time."""

    name: str  # "power", or the thermocouple's
    unit: str
    times_s: Array
    values: Array
    values_u: Array
    centroid_m: Array | None = None  # a row of x and y for each time

    def scaled(self, factor: float) -> "Course":
        values, u = self.values * factor, self.values_u * abs(factor)
        return Course(self.name, self.unit, self.times_s, values, u, self.centroid_m)


def joined(parts: list[Course]) -> Course:
    times, values, u = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("times_s", "values", "values_u")
    )
    places = [part.centroid_m for part in parts if part.centroid_m is not None]
    return Course(
        parts[0].name, parts[0].unit, times, values, u, np.concatenate(places) if places else None
    )


@dataclass(frozen=True, eq=False)
class Curve:
    """A rise in temperature [K], and what a steady flux or the fitted course makes of it."""

    name: str
    times_s: Array
    measured: Array
    fitted: Array


@dataclass(frozen=True, eq=False)
class Evidence:
    curves: tuple[Curve, ...] = ()
    pictures: Mapping[str, Array | Mask] = field(default_factory=dict)  # by caption

"""How strong the sun is through a record, and what else is known of flux and loss beforehand."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from .grid import Array

GIVEN_CONVECTION_U = 0.1  # as a share of a coefficient that the user gives

_MOST_CONVECTION = 1000.0


class Sunlight:
    """Runs straight between its values, and stays level beyond them."""

    def __init__(self, times: Array, values: Array) -> None:
        self.times, self.values = times, values
        self._totals = np.r_[0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)]

    def at(self, times: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(times, float), self.times, self.values))

    def total(self, times: ArrayLike) -> Array:
        """The integral up to each time."""
        last = np.maximum(np.searchsorted(self.times, np.asarray(times), "right") - 1, 0)
        since = np.asarray(times, float) - self.times[last]
        return np.asarray(self._totals[last] + since * (self.values[last] + self.at(times)) / 2)

    def mean(self, start: float, end: float) -> float:
        if end <= start:
            return float(self.at(start))
        return float(np.diff(self.total(np.array([start, end])))[0] / (end - start))

    def scaled(self, times: Array, factors: Array) -> "Sunlight":
        """Times these factors from the first of `times` to the last, and unchanged elsewhere."""
        knots = np.r_[times[0] - 1e-6, times, times[-1] + 1e-6]
        both = np.union1d(self.times, knots)
        return Sunlight(both, self.at(both) * np.interp(both, knots, np.r_[1, factors, 1]))


STEADY = Sunlight(np.zeros(1), np.ones(1))


@dataclass(frozen=True)
class Known:
    """What the user has measured beside the temperatures."""

    convection: float | None = None  # W/m²/K
    sun: Sunlight | None = None  # about one

    @classmethod
    def of(
        cls, convection: float | None, dni: tuple[ArrayLike, ArrayLike] | None, times: Array
    ) -> "Known":
        """`times` are those of the temperatures."""
        if convection is not None and not 0 <= convection <= _MOST_CONVECTION:
            raise InputError(f"--convection must be from 0 to {_MOST_CONVECTION:g} W/m²/K.")
        return cls(convection, None if dni is None else _sunlight(*dni, times))

    @property
    def convection_u(self) -> float:
        return 0.2 + GIVEN_CONVECTION_U * (self.convection or 0)


def _sunlight(times_s: ArrayLike, dni: ArrayLike, record: Array) -> Sunlight:
    times, values = np.asarray(times_s, float), np.asarray(dni, float)
    if times.ndim != 1 or times.shape != values.shape:
        raise InputError("The DNI series needs one value for each of its times.")
    known = np.isfinite(times + values)
    times, values = times[known], np.maximum(values[known], 0)
    if len(times) < 2 or not (np.diff(times) > 0).all():
        raise InputError("The DNI series needs at least two values, at times that rise.")
    slack = max(1.5 * float(np.median(np.diff(times))), 0.02 * float(np.ptp(record)))
    if times[0] > record[0] + slack or times[-1] < record[-1] - slack:
        raise InputError(
            f"The DNI series runs from {times[0]:g} to {times[-1]:g} s, and the temperatures from "
            f"{record[0]:g} to {record[-1]:g} s. It must cover them, on the same clock."
        )
    if not (usual := Sunlight(times, values).mean(record[0], record[-1])) > 0:
        raise InputError("The DNI is zero all through the record. Check its clock and its column.")
    return Sunlight(times, values / usual)

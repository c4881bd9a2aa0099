"""The heat that a slab behind the plate takes up. Its far side stays at the ambient temperature."""

import numpy as np

from .grid import Array, Shape
from .target import Backing

_MODES = 48


def relaxed(rates: Array, elapsed: Array | float) -> Array:
    """(1 − exp(−rate·t)) / rate: what a steady input has built up after a time."""
    rates = np.where(np.abs(rates) < 1e-12, 1e-12, rates)
    return np.asarray(-np.expm1(-rates * elapsed) / rates)


class Slab:
    """Heat goes straight through it. It is exact for a rise that is linear in each step."""

    def __init__(self, backing: Backing, shape: Shape = ()) -> None:
        capacity = backing.density_kg_m3 * backing.specific_heat_j_kg_k * backing.thickness_m
        self.conductance = backing.conductivity_w_m_k / backing.thickness_m
        squares = np.square(np.pi * np.arange(1, _MODES + 1))
        self._rates, self._stores = self.conductance / capacity * squares, 2 * capacity / squares
        self._at_once = capacity / 3 - self._stores.sum()  # of the modes that are left out
        self._behind = np.zeros((_MODES, *shape))  # how far each mode trails the face [K]

    def uptake(self, step: float, rise: Array | float) -> tuple[Array, float]:
        """In the next step: the J/m² if the face stays at `rise`, and the J/m² more for each K."""
        caught_up = np.tensordot(self._stores * -np.expm1(-self._rates * step), self._behind, 1)
        follows = self._stores @ (1 - relaxed(self._rates, step) / step)
        per_kelvin = self._at_once + follows + self.conductance * step / 2
        return self.conductance * step * rise + caught_up, float(per_kelvin)

    def advance(self, step: float, change: Array | float) -> None:
        kept = np.exp(-self._rates * step).reshape(-1, *[1] * (self._behind.ndim - 1))
        added = np.multiply.outer(relaxed(self._rates, step) / step, change)
        self._behind = self._behind * kept + added


def heat_taken(backing: Backing, times: Array, rise: Array) -> Array:
    """J/m² up to each time."""
    slab, taken = Slab(backing), np.zeros(len(times))
    for at, (step, change) in enumerate(zip(np.diff(times), np.diff(rise), strict=True)):
        steady, per_kelvin = slab.uptake(step, rise[at])
        taken[at + 1] = taken[at] + steady + per_kelvin * change
        slab.advance(step, change)
    return taken

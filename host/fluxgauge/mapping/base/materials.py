"""Thermal properties of plates and screens."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from fluxgauge_protocol.equations import ZERO_CELSIUS


@dataclass(frozen=True)
class Material:
    """Specific heat [J/kg/K] and conductivity [W/m/K] are polynomials in kelvin, constant first."""

    density: float
    specific_heat: tuple[float, ...]
    conductivity: tuple[float, ...]
    valid_to: float = float("inf")  # K

    def heat_stored(self, start: float) -> Polynomial:
        """J/m³ as a function of the rise above `start` [K]."""
        return _integral(self.specific_heat, start) * self.density

    def conduction_potential(self, start: float) -> Polynomial:
        """Kirchhoff's ∫λ dT [W/m] as a function of the rise. Heat flows down its gradient."""
        return _integral(self.conductivity, start)

    def capacity_at(self, temperature: float) -> float:
        """J/m³/K."""
        return self.density * float(Polynomial(self.specific_heat)(temperature))

    def conductivity_at(self, temperature: float) -> float:
        return float(Polynomial(self.conductivity)(temperature))

    def range_warnings(self, hottest: float) -> list[str]:
        if hottest <= self.valid_to:
            return []
        return [
            f"The metal reached {hottest:.0f} K, and its properties are known only up to "
            f"{self.valid_to:.0f} K. Use a shorter --window, or give specific_heat_by_c."
        ]


def _integral(coefficients: tuple[float, ...], start: float) -> Polynomial:
    shifted = sum(
        (Polynomial([start, 1.0]) ** power * c for power, c in enumerate(coefficients)),
        Polynomial([0.0]),
    )
    return shifted.integ()


def through(table: Sequence[tuple[float, float]]) -> tuple[tuple[float, ...], float]:
    """A polynomial in kelvin through rows of °C and a value, and up to where it holds [K]."""
    kelvin, values = np.add(table, (ZERO_CELSIUS, 0)).T
    curve = Polynomial.fit(kelvin, values, min(len(set(kelvin)) // 2, 3)).convert()
    return tuple(np.asarray(curve.coef, float).tolist()), float(kelvin.max() + 0.1 * np.ptp(kelvin))


MATERIALS = {
    # Eq. 13 and 14 and Table 1 of Pozzobon and Salvador (2015).
    "304L": Material(7900, (426.7, 0.17, 5.2e-5), (7.9318, 0.023051, -6.4166e-6), 1000),
    # 900 J/kg/K and 167 W/m/K at 303 K are those of Stokos et al. The slope of the specific heat
    # is that of pure aluminium, which goes from 903 to 1033 J/kg/K between 300 and 600 K.
    "6061": Material(2700, (900 - 0.433 * 303, 0.433), (167.0,), 600),
}


def material_key(name: str) -> str:
    """The key in MATERIALS for "304l", "AISI 304L", "aluminium 6061" or "Al 6061-T6"."""
    for key in MATERIALS:
        if key in name.upper():
            return key
    raise ValueError(
        'use "304L" or "aluminium 6061", or leave it out and give density_kg_m3, '
        "specific_heat_j_kg_k and conductivity_w_m_k"
    )

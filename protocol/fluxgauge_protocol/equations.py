"""The physics. Every function takes floats or numpy arrays, in SI units and kelvin.

Equation numbers are those of Mokhtar et al., "A model for improved solar irradiation measurement
at low flux", Solar Energy 86 (2012) 837-844.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    Values = Any  # a float on the node, an array on the host

SIGMA = 5.670374419e-8  # Stefan-Boltzmann constant [W/m²/K⁴]
ZERO_CELSIUS = 273.15
_E = 2.718281828459045  # math.exp takes no arrays


def _fourth_power(value: "Values") -> "Values":
    """numpy squares and takes square roots many times faster than it takes other powers."""
    return (value**2) ** 2


def radiant_temperature(longwave: "Values") -> "Values":
    """Temperature [K] of the black body that emits `longwave` [W/m²]; 0 K if that is negative."""
    # The root of a negative float would be complex.
    return ((abs(longwave) / SIGMA) ** 0.5) ** 0.5 * (longwave > 0)


def sky_temperature(
    net_ir: "Values",
    t_case: "Values",
    t_dome: "Values",
    dome_factor: float = 4.0,
    emissivity: float = 1.0,
) -> "Values":
    """Effective sky temperature [K] from a pyrgeometer's net signal [W/m²] and temperatures [K].

    Eq. 8, solved for the sky.
    """
    case = _fourth_power(t_case)
    dome_heating = dome_factor * SIGMA * (_fourth_power(t_dome) - case)
    return radiant_temperature(SIGMA * case + (net_ir - dome_heating) / emissivity)


def clear_sky_temperature(t_air: "Values", humidity: "Values") -> "Values":
    """Effective temperature [K] of a cloudless sky, from air temperature [K] and humidity [%].

    Brutsaert's emissivity, 1.24·(e/T)^(1/7), with the vapour pressure e [hPa] by Magnus's formula.
    """
    celsius = t_air - ZERO_CELSIUS
    vapour_pressure = humidity / 100 * 6.112 * _E ** (17.62 * celsius / (243.12 + celsius))
    return t_air * (1.24 * (vapour_pressure / t_air) ** (1 / 7)) ** 0.25


def regressors(
    gauge_flux: "Values", t_water: "Values", t_air: "Values", wind: "Values", t_sky: "Values"
) -> "tuple[Values, Values, Values, Values]":
    """What c0 to c3 multiply in Eq. 9: signal, natural and forced convection, sky radiation."""
    above_air = t_water - t_air
    return gauge_flux, above_air, wind * above_air, _fourth_power(t_water) - _fourth_power(t_sky)


def incident_flux(coefficients: "Sequence[float]", terms: "Sequence[Values]") -> "Values":
    """Eq. 9: incident flux [W/m²] from c0 to c3 and the `regressors`.

    With c4 to c6 and the `added_regressors` after those, it is the extended model.
    """
    # The losses are summed first, so that single precision rounds only once at high flux.
    losses = sum(c * term for c, term in zip(coefficients[1:], terms[1:]))
    return coefficients[0] * terms[0] + losses


def added_regressors(wind: "Values", water_rate: "Values") -> "tuple[Values, Values, Values]":
    """What c4 to c6 multiply in the extended model. `water_rate` is in K/s.

    An error in water less air is multiplied by c1 + c2·wind, so it takes both of the first two.
    """
    return 1.0, wind, water_rate

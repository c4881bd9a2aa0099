"""A map's figures as text for people."""

import math
from typing import Protocol

from .beam import Beam
from .grid import Array
from .target import Aperture, Target


class Described(Protocol):
    """What is shown of a `FluxMap`, which uses this module and so cannot be named here."""

    @property
    def method(self) -> str: ...
    @property
    def target(self) -> Target: ...
    @property
    def flux(self) -> Array: ...
    @property
    def relative(self) -> bool: ...
    @property
    def beam(self) -> Beam: ...
    @property
    def power_w(self) -> float: ...
    @property
    def power_u_w(self) -> float: ...
    @property
    def power_interval_w(self) -> tuple[float, float]: ...
    @property
    def not_included(self) -> tuple[str, ...]: ...
    def share_inside(self, aperture: Aperture) -> float: ...


def with_uncertainty(value: float, u: float) -> str:
    """Both rounded to the uncertainty's second digit."""
    if not 0 < u < math.inf:
        return f"{value:.4g}"
    digits = 1 - math.floor(math.log10(u))
    return " ± ".join(f"{round(number, digits):.{max(digits, 0)}f}" for number in (value, u))


def _pair(values: tuple[float, float], between: str) -> str:
    return between.join("?" if math.isnan(value) else f"{value:.4g}" for value in values) + " m"


def described(flux_map: Described) -> list[tuple[str, str]]:
    """Returns the power, the peak, the place and the size, each with its label."""
    beam, rows = flux_map.beam, []
    if flux_map.relative:
        rows.append(("Power", "not known: the map is relative to its peak"))
    else:
        scale, unit = (1e3, "kW") if flux_map.power_w >= 1e4 else (1, "W")
        power, u = flux_map.power_w / scale, flux_map.power_u_w / scale
        low, high = (
            with_uncertainty(end / scale, u).split(" ±")[0] for end in flux_map.power_interval_w
        )
        rows.append(("Power", f"{with_uncertainty(power, u)} {unit}"))
        rows.append(("95% interval", f"{low} to {high} {unit}"))
        if missing := ", ".join(flux_map.not_included).replace("_", " "):
            rows.append(("Not counted", missing))
        rows.append(("Peak", f"{beam.peak / 1e3:.4g} kW/m²"))
    rows += [
        ("Centroid", _pair(beam.centroid_m, ", ")),
        ("Sigma", _pair(beam.sigma_m, " × ")),
        ("FWHM", _pair(beam.fwhm_m, " × ")),
        ("90% diameter", f"{beam.d90_m:.4g} m"),
    ]
    if aperture := flux_map.target.aperture:
        rows.append(("In aperture", f"{flux_map.share_inside(aperture):.1%}"))
    return rows

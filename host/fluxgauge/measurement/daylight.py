"""Whether the reference irradiance can be taken off the gauges' flux, to leave the beam's."""

import math

from ..site.node_sections import Gauge

FAINTEST_BEAM_W_M2 = 200.0  # over the daylight, at the brightest gauge


def shares(gauge: Gauge, flux: float, flux_u: float | None, reference: float) -> bool:
    """A gauge that reads less than the reference cannot be under the same daylight."""
    doubt = 0 if flux_u is None or math.isnan(flux_u) else 3 * flux_u
    return bool(gauge.sees_reference and flux > 0.9 * reference - doubt)

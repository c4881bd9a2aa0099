"""Whether coefficients are those of a real gauge, and whether the data could tell them apart."""

from collections.abc import Iterator, Sequence

import pandas as pd

from fluxgauge_protocol.equations import SIGMA

from ..findings import Finding, warning
from ..result import Calibration, Mounting

# Far outside the paper's 1.07, 8.6, 3.1 and σ, and what the simulated gauges give.
_C0_RANGE = (0.8, 1.25)
_C3_RANGE = (0.6, 1.4)  # times the Stefan-Boltzmann constant
_C3_RANGE_WITH_ODD_C0 = (0.7, 1.4)
_MIN_C1_W_M2_K, _MIN_C2_W_S_M3_K = -1.0, -0.5
_MIN_CONVECTION_W_M2_K, _BREEZE_M_S = -2.0, 3.0  # c1 + c2 · wind, and that wind
# A wider 95% interval says little about c0 to c3: it is a third or more of the usual size.
_MAX_HALF_WIDTHS = (0.05, 4.0, 1.5, 0.3 * SIGMA)
# The standard deviations that water less air and the wind need, to tell their terms apart.
_MIN_WATER_SD_K, _MIN_WIND_SD_M_S = 0.5, 0.2


def confounded(means: pd.DataFrame, has_wind: bool) -> Iterator[Finding]:
    """Yields a warning for each input that never varied enough to tell its terms apart."""
    if (sd_k := means["water_above_air"].std()) < _MIN_WATER_SD_K:
        yield warning("water_follows_air", sd_k=sd_k)
    if has_wind and (sd_m_s := means["wind"].std()) < _MIN_WIND_SD_M_S:
        yield warning("steady_wind", sd_m_s=sd_m_s)


def wide_intervals(half_widths: Sequence[float]) -> Iterator[Finding]:
    """Yields a warning for each of c0 to c3 whose 95% interval is too wide to be of use."""
    for number, (width, limit) in enumerate(zip(half_widths, _MAX_HALF_WIDTHS, strict=False)):
        if width > limit:
            yield warning("wide_interval", number=number, half_width=width)


def _sky_view(mounting: Mounting | None) -> float:
    """Returns the factor by which a tilt makes c3 smaller, if the pyrgeometer is level."""
    return mounting.sky_view if mounting else 1.0


def unphysical(
    coefficients: Sequence[float], mounting: Mounting | None, sky_estimated: bool
) -> Iterator[Finding]:
    """Yields a warning for each of c0 to c3 that is outside the range of real gauges."""
    c0, c1, c2, c3 = coefficients[:4]
    if not _C0_RANGE[0] <= c0 <= _C0_RANGE[1]:
        yield warning("unphysical_c0", c0=c0)
    if not _C3_RANGE[0] * _sky_view(mounting) <= c3 / SIGMA <= _C3_RANGE[1]:
        may_be_tilted = not (mounting or sky_estimated) and 0 < c3 / SIGMA < 1
        yield warning("unphysical_c3", c3_over_sigma=c3 / SIGMA, may_be_tilted=may_be_tilted)
    if c1 < _MIN_C1_W_M2_K or c2 < _MIN_C2_W_S_M3_K:
        yield warning("negative_convection")


def impossible(
    coefficients: Sequence[float], half_widths: Sequence[float], mounting: Mounting | None
) -> Finding | None:
    """Returns why no gauge can have these coefficients, even at the ends of their intervals.

    It is None if a gauge can.
    """
    c0, c1, c2, c3 = coefficients[:4]
    lowest_c3, highest_c3 = (c3 - half_widths[3]) / SIGMA, (c3 + half_widths[3]) / SIGMA
    low, high = _C3_RANGE_WITH_ODD_C0
    c3_may_be_usual = highest_c3 > low * _sky_view(mounting) and lowest_c3 < high
    # A wrong factory constant changes c0 alone. Light that only one instrument gets changes all.
    if not (_C0_RANGE[0] <= c0 <= _C0_RANGE[1] or c3_may_be_usual):
        return warning("impossible_gain", c0=c0, c3_over_sigma=c3 / SIGMA)
    if c1 + half_widths[1] + _BREEZE_M_S * (c2 + half_widths[2]) < _MIN_CONVECTION_W_M2_K:
        return warning("impossible_convection")
    return None


def impossible_calibration(calibration: Calibration) -> Finding | None:
    """As `impossible`, for a calibration of any version, whatever verdict it was given."""
    running = calibration.running
    half_widths = [(high - low) / 2 for low, high in running.intervals]
    return impossible(running.coefficients, half_widths, calibration.mounting)

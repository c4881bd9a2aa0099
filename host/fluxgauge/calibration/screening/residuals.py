"""Rules for the rows in which the instruments differ by far more than a robust fit leaves.

`flux` is the gauge's, corrected by that fit. It and the `reference` are in W/m².
"""

import numpy as np

from ...instants import DAY_MS, MINUTE_MS
from ..means import BRIGHT_W_M2, DARK_W_M2, MEAN_MS, Mask, Times
from ..stats import robust
from ..stats.solver import Floats
from .limits import ScreeningLimits
from .stretches import containing, lasting, row_step_ms, widened, with_soft_edges

_SLOTS_A_DAY = DAY_MS // MEAN_MS
_MIN_RECURRING_DAYS = 2
_MAX_DEW_LIMITS = 3  # a larger residual counts as this many limits, so that a spike is no dew


def _recurs_daily(marked: Mask, times: Times, asked: Mask) -> Mask:
    """Returns the `asked` rows whose ten minutes of the day are `marked` on two days or more."""
    slots = np.unique(times[marked] // MEAN_MS) % _SLOTS_A_DAY
    is_usual_slot = np.bincount(slots, minlength=_SLOTS_A_DAY) >= _MIN_RECURRING_DAYS
    recurs = np.zeros(len(times), bool)
    recurs[asked] = is_usual_slot[times[asked] % DAY_MS // MEAN_MS]
    return recurs


def flag_dew(
    times: Times,
    flux: Floats,
    reference: Floats,
    water_above_air_k: Floats,
    scatter_w_m2: float,
    limits: ScreeningLimits,
) -> Mask:
    """Returns where a cool gauge reads high in dim light as dew forms, and then low as it dries.

    `scatter_w_m2` is that of the fit's ten-minute means.
    """
    limit = max(limits.dew_w_m2, limits.dew_sigmas * scatter_w_m2)
    window = max(1, round(MEAN_MS / row_step_ms(times)))
    clipped = (flux - reference).clip(-_MAX_DEW_LIMITS * limit, _MAX_DEW_LIMITS * limit)
    excess = np.convolve(clipped, np.ones(window) / window, "same")
    may_condense = water_above_air_k < limits.dew_water_above_air_k
    gains_heat = may_condense & (reference < limits.dew_light_w_m2) & (excess > limit)
    forming = lasting(gains_heat, times, limits.dew_forming_minutes * MINUTE_MS)
    if not forming.any():
        return forming
    reads_low = excess < -limit
    after_dew = widened(forming, times, 0, limits.dew_drying_minutes * MINUTE_MS)
    # A shadow makes it read low on dry mornings too.
    is_shadow = _recurs_daily(reads_low & ~after_dew, times, reads_low & after_dew)
    return forming | (reads_low & after_dew & ~is_shadow)


def differs(flux: Floats, reference: Floats, usable: Mask, limits: ScreeningLimits) -> Mask:
    """Returns the `usable` minutes whose residual is beyond both limits of `disagreement`."""
    residuals = (reference - flux)[usable]
    scatter = robust.scatter_by_flux(residuals, reference[usable])
    limit = np.maximum(limits.disagreement_sigmas * scatter, limits.disagreement_w_m2)
    is_beyond = np.zeros(len(flux), bool)
    is_beyond[usable] = np.abs(residuals) > limit
    return is_beyond


def flag_short_beam(
    times: Times, flux: Floats, reference: Floats, differing: Mask, limits: ScreeningLimits
) -> Mask:
    """Returns the `differing` rows in which the gauge reads more than any sunlight."""
    return with_soft_edges(differing & (flux > np.maximum(reference, limits.beam_w_m2)), times)


def flag_shadow(
    times: Times, shaded: Floats, other: Floats, differing: Mask, min_depth: float
) -> Mask:
    """Returns the dips of one instrument's flux below the other's that are shadows.

    Those are the deep dips, and the shallow ones that thin cloud makes of them at the same time of
    day.

    Args:
        times: Unix milliseconds.
        shaded: The flux of the instrument that may be shaded [W/m²].
        other: That of the other instrument.
        differing: The rows in which the two differ, and which could be a shadow.
        min_depth: The share of the light that a deep dip takes.
    """
    dips = differing & (shaded < other) & (other > BRIGHT_W_M2)
    is_deep = dips & (other - shaded > min_depth * other)
    shadows = containing(dips, is_deep | _recurs_daily(is_deep, times, dips))
    return with_soft_edges(shadows, times)


def could_be_shadow(differing: Mask, reference: Floats, is_settled: Mask) -> Mask:
    """Returns the `differing` rows outside the night in which the gauge had settled."""
    return differing & is_settled & (reference > DARK_W_M2)


def flag_disagreement(times: Times, differing: Mask) -> Mask:
    """Returns the `differing` rows, with a margin on each side."""
    return with_soft_edges(differing, times)


def flag_outliers(flux: Floats, reference: Floats, limits: ScreeningLimits) -> Mask:
    """Returns the ten-minute means whose residual is beyond both limits of `outlier`."""
    scatter = robust.scatter_by_flux(reference - flux, reference)
    limit = np.maximum(limits.outlier_sigmas * scatter, limits.outlier_w_m2)
    return np.asarray(np.abs(reference - flux) > limit)

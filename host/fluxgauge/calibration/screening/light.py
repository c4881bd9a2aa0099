"""Rules for light that only one instrument gets for long: beams, stray light and long shadows.

These can fill most of a day, so the majority must not decide what the true gain is. The twilight
decides instead, since it comes from the whole sky, which no mirror or mast changes much.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...instants import MINUTE_MS
from ..means import DARK_W_M2, DAYLIGHT_W_M2, Mask, Times, design_matrix
from ..stats import robust
from ..stats.solver import Floats
from .limits import ScreeningLimits
from .stretches import containing, lasting, with_soft_edges

_BEYOND_SUNLIGHT_W_M2 = 2400.0  # of an uncorrected signal, with room for a wrong constant
_MAX_NIGHT_SIGNAL_W_M2 = 150.0  # a larger one shows that the constant is too large
_NIGHT_QUANTILE = 0.75
_NIGHT_STRIDE = 7  # rows, for speed
_MIN_SUNLIT_SHARE = 0.05  # of the daylight. With less that is free of a beam, none is assumed.

_TWILIGHT_W_M2 = 150.0
_MIN_TWILIGHT_MEANS = 8  # at night, and again in twilight
_MAX_TWILIGHT_SCATTER_W_M2 = 15.0
_SAME_GAIN = (0.7, 1.4)  # the overall gain over the twilight's, within which they agree

_MIN_MISMATCHED_SHARE = 0.1  # of a day's rows, before its gain is looked at
_PLAUSIBLE_GAIN_CHANGE = (0.3, 3.0)
_TWILIGHT_TOLERANCE = 1 / 3  # of a change of gain, within which the twilight must show it too


def is_beyond_sunlight(table: pd.DataFrame) -> Mask:
    """Returns where the signal is more than any sun could give, before anything is fitted.

    The nights show the signal's scale, in case the sensitivity is far off. If nearly all of the
    daylight is beyond it, there is no other gain to go by, and no row is marked.
    """
    signal, reference = table["gauge_flux"].to_numpy(), table["reference"].to_numpy()
    at_night = np.abs(signal[reference < DARK_W_M2][::_NIGHT_STRIDE])
    night_signal = np.quantile(at_night, _NIGHT_QUANTILE) if len(at_night) else 0.0
    scale = max(1.0, night_signal / _MAX_NIGHT_SIGNAL_W_M2)
    is_beyond = np.abs(signal) > _BEYOND_SUNLIGHT_W_M2 * scale
    is_daylight = reference > DAYLIGHT_W_M2
    has_sunlit_rows = (is_daylight & ~is_beyond).sum() > _MIN_SUNLIT_SHARE * is_daylight.sum()
    return np.asarray(is_beyond & has_sunlit_rows)


def _signal_response(means: pd.DataFrame, terms: Sequence[str]) -> Floats:
    """Returns the signal for each unit of each term, of which the first is the reference.

    It comes from all rows, unless the twilight clearly has another gain that is nearer to one.
    """
    means = means[~is_beyond_sunlight(means)]
    design, signal = design_matrix(means, terms), means["gauge_flux"].to_numpy()
    reference = design[:, 0]
    overall = robust.biweight_regression(design, signal, reference)
    is_dim = reference < _TWILIGHT_W_M2
    counts = (reference < DARK_W_M2).sum(), (is_dim & (reference > DAYLIGHT_W_M2)).sum()
    if min(counts) < _MIN_TWILIGHT_MEANS:
        return overall
    even_scatter = np.zeros(is_dim.sum())  # in place of a flux with which it would grow
    twilight = robust.biweight_regression(design[is_dim], signal[is_dim], even_scatter)
    gain, twilight_gain = overall[0], twilight[0]
    scatter = robust.mad_sigma(signal[is_dim] - design[is_dim] @ twilight)
    if not scatter < _MAX_TWILIGHT_SCATTER_W_M2 * twilight_gain:
        return overall
    # Dew can spoil the twilight too, so the factory constant must be on its side.
    is_nearer_to_one = abs(np.log(twilight_gain)) < abs(np.log(max(gain, 1e-9)))
    gains_agree = _SAME_GAIN[0] < gain / twilight_gain < _SAME_GAIN[1]
    return twilight if is_nearer_to_one and not gains_agree else overall


def provisional_flux(minutes: pd.DataFrame, means: pd.DataFrame, losses: Sequence[str]) -> Floats:
    """Returns the gauge's flux [W/m²] in each minute, by one robust fit to the ten-minute means."""
    gain, offset, *loss_sizes = _signal_response(means, ["reference", "constant", *losses])
    light_signal = minutes["gauge_flux"].to_numpy() - offset
    for name, size in zip(losses, loss_sizes, strict=True):
        light_signal -= size * minutes[name].to_numpy()
    return np.asarray(light_signal / (gain or 1.0))


def _has_another_gain(flux: Floats, reference: Floats, day: np.ndarray, mismatched: Mask) -> Mask:
    """Returns the rows of the days whose twilight is off by the same ratio as their sunshine.

    On such a day the gauge itself is different, and its light is not.
    """
    has_other = np.zeros(len(day), bool)
    counts = np.bincount(day[mismatched], minlength=day[-1] + 1)
    for number in np.flatnonzero(counts > _MIN_MISMATCHED_SHARE * np.bincount(day)):
        rows = slice(*np.searchsorted(day, [number, number + 1]))
        ratio = flux[rows] / reference[rows].clip(1)
        is_twilight = (reference[rows] > DAYLIGHT_W_M2) & (reference[rows] < _TWILIGHT_W_M2)
        sunshine_ratio = np.median(ratio[mismatched[rows]])
        low, high = _PLAUSIBLE_GAIN_CHANGE
        if is_twilight.any() and low < sunshine_ratio < high:
            difference = abs(np.median(ratio[is_twilight]) - sunshine_ratio)
            has_other[rows] = difference < _TWILIGHT_TOLERANCE * abs(sunshine_ratio - 1)
    return has_other


def light_mismatch(
    flux: Floats, reference: Floats, day: np.ndarray, limits: ScreeningLimits
) -> tuple[Mask, Mask]:
    """Returns where the gauge gets far more light than the reference, and where far less.

    Args:
        flux: The gauge's, after a provisional correction [W/m²].
        reference: At the same times [W/m²].
        day: The number of each row's day. A day on which the gain itself differs is not marked.
        limits: The thresholds.
    """
    too_bright = flux > limits.stray_light_ratio * reference + limits.stray_light_margin_w_m2
    too_dark = flux < limits.gauge_shadow_ratio * reference - limits.gauge_shadow_margin_w_m2
    has_usual_gain = ~_has_another_gain(flux, reference, day, too_bright | too_dark)
    return too_bright & has_usual_gain, too_dark & has_usual_gain


def flag_beam(times: Times, too_bright: Mask, flux: Floats, limits: ScreeningLimits) -> Mask:
    """Returns the stretches that are too bright, and at some point brighter than any sunlight."""
    return with_soft_edges(containing(too_bright, flux > limits.beam_w_m2), times)


def flag_stray_light(times: Times, too_bright: Mask, limits: ScreeningLimits) -> Mask:
    """Returns the long stretches in which the gauge is too bright."""
    min_ms = limits.stray_light_minutes * MINUTE_MS
    return with_soft_edges(lasting(too_bright, times, min_ms), times)


def flag_long_shadow(times: Times, too_dark: Mask, limits: ScreeningLimits) -> Mask:
    """Returns the long stretches in which the gauge is too dark."""
    min_ms = limits.gauge_shadow_minutes * MINUTE_MS
    return with_soft_edges(lasting(too_dark, times, min_ms), times)

"""Rules that need no model of the gauge: failed sensors, and a gauge that is not in balance."""

import math

import numpy as np
import pandas as pd

from ...instants import MINUTE_MS
from ..health import checks, sensors
from ..health.cooling import Cooling, excess_rise
from ..health.limits import Limits
from ..means import DAYLIGHT_W_M2, Mask, Times
from ..result import WaterRise
from ..stats import robust
from ..stats.solver import Floats
from .flags import STUCK_SENSORS
from .limits import ScreeningLimits
from .stretches import widened

_FAILED_CHECKS = checks.SPOILS | {"t_water": checks.WATER_IN_STUCK | checks.WATER_OUT_STUCK}
_ROWS_FOR_RISE = 3000
_FINEST_RISE_K = 0.001  # that a calibration records
# The robust fit takes a scatter under 0.2 for none. This makes that two millikelvin.
_RISE_SCALE = 100
_USUAL_RATE_QUANTILE, _USUAL_RATE_FACTOR = 0.9, 2.0
_CATCH_UP_SHARE = 0.15  # of the light. A slow gauge is well behind a larger change.
_CATCH_UP_TIME_CONSTANTS = 3


def _inlet_and_outlet(minutes: pd.DataFrame) -> tuple[Floats, Floats]:
    water, rise = minutes["t_water"].to_numpy(), minutes["water_rise"].to_numpy()
    return water - rise / 2, water + rise / 2


def flag_stuck_sensors(minutes: pd.DataFrame, has_wind: bool) -> dict[str, Mask]:
    """Returns a mask for each `stuck_` rule, from the checks that every result has."""
    channels = {name: minutes[name].to_numpy() for name in STUCK_SENSORS}
    channels["t_water_in"], channels["t_water_out"] = _inlet_and_outlet(minutes)
    limits = Limits(uses_wind=has_wind, whole_stretches=True)
    failed, _ = sensors.check(minutes.index.to_numpy(), channels, limits)
    return {f"stuck_{name}": failed & _FAILED_CHECKS[name] > 0 for name in STUCK_SENSORS}


def usual_water_rise(minutes: pd.DataFrame, usable: Mask, limits: ScreeningLimits) -> WaterRise:
    """Returns what outlet less inlet usually was, as a robust straight line in the gauge's flux."""
    rows = np.flatnonzero(usable)
    rows = rows[:: math.ceil(len(rows) / _ROWS_FOR_RISE)]
    flux, rise = (minutes[name].to_numpy()[rows] for name in ("gauge_flux", "water_rise"))
    line = robust.biweight_regression(np.vander(flux, 2), _RISE_SCALE * rise, np.zeros(len(rows)))
    slope, dark = line / _RISE_SCALE
    scatter_k = robust.mad_sigma(rise - dark - slope * flux)
    tolerance = max(_FINEST_RISE_K, limits.low_flow_k, limits.low_flow_sigmas * scatter_k)
    return WaterRise(dark_k=round(dark, 3), k_m2_w=round(slope, 8), tolerance_k=round(tolerance, 3))


def flag_low_flow(minutes: pd.DataFrame, usual: WaterRise) -> Mask:
    """Returns where outlet less inlet is beyond what flowing water gives at that flux."""
    cooling = Cooling.fitted(usual.dark_k, usual.k_m2_w, usual.tolerance_k)
    times, signal = minutes.index.to_numpy(), minutes["gauge_flux"].to_numpy()
    return np.asarray(excess_rise(times, signal, *_inlet_and_outlet(minutes), cooling) != 0)


def max_water_rate(rate: Floats, limits: ScreeningLimits) -> float:
    """Returns the rate of the water's temperature [K/s] beyond which there is a transient.

    It is the limit, or more where the campaign's water was often faster, as with a cycling chiller.
    """
    usual = float(np.quantile(np.abs(rate), _USUAL_RATE_QUANTILE))
    return max(limits.water_transient_k_per_minute / 60, _USUAL_RATE_FACTOR * usual)


def flag_water_transient(rate: Floats, max_rate: float) -> Mask:
    """Returns where the water warms or cools faster than `max_rate`. Both are in K/s."""
    return np.asarray(np.abs(rate) > max_rate)


def flag_cloud_edge(
    times: Times, signal: Floats, reference: Floats, limits: ScreeningLimits
) -> Mask:
    """Returns the rows on each side of a step in which both instruments change fast [W/m²]."""

    def changes_fast(values: Floats) -> Mask:
        per_minute = np.abs(np.diff(values)) / (np.diff(times) / MINUTE_MS)
        is_fast = per_minute > limits.cloud_edge_w_m2_per_minute
        return np.asarray(np.append(is_fast, False) | np.insert(is_fast, 0, False))

    return changes_fast(reference) & changes_fast(signal)


def is_catching_up(times: Times, reference: Floats, lag_ms: float) -> Mask:
    """Returns where a gauge with this time constant is still behind a change of the light."""
    if not lag_ms:
        return np.zeros(len(times), bool)
    change = np.abs(reference - np.interp(times - lag_ms, times, reference))
    is_large = change > _CATCH_UP_SHARE * reference + DAYLIGHT_W_M2
    return widened(is_large, times, 0, _CATCH_UP_TIME_CONSTANTS * lag_ms)

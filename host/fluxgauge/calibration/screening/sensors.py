"""The faults that show without a model of the gauge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..health import checks, sensors
from ..health.cooling import Cooling, excess_rise
from ..health.limits import Limits
from ..means import DAYLIGHT, MINUTE_MS
from ..result import WaterRise
from ..stats import robust
from .stretches import Mask, widened

LOW_FLOW = "low flow"
WATER_TRANSIENT = "water transient"
CLOUD_EDGE = "cloud edge"

# The sensors, as a calibration's `excluded` names them, and the checks that each can fail.
_SENSORS = {name: bits for name, bits in checks.SPOILS.items() if not name.startswith("t_water")}
_SENSORS["t_water"] = checks.WATER_IN_STUCK | checks.WATER_OUT_STUCK
_LOW_FLOW_K = 0.5  # beyond the difference between outlet and inlet that is usual at that flux
SETTLING_MS = 10 * MINUTE_MS
_CLOUD_EDGE_PER_MINUTE = 100.0  # W/m²


def _channels(minutes: pd.DataFrame) -> dict[str, np.ndarray]:
    water, rise = (minutes[name].to_numpy() for name in ("t_water", "water_rise"))
    others = {name: minutes[name].to_numpy() for name in _SENSORS}
    return others | {"t_water_in": water - rise / 2, "t_water_out": water + rise / 2}


def stuck_sensors(minutes: pd.DataFrame, has_wind: bool) -> Iterator[tuple[str, Mask]]:
    """Yields the minutes in which each sensor had failed, with the reason to give for them."""
    limits = Limits(uses_wind=has_wind, whole_stretches=True)
    found, _ = sensors.check(minutes.index.to_numpy(), _channels(minutes), limits)
    for name, bits in _SENSORS.items():
        yield f"stuck {name}", np.asarray(found & bits > 0)


def water_rise(minutes: pd.DataFrame, usable: Mask) -> WaterRise:
    """Returns what outlet less inlet usually was, from a robust line against the flux."""
    rows = np.flatnonzero(usable)
    rows = rows[:: -(-len(rows) // 3000)]
    flux, rise = (minutes[name].to_numpy()[rows] for name in ("gauge_flux", "water_rise"))
    # In tenths of a millikelvin per W/m², the rise is of the size that the robust fit expects.
    slope, dark = robust.biweight(np.vander(flux, 2), 100 * rise, np.zeros(len(rows)), 4) / 100
    tolerance = max(_LOW_FLOW_K, 6 * robust.spread(rise - dark - slope * flux))
    return WaterRise(dark_k=round(dark, 3), k_m2_w=round(slope, 8), tolerance_k=round(tolerance, 3))


def _fast(minutes: pd.DataFrame, name: str) -> Mask:
    times = minutes.index.to_numpy()
    rate = np.abs(np.diff(minutes[name].to_numpy())) / (np.diff(times) / MINUTE_MS)
    fast = rate > _CLOUD_EDGE_PER_MINUTE
    return np.asarray(np.append(fast, False) | np.insert(fast, 0, False))


def disturbances(
    minutes: pd.DataFrame, rise: WaterRise, lag_ms: float
) -> Iterator[tuple[str, Mask]]:
    """Yields the minutes in which the gauge is not in balance, with the reason."""
    signal, *water = map(
        _channels(minutes).__getitem__, ("gauge_flux", "t_water_in", "t_water_out")
    )
    cooling = Cooling.fitted(rise.dark_k, rise.k_m2_w, rise.tolerance_k)
    yield LOW_FLOW, excess_rise(minutes.index.to_numpy(), signal, water[0], water[1], cooling) != 0

    if not lag_ms:  # a slow gauge's errors cancel in a mean only if the whole edge is in it
        yield CLOUD_EDGE, _fast(minutes, "reference") & _fast(minutes, "gauge_flux")


def catching_up(minutes: pd.DataFrame, lag_ms: float) -> Mask:
    """The minutes in which a gauge with this time constant is still behind the light."""
    times, reference = minutes.index.to_numpy(), minutes["reference"].to_numpy()
    if not lag_ms:
        return np.zeros(len(times), bool)
    change = np.abs(reference - np.interp(times - lag_ms, times, reference))
    return widened(change > 0.15 * reference + DAYLIGHT, times, 0, 3 * lag_ms)

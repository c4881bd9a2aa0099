"""The faults that show without a model of the gauge."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..means import DAYLIGHT, HOUR_MS, MINUTE_MS
from ..stats import robust
from .runs import Mask, widened

LOW_FLOW = "low flow"
WATER_TRANSIENT = "water transient"
CLOUD_EDGE = "cloud edge"

# For each sensor: how long it must repeat one value exactly to be suspect, and the jump with which
# it gives itself away as it sticks or comes free.
_STUCK = {
    "gauge_flux": (20 * MINUTE_MS, 20.0),
    "reference": (20 * MINUTE_MS, 20.0),
    "t_water": (3 * HOUR_MS, 1.2),
    "t_air": (3 * HOUR_MS, 1.2),
    "t_sky": (3 * HOUR_MS, 3.0),
    "wind": (3 * HOUR_MS, 1.2),
}
_WITNESS = {"gauge_flux": "reference", "reference": "gauge_flux"}
_WEATHER_MOVES_MS = 12 * HOUR_MS
_LOW_FLOW_K = 0.5  # beyond the difference between outlet and inlet that is usual at that flux
SETTLING_MS = 10 * MINUTE_MS
_CLOUD_EDGE_PER_MINUTE = 100.0  # W/m²


def _stuck(minutes: pd.DataFrame, name: str) -> Mask:
    """A value that repeats may be true, as on a steady night. There must be a second sign."""
    values, times = minutes[name].to_numpy(), minutes.index.to_numpy()
    shortest, jump = _STUCK[name]
    steps = np.abs(np.diff(values, prepend=values[0], append=values[-1]))
    repeats = np.flatnonzero(steps[1:-1] <= 1e-9)
    firsts = repeats[np.diff(repeats, prepend=-2) > 1]
    lasts = repeats[np.diff(repeats, append=len(values)) > 1] + 1
    # A pyranometer may well read one value all night, and a cup anemometer zero.
    resting = {"reference": DAYLIGHT, "wind": 0.5}.get(name, -np.inf)
    suspect = (times[lasts] - times[firsts] >= shortest) & (lasts - firsts >= 5)
    suspect &= values[firsts] > resting
    stuck = np.zeros(len(values), bool)
    for first, last in zip(firsts[suspect], lasts[suspect], strict=True):
        rows = slice(first, last + 1)
        if name in _WITNESS:
            stuck[rows] = np.ptp(minutes[_WITNESS[name]].to_numpy()[rows]) > jump
        elif name != "t_water":  # a thermostat can hold that for ever
            stuck[rows] = times[last] - times[first] > _WEATHER_MOVES_MS
        stuck[rows] |= max(steps[first], steps[last + 1]) > jump
    return stuck


def stuck_sensors(minutes: pd.DataFrame) -> Iterator[tuple[str, Mask]]:
    for name in _STUCK:
        yield f"stuck {name}", _stuck(minutes, name)


def water_rise(minutes: pd.DataFrame, usable: Mask) -> tuple[float, float]:
    """Outlet less inlet [K] with no flux, which is the thermocouples' error, and for each W/m²."""
    rows = np.flatnonzero(usable)
    rows = rows[:: -(-len(rows) // 3000)]
    flux, rise = (minutes[name].to_numpy()[rows] for name in ("gauge_flux", "water_rise"))
    # In tenths of a millikelvin per W/m², the rise is of the size that the robust fit expects.
    slope, dark = robust.biweight(np.vander(flux, 2), 100 * rise, np.zeros(len(rows)), 4) / 100
    return float(dark), float(slope)


def _fast(minutes: pd.DataFrame, name: str) -> Mask:
    times = minutes.index.to_numpy()
    rate = np.abs(np.diff(minutes[name].to_numpy())) / (np.diff(times) / MINUTE_MS)
    fast = rate > _CLOUD_EDGE_PER_MINUTE
    return np.asarray(np.append(fast, False) | np.insert(fast, 0, False))


def disturbances(
    minutes: pd.DataFrame, rise: tuple[float, float], lag_ms: float
) -> Iterator[tuple[str, Mask]]:
    """The minutes in which the gauge is not in balance. `rise` is from `water_rise`."""
    dark, slope = rise
    beyond = minutes["water_rise"].to_numpy() - dark - slope * minutes["gauge_flux"].to_numpy()
    yield LOW_FLOW, np.asarray(np.abs(beyond) > max(_LOW_FLOW_K, 6 * robust.spread(beyond)))

    if not lag_ms:  # a slow gauge's errors cancel in a mean only if the whole edge is in it
        yield CLOUD_EDGE, _fast(minutes, "reference") & _fast(minutes, "gauge_flux")


def catching_up(minutes: pd.DataFrame, lag_ms: float) -> Mask:
    """The minutes in which a gauge with this time constant is still behind the light."""
    times, reference = minutes.index.to_numpy(), minutes["reference"].to_numpy()
    if not lag_ms:
        return np.zeros(len(times), bool)
    change = np.abs(reference - np.interp(times - lag_ms, times, reference))
    return widened(change > 0.15 * reference + DAYLIGHT, times, 0, 3 * lag_ms)

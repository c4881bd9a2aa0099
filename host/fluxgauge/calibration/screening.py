"""Finds the minutes in which gauge and reference cannot be compared, each with its reason."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import robust
from .alignment import usual_step
from .means import DAYLIGHT, HOUR_MS, MINUTE_MS

Mask = NDArray[np.bool_]

WATER_TRANSIENT = "water transient"
# How long a working sensor can repeat one value exactly.
_STUCK_AFTER_MS = {
    "gauge_flux": 20 * MINUTE_MS,
    "reference": 20 * MINUTE_MS,
    "t_water": 3 * HOUR_MS,
    "t_air": 3 * HOUR_MS,
    "t_sky": 3 * HOUR_MS,
    "wind": 3 * HOUR_MS,
}
_LOW_FLOW_K = 0.5  # beyond the usual difference between outlet and inlet
_TRANSIENT_K_PER_MINUTE = 0.1
_SETTLING_MS = 10 * MINUTE_MS
_CLOUD_EDGE_PER_MINUTE = 100.0  # W/m²
_DISAGREEMENT = 25.0  # W/m², or five times the usual residual if that is more


def _widened(mask: Mask, times: NDArray[np.int64], before_ms: float, after_ms: float) -> Mask:
    marked = times[mask]
    if not len(marked):
        return mask
    reached = np.searchsorted(marked, times + before_ms, "right")
    return np.asarray(reached > np.searchsorted(marked, times - after_ms))


def _stuck(minutes: pd.DataFrame, name: str) -> Mask:
    values, times = minutes[name].to_numpy(), minutes.index.to_numpy()
    starts = np.flatnonzero(np.abs(np.diff(values, prepend=np.inf)) > 1e-9)
    lengths = np.diff(starts, append=len(values))
    lasting = times[starts + lengths - 1] - times[starts]
    stuck = np.repeat((lasting >= _STUCK_AFTER_MS[name]) & (lengths >= 6), lengths)
    # A pyranometer may well read one value all night, and a cup anemometer zero.
    resting = {"reference": DAYLIGHT, "wind": 0.5}.get(name, -np.inf)
    return np.asarray(stuck & (values > resting))


def water_rate(minutes: pd.DataFrame) -> NDArray[np.float64]:
    """How fast the water warms [K/min], over the five minutes around each row."""
    times, water = minutes.index.to_numpy(), minutes["t_water"].to_numpy()
    half = max(2.5 * MINUTE_MS, usual_step(times) / 2)
    change = np.interp(times + half, times, water) - np.interp(times - half, times, water)
    return np.asarray(change / (2 * half / MINUTE_MS))


def _fast(minutes: pd.DataFrame, name: str) -> Mask:
    times = minutes.index.to_numpy()
    rate = np.abs(np.diff(minutes[name].to_numpy())) / (np.diff(times) / MINUTE_MS)
    fast = rate > _CLOUD_EDGE_PER_MINUTE
    return np.asarray(np.append(fast, False) | np.insert(fast, 0, False))


def by_rule(minutes: pd.DataFrame) -> Iterator[tuple[str, Mask]]:
    """The faults that show without a model of the gauge."""
    times = minutes.index.to_numpy()
    for name in _STUCK_AFTER_MS:
        yield f"stuck {name}", _stuck(minutes, name)

    rise = np.abs(minutes["water_rise"].to_numpy())
    noise = robust.spread(np.diff(rise))
    yield "low flow", np.asarray(rise > np.quantile(rise, 0.25) + max(_LOW_FLOW_K, 5 * noise))

    rate = water_rate(minutes)
    moving = np.abs(rate) > max(_TRANSIENT_K_PER_MINUTE, 5 * robust.spread(np.diff(rate)))
    yield WATER_TRANSIENT, _widened(moving, times, 0, _SETTLING_MS)

    yield "cloud edge", _fast(minutes, "reference") & _fast(minutes, "gauge_flux")


def by_residual(minutes: pd.DataFrame, names: list[str]) -> Iterator[tuple[str, Mask]]:
    """The minutes in which the instruments differ by far more than a robust fit leaves."""
    reference = minutes["reference"].to_numpy()
    some = minutes[:: robust.stride(len(minutes))]
    coefficients = robust.biweight(some[names].to_numpy(), some["reference"].to_numpy())
    predicted = sum(
        c * minutes[name].to_numpy() for c, name in zip(coefficients, names, strict=True)
    )
    residuals = reference - predicted
    limit = np.maximum(5 * robust.scatter(residuals, reference), _DISAGREEMENT)
    times = minutes.index.to_numpy()
    margin = max(2 * MINUTE_MS, usual_step(times))  # for the shadow's soft edge
    lit = np.maximum(reference, predicted) > 2 * DAYLIGHT
    for reason, mask in (
        ("concentrated flux on the gauge", (predicted > 1600) & (residuals < -limit)),
        ("shadow on the gauge", lit & (residuals > limit)),
        ("shadow on the reference", lit & (residuals < -limit)),
        ("gauge and reference disagree", np.abs(residuals) > limit),
    ):
        yield reason, _widened(mask, times, margin, margin)

"""The minutes in which the instruments differ by far more than a robust fit leaves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..alignment import usual_step
from ..means import DAY_MS, DAYLIGHT, HOUR_MS, MEAN_MS, MINUTE_MS
from ..stats import robust
from ..stats.solver import Floats
from .light import ABOVE_SUNLIGHT, BEAM, GAUGE_SHADOW
from .stretches import Mask, Times, containing, lasting, softened, widened

REFERENCE_SHADOW = "shadow on the reference"
DEW = "dew on the gauge"
DISAGREE = "gauge and reference disagree"

_DISAGREEMENT = 25.0  # W/m², or five times the usual residual if that is more
_FAINTEST_DEW = 12.0  # W/m²
_DIM = 200.0  # W/m²
_FORMING_MS, _DRYING_MS = 45 * MINUTE_MS, 8 * HOUR_MS
_SHADOW_DEPTH = 0.3  # the least share of the light that a shadow takes under a clear sky


def _recurring(marked: Mask, times: Times, asked: Mask) -> Mask:
    """The `asked` rows whose time of day is `marked` on two days or more."""
    seen = np.unique(times[marked] // MEAN_MS) % (DAY_MS // MEAN_MS)
    usual = np.bincount(seen, minlength=DAY_MS // MEAN_MS) >= 2
    found = np.zeros(len(times), bool)
    found[asked] = usual[times[asked] % DAY_MS // MEAN_MS]
    return found


def _shadows(differing: Mask, deep: Mask, times: Times) -> Mask:
    """Deep dips, and the shallow ones that thin cloud makes of them at the same time of day."""
    return softened(containing(differing, deep | _recurring(deep, times, differing)), times)


def dew(minutes: pd.DataFrame, flux: Floats, scatter: float) -> Mask:
    """Where the gauge gains heat in dim light as dew forms, and loses it again as that dries."""
    times, reference = minutes.index.to_numpy(), minutes["reference"].to_numpy()
    limit = max(_FAINTEST_DEW, 3 * scatter)
    width = max(1, round(MEAN_MS / usual_step(times[:10_000])))
    excess = np.convolve(
        (flux - reference).clip(-3 * limit, 3 * limit), np.ones(width) / width, "same"
    )
    # Dew needs a face that is cooler than the air, as far as two thermocouples can tell.
    cool = minutes["water_above_air"].to_numpy() < 1.5
    wet = lasting(cool & (reference < _DIM) & (excess > limit), times, _FORMING_MS)
    if not wet.any():
        return wet
    low, after = excess < -limit, widened(wet, times, 0, _DRYING_MS)
    # A shadow comes on dry mornings too.
    return wet | low & after & ~_recurring(low & ~after, times, low & after)


def differences(
    minutes: pd.DataFrame, flux: Floats, usable: Mask, settled: Mask
) -> Iterator[tuple[str, Mask]]:
    """`flux` is the gauge's. Only where it has `settled` can a difference be a shadow."""
    times, reference = minutes.index.to_numpy(), minutes["reference"].to_numpy()
    residuals = np.where(usable, reference - flux, 0)
    limit = np.full(len(times), _DISAGREEMENT)
    limit[usable] = np.maximum(
        5 * robust.scatter(residuals[usable], reference[usable]), _DISAGREEMENT
    )
    differ = np.abs(residuals) > limit
    brighter = np.maximum(reference, flux)
    lit = differ & settled & (brighter > 2 * DAYLIGHT) & (reference > DAYLIGHT / 5)
    deep = lit & (np.abs(residuals) > _SHADOW_DEPTH * brighter)
    yield BEAM, softened(differ & (residuals < 0) & (flux > ABOVE_SUNLIGHT), times)
    for reason, side in ((GAUGE_SHADOW, residuals > 0), (REFERENCE_SHADOW, residuals < 0)):
        yield reason, _shadows(lit & side, deep & side, times)
    yield DISAGREE, softened(differ, times)

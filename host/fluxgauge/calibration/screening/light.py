"""Light that only the gauge gets, or only the reference: beams, stray light and long shadows.

These can fill most of a day, so the majority must not decide what the true gain is.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .. import means
from ..means import DARK, DAYLIGHT, HOUR_MS, Days
from ..stats import robust
from ..stats.solver import Floats
from .stretches import Mask, containing, lasting, softened

BEAM = "concentrated flux on the gauge"
STRAY = "stray light on the gauge"
GAUGE_SHADOW = "shadow on the gauge"

ABOVE_SUNLIGHT = 1600.0  # W/m²
_TWILIGHT = 150.0  # W/m²: mostly from the sky, which no mirror or mast changes much
_FEWEST_TWILIGHT = 8


def beyond_sunlight(table: pd.DataFrame) -> Mask:
    """Where no sun could give the signal. The nights show its scale, if the sensitivity is odd."""
    signal = table["gauge_flux"].to_numpy()
    dark = np.abs(signal[table["reference"].to_numpy() < DARK][::7])
    scale = max(1.0, np.quantile(dark, 0.75) / 150) if len(dark) else 1.0
    beyond = np.abs(signal) > 1.5 * ABOVE_SUNLIGHT * scale
    lit = table["reference"].to_numpy() > DAYLIGHT
    # If it is so in all of the daylight, there is no other gain to go by.
    return np.asarray(beyond & ((lit & ~beyond).sum() > 0.05 * lit.sum()))


def _true_response(tens: pd.DataFrame, terms: list[str]) -> Floats:
    """The signal for each unit of the reference and of the other terms.

    It comes from all rows, unless the twilight clearly has another gain.
    """
    tens = tens[~beyond_sunlight(tens)]
    design, signal = means.design(tens, terms), tens["gauge_flux"].to_numpy()
    reference = design[:, 0]
    overall = robust.biweight(design, signal, reference, 4)
    dim = reference < _TWILIGHT
    if min((reference < DARK).sum(), (dim & (reference > DAYLIGHT)).sum()) < _FEWEST_TWILIGHT:
        return overall
    twilight = robust.biweight(design[dim], signal[dim], 0 * reference[dim], 4)
    clear = robust.spread(signal[dim] - design[dim] @ twilight) < 15 * twilight[0]
    # Dew can spoil the twilight too, so the factory constant must be on its side.
    nearer = clear and abs(np.log(twilight[0])) < abs(np.log(max(overall[0], 1e-9)))
    return twilight if nearer and not 0.7 < overall[0] / twilight[0] < 1.4 else overall


def gross(
    minutes: pd.DataFrame, tens: pd.DataFrame, losses: list[str], days: Days
) -> Iterator[tuple[str, Mask]]:
    """Beams, and stretches of over an hour with half as much light again, or half as much."""
    terms = ["reference", "constant", *losses]
    gain, offset, *sizes = _true_response(tens, terms)
    times, reference = minutes.index.to_numpy(), minutes["reference"].to_numpy()
    flux = minutes["gauge_flux"].to_numpy() - offset
    for name, size in zip(losses, sizes, strict=True):
        flux -= size * minutes[name].to_numpy()
    flux /= gain or 1.0
    high, low = flux > 1.5 * reference + 100, flux < 0.6 * reference - 60
    if (changed := _of_another_gain(flux, reference, days.of(times), high | low)).any():
        high, low = high & ~changed, low & ~changed
    yield BEAM, softened(containing(high, flux > ABOVE_SUNLIGHT), times)
    yield STRAY, softened(lasting(high, times, HOUR_MS), times)
    yield GAUGE_SHADOW, softened(lasting(low, times, HOUR_MS), times)


def _of_another_gain(flux: Floats, reference: Floats, day: np.ndarray, off: Mask) -> Mask:
    """The days whose twilight is off just as their sunshine is: there the gauge has changed."""
    changed = np.zeros(len(day), bool)
    counts = np.bincount(day[off], minlength=day[-1] + 1)
    for number in np.flatnonzero(counts > 0.1 * np.bincount(day)):
        rows = slice(*np.searchsorted(day, [number, number + 1]))
        ratio = flux[rows] / reference[rows].clip(1)
        dim = (reference[rows] > DAYLIGHT) & (reference[rows] < _TWILIGHT)
        if dim.any() and 0.3 < (bright := np.median(ratio[off[rows]])) < 3:
            changed[rows] = abs(np.median(ratio[dim]) - bright) < abs(bright - 1) / 3
    return changed

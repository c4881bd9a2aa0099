"""What in the frames is not heat: odd pixels, offsets at rest, and reflected light."""

import math

import numpy as np

from fluxgauge_protocol.equations import ZERO_CELSIUS

from ..base import grid
from ..base.grid import Array, Mask
from ..base.target import Target
from .film import Exposure
from .screen_balance import Weights, blurred

BASELINE_FRAMES = 50


def odd_pixels(sums: Array, weights: Weights, noise: float, usable: Mask) -> Mask:
    """Those that warm quite unlike the pixels around them, or that flash."""
    slope = np.where(usable, sums[0, 1], np.nan)
    rows, columns = usable.shape
    padded = np.pad(slope, 1, constant_values=np.nan)
    around = [padded[r : r + rows, c : c + columns] for r in range(3) for c in range(3)]
    # Of the four pairs of opposite neighbours, a sound pixel lies near the middle of at least one.
    gaps = [np.abs(slope - (around[at] + around[8 - at]) / 2) for at in range(4)]
    level = np.fmax.reduce(np.abs(around))
    odd = np.fmin.reduce(gaps) > 8 * noise * np.linalg.norm(weights.direct[1]) + 0.2 * level
    sizes = 1 / np.square(weights.direct).sum(1) / len(weights.times)
    scatter = sums[1, 0] - np.tensordot(sizes, np.square(sums[0, :4]), 1)
    flashing = scatter > np.square(8 * noise + 0.03 * np.nan_to_num(level))
    return np.asarray(usable & (odd | flashing))


def at_rest(
    rest: Array, rise: Array, noise: float, exposure: Exposure, target: Target
) -> tuple[float, Array | float, float, bool]:
    """The surroundings, each pixel's offset, the offsets that are left, and whether it was cold.

    `rest` is the mean of the closed frames, and `rise` what the film adds to it.
    """
    usual = float(np.median(rest))
    rest_noise = noise / np.sqrt(min(len(exposure.closed), BASELINE_FRAMES))
    pattern = rise - rise.mean()
    warm_share = float((pattern * rest).sum() / (np.square(pattern).sum() + 1e-30))
    given = None if target.ambient_c is None else target.ambient_c + ZERO_CELSIUS
    cold = exposure.at_rest and (exposure.shutter_seen or warm_share < 0.3 / len(exposure.fitted))
    grain = grid.spread(np.diff(rest, 2, axis=1)) / np.sqrt(6)
    fixed = math.sqrt(max(grain**2 - rest_noise**2, 0)) if grain > 1.1 * rest_noise else 0.0
    if not cold:
        return given or float(np.percentile(rest, 10)), 0.0, fixed, False
    if exposure.shutter_seen or given is None or abs(given - usual) < 1:
        # A screen at rest is as warm as its surroundings, whatever the camera's own offset.
        given = float(np.clip(rest, usual - 5 * rest.std(), usual + 5 * rest.std()).mean())
    if fixed > rest_noise:
        return given, rest - rest.mean(), rest_noise, True
    if rest.std() > 1.2 * grain + 0.01 and exposure.shutter_seen:
        return given, blurred(rest - rest.mean(), 4), fixed, True
    return given, 0.0, fixed, True


def reflection(first: Array, rate: Array, noise: float, lit: float, longest: float) -> Array:
    """The step [K] that light adds to the apparent temperature: even, and following the flux.

    `first` is the rise in the first fitted frame. By then the screen has heated at `rate` for about
    `lit` seconds, and for no more than `longest`.
    """
    if rate.std() < 0.1 * rate.mean():
        even, seconds = 0.0, first.mean() / rate.mean()
    else:
        seconds = (first * (rate - rate.mean())).mean() / rate.var()
        even = first.mean() - seconds * rate.mean()
    # Heat that has spread since the opening also looks a little like an even step.
    plain = abs(even) > 0.1 * abs(first.mean()) + 6 * noise
    return np.asarray(rate * (seconds - lit if seconds > longest else 0) + even * plain)

"""Beams of other kinds that the same readings allow: flat tops, and two aim points.

Lengths are in the gauges' own spread, and flux is over the highest reading.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ..base.grid import Array

_DIRECTIONS = np.arange(8) * np.pi / 8
# Of each aim point from the middle, over the outermost gauge's distance.
_PARTINGS = (0.4, 0.55, 0.7, 0.85, 1.0)
_EXPONENTS = (2.0, 4.0, 8.0, 16.0)
_HIGHEST_PEAK = 3.0  # a beam that hides more than this between the gauges is not looked for


class Rival(NamedTuple):
    kind: str
    power: float
    cost: float  # the sum of the squared misses, over their uncertainties


def _flux(beam: Array, aims: Array, exponent: float, places: Array) -> Array:
    """`beam` is the log of a spot's peak, the middle's x and y, and the log of a spot's sigma."""
    half = np.square(places[:, None] - beam[1:3] - aims).sum(-1) / (2 * np.exp(2 * beam[3]))
    return np.asarray(np.exp(beam[0] - np.minimum(half, 60) ** exponent).sum(1))


def rivals(places: Array, data: Array, u: Array, corners: Array) -> Iterator[Rival]:
    """`corners` are the target's lower left and upper right."""
    reach, weights = np.hypot(*places.T).max(), np.maximum(data, 0) ** 2
    middle = weights @ places / weights.sum()
    shapes = [("a flat top", np.zeros((1, 2)), exponent, reach) for exponent in _EXPONENTS]
    for angle, parting in itertools.product(_DIRECTIONS, _PARTINGS):
        aim = parting * reach * np.array([np.cos(angle), np.sin(angle)])
        shapes.append(("two aim points", np.array([aim, -aim]), 1.0, 0.6 * reach))
    shares = (np.indices((60, 60)).reshape(2, -1).T + 0.5) / 60
    cells, area = corners[0] + shares * (corners[1] - corners[0]), np.prod(corners[1] - corners[0])
    for kind, aims, exponent, sigma in shapes:

        def misses(beam: Array, aims: Array = aims, exponent: float = exponent) -> Array:
            centred = (beam[1:3] - middle) / reach  # which settles what the readings leave open
            return np.append((_flux(beam, aims, exponent, places) - data) / u, centred)

        fit = scipy.optimize.least_squares(
            misses, [0, *middle, np.log(sigma)], method="lm", max_nfev=150
        )
        flux = _flux(fit.x, aims, exponent, cells)
        if flux.max() < _HIGHEST_PEAK:
            yield Rival(kind, float(flux.mean() * area), float(2 * fit.cost))

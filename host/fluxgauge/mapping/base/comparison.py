"""Two maps of one target, side by side."""

import math
from dataclasses import dataclass

import numpy as np

from . import beam, grid
from .grid import Array, Size
from .target import Point

_CELLS = 200


@dataclass(frozen=True, eq=False)
class Grid:
    """A map from a file. Its flux is in W/m², with row 0 at the top."""

    flux: Array
    size: Size | None = None
    power_u_w: float = math.nan
    relative: bool = False


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each figure is of the second against the first."""

    first: Array  # on common cells
    second: Array
    size: Size
    power_ratio: float
    power_ratio_u: float  # from those of the two that state an uncertainty
    peak_ratio: float
    shift_m: Point  # of the centroid
    shape_difference: float  # the share of the power that lies elsewhere, once the two are equal


def _resampled(flux: Array, shape: grid.Shape) -> Array:
    """The mean over each new cell, so that the power is kept."""

    def shares(new: int, old: int) -> Array:
        edges = np.linspace(0, old, new + 1)[:, None]
        return np.asarray(np.diff(np.clip(edges - np.arange(old), 0, 1), axis=0) * new / old)

    return np.asarray(shares(shape[0], len(flux)) @ flux @ shares(shape[1], len(flux.T)).T)


def compare(first: Grid, second: Grid, size: Size) -> Comparison:
    """On the cells of the coarser. If one is relative, the second is given the first's power."""
    rows, columns = np.min([first.flux.shape, second.flux.shape, (_CELLS, _CELLS)], axis=0).tolist()
    one, other = (_resampled(each.flux, (rows, columns)) for each in (first, second))
    ratio, area = float(other.sum() / one.sum()), size[0] * size[1]
    shares = [each.power_u_w / (float(each.flux.mean()) * area) for each in (first, second)]
    stated = [share for share in shares if math.isfinite(share)]
    shape = float(np.abs(other / other.sum() - one / one.sum()).sum() / 2)
    if first.relative or second.relative:
        other, ratio = other / ratio, math.nan
    old, new = beam.describe(one, size), beam.describe(other, size)
    x, y = np.subtract(new.centroid_m, old.centroid_m).tolist()
    ratio_u = ratio * math.hypot(*stated) if stated else math.nan
    return Comparison(one, other, size, ratio, ratio_u, new.peak / old.peak, (x, y), shape)

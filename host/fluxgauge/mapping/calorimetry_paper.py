"""Transient calorimetry as Stokos, Votyakov and Papanicolas published it."""

import numpy as np
import scipy

from . import grid
from .grid import Array, Shape, Size


def line_at_ambient(times: Array, rise: Array) -> tuple[float, float]:
    """The line of dT/dt against T: its value at no rise [K/s], and how fast it falls [1/s]."""
    rates, middles = np.diff(rise) / np.diff(times), (rise[1:] + rise[:-1]) / 2
    centred = middles - middles.mean()
    slope = centred @ rates / (centred @ centred) if centred.any() else 0.0
    return float(rates.mean() - slope * middles.mean()), float(-slope)


def area_shares(size: Size, positions: Array) -> Array:
    """The share of the plate that is nearest to each thermocouple."""
    cells = np.stack(np.meshgrid(*grid.axes(size, (200, 200))), -1).reshape(-1, 2)
    nearest = scipy.spatial.KDTree(positions).query(cells)[1]
    return np.bincount(nearest, minlength=len(positions)) / len(cells)


def cubic_on_triangles(size: Size, shape: Shape, positions: Array, values: Array) -> Array:
    """Zero beyond the outermost thermocouples."""
    surface = scipy.interpolate.CloughTocher2DInterpolator(positions, values, fill_value=0)
    return np.asarray(surface(*np.meshgrid(*grid.axes(size, shape))))

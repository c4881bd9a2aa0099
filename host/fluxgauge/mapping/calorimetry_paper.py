"""Transient calorimetry as Stokos, Votyakov and Papanicolas published it."""

import numpy as np
import scipy

from ..errors import InputError
from . import grid
from .conduction import Plate
from .grid import Array, Shape, Size
from .stages import MAP_CELLS, Solved, at_rest, powered, spans_of, stage_of, surface_share
from .thermocouples import Channels, Onset


def _line_at_ambient(times: Array, rise: Array) -> tuple[float, float]:
    """The line of dT/dt against T: its value at no rise [K/s], and how fast it falls [1/s]."""
    rates, middles = np.diff(rise) / np.diff(times), (rise[1:] + rise[:-1]) / 2
    centred = middles - middles.mean()
    slope = centred @ rates / (centred @ centred) if centred.any() else 0.0
    return float(rates.mean() - slope * middles.mean()), float(-slope)


def _area_shares(size: Size, positions: Array) -> Array:
    """Each thermocouple's weight in the plate's mean: that of a thin-plate spline through them.

    The paper does not give its weights. Those of the nearest area overstate its own spot by 22%.
    """
    cells = np.stack(np.meshgrid(*grid.axes(size, (60, 60))), -1).reshape(-1, 2)
    # The slight smoothing lets two thermocouples share a place.
    spline = scipy.interpolate.RBFInterpolator(
        positions / max(size), np.eye(len(positions)), smoothing=1e-9
    )
    return np.asarray(spline(cells / max(size)).mean(0))


def _cubic_on_triangles(size: Size, shape: Shape, positions: Array, values: Array) -> Array:
    """Zero beyond the outermost thermocouples."""
    surface = scipy.interpolate.CloughTocher2DInterpolator(positions, values, fill_value=0)
    return np.asarray(surface(*np.meshgrid(*grid.axes(size, shape))))


def as_published(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None, mapped: bool
) -> list[Solved]:
    target, solved = plate.target, []
    shares = np.full(len(channels.names), 1 / len(channels.names))
    if mapped:
        shares = _area_shares(target.size, target.positions(channels.names))
    for onset, _, end in spans_of(channels, onsets, window, None):
        times = channels.times
        times = times[(times >= onset.time + onset.blur) & (times <= end)]
        if len(times) < 3:
            raise InputError(f"The stage from {onset.time:g} s is too short. Lengthen --window.")
        rises = channels.bridged(times) - at_rest(channels, onsets[0])
        points = np.array([_line_at_ambient(times, rise)[0] for rise in rises.T])
        rate, slope = _line_at_ambient(times, rises @ shares)
        loss = slope * plate.capacity / surface_share(target)  # Eq. 17
        stage, absorbed = stage_of(plate, onset.time, end, rate * plate.capacity, loss), None
        if mapped:
            shape = grid.shape_for(target.size, MAP_CELLS)
            places = target.positions(channels.names)
            absorbed = _cubic_on_triangles(target.size, shape, places, points * plate.capacity)
            stage = powered(stage, target, absorbed, np.nan)
        solved.append(Solved(stage, points * plate.capacity, absorbed, []))
    return solved

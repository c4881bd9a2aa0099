"""Transient calorimetry as Stokos, Votyakov and Papanicolas published it."""

import numpy as np
import scipy

from ...errors import InputError
from ..base import grid
from ..base.grid import Array, Shape, Size
from .conduction import Plate
from .stages import MAP_CELLS, Solved, at_rest, powered, spans_of, stage_of, surface_share
from .thermocouples import Channels, Onset

_PATCH_WIDTHS = (1.5, 2, 3, 4)  # sigmas, as multiples of the way to the nearest thermocouple


def _line_at_ambient(times: Array, rise: Array) -> tuple[float, float]:
    """The line of dT/dt against T: its value at no rise [K/s], and how fast it falls [1/s]."""
    rates, middles = np.diff(rise) / np.diff(times), (rise[1:] + rise[:-1]) / 2
    centred = middles - middles.mean()
    slope = centred @ rates / (centred @ centred) if centred.any() else 0.0
    return float(rates.mean() - slope * middles.mean()), float(-slope)


def _area_shares(size: Size, positions: Array) -> Array:
    """Each thermocouple's weight in the plate's mean, which the paper does not give.

    They are near those of a thin-plate spline, and as exact as can be for every Gaussian patch of
    heat that the layout can resolve. Weights by the nearest area overstate the paper's spot by 22%.
    """
    cells = np.stack(np.meshgrid(*grid.axes(size, (60, 60))), -1).reshape(-1, 2)
    # The slight smoothing lets two thermocouples share a place.
    spline = scipy.interpolate.RBFInterpolator(
        positions / max(size), np.eye(len(positions)), smoothing=1e-9
    )
    shares = spline(cells / max(size)).mean(0)
    gaps = scipy.spatial.KDTree(positions).query(positions, 2)[0][:, 1]
    gaps = np.maximum(gaps, max(size) / 100)
    widths = np.minimum(np.outer(_PATCH_WIDTHS, gaps), 0.35 * min(size)).reshape(-1, 1)
    patches = np.ones((len(widths), len(positions)))  # each has a mean of one over the plate
    for along, side in zip(positions.T, size, strict=True):
        centres = np.tile(along, len(_PATCH_WIDTHS))[:, None]
        mirrored = (centres, -centres, 2 * side - centres)
        patches *= side * sum(scipy.stats.norm.pdf(along, centre, widths) for centre in mirrored)
    normal = patches.T @ patches + 0.1 * np.eye(len(positions))
    return np.asarray(shares + np.linalg.solve(normal, patches.T @ (1 - patches @ shares)))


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
        # The back of the plate lags until the heat has crossed it.
        crossed = times >= onset.time + onset.blur + 1.25 * plate.crossing_s
        times = times[crossed] if crossed.sum() > max(len(times) / 2, 2) else times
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

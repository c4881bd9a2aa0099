"""How the thermocouples' curves bend if the beam is not steady, or if they are slow."""

import numpy as np

from ..base import grid
from ..base.grid import Array
from ..base.slab import relaxed
from .conduction import Plate
from .stage_data import StageData

_WAVES = 8
_FIRST_WAVE_U = 0.06  # of the flux. Each faster wave is smaller in proportion.
_LAG_S = 3.0
_ARRIVALS_S = (3.0, 10.0)  # over which a heliostat may bring its spot in
_USUAL_RISE = 40.0  # K, at most, about which radiation is made linear
_FINE = 200


def answer(plate: Plate, weights: Array, flux: Array, elapsed: Array) -> Array:
    """[time, channel]: the rise that a step of this flux gives, while the losses stay linear."""
    down, across = (grid.cosines(n) for n in flux.shape)
    modes = (down.T @ weights @ across * (down.T @ flux @ across)).reshape(len(weights), -1)
    rise = min(float(np.abs(flux).max()) * elapsed[-1] / plate.capacity / 6, _USUAL_RISE)
    curves = relaxed(plate.mode_rates(flux.shape, rise).ravel(), np.maximum(elapsed, 0)[:, None])
    return np.asarray(curves @ modes.T / plate.capacity)


def shifted(flux: Array, size: grid.Size) -> tuple[list[Array], float]:
    """How a spot changes as it moves one metre to the right, and one up; and its width [m]."""
    down, right = np.gradient(flux, size[1] / len(flux), size[0] / len(flux.T))
    width = np.sqrt(
        np.square(flux).sum() / (np.square(down).sum() + np.square(right).sum() + 1e-30)
    )
    return [-np.asarray(right), np.asarray(down)], float(min(width, min(size) / 4))


def departures(
    data: StageData, plate: Plate, weights: Array, flux: Array, waves: float, late: bool
) -> list[Array]:
    """Likely changes of the rise [bin, channel], each of one standard deviation.

    The waves have no mean, so the fitted flux is the mean over the stage. With `late`, the rise may
    also begin late.
    """
    times = np.linspace(0, data.elapsed[-1], _FINE)
    phase = np.pi * times / times[-1]
    courses = [waves * _FIRST_WAVE_U / n * np.cos(n * phase) for n in range(1, _WAVES + 1)]
    if late:  # a slow thermocouple shows the same as a flux that comes on slowly
        courses.append(-np.exp(-times / _LAG_S))
        courses += [-0.5 * np.clip(1 - times / s, 0, 1) for s in _ARRIVALS_S]
    # The answer to any course of the flux is a sum of delayed copies of that to a step.
    steps, sun = (
        np.diff(answer(plate, weights, flux, times), axis=0),
        plate.sun.at(data.onset + times),
    )
    delays = data.elapsed[:, None] - (times[1:] + times[:-1]) / 2
    return [np.interp(delays, times, sun * course, left=0) @ steps for course in courses]

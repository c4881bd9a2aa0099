"""How the thermocouples' curves bend if the beam is not steady, or if they are slow."""

import numpy as np

from ..base.grid import Array

_WAVES = 8
_FIRST_WAVE_U = 0.06  # of the flux. Each faster wave is smaller in proportion.
_LAG_S = 3.0
_ARRIVALS_S = (3.0, 10.0)  # over which a heliostat may bring its spot in
_FINE = 400


def departures(elapsed: Array, rise: Array) -> list[Array]:
    """Likely changes of `rise` [bin, channel], each of one standard deviation.

    `rise` is the answer to a step of flux, so that to any course of the flux is a sum of delayed
    copies of it. The waves have no mean, so the fitted flux is the mean over the stage.
    """
    span, lit = elapsed[-1], elapsed > 0
    times = np.linspace(0, span, _FINE)
    known = np.r_[0, elapsed[lit]]
    step = np.transpose([np.interp(times, known, np.r_[0, each[lit]]) for each in rise.T])
    courses = [_FIRST_WAVE_U / n * np.cos(n * np.pi * times / span) for n in range(1, _WAVES + 1)]
    # A slow thermocouple shows the same as a flux that comes on slowly.
    courses += [
        -np.exp(-times / _LAG_S),
        *(-0.5 * np.clip(1 - times / s, 0, 1) for s in _ARRIVALS_S),
    ]
    middles = (times[1:] + times[:-1]) / 2
    return [
        np.interp(elapsed[:, None] - middles, times, course, left=0) @ np.diff(step, axis=0)
        for course in courses
    ]

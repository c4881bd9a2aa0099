"""The stages of a plate's heating, each from one onset to the next."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..base.evidence import Course, Curve
from ..base.grid import Array
from ..base.target import Target
from .conduction import Plate
from .thermocouples import FEWEST_SAMPLES, Channels, Onset

Span = tuple[Onset, float, float]

MAP_CELLS = 200
_LONGEST_RISE = 120  # K in one stage; constant properties fail beyond it


@dataclass(frozen=True)
class Stage:
    """From one onset to the next. Its power is all that falls on the plate meanwhile."""

    onset_s: float
    window_s: float
    power_w: float  # NaN where there is no map
    power_u_w: float
    # Convection and radiation, for each m² of both faces and the edges, near ambient.
    loss_coefficient_w_m2_k: float
    loss_coefficient_u_w_m2_k: float
    slope_per_h: float  # the same as the paper's a
    rate_k_per_h: float  # dT/dt of the plate's mean at ambient


@dataclass(frozen=True, eq=False)
class Solved:
    stage: Stage
    points: Array  # absorbed W/m²
    absorbed: Array | None
    warnings: list[str]
    steady: bool = True
    points_u: Array = field(default_factory=lambda: np.zeros(0))  # where there is no map
    courses: tuple[Course, ...] = ()  # of what is absorbed
    curves: tuple[Curve, ...] = ()


def at_rest(channels: Channels, onset: Onset) -> Array:
    before = channels.times[channels.times <= max(onset.time - onset.blur, channels.times[0])]
    return np.asarray(channels.bridged(before).mean(0))


def surface_share(target: Target) -> float:
    """The surface that is open to the air, over that of one face."""
    faces = 1 if target.backing else 2
    return faces + 2 * target.needed("thickness_m") * (1 / target.width_m + 1 / target.height_m)


def stage_of(plate: Plate, onset: float, end: float, absorbed: float, loss: float) -> Stage:
    slope = loss * surface_share(plate.target) / plate.capacity * 3600
    rate = absorbed / plate.capacity * 3600
    return Stage(onset, end - onset, np.nan, np.nan, loss, np.nan, slope, rate)


def powered(stage: Stage, target: Target, absorbed: Array, absorbed_u: float) -> Stage:
    power = float(absorbed.mean()) * target.width_m * target.height_m
    absorptivity = target.needed("absorptivity")
    return replace(stage, power_w=power / absorptivity, power_u_w=absorbed_u / absorptivity)


def _usual_end(channels: Channels, onset: Onset, end: float, longest: float) -> float:
    """Long enough for heat to spread between thermocouples, and not so long as to get very hot."""
    times = channels.times[(channels.times > onset.time + onset.blur) & (channels.times <= end)]
    if len(times) <= 2 * FEWEST_SAMPLES:
        return end
    values = channels.bridged(times)
    past = (np.abs(values - values[0]).max(1) > _LONGEST_RISE) | (times > times[0] + longest)
    return float(times[max(int(past.argmax()), 2 * FEWEST_SAMPLES)]) if past.any() else end


def spans_of(
    channels: Channels, onsets: list[Onset], window: float | None, longest: float | None
) -> list[Span]:
    """Each onset, with the start of its baseline and the end of its fit."""
    spans = []
    for at, onset in enumerate(onsets):
        end = onsets[at + 1].time - onsets[at + 1].blur if onsets[at + 1 :] else channels.times[-1]
        if window:
            end = min(end, onset.time + window * (1 + 1e-9))
        elif longest:
            end = _usual_end(channels, onset, end, longest)
        start = onsets[at - 1].time + onsets[at - 1].blur if at else channels.times[0]
        spans.append((onset, float(max(start, 2 * onset.time - end)), float(end)))
    return spans

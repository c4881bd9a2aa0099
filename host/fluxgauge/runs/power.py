"""The beam of a run: its mean map, its course, and its energy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..mapping.base.target import Target
from ..mapping.gauges.method import BeamEstimate, Gauges, Reading, estimate_beam, map_gauges
from ..mapping.gauges.readings import History
from .sunlight import INCLUDED

_MOST_STEPS = 120
_DAYLIGHT_W_M2 = 1100.0


@dataclass(frozen=True)
class Step:
    start: int
    end: int
    beam: BeamEstimate | None  # None where the gauges settle no beam


def _with_shared_error(target: Target, means: Mapping[str, Reading]) -> Target:
    """Gauges that are calibrated against one reference may all err the same way."""
    if target.uncertainty.gauges_percent is not None:
        return target
    lit = [one for one in means.values() if one.flux > 0 and math.isfinite(one.flux_u)]
    share = sum(one.flux_u for one in lit) / sum(one.flux for one in lit) if lit else 0
    stated = target.uncertainty.model_copy(update={"gauges_percent": min(100 * share, 100)})
    return target.model_copy(update={"uncertainty": stated})


def beam_of(readings: Mapping[str, Reading], target: Target) -> BeamEstimate | None:
    flux, flux_u = np.transpose([(one.flux, one.flux_u) for one in readings.values()])
    places = target.positions(list(readings))
    return estimate_beam(places, flux, flux_u, _with_shared_error(target, readings))


def course(history: History, target: Target, span: tuple[int, int], period_ms: int) -> list[Step]:
    """In steps of whole records."""
    step = period_ms * math.ceil((span[1] - span[0]) / period_ms / _MOST_STEPS)
    steps = []
    for start in range(span[0] // period_ms * period_ms, span[1], step):
        if found := history.over(start, start + step):
            steps.append(Step(start, start + step, beam_of(found, target)))
    return steps


def mean_map(
    means: Mapping[str, Reading], target: Target, steps: list[Step], daylight: str, one_aim: bool
) -> tuple[Gauges, list[str]]:
    """The beam that fits the gauges' means, with what its interval was stretched for."""
    fitted = map_gauges(means, _with_shared_error(target, means), one_aim=one_aim)
    flux_map, notes = fitted.map, []
    least, most = flux_map.admits
    low, high = flux_map.power_interval_w
    if beams := [step.beam for step in steps if step.beam]:
        # The mean of a moving beam is no single beam, so the mean of the steps is a second opinion.
        total, u = np.sum([(beam.power_w, 2 * beam.power_u_w) for beam in beams], axis=0)
        # Steps that settle no beam had anything from none to one like the others.
        lowest, highest = (total - u) / len(steps), (total + u) / len(beams)
        if not (
            lowest < flux_map.power_w < highest
            and low < total / len(beams)
            and total / len(steps) < high
        ):
            least = min(least, lowest / flux_map.power_w)
            most = max(most, (total + u) / len(steps) / flux_map.power_w)
            notes.append(
                "The beam moved or changed its shape, so its mean map and its course give "
                "different powers. The interval holds both."
            )
    if daylight == INCLUDED:
        most_daylight = min(_DAYLIGHT_W_M2, max(0, min(one.flux for one in means.values())))
        share = most_daylight * math.prod(target.size) / flux_map.power_w
        if share > 0.01:
            least = min(least, low / flux_map.power_w - share)
            notes.append(
                "No reference and no record before the run tell the daylight from the beam, so the "
                "power includes it. The interval reaches down to the beam alone."
            )
    return replace(fitted, map=replace(flux_map, admits=(max(least, 0), most))), notes

"""Chooses how much freedom the beam needs, for the model to follow one stage."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ..base.grid import Array
from .conduction import Plate, Steps
from .course import Wander, follow
from .plate_inverse import Freedom, StageFit, fit_stage
from .stage_data import StageData
from .stages import Span
from .thermocouples import FEWEST_SAMPLES, Channels, Onset

_UNSTEADY_LEAD = 6.0  # in −2 log evidence
AGREEING = 0.01
DISAGREEING = 0.03
_SLEWS_S = (6.0, 12.0, 24.0)
_CLOUDY = 0.04  # rms of the flux, beyond which a few small waves cannot stand for its course
_WAVES_IN_KNOWN_SUN, _WAVES_IN_CLOUD = 0.1, 4.0


@dataclass(frozen=True, eq=False)
class Before:
    """What is known as a stage begins."""

    plate: Plate
    convection_u: float
    steps: Steps
    weights: Array
    sun_known: bool

    def fit(self, data: StageData, freedom: Freedom) -> StageFit:
        freedom = replace(freedom, waves=_WAVES_IN_KNOWN_SUN) if self.sun_known else freedom
        return fit_stage(data, self.plate, self.convection_u, self.steps, self.weights, freedom)

    def flux_with(self, fit: StageFit) -> Array:
        """At the spot's mean place."""
        return fit.added + (self.steps[-1][1] if self.steps else 0)

    def steps_with(self, fit: StageFit) -> Steps:
        """A trail is put down within the first second."""
        flux = self.flux_with(fit)
        if fit.drift:
            first, *later = fit.drift.steps(flux - fit.added, fit.added)
            return [*self.steps, (fit.onset, first[1]), *later]
        if not fit.trail.any():
            return [*self.steps, (fit.onset, flux)]
        trail = fit.trail / fit.plate.sun.mean(fit.onset, fit.onset + 1)
        return [*self.steps, (fit.onset, flux + trail), (fit.onset + 1, flux)]

    def course(self, channels: Channels, fit: StageFit, span: Span) -> Wander:
        settled, steps = fit.onset + fit.freedom.slew_s, self.steps_with(fit)
        known = fit.plate, fit.convection_u, steps, self.flux_with(fit)
        found = follow(channels, *known, self.weights, span, settled)
        return (
            replace(found, moves=found.moves + fit.drift.at(found.middles)) if fit.drift else found
        )


def _steady_or_not(data: StageData, before: Before, freedom: Freedom) -> list[StageFit]:
    """Both fits, with the better first.

    Only heat that spreads between thermocouples tells a changing flux from a loss.
    """
    steady, other = (before.fit(data, replace(freedom, unsteady=each)) for each in (False, True))
    return [other, steady] if other.cost < steady.cost - _UNSTEADY_LEAD else [steady, other]


def _after_slew(channels: Channels, span: Span, seconds: float) -> StageData | None:
    onset, start, end = span
    used = (channels.times > onset.time + seconds) & (channels.times <= end)
    if seconds > (end - onset.time) / 4 or used.sum() < 4 * FEWEST_SAMPLES:
        return None
    return StageData(channels, Onset(onset.time, max(seconds, onset.blur)), start, end)


def _drifting(channels: Channels, span: Span, data: StageData, before: Before) -> StageFit:
    """A spot that goes far is followed from the first third of its way."""
    fit, (onset, start, end) = _steady_or_not(data, before, Freedom(drifting=True))[0], span
    if fit.disagreement <= AGREEING:
        return fit
    part = StageData(channels, onset, start, onset.time + (end - onset.time) / 3)
    early = before.fit(part, Freedom(unsteady=True, drifting=True)).drift
    assert early
    way = 3 * float(early.terms[0]), 3 * float(early.terms[1])
    other = _steady_or_not(data, before, Freedom(drifting=True, way=way))[0]
    return min(fit, other, key=lambda one: one.cost)


def _through_clouds(
    channels: Channels, span: Span, data: StageData, before: Before, fit: StageFit
) -> StageFit:
    """A deep cloud is found from one fit, and taken as the sun's course in the next."""
    for _ in range(2):
        wander = before.course(channels, fit, span)
        if wander.factors[len(wander.factors) // 10 :].std() < _CLOUDY * wander.factors.mean():
            break
        factors = np.maximum(wander.factors / wander.factors.mean(), 0.01)
        sun = before.plate.sun.scaled(wander.middles, factors)
        before = replace(before, plate=replace(before.plate, sun=sun))
        other = before.fit(data, replace(fit.freedom, unsteady=True, waves=_WAVES_IN_CLOUD))
        if other.cost > fit.cost + 5 * _UNSTEADY_LEAD:
            break
        fit = other
    return fit


def best_fit(channels: Channels, span: Span, before: Before) -> StageFit:
    """Allows the beam one more freedom at a time, for as long as the model disagrees."""
    data = StageData(channels, *span)
    fit, *others = _steady_or_not(data, before, Freedom())
    dark = before.flux_with(fit).sum() < 0.1 * np.abs(fit.added).sum()
    if dark or (fit.steady and fit.disagreement < AGREEING):
        return fit
    if fit.disagreement > AGREEING / 2:
        for seconds in _SLEWS_S:
            later, slewing = _after_slew(channels, span, seconds), Freedom(slew_s=seconds)
            if later and before.fit(later, slewing).disagreement < AGREEING / 2:
                return _steady_or_not(later, before, slewing)[0]
    if fit.disagreement > AGREEING / 10:
        with suppress(InputError):  # the fit runs away if the spot does something else
            drifting = _drifting(channels, span, data, before)
            if drifting.cost < fit.cost - 3 * _UNSTEADY_LEAD:
                fit, others = drifting, [fit, *others]
    if fit.disagreement > AGREEING and (later := _after_slew(channels, span, _SLEWS_S[1])):
        others.append(before.fit(later, Freedom(unsteady=True, slew_s=_SLEWS_S[1])))
        if others[-1].disagreement < fit.disagreement / 2:
            fit, data = others[-1], later
    fit = _through_clouds(channels, span, data, before, fit)
    if fit.disagreement > DISAGREEING:  # no model is right, so how they differ is a measure of it
        apart = max(abs(other.added.mean() - fit.added.mean()) for other in others)
        width, height = fit.plate.target.size
        fit = replace(fit, power_u=float(np.hypot(fit.power_u, apart * width * height / 2)))
    return fit


def shortened(
    channels: Channels, span: Span, before: Before, fit: StageFit
) -> tuple[StageFit, float, list[str]]:
    """The fit, its end, and a note.

    A heliostat that adds too little to be found as an onset would be taken for detail in the map.
    So where only the first part of a stage agrees with the model, that part is used.
    """
    onset, start, end = span
    for share in (0.55, 0.3):
        sooner = onset.time + share * (end - onset.time)
        used = (channels.times > onset.time + onset.blur) & (channels.times <= sooner)
        if used.sum() < 4 * FEWEST_SAMPLES:
            break
        other = before.fit(StageData(channels, onset, start, sooner), Freedom())
        if other.disagreement < fit.disagreement / 10:
            note = (
                f"The fit from {other.onset:.1f} s ends at {sooner:.0f} s, since the spot changes "
                "later. If a heliostat came or went, give every time with --onset."
            )
            return other, sooner, [note]
    return fit, end, []

"""The power on the target, from the beam's flux at the gauges: at one time, and over a span."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..mapping.base.result import NORMAL_95
from ..mapping.base.target import Target
from ..mapping.gauges.method import (
    FEWEST_GAUGES,
    BeamEstimate,
    Gauges,
    Reading,
    estimate_beam,
    map_gauges,
)
from ..store.base import Columns
from . import daylight
from .beam import BeamFlux, Snapshot
from .chain import Span
from .columns import taken

FAINTEST_W_M2 = 100.0  # of a beam at its brightest gauge. Less may be a cloud or a shadow.
WELL_COVERED = 0.98  # of a span, by a gauge's records
_MOST_STEPS = 120
_SHORTEST_STEP_MS = 1000
# An error in every gauge's flux lifts the fitted beam's faint wings too. So it acts on about this
# many times the beam's own area, which is its power over its peak. Empirical.
_AREAS_FELT = 4.0
_NOTABLE_DAYLIGHT_U = 0.15  # of the power

_INCLUDED = daylight.METHODS[daylight.INCLUDED]
_SAID = {
    daylight.METHODS[daylight.OTHER_GAUGES]: (
        "A gauge has no record from a pause of the beam, so it is given the other gauges' "
        "daylight. Its uncertainty is widened."
    ),
    _INCLUDED: (
        "No reference and no pause of the beam tell the daylight from the beam, so the power "
        "includes it. The interval reaches down to the beam alone."
    ),
}


@dataclass(frozen=True)
class Step:
    start: int
    end: int
    beam: BeamEstimate | None  # None where the gauges settle no beam
    gauges: int = 0  # how many had a flux
    daylight: str | None = None


@dataclass(frozen=True, eq=False)
class MeanBeam:
    fitted: Gauges  # its warnings include those on the daylight and on gauges that were left out
    steps: tuple[Step, ...]
    snapshot: Snapshot


def _with_shared_error(target: Target, readings: Mapping[str, Reading]) -> Target:
    """Gauges that are calibrated against one reference may all err the same way."""
    if target.uncertainty.gauges_percent is not None:
        return target
    lit = [one for one in readings.values() if one.flux > 0 and math.isfinite(one.flux_u)]
    share = math.fsum(one.flux_u for one in lit) / math.fsum(one.flux for one in lit) if lit else 0
    stated = target.uncertainty.model_copy(update={"gauges_percent": min(100 * share, 100)})
    return target.model_copy(update={"uncertainty": stated})


def _by_place(readings: Mapping[str, Reading], target: Target) -> dict[str, Reading]:
    """The fit's random draws go to the gauges in turn, so their order must not be the file's."""
    return {name: readings[name] for name in sorted(readings, key=target.places.__getitem__)}


def _daylight_share(snapshot: Snapshot, target: Target, power_w: float) -> float:
    """The standard uncertainty that the daylight gives the power, as a share of it."""
    brightest = max(one.flux for one in snapshot.readings.values())
    area_m2 = min(math.prod(target.size), _AREAS_FELT * power_w / brightest)
    return snapshot.daylight_u * area_m2 / power_w


def beam_of(snapshot: Snapshot, target: Target) -> BeamEstimate | None:
    """Returns the power and the centroid, or None if the beam is too faint or too unclear.

    The power's uncertainty holds the fit's, the gauges' shared error, and that of the daylight.
    """
    readings = _by_place(snapshot.readings, target)
    if max((one.flux for one in readings.values()), default=0) < FAINTEST_W_M2:
        return None
    flux, flux_u = np.transpose([(one.flux, one.flux_u) for one in readings.values()])
    places = target.positions(list(readings))
    if not (beam := estimate_beam(places, flux, flux_u, _with_shared_error(target, readings))):
        return None
    from_daylight = _daylight_share(snapshot, target, beam.power_w) * beam.power_w
    return replace(beam, power_u_w=math.hypot(beam.power_u_w, from_daylight))


def map_of(snapshot: Snapshot, target: Target, one_aim: bool) -> Gauges:
    """Returns the map that fits the gauges, with the daylight in its uncertainty.

    Raises:
        InputError: There are too few readings, or they show no beam.
    """
    said = snapshot.warnings()
    try:
        if len(snapshot.readings) < FEWEST_GAUGES:
            raise InputError(
                f"It needs {FEWEST_GAUGES} gauges with a position and a flux, and "
                f"{len(snapshot.readings)} have both."
            )
        shared = _with_shared_error(target, snapshot.readings)
        fitted = map_gauges(_by_place(snapshot.readings, target), shared, one_aim=one_aim)
    except InputError as error:
        raise InputError(" ".join([str(error), *said])) from None
    flux_map = fitted.map
    share = _daylight_share(snapshot, target, flux_map.power_w)
    if snapshot.daylight == _INCLUDED:  # which can only have made the power too high
        most_daylight = 2 * snapshot.daylight_u * math.prod(target.size) / flux_map.power_w
        least = min(
            flux_map.admits[0], flux_map.power_interval_w[0] / flux_map.power_w - most_daylight
        )
        flux_map = replace(flux_map, admits=(max(least, 0), flux_map.admits[1]))
        said += [_SAID[_INCLUDED]] * (most_daylight > 0.01)
    else:
        # The daylight adds to the power, so its error can take all of that away.
        admits = max(min(flux_map.admits[0], 1 - NORMAL_95 * share), 0), flux_map.admits[1]
        flux_map = replace(flux_map, scatter={**flux_map.scatter, "daylight": share}, admits=admits)
        said += [_SAID[snapshot.daylight]] if snapshot.daylight in _SAID else []
        if share > _NOTABLE_DAYLIGHT_U:
            said.append(
                f"The daylight is known only to {snapshot.daylight_u:.0f} W/m², which makes the "
                f"power uncertain by {share:.0%}. Shorter runs, and a pyranometer under the "
                "gauges' sky, would help."
            )
    gauges = {name: fitted.gauges[name] for name in snapshot.readings}
    return replace(fitted, map=flux_map, gauges=gauges, warnings=(*said, *fitted.warnings))


def course(beam: BeamFlux, target: Target, step_ms: int) -> Iterator[Step]:
    """Yields the beam in each step that has a flux."""
    for end in beam.step_ends(step_ms):
        if (snapshot := beam.ending_in(end - step_ms, end)).readings:
            found = beam_of(snapshot, target)
            yield Step(end - step_ms, end, found, len(snapshot.readings), snapshot.daylight)


def swing_of(results: Mapping[str, Columns]) -> float:
    """Returns the standard deviation of the brightest gauge that has few gaps, over its mean."""
    each = [rows["flux"][~np.isnan(rows["flux"])] for rows in results.values()]
    whole = [flux for flux in each if len(flux) >= 0.9 * max(map(len, each)) > 1]
    flux = max(whole, key=np.mean, default=None)
    return float(flux.std(ddof=1) / flux.mean()) if flux is not None and flux.mean() > 0 else 0.0


def _with_gaps(beam: BeamFlux, means: Snapshot) -> tuple[Snapshot, Columns]:
    """Widens each gauge that misses a part of the records, by what the beam did meanwhile.

    Also returns the rows of the most complete gauge that have a flux.
    """
    gauges = {name: beam.gauges[name] for name in means.readings}
    known = {name: taken(rows, ~np.isnan(rows["flux"])) for name, rows in gauges.items()}
    if not known:
        return means, {}
    covered_ms = {name: rows["period_ms"].sum() for name, rows in known.items()}
    best = max(covered_ms, key=covered_ms.__getitem__)
    swing, readings = swing_of(known), {}
    for name, mean in means.readings.items():
        missed = 1 - covered_ms[name] / covered_ms[best]
        unseen = missed * max(known[name]["flux"].std(), swing * abs(mean.flux))
        readings[name] = Reading(mean.flux, math.hypot(mean.flux_u, unseen))
    return replace(means, readings=readings), known[best]


def _stretched(fitted: Gauges, least: float, most: float, why: str) -> Gauges:
    """With an interval that holds these shares of its power."""
    admits = max(min(least, fitted.map.admits[0]), 0), max(most, fitted.map.admits[1])
    return replace(fitted, map=replace(fitted.map, admits=admits), warnings=(*fitted.warnings, why))


def _with_course(fitted: Gauges, steps: tuple[Step, ...]) -> Gauges:
    """The mean of a moving beam is no single beam, so the mean of the steps is a second opinion."""
    beams = [step.beam for step in steps if step.beam]
    if not beams:
        return fitted
    power, (low, high) = fitted.map.power_w, fitted.map.power_interval_w
    total, u = np.sum([(beam.power_w, 2 * beam.power_u_w) for beam in beams], axis=0)
    # The two opinions agree if they overlap, whether the steps that settle no beam had none or one
    # like the others. If they do not, those steps count as dark: a beam as strong would be settled.
    lowest, highest = (total - u) / len(steps), (total + u) / len(beams)
    if lowest < power < highest and low < total / len(beams) and total / len(steps) < high:
        return fitted
    why = (
        "The beam moved or changed its shape, so its mean map and its course give different "
        "powers. The interval holds both."
    )
    return _stretched(fitted, lowest / power, (total + u) / len(steps) / power, why)


def _interval_shares(fitted: Gauges) -> tuple[float, float]:
    """The ends of the power's interval, as shares of the power."""
    low, high = fitted.map.power_interval_w
    return low / fitted.map.power_w, high / fitted.map.power_w


def _with_time_outside(fitted: Gauges, best: Columns, span: Span) -> Gauges:
    """Allows for records that hold time outside the span, when the beam may have been off."""
    held_ms, inside_ms = best["period_ms"].sum(), _inside_ms(best, span)
    if held_ms == inside_ms:
        return fitted
    low, high = _interval_shares(fitted)
    why = (
        f"No record lies wholly inside these {(span[1] - span[0]) / 1000:g} s, so the mean holds "
        "time outside them. The interval allows for that. Mark a longer run, or record more often."
    )
    return _stretched(fitted, low, high * held_ms / inside_ms, why)


def _inside_ms(rows: Columns, span: Span) -> int:
    """How much of the span these records hold."""
    return int((rows["t"].clip(*span) - (rows["t"] - rows["period_ms"]).clip(*span)).sum())


def _with_time_missing(
    fitted: Gauges, steps: tuple[Step, ...], best: Columns, span: Span
) -> Gauges:
    """Allows for time in the span that no record holds."""
    ends, period = best["t"], best["period_ms"]
    # The records that straddle the two ends were left out on purpose, and are not missing.
    before_ms, after_ms = max(ends[0] - period[0] - span[0], 0), max(span[1] - ends[-1], 0)
    straddling_ms = before_ms % period[0] + after_ms % period[-1]
    covered = _inside_ms(best, span) / (span[1] - span[0] - straddling_ms)
    if covered >= WELL_COVERED:
        return fitted
    low, high = _interval_shares(fitted)
    top = max((one.beam.power_w for one in steps if one.beam), default=0) / fitted.map.power_w
    why = (
        f"No gauge has more than {covered:.0%} of the run. The interval holds anything from no "
        "beam to the strongest one in the rest."
    )
    return _stretched(fitted, low * covered, high * (covered + (1 - covered) * max(top, 1)), why)


def mean_beam(beam: BeamFlux, target: Target, span: Span, one_aim: bool) -> MeanBeam:
    """Returns the map of the gauges' means over the span, and the beam's course through it.

    Raises:
        InputError: There are too few readings, or they show no beam.
    """
    beam = beam.within(span)
    means, best = _with_gaps(beam, beam.ending_in(-math.inf, math.inf))
    fitted = map_of(means, target, one_aim)
    periods = (round(np.median(beam.gauges[name]["period_ms"])) for name in means.readings)
    period = max(*periods, _SHORTEST_STEP_MS)
    steps = tuple(
        course(beam, target, period * math.ceil((span[1] - span[0]) / period / _MOST_STEPS))
    )
    fitted = _with_time_outside(_with_course(fitted, steps), best, span)
    return MeanBeam(_with_time_missing(fitted, steps, best, span), steps, means)

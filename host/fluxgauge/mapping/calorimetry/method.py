"""Flux from the heating of a plate that carries thermocouples (Stokos et al.)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...errors import InputError
from ..base import grid
from ..base.evidence import Course, Evidence, joined
from ..base.ledger import USUAL_CONVECTION
from ..base.result import THERMAL_SCALES, FluxMap, MapResult
from ..base.sunlight import Known
from ..base.target import Target
from .clouds import real_onsets, without_clouds
from .conduction import Plate
from .lone import each_alone
from .model import by_model
from .paper import as_published
from .stages import Solved, Stage, at_rest
from .thermocouples import (
    FEWEST_SAMPLES,
    Channels,
    Onset,
    find_onsets,
    screened,
    without_lone_changes,
)

MAX_STAGES = 40


@dataclass(frozen=True, eq=False, repr=False)
class Calorimetry(MapResult):
    """The result of `map_calorimetry`."""

    map: FluxMap | None  # None unless at least four thermocouples span an area
    points: dict[str, float]  # incident W/m² at each thermocouple that was used
    stage: int  # which of the stages those show, from 1
    stages: tuple[Stage, ...]
    left_out: dict[str, str]
    warnings: tuple[str, ...]
    points_u: dict[str, float] = field(default_factory=dict)  # given where there is no map
    courses: tuple[Course, ...] = ()  # the power, or else the flux at each thermocouple
    evidence: Evidence = field(default_factory=Evidence)


def _channels(times_s: ArrayLike, temperatures_k: Mapping[str, ArrayLike]) -> Channels:
    times = np.asarray(times_s, float)
    given = {name: np.asarray(values, float) for name, values in temperatures_k.items()}
    if not given or times.ndim != 1 or any(v.shape != times.shape for v in given.values()):
        raise InputError("Give at least one thermocouple, with one reading for each time.")
    if len(times) < FEWEST_SAMPLES or not (np.diff(times) > 0).all():
        raise InputError(f"The record needs at least {FEWEST_SAMPLES} times, which must rise.")
    return without_lone_changes(screened(times, given))


def _onsets(channels: Channels, given: Sequence[float], known: Known) -> list[Onset]:
    first, last = channels.times[[0, -1]]
    if not all(first <= time < last for time in given):
        raise InputError(f"--onset must lie in the record, from {first:g} to {last:g} s.")
    onsets = [Onset(float(time), 0) for time in sorted(set(given))]
    onsets = onsets or without_clouds(channels, find_onsets(channels), known.sun)
    if len(onsets) > MAX_STAGES:
        raise InputError(
            f"The heating changes {len(onsets)} times, and the limit is {MAX_STAGES}. "
            "Give the times that matter with --onset."
        )
    return onsets


def _plate_doubts(channels: Channels, plate: Plate, onset: Onset, stage: Stage) -> list[str]:
    found = [f"{name} is left out: {reason}." for name, reason in channels.left_out.items()]
    if (channels.times <= onset.time).sum() < 3:
        found.append(
            "The record has no baseline, so its start is taken as the plate at rest. "
            "Start logging before the beam arrives."
        )
    if (crossing := plate.crossing_s) > 0.2 * stage.window_s:
        found.append(
            f"The plate is not thin: heat takes {crossing:.3g} s to cross it, and the fit covers "
            f"{stage.window_s:.3g} s."
        )
    fitted = channels.values[channels.times <= stage.onset_s + stage.window_s]
    return found + plate.metal.range_warnings(float(np.nanmax(fitted)))


def _with_bias(published: Solved, by_model: Solved) -> Solved:
    """The published fit errs by its bias, which its own residuals do not show."""
    ours, theirs = by_model.stage, published.stage
    u = float(np.hypot(ours.power_u_w, theirs.power_w - ours.power_w))
    points_u = by_model.points_u
    if points_u.size:
        points_u = np.hypot(points_u, published.points - by_model.points)
    stage = replace(theirs, power_u_w=u)
    return replace(published, stage=stage, points_u=points_u, courses=by_model.courses)


def _is_daylight(channels: Channels, onset: Onset, first: Solved) -> bool:
    """Whether the first stage is an even warming that was under way before the record began."""
    begun = (channels.times <= onset.time).sum() < 3
    low, high = np.percentile(first.points, [10, 90])
    return bool(begun and first.absorbed is not None and low > 0.6 * high)


def _without(later: Solved, daylight: Solved) -> Solved:
    assert later.absorbed is not None and daylight.absorbed is not None
    power, rate = (
        getattr(later.stage, n) - getattr(daylight.stage, n) for n in ("power_w", "rate_k_per_h")
    )
    stage = replace(later.stage, power_w=power, rate_k_per_h=rate)
    watts = float(daylight.courses[0].values.mean())
    return replace(
        later,
        stage=stage,
        points=later.points - daylight.points,
        absorbed=later.absorbed - daylight.absorbed,
        courses=tuple(replace(one, values=one.values - watts) for one in later.courses),
    )


def _solved(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None, known: Known
) -> tuple[Channels, list[Solved]]:
    if _maps(channels, plate.target):
        return by_model(channels, plate, onsets, window, known)
    return channels, each_alone(channels, plate, onsets, window, known)


def _maps(channels: Channels, target: Target) -> bool:
    return len(channels.names) > 3 and grid.spans_an_area(target.positions(channels.names))


def _stage_at(solved: list[Solved], time: float) -> int:
    """From 1."""
    first, last = solved[0].stage.onset_s, solved[-1].courses[0].times_s[-2:]
    if not first <= time <= (end := 1.5 * last[-1] - 0.5 * last[0]) * (1 + 1e-9):
        raise InputError(f"--at must lie in the heating that was fitted, {first:g} to {end:g} s.")
    return sum(one.stage.onset_s <= time for one in solved)


def _then(one: Solved, target: Target, time: float) -> Solved:
    """The stage at one moment: its map, scaled and moved as its course says."""
    values, u = np.transpose(
        [[np.interp(time, c.times_s, v) for v in (c.values, c.values_u)] for c in one.courses]
    )
    if one.absorbed is None:
        return replace(one, points=values, points_u=u)
    course, (rows, columns) = one.courses[0], one.absorbed.shape
    assert course.centroid_m is not None
    right, up = (np.interp(time, course.times_s, v) - v.mean() for v in course.centroid_m.T)
    cells = np.nan_to_num([-up * rows / target.height_m, right * columns / target.width_m])
    absorbed = scipy.ndimage.shift(one.absorbed, cells, order=1, mode="nearest")
    absorbed *= values[0] / (absorbed.mean() * target.width_m * target.height_m)
    share = 1 / target.needed("absorptivity")
    stage = replace(one.stage, power_w=values[0] * share, power_u_w=u[0] * share)
    points = one.points * absorbed.sum() / one.absorbed.sum()
    return replace(one, stage=stage, points=points, absorbed=absorbed)


def _strongest(solved: list[Solved]) -> int:
    """From 1. Errors grow from stage to stage, so of nearly equal ones it is the first."""
    rates = np.array([one.stage.rate_k_per_h for one in solved])
    return 1 + int(np.argmax(rates >= rates.max() - 0.02 * abs(rates.max())))


def map_calorimetry(
    times_s: ArrayLike,
    temperatures_k: Mapping[str, ArrayLike],
    target: Target,
    *,
    method: Literal["model", "paper"] = "model",
    onsets_s: Sequence[float] = (),
    window_s: float | None = None,
    stage: int | None = None,
    at_s: float | None = None,
    convection_w_m2_k: float | None = None,
    dni: tuple[ArrayLike, ArrayLike] | None = None,
) -> Calorimetry:
    """Maps the incident flux from thermocouples on a plate that heats.

    Args:
        times_s: The time of each reading.
        temperatures_k: The readings, by the names of the target's points.
        target: The target, from `read_target`.
        method: "model" fits the conduction model, and "paper" follows Stokos et al.
        onsets_s: When each stage of heating begins; found from the data by default.
        window_s: For how long after its onset each stage is fitted.
        stage: Which stage to map, from 1; the one with the most power by default.
        at_s: The moment to map, in place of a stage's mean.
        convection_w_m2_k: The heat transfer coefficient of each face, if it is known.
        dni: Times [s] on the same clock, and the direct normal irradiance at each.

    Returns:
        The map [W/m²], the flux at each thermocouple, every stage, the power against time, and
        `warnings`. There is no map with under four thermocouples.

    Raises:
        InputError: No heating is found, or the target lacks a property of the plate.
    """
    if method not in ("model", "paper") or not (window_s is None or window_s > 0):
        raise InputError('The method must be "model" or "paper", and the window above zero.')
    absorptivity, channels = target.needed("absorptivity"), _channels(times_s, temperatures_k)
    if stage is not None and at_s is not None:
        raise InputError("Give only one of --stage and --at.")
    known = Known.of(convection_w_m2_k, dni, channels.times)
    onsets, mapped = _onsets(channels, onsets_s, known), _maps(channels, target)
    ambient = float(np.median(at_rest(channels, onsets[0])))
    plate = Plate(target, target.metal(conducting=mapped), ambient, USUAL_CONVECTION)
    channels, solved = _solved(channels, plate, onsets, window_s, known)
    if not onsets_s and (real := real_onsets(onsets, solved)) != onsets:
        onsets = real
        channels, solved = _solved(channels, plate, onsets, window_s, known)
    if method == "paper":
        published = as_published(channels, plate, onsets, window_s, mapped)
        solved = [_with_bias(*pair) for pair in zip(published, solved, strict=False)]
    daylight = None
    if stage is None and len(solved) > 1 and _is_daylight(channels, onsets[0], solved[0]):
        daylight, onsets = solved[0], onsets[1:]
        solved = [_without(one, daylight) for one in solved[1:]]
    if stage is None:
        stage = _strongest(solved) if at_s is None else _stage_at(solved, at_s)
    if not 1 <= stage <= len(solved):
        raise InputError(f"There is no stage {stage}. The record has {len(solved)}.")
    shown, flux_map = solved[stage - 1], None
    shown = shown if at_s is None else _then(shown, target, at_s)
    warnings = _plate_doubts(channels, plate, onsets[0], shown.stage)
    if daylight:
        warnings.append(
            "The whole plate is warming when the record starts. That is taken for daylight of "
            f"{daylight.stage.power_w:.3g} W, and is not counted."
        )
    warnings += [text for one in solved for text in one.warnings]
    if shown.absorbed is not None:
        scatter = {
            "fit" if method == "model" else "method": shown.stage.power_u_w / shown.stage.power_w
        }
        name = "calorimetry" if method == "model" else "calorimetry, as published"
        flux_map = FluxMap(name, target, shown.absorbed / absorptivity, scatter, THERMAL_SCALES)
        warnings += flux_map.warnings()
    elif len(channels.names) > 1:
        warnings.append(
            "A map needs four thermocouples that are not in a line. Each point is fitted alone, "
            "so heat that flows sideways counts as a loss. Keep --window short."
        )
    points = dict(zip(channels.names, (shown.points / absorptivity).tolist(), strict=True))
    scale_u = target.uncertainty.share_of(THERMAL_SCALES)
    points_u = np.hypot(shown.points_u, scale_u * shown.points[: len(shown.points_u)])
    courses = zip(*(one.courses for one in solved), strict=True)
    return Calorimetry(
        map=flux_map,
        points=points,
        stage=stage,
        stages=tuple(one.stage for one in solved),
        left_out=channels.left_out,
        warnings=tuple(warnings),
        points_u=dict(zip(points, (points_u / absorptivity).tolist(), strict=False)),
        courses=tuple(joined(list(parts)).scaled(1 / absorptivity) for parts in courses),
        evidence=Evidence(solved[stage - 1].curves),
    )

"""Flux from the heating of a plate that carries thermocouples (Stokos et al.)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..errors import InputError
from . import calorimetry_paper as paper
from . import grid
from .conduction import Plate
from .grid import Array
from .plate_inverse import StageFit, fit_stage
from .result import THERMAL_SCALES, FluxMap
from .stage_data import StageData
from .target import Target
from .thermocouples import FEWEST_SAMPLES, Channels, Onset, find_onsets, screened

MAX_STAGES = 40

_CONVECTION, _CONVECTION_U = 10.0, 20.0  # W/m²/K, before anything is measured
_MAP_CELLS = 200
_NUMERICS = 3e-4  # of the power, from the model's cells and the bins in time
_LONGEST_RISE = 120  # K in one stage; constant properties fail beyond it
_MOST_DETACHED = 6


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
class Calorimetry:
    map: FluxMap | None  # None unless at least four thermocouples span an area
    points: dict[str, float]  # incident W/m² at each thermocouple that was used
    stage: int  # which of the stages those show, from 1
    stages: tuple[Stage, ...]
    left_out: dict[str, str]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Solved:
    stage: Stage
    points: Array  # absorbed W/m²
    absorbed: Array | None
    warnings: list[str]


def _at_rest(channels: Channels, onset: Onset) -> Array:
    before = channels.times[channels.times <= max(onset.time - onset.blur, channels.times[0])]
    return np.asarray(channels.bridged(before).mean(0))


def _surface_share(target: Target) -> float:
    """The plate's whole surface over that of one face."""
    return 2 + 2 * target.needed("thickness_m") * (1 / target.width_m + 1 / target.height_m)


def _stage(plate: Plate, onset: float, end: float, absorbed: float, loss: float) -> Stage:
    slope = loss * _surface_share(plate.target) / plate.capacity * 3600
    rate = absorbed / plate.capacity * 3600
    return Stage(onset, end - onset, np.nan, np.nan, loss, np.nan, slope, rate)


def _powered(stage: Stage, target: Target, absorbed: Array, absorbed_u: float) -> Stage:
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


def _detached(fit: StageFit) -> int | None:
    """The channel that contradicts all the others, if one does."""
    error = np.abs(fit.measured - fit.expected)
    gross = error > 0.3 * np.abs(fit.expected) + 0.02 * np.abs(fit.measured).max()
    scores = np.abs(fit.surprise) * gross
    return int(scores.argmax()) if scores.max() > 4 else None


def _doubts(fit: StageFit, data: StageData) -> list[str]:
    found, when = [], f"In the stage from {fit.onset:.1f} s, "
    rises = np.abs(fit.measured) * data.elapsed[-1]
    if data.scatter[rises.argmax()] > 0.005 * rises.max() and data.misfit[rises.argmax()] > 2:
        found.append(
            f"{when}the heating is not steady: a cloud, a gust or a moving beam. "
            "Give a shorter --window, or every change with --onset."
        )
    if fit.disagreement > 0.03:
        found.append(
            f"{when}the thermocouples disagree with the conduction model by several per cent. "
            "Check their positions and contact, and the plate's properties."
        )
    if fit.plate.loss_coefficient() + 3 * fit.convection_u < 0 or fit.plate.convection > 150:
        found.append(
            f"{when}the losses come out as no air could make them. The flux may have been "
            "changing, or something behind the plate takes heat from it."
        )
    return found


class _DetachedError(Exception):
    pass


def _by_model(
    channels: Channels, plate: Plate, spans: list[tuple[Onset, float, float]], weights: Array
) -> list[_Solved]:
    solved: list[_Solved] = []
    steps: list[tuple[float, Array]] = []
    convection_u, power_u = _CONVECTION_U, 0.0
    for onset, start, end in spans:
        data = StageData(channels, onset, start, end)
        fit = fit_stage(data, plate, convection_u, steps, weights)
        suspect = _detached(fit) if len(weights) > 8 and not steps else None
        if suspect is not None and len(channels.left_out) < _MOST_DETACHED + len(weights) // 10:
            raise _DetachedError(channels.names[suspect])
        absorbed = fit.added + (steps[-1][1] if steps else 0)
        steps.append((fit.onset, absorbed))
        # The wind may change from one stage to the next.
        plate, convection_u = fit.plate, float(np.hypot(fit.convection_u, 1))
        # Each stage misses the same places between the thermocouples, so their errors add.
        added = float(fit.added.mean()) * plate.target.width_m * plate.target.height_m
        power_u += float(np.hypot(fit.power_u, _NUMERICS * added))
        loss = plate.loss_coefficient() * (
            2 / _surface_share(plate.target) if absorbed.size == 1 else 1
        )
        stage = _stage(plate, fit.onset, end, float(absorbed.mean()), loss)
        stage = replace(stage, loss_coefficient_u_w_m2_k=fit.convection_u)
        fine = None
        if absorbed.size > 1:
            stage = _powered(stage, plate.target, absorbed, power_u)
            fine = grid.refined(absorbed, grid.shape_for(plate.target.size, _MAP_CELLS))
        solved.append(_Solved(stage, np.tensordot(weights, absorbed), fine, _doubts(fit, data)))
    return solved


def _spans(
    channels: Channels, onsets: list[Onset], window: float | None, longest: float | None
) -> list[tuple[Onset, float, float]]:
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


def _model(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None, mapped: bool
) -> tuple[Channels, list[_Solved]]:
    if not mapped:
        spans, each = _spans(channels, onsets, window, np.inf), []
        for name in channels.names:
            alone = channels
            for other in set(channels.names) - {name}:
                alone = alone.without(other, "")
            each.append(_by_model(alone, plate, spans, np.ones((1, 1, 1))))
        solved = []
        for stage in zip(*each, strict=True):
            points = np.concatenate([one.points for one in stage])
            solved.append(replace(stage[int(np.abs(points).argmax())], points=points))
        return channels, solved
    size = plate.target.size
    while True:
        positions = plate.target.positions(channels.names)
        gaps = scipy.spatial.KDTree(positions).query(positions, 2)[0][:, 1]
        shape = grid.shape_for(size, int(np.clip(2.2 * max(size) / (gaps.min() + 1e-9), 32, 56)))
        spans = _spans(channels, onsets, window, gaps.max() ** 2 / (6 * plate.diffusivity))
        try:
            weights = grid.sampling(size, shape, positions)
            return channels, _by_model(channels, plate, spans, weights)
        except _DetachedError as error:
            reason = "it contradicts its neighbours, so it may be loose or misplaced"
            channels = channels.without(str(error), reason)


def _published(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None, mapped: bool
) -> list[_Solved]:
    target, solved = plate.target, []
    shares = np.full(len(channels.names), 1 / len(channels.names))
    if mapped:
        shares = paper.area_shares(target.size, target.positions(channels.names))
    for onset, _, end in _spans(channels, onsets, window, None):
        times = channels.times
        times = times[(times >= onset.time + onset.blur) & (times <= end)]
        if len(times) < 3:
            raise InputError(f"The stage from {onset.time:g} s is too short. Lengthen --window.")
        rises = channels.bridged(times) - _at_rest(channels, onsets[0])
        points = np.array([paper.line_at_ambient(times, rise)[0] for rise in rises.T])
        rate, slope = paper.line_at_ambient(times, rises @ shares)
        loss = slope * plate.capacity / _surface_share(target)  # Eq. 17
        stage, absorbed = _stage(plate, onset.time, end, rate * plate.capacity, loss), None
        if mapped:
            shape, places = (
                grid.shape_for(target.size, _MAP_CELLS),
                target.positions(channels.names),
            )
            absorbed = paper.cubic_on_triangles(target.size, shape, places, points * plate.capacity)
            stage = _powered(stage, target, absorbed, np.nan)
        solved.append(_Solved(stage, points * plate.capacity, absorbed, []))
    return solved


def _channels(times_s: ArrayLike, temperatures_k: Mapping[str, ArrayLike]) -> Channels:
    times = np.asarray(times_s, float)
    given = {name: np.asarray(values, float) for name, values in temperatures_k.items()}
    if not given or times.ndim != 1 or any(v.shape != times.shape for v in given.values()):
        raise InputError("Give at least one thermocouple, with one reading for each time.")
    if len(times) < FEWEST_SAMPLES or not (np.diff(times) > 0).all():
        raise InputError(f"The record needs at least {FEWEST_SAMPLES} times, which must rise.")
    return screened(times, given)


def _onsets(channels: Channels, given: Sequence[float]) -> list[Onset]:
    first, last = channels.times[[0, -1]]
    if not all(first <= time < last for time in given):
        raise InputError(f"--onset must lie in the record, from {first:g} to {last:g} s.")
    onsets = [Onset(float(time), 0) for time in sorted(set(given))] or find_onsets(channels)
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
    crossing = plate.target.needed("thickness_m") ** 2 / plate.diffusivity
    if crossing > 0.2 * stage.window_s:
        found.append(
            f"The plate is not thin: heat takes {crossing:.3g} s to cross it, and the fit covers "
            f"{stage.window_s:.3g} s."
        )
    fitted = channels.values[channels.times <= stage.onset_s + stage.window_s]
    return found + plate.metal.range_warnings(float(np.nanmax(fitted)))


def map_calorimetry(
    times_s: ArrayLike,
    temperatures_k: Mapping[str, ArrayLike],
    target: Target,
    *,
    method: Literal["model", "paper"] = "model",
    onsets_s: Sequence[float] = (),
    window_s: float | None = None,
    stage: int | None = None,
) -> Calorimetry:
    """Incident flux from thermocouples, which are named as the target's points.

    Onsets are found unless they are given. Each stage is fitted for `window_s` after its onset.
    The result shows the stage with the most power, or the one numbered `stage`, from 1.
    """
    if method not in ("model", "paper") or not (window_s is None or window_s > 0):
        raise InputError('The method must be "model" or "paper", and the window above zero.')
    absorptivity, channels = target.needed("absorptivity"), _channels(times_s, temperatures_k)
    onsets = _onsets(channels, onsets_s)
    mapped = len(channels.names) > 3 and grid.spans_an_area(target.positions(channels.names))
    ambient = float(np.median(_at_rest(channels, onsets[0])))
    plate = Plate(target, target.metal(conducting=mapped), ambient, _CONVECTION)
    solved: list[_Solved] = []
    if method == "model" or mapped:
        channels, solved = _model(channels, plate, onsets, window_s, mapped)
    if method == "paper":
        by_model, solved = solved, _published(channels, plate, onsets, window_s, mapped)
        for at, other in enumerate(one.stage for one in by_model):
            # The published fit errs by its bias, which its own residuals do not show.
            u = float(np.hypot(other.power_u_w, solved[at].stage.power_w - other.power_w))
            solved[at] = replace(solved[at], stage=replace(solved[at].stage, power_u_w=u))
    if stage is None:
        stage = 1 + int(np.argmax([one.stage.rate_k_per_h for one in solved]))
    if not 1 <= stage <= len(solved):
        raise InputError(f"There is no stage {stage}. The record has {len(solved)}.")
    shown, flux_map = solved[stage - 1], None
    warnings = _plate_doubts(channels, plate, onsets[0], shown.stage)
    warnings += [text for one in solved[:stage] for text in one.warnings]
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
    stages = tuple(one.stage for one in solved)
    return Calorimetry(flux_map, points, stage, stages, channels.left_out, tuple(warnings))

"""The conduction model, fitted to one stage after another."""

from dataclasses import replace

import numpy as np
import scipy

from ...errors import InputError
from ..base import grid
from ..base.grid import Array
from .conduction import Plate, Steps
from .plate_inverse import StageFit, fit_stage
from .stage_data import StageData
from .stages import MAP_CELLS, Solved, Span, powered, spans_of, stage_of, surface_share
from .thermocouples import FEWEST_SAMPLES, Channels, Onset

_CONVECTION_U = 20.0  # W/m²/K, before anything is measured
_NUMERICS = 3e-4  # of the power, from the model's cells and the bins in time
_MOST_DETACHED = 6
_UNSTEADY_LEAD = 6.0  # in −2 log evidence
_AGREEING = 0.01
_DISAGREEING = 0.03
_LEAST_CHANGE = 0.02  # of the flux, for an onset that was found to count
_LEAST_AMID_RIPPLE = 0.15  # the same, beside a stage whose flux is not steady
_UNSTEADY_NUMERICS = 0.005  # from taking the flux's changes as a few small waves


def _detached(fit: StageFit) -> int | None:
    """The channel that contradicts all the others, if one does."""
    error = np.abs(fit.measured - fit.expected)
    gross = error > 0.3 * np.abs(fit.expected) + 0.02 * np.abs(fit.measured).max()
    scores = np.abs(fit.surprise) * gross
    return int(scores.argmax()) if scores.max() > 4 else None


def _doubts(fit: StageFit, data: StageData) -> list[str]:
    found, when = [], f"In the stage from {fit.onset:.1f} s, "
    rises = np.abs(fit.measured) * data.elapsed[-1]
    if not fit.steady:
        found.append(
            f"{when}the flux changes in time, or the thermocouples lag. The power is the mean over "
            "the fit, and its interval allows for that."
        )
    if data.scatter[rises.argmax()] > 0.005 * rises.max() and data.misfit[rises.argmax()] > 2:
        found.append(
            f"{when}the heating is not steady: a cloud, a gust or a moving beam. "
            "Give a shorter --window, or every change with --onset."
        )
    if fit.disagreement > _DISAGREEING:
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


def _steady_or_not(data: StageData, known: tuple[Plate, float, Steps], weights: Array) -> StageFit:
    """Only heat that spreads between thermocouples tells a changing flux from a loss."""
    steady = fit = fit_stage(data, *known, weights)
    if len(weights) == 1:
        return steady
    other = fit_stage(data, *known, weights, steady=False)
    if other.cost < steady.cost - _UNSTEADY_LEAD:
        fit = other
    if fit.disagreement > _DISAGREEING:  # neither is right, so how they differ is a measure of that
        width, height = fit.plate.target.size
        apart = abs(other.added.mean() - steady.added.mean()) * width * height
        fit = replace(fit, power_u=float(np.hypot(fit.power_u, apart / 2)))
    return fit


def _fitted(
    channels: Channels,
    span: Span,
    known: tuple[Plate, float, Steps],
    weights: Array,
    may_shorten: bool,
) -> tuple[StageFit, float, list[str]]:
    """The fit, its end, and the doubts about it.

    A change of flux that is too slow or slight to be found as an onset would be taken for detail in
    the map. So where only the first part of a stage agrees with the model, that part is used.
    """
    onset, start, end = span
    data = StageData(channels, onset, start, end)
    fit = _steady_or_not(data, known, weights)
    if may_shorten and len(weights) > 1 and fit.disagreement > _AGREEING:
        for share in (0.55, 0.3):
            sooner = onset.time + share * (end - onset.time)
            used = (channels.times > onset.time + onset.blur) & (channels.times <= sooner)
            if used.sum() < 4 * FEWEST_SAMPLES:
                break
            part = StageData(channels, onset, start, sooner)
            other = fit_stage(part, *known, weights)
            if other.disagreement < fit.disagreement / 10:
                note = (
                    f"The fit from {other.onset:.1f} s ends at {sooner:.0f} s, since the heating "
                    "changes later. If a heliostat came or went, give every time with --onset."
                )
                return other, sooner, [note, *_doubts(other, part)]
    return fit, end, _doubts(fit, data)


def _impossible(fit: StageFit, earlier: Steps) -> bool:
    """Whether a stage that the model follows badly needs much negative flux."""
    below = np.maximum(-(fit.added + earlier[-1][1]), 0).sum()
    most = max(flux.sum() for _, flux in earlier)
    return bool(fit.disagreement > _DISAGREEING and below > 0.25 * most)


def _in_turn(
    channels: Channels, plate: Plate, spans: list[Span], weights: Array, may_shorten: bool
) -> list[Solved]:
    solved: list[Solved] = []
    steps: list[tuple[float, Array]] = []
    convection_u, power_u = _CONVECTION_U, 0.0
    for span in spans:
        known, fit = (plate, convection_u, steps), None
        try:
            fit, end, doubts = _fitted(channels, span, known, weights, may_shorten)
        except InputError:
            if not solved:
                raise
        if fit is None or (solved and _impossible(fit, steps)):
            solved[-1].warnings.append(
                f"The record from {span[0].time:.0f} s on cannot be fitted, and is not used. "
                "A cloud, a moving beam or too few readings do this."
            )
            break
        suspect = _detached(fit) if len(weights) > 8 and not steps else None
        if suspect is not None and len(channels.left_out) < _MOST_DETACHED + len(weights) // 10:
            raise _DetachedError(channels.names[suspect])
        absorbed = fit.added + (steps[-1][1] if steps else 0)
        steps.append((fit.onset, absorbed))
        # The wind may change from one stage to the next.
        plate, convection_u = fit.plate, float(np.hypot(fit.convection_u, 1))
        # Each stage misses the same places between the thermocouples, so their errors add.
        added = float(fit.added.mean()) * plate.target.width_m * plate.target.height_m
        power_u += float(
            np.hypot(fit.power_u, (_NUMERICS if fit.steady else _UNSTEADY_NUMERICS) * added)
        )
        loss = plate.loss_coefficient() * (
            2 / surface_share(plate.target) if absorbed.size == 1 else 1
        )
        stage = stage_of(plate, fit.onset, end, float(absorbed.mean()), loss)
        stage = replace(stage, loss_coefficient_u_w_m2_k=fit.convection_u)
        fine = None
        if absorbed.size > 1:
            stage = powered(stage, plate.target, absorbed, power_u)
            fine = grid.refined(absorbed, grid.shape_for(plate.target.size, MAP_CELLS))
        solved.append(Solved(stage, np.tensordot(weights, absorbed), fine, doubts, fit.steady))
    return solved


def _alone(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None
) -> list[Solved]:
    """Each thermocouple as if it had a plate of its own."""
    spans, each = spans_of(channels, onsets, window, np.inf), []
    for name in channels.names:
        alone = channels
        for other in set(channels.names) - {name}:
            alone = alone.without(other, "")
        each.append(_in_turn(alone, plate, spans, np.ones((1, 1, 1)), window is None))
    solved = []
    for stage in zip(*each, strict=False):
        points = np.concatenate([one.points for one in stage])
        solved.append(replace(stage[int(np.abs(points).argmax())], points=points))
    return solved


def _together(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None
) -> tuple[Channels, list[Solved]]:
    size = plate.target.size
    while True:
        positions = plate.target.positions(channels.names)
        gaps = scipy.spatial.KDTree(positions).query(positions, 2)[0][:, 1]
        shape = grid.shape_for(size, int(np.clip(2.2 * max(size) / (gaps.min() + 1e-9), 32, 56)))
        spans = spans_of(channels, onsets, window, gaps.max() ** 2 / (6 * plate.diffusivity))
        try:
            weights = grid.sampling(size, shape, positions)
            return channels, _in_turn(channels, plate, spans, weights, window is None)
        except _DetachedError as error:
            reason = "it contradicts its neighbours, so it may be loose or misplaced"
            channels = channels.without(str(error), reason)


def by_model(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None, mapped: bool
) -> tuple[Channels, list[Solved]]:
    """The channels that agree with the others, and each stage as far as they can be fitted."""
    if mapped:
        return _together(channels, plate, onsets, window)
    return channels, _alone(channels, plate, onsets, window)


def real_onsets(onsets: list[Onset], solved: list[Solved]) -> list[Onset]:
    """Without those at which the fit finds that the flux hardly changed, as in a ripple."""
    flux = np.array([one.points for one in solved])
    changes = np.abs(np.diff(flux, axis=0, prepend=0)).sum(1) / np.abs(flux).sum(1).max()
    steady = np.array([one.steady for one in solved])
    least = np.where(steady & np.append(True, steady[:-1]), _LEAST_CHANGE, _LEAST_AMID_RIPPLE)
    least[0] = _LEAST_CHANGE
    idle = np.flatnonzero(changes < least)
    return [onset for at, onset in enumerate(onsets) if at not in idle]

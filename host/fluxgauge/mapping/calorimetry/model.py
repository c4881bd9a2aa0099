"""The conduction model, fitted to one stage after another."""

from dataclasses import replace

import numpy as np
import scipy

from ...errors import InputError
from ..base import beam, grid
from ..base.evidence import POWER, Course, Curve
from ..base.grid import Array
from ..base.sunlight import Known
from .choice import AGREEING, DISAGREEING, Before, best_fit, shortened
from .conduction import Plate, Steps
from .course import Wander
from .plate_inverse import StageFit
from .stages import MAP_CELLS, Solved, Span, powered, spans_of, stage_of
from .thermocouples import Channels, Onset

_CONVECTION_U = 20.0  # W/m²/K, before anything is measured
_NUMERICS = 3e-4  # of the power, from the model's cells and the bins in time
_MOST_DETACHED = 6
_CURVES = 6
_UNSTEADY_NUMERICS = 0.005  # from taking the beam's changes as a few waves or steps


def _detached(fit: StageFit) -> int | None:
    """The channel that contradicts all the others, if one does."""
    error = np.abs(fit.measured - fit.expected)
    gross = error > 0.3 * np.abs(fit.expected) + 0.02 * np.abs(fit.measured).max()
    scores = np.abs(fit.surprise) * gross
    return int(scores.argmax()) if scores.max() > 4 else None


def _doubts(fit: StageFit) -> list[str]:
    found, when = [], f"In the stage from {fit.onset:.1f} s, "
    if not fit.steady:
        found.append(
            f"{when}the flux changes in time, or the thermocouples lag. The power is the mean over "
            "the stage, and its interval allows for that."
        )
    if fit.freedom.slew_s:
        found.append(
            f"{when}the spot takes up to {fit.freedom.slew_s:g} s to arrive. The map and the power "
            "are those from then on."
        )
    if fit.freedom.drifting:
        found.append(f"{when}the spot drifts, so the map is its mean. See --series.")
    if fit.disagreement > DISAGREEING:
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


def _impossible(fit: StageFit, earlier: Steps) -> bool:
    """Whether a stage that the model follows badly needs much negative flux."""
    below = np.maximum(-(fit.added + earlier[-1][1]), 0).sum()
    most = max(flux.sum() for _, flux in earlier)
    return bool(fit.disagreement > DISAGREEING and below > 0.25 * most)


def _told(
    channels: Channels, fit: StageFit, flux: Array, power_u: float, wander: Wander, end: float
) -> tuple[Solved, Array]:
    """The stage, and the course's factors where they differ from one beyond their noise.

    The map is fitted up to `end`. The course carries its power on through the rest of the stage.
    """
    plate, size = fit.plate, fit.plate.target.size
    fitted, whole = wander.shares(end), wander.shares(np.inf)
    factors = wander.factors / (fitted @ wander.factors)
    sun = np.diff(plate.sun.total(wander.edges)) / np.diff(wander.edges)
    beyond_u = float(np.abs(whole - fitted) @ wander.factors_u) / 2
    steady = fit.steady and abs(float(whole @ factors) - 1) < max(4 * beyond_u, 0.003)
    level = float(whole @ (sun if steady else sun * factors))
    watts = float(flux.mean()) * size[0] * size[1]
    power_u = float(np.hypot(power_u * level, watts * beyond_u * (not steady)))
    stage = stage_of(plate, fit.onset, end, level * float(flux.mean()), plate.loss_coefficient())
    stage = replace(stage, loss_coefficient_u_w_m2_k=fit.convection_u)
    stage = powered(stage, plate.target, level * flux, power_u)
    fine = grid.refined(level * flux, grid.shape_for(size, MAP_CELLS))
    lit = watts > 5 * power_u
    centroid = beam.describe(fine, size).centroid_m if lit else (np.nan, np.nan)
    values_u = np.hypot(watts * sun * wander.factors_u, power_u)
    places = centroid + wander.moves - fitted @ wander.moves
    course = Course(POWER, "W", wander.middles, watts * sun * factors, values_u, places)
    order = np.argsort(-np.ptp(wander.fitted, axis=0))
    shown = order[np.unique(np.geomspace(1, len(order) / 2, _CURVES).round().astype(int) - 1)]
    curves = tuple(
        Curve(channels.names[at], wander.times, wander.measured[:, at], wander.fitted[:, at])
        for at in shown
    )
    solved = Solved(stage, level * flux, fine, [], steady, courses=(course,), curves=curves)
    return solved, factors if lit and not steady else factors**0


def _in_turn(
    channels: Channels, before: Before, spans: list[tuple[Span, float]], may_shorten: bool
) -> list[Solved]:
    """With each span that is to be fitted comes the end of its whole stage."""
    solved: list[Solved] = []
    power_u, weights = 0.0, before.weights
    for span, last in spans:
        fit, end, notes = None, span[2], list[str]()
        try:
            fit = best_fit(channels, span, before)
            if may_shorten and fit.disagreement > AGREEING:
                fit, end, notes = shortened(channels, span, before, fit)
        except InputError:
            if not solved:
                raise
        if fit is None or (solved and _impossible(fit, before.steps)):
            solved[-1].warnings.append(
                f"The record from {span[0].time:.0f} s on cannot be fitted, and is not used. "
                "A cloud, a moving beam or too few readings do this."
            )
            break
        suspect = _detached(fit) if len(weights) > 8 and not solved else None
        if suspect is not None and len(channels.left_out) < _MOST_DETACHED + len(weights) // 10:
            raise _DetachedError(channels.names[suspect])
        # Each stage misses the same places between the thermocouples, so their errors add.
        added = float(fit.added.mean()) * fit.plate.target.width_m * fit.plate.target.height_m
        plain = fit.steady and not fit.drift
        power_u += float(
            np.hypot(fit.power_u, (_NUMERICS if plain else _UNSTEADY_NUMERICS) * added)
        )
        steps = before.steps_with(fit)
        wander = before.course(channels, fit, (*span[:2], end if notes else last))
        one, factors = _told(channels, fit, before.flux_with(fit), power_u, wander, end)
        if fit.steady and not one.steady:
            notes.append(f"The flux changes after {end:.0f} s. The power is the mean of the stage.")
        points = np.tensordot(weights, one.points)
        solved.append(replace(one, points=points, warnings=notes + _doubts(fit)))
        plate = replace(fit.plate, sun=fit.plate.sun.scaled(wander.middles, factors))
        # The wind may change from one stage to the next.
        convection_u = float(np.hypot(fit.convection_u, 1))
        before = replace(before, plate=plate, convection_u=convection_u, steps=steps)
    return solved


def by_model(
    channels: Channels, plate: Plate, onsets: list[Onset], window: float | None, known: Known
) -> tuple[Channels, list[Solved]]:
    """The channels that agree with the others, and each stage as far as they can be fitted."""
    size, convection_u = plate.target.size, _CONVECTION_U
    if known.convection is not None:
        plate, convection_u = replace(plate, convection=known.convection), known.convection_u
    plate = replace(plate, sun=known.sun or plate.sun)
    while True:
        positions = plate.target.positions(channels.names)
        gaps = scipy.spatial.KDTree(positions).query(positions, 2)[0][:, 1]
        shape = grid.shape_for(size, int(np.clip(2.2 * max(size) / (gaps.min() + 1e-9), 32, 56)))
        spans = spans_of(channels, onsets, window, gaps.max() ** 2 / (6 * plate.diffusivity))
        ends = [end for _, _, end in spans_of(channels, onsets, window, np.inf)]
        weights = grid.sampling(size, shape, positions)
        before = Before(plate, convection_u, [], weights, known.sun is not None)
        try:
            both = list(zip(spans, ends, strict=True))
            return channels, _in_turn(channels, before, both, window is None)
        except _DetachedError as error:
            reason = "it contradicts its neighbours, so it may be loose or misplaced"
            channels = channels.without(str(error), reason)

"""Flux from the heating of a plate that carries thermocouples (Stokos et al.)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..base import grid
from ..base.result import THERMAL_SCALES, FluxMap
from ..base.target import Target
from .conduction import Plate
from .model import by_model, real_onsets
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

_CONVECTION = 10.0  # W/m²/K, before anything is measured


@dataclass(frozen=True, eq=False)
class Calorimetry:
    """The result of `map_calorimetry`."""

    map: FluxMap | None  # None unless at least four thermocouples span an area
    points: dict[str, float]  # incident W/m² at each thermocouple that was used
    stage: int  # which of the stages those show, from 1
    stages: tuple[Stage, ...]
    left_out: dict[str, str]
    warnings: tuple[str, ...]


def _channels(times_s: ArrayLike, temperatures_k: Mapping[str, ArrayLike]) -> Channels:
    times = np.asarray(times_s, float)
    given = {name: np.asarray(values, float) for name, values in temperatures_k.items()}
    if not given or times.ndim != 1 or any(v.shape != times.shape for v in given.values()):
        raise InputError("Give at least one thermocouple, with one reading for each time.")
    if len(times) < FEWEST_SAMPLES or not (np.diff(times) > 0).all():
        raise InputError(f"The record needs at least {FEWEST_SAMPLES} times, which must rise.")
    return without_lone_changes(screened(times, given))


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
    return replace(published, stage=replace(theirs, power_u_w=u))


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
    return Solved(
        stage, later.points - daylight.points, later.absorbed - daylight.absorbed, later.warnings
    )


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

    Returns:
        The map [W/m²], the flux at each thermocouple, every stage, and `warnings`. There is no map
        with under four thermocouples.

    Raises:
        InputError: No heating is found, or the target lacks a property of the plate.
    """
    if method not in ("model", "paper") or not (window_s is None or window_s > 0):
        raise InputError('The method must be "model" or "paper", and the window above zero.')
    absorptivity, channels = target.needed("absorptivity"), _channels(times_s, temperatures_k)
    onsets = _onsets(channels, onsets_s)
    mapped = len(channels.names) > 3 and grid.spans_an_area(target.positions(channels.names))
    ambient = float(np.median(at_rest(channels, onsets[0])))
    plate = Plate(target, target.metal(conducting=mapped), ambient, _CONVECTION)
    solved: list[Solved] = []
    if method == "model" or mapped:
        channels, solved = by_model(channels, plate, onsets, window_s, mapped)
        if not onsets_s and (real := real_onsets(onsets, solved)) != onsets:
            onsets = real
            channels, solved = by_model(channels, plate, onsets, window_s, mapped)
    if method == "paper":
        published = as_published(channels, plate, onsets, window_s, mapped)
        solved = [_with_bias(*pair) for pair in zip(published, solved, strict=False)] or published
    daylight = None
    if stage is None and len(solved) > 1 and _is_daylight(channels, onsets[0], solved[0]):
        daylight, onsets = solved[0], onsets[1:]
        solved = [_without(one, daylight) for one in solved[1:]]
    stage = _strongest(solved) if stage is None else stage
    if not 1 <= stage <= len(solved):
        raise InputError(f"There is no stage {stage}. The record has {len(solved)}.")
    shown, flux_map = solved[stage - 1], None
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
    stages = tuple(one.stage for one in solved)
    return Calorimetry(flux_map, points, stage, stages, channels.left_out, tuple(warnings))

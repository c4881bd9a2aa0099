"""Flux from an infrared film of a thin screen (Pozzobon and Salvador)."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fluxgauge_protocol.equations import ZERO_CELSIUS

from ...errors import InputError
from ..base import beam, grid
from ..base.grid import Array, Integers, Mask
from ..base.perspective import View
from ..base.result import THERMAL_SCALES, FluxMap
from ..base.target import Target
from . import camera_faults, film
from .film import FEWEST_FRAMES, Exposure, Frames, Survey
from .paper import pixel_by_pixel
from .screen_balance import Balance, Screen, Weights, blurred, lowered, power_sums

THIN_BIOT = 0.1

_BASELINE_FRAMES = 50
_MOST_DEAD = 0.3
_NUMERICS = 2e-4  # of the power, from the trapezoid rule and the cells' size


@dataclass(frozen=True, eq=False)
class Infrared:
    """The result of `map_infrared`."""

    map: FluxMap
    shutter_s: float  # when it opened; NaN if the film starts with it open
    fitted_s: tuple[float, float]
    frames_fitted: int
    convection_w_m2_k: float  # for each face
    convection_u_w_m2_k: float
    biot: float  # Eq. 5
    ambient_k: float
    hottest_k: float
    noise_k: float
    reflected_k: float  # the step in apparent temperature at the peak, which was taken out
    dead_pixels: int
    saturated_pixels: int
    warnings: tuple[str, ...]


class _Film:
    def __init__(self, frames: Frames, times_s: ArrayLike, target: Target) -> None:
        self.times = np.asarray(times_s, float)
        if self.times.shape != (len(frames),) or not len(frames):
            raise InputError(f"There are {len(frames)} frames, but {self.times.size} times.")
        if not np.isfinite(self.times).all() or not (np.diff(self.times) > 0).all():
            raise InputError("The frames' times must rise.")
        self._frames, self._image = frames, np.shape(next(iter(frames)))
        self.view = View(target, self._image)
        self.offsets: Array = np.zeros(len(frames))  # what the camera has added to each frame

    def __iter__(self) -> Iterator[Array]:
        return film.cropped(self._frames, self.view, self._image)

    def chosen(self, numbers: Integers) -> Iterator[Array]:
        wanted = np.isin(np.arange(numbers[-1] + 1), numbers)
        frames = itertools.compress(itertools.islice(self, len(wanted)), wanted)
        offsets = self.offsets[numbers].astype(np.float32)
        return map(np.subtract, frames, offsets) if offsets.any() else frames


def _limited(
    source: _Film, seen: Survey, exposure: Exposure, window: float | None, ceiling: float | None
) -> tuple[Exposure, Mask, list[str]]:
    """Ends the fit with the window, or before the camera saturates."""
    times, fitted, notes = source.times, exposure.fitted, []
    if window is not None:
        fitted = fitted[times[fitted] <= times[fitted[0]] + window * (1 + 1e-9)]
        if len(fitted) < FEWEST_FRAMES:
            raise InputError(f"--window must hold at least {FEWEST_FRAMES} frames.")
    clipped = film.saturated(seen, source.view.inside & ~seen.dead, ceiling)
    if clipped.any():
        since = int(seen.highest_since[clipped].min())
        if ceiling is not None and seen.highest[clipped].max() > ceiling + 1e-3:
            past = (int((frame[clipped] >= ceiling).any()) for frame in source)
            since = next(itertools.compress(itertools.count(), past))
        if since <= fitted[-1]:
            level = (ceiling or seen.highest[clipped].max()) - ZERO_CELSIUS
            what = f"{clipped.sum()} pixels are saturated at {level:.1f} °C from {times[since]:g} s"
            fitted = fitted[fitted < since]
            if len(fitted) < FEWEST_FRAMES:
                raise InputError(f"{what}, too soon for a fit. Film faster, or in a higher range.")
            notes.append(f"{what}. Only the frames before that are used.")
    return replace(exposure, fitted=fitted), clipped, notes


def _odd_pixels(sums: Array, weights: Weights, noise: float, usable: Mask) -> Mask:
    """Those that warm quite unlike the pixels around them, or that flash."""
    slope = np.where(usable, sums[0, 1], np.nan)
    rows, columns = usable.shape
    padded = np.pad(slope, 1, constant_values=np.nan)
    around = [padded[r : r + rows, c : c + columns] for r in range(3) for c in range(3)]
    # Of the four pairs of opposite neighbours, a sound pixel lies near the middle of at least one.
    gaps = [np.abs(slope - (around[at] + around[8 - at]) / 2) for at in range(4)]
    level = np.fmax.reduce(np.abs(around))
    odd = np.fmin.reduce(gaps) > 8 * noise * np.linalg.norm(weights.direct[1]) + 0.2 * level
    sizes = 1 / np.square(weights.direct).sum(1) / len(weights.times)
    scatter = sums[1, 0] - np.tensordot(sizes, np.square(sums[0, :4]), 1)
    flashing = scatter > np.square(8 * noise + 0.03 * np.nan_to_num(level))
    return np.asarray(usable & (odd | flashing))


def _at_rest(
    rest: Array, rise: Array, noise: float, exposure: Exposure, target: Target
) -> tuple[float, Array | float, float, bool]:
    """The surroundings, each pixel's offset, the offsets that are left, and whether it was cold.

    `rest` is the mean of the closed frames, and `rise` what the film adds to it.
    """
    usual = float(np.median(rest))
    rest_noise = noise / np.sqrt(min(len(exposure.closed), _BASELINE_FRAMES))
    pattern = rise - rise.mean()
    warm_share = float((pattern * rest).sum() / (np.square(pattern).sum() + 1e-30))
    given = None if target.ambient_c is None else target.ambient_c + ZERO_CELSIUS
    cold = exposure.at_rest and (exposure.shutter_seen or warm_share < 0.3 / len(exposure.fitted))
    grain = grid.spread(np.diff(rest, 2, axis=1)) / np.sqrt(6)
    fixed = math.sqrt(max(grain**2 - rest_noise**2, 0)) if grain > 1.1 * rest_noise else 0.0
    if not cold:
        return given or float(np.percentile(rest, 10)), 0.0, fixed, False
    if exposure.shutter_seen or given is None or abs(given - usual) < 1:
        # A screen at rest is as warm as its surroundings, whatever the camera's own offset.
        given = float(np.clip(rest, usual - 5 * rest.std(), usual + 5 * rest.std()).mean())
    if fixed > rest_noise:
        return given, rest - rest.mean(), rest_noise, True
    if rest.std() > 1.2 * grain + 0.01 and exposure.shutter_seen:
        return given, blurred(rest - rest.mean(), 4), fixed, True
    return given, 0.0, fixed, True


def _reflection(first: Array, rate: Array, noise: float, lit: float, longest: float) -> Array:
    """The step [K] that light adds to the apparent temperature: even, and following the flux.

    `first` is the rise in the first fitted frame. By then the screen has heated at `rate` for about
    `lit` seconds, and for no more than `longest`.
    """
    if rate.std() < 0.1 * rate.mean():
        even, seconds = 0.0, first.mean() / rate.mean()
    else:
        seconds = (first * (rate - rate.mean())).mean() / rate.var()
        even = first.mean() - seconds * rate.mean()
    # Heat that has spread since the opening also looks a little like an even step.
    plain = abs(even) > 0.1 * abs(first.mean()) + 6 * noise
    return np.asarray(rate * (seconds - lit if seconds > longest else 0) + even * plain)


def _doubts(found: Infrared, fit: Balance, screen: Screen, cold: bool) -> list[str]:
    texts = []
    if found.biot > THIN_BIOT:
        texts.append(
            f"The Biot number is {found.biot:.2g}, and the method needs under {THIN_BIOT}: the "
            "screen is not thin for so small a rise, so do not rely on this map. Film for longer, "
            "or use a thinner screen."
        )
    if not fit.is_steady:
        texts.append(
            f"The heating does not follow a steady flux on this screen (convection comes out as "
            f"{fit.convection:.3g} W/m²/K). Check the properties and the frame rate, or give a "
            "shorter --window."
        )
    if not cold and screen.target.ambient_c is None:
        texts.append(
            "The screen is not at rest when the film starts, so the surroundings are taken from "
            "its coolest part. Give ambient_c under [target]."
        )
    given = screen.target.ambient_c
    if given is not None and abs(given + ZERO_CELSIUS - screen.ambient) > 3:
        texts.append(
            f"The screen rests at {screen.ambient - ZERO_CELSIUS:.1f} °C, which is used in place "
            f"of ambient_c = {given:g}. Check --unit and the camera's emissivity setting."
        )
    if found.dead_pixels:
        texts.append(f"{found.dead_pixels} dead pixels are filled from their neighbours.")
    if found.map.beam.fwhm_m[0] < 4 * np.diff(found.map.x_m[:2])[0]:
        texts.append("The spot is under four pixels wide, so its peak is not resolved.")
    return texts + screen.metal.range_warnings(found.hottest_k)


def map_infrared(
    frames: Frames,
    times_s: ArrayLike,
    target: Target,
    *,
    method: Literal["integral", "paper"] = "integral",
    window_s: float | None = None,
    saturation_k: float | None = None,
) -> Infrared:
    """Maps the incident flux from an infrared film of a thin screen that heats.

    Args:
        frames: Temperatures [K], with row 0 at the top. They are read a few times over, and never
            held together.
        times_s: The time of each frame.
        target: The target, from `read_target`.
        method: "integral" integrates the heat balance, and "paper" fits each pixel's differences.
        window_s: For how long after the shutter opens to fit.
        saturation_k: The camera's upper limit. The fit ends when a pixel reaches it, or when the
            shutter closes.

    Returns:
        The map [W/m²], what was fitted, and `warnings`.

    Raises:
        InputError: No heating is found, or the target lacks a property of the screen.
    """
    if method not in ("integral", "paper"):
        raise InputError('The method must be "integral" or "paper".')
    metal, absorptivity = target.metal(), target.needed("absorptivity")
    crossing = (
        target.needed("thickness_m") ** 2 * metal.capacity_at(300) / metal.conductivity_at(300)
    )
    source = _Film(frames, times_s, target)
    view, times = source.view, source.times
    seen = film.survey(source, len(times), view.inside)
    exposure = film.find_exposure(seen, times, 0.4 * crossing)
    faults = camera_faults.find(seen, times, exposure)
    if faults.notes:
        seen, source.offsets = faults.seen, faults.offsets
        exposure = film.find_exposure(seen, times, 0.4 * crossing)
    exposure, clipped, warnings = _limited(source, seen, exposure, window_s, saturation_k)
    warnings += faults.notes
    usable = view.inside & ~seen.dead
    closed = exposure.closed[-_BASELINE_FRAMES:]
    rest = sum(np.where(usable, frame, 0).astype(float) for frame in source.chosen(closed))
    rest = np.asarray(rest) / len(closed)
    level = np.float32(np.median(rest[usable]) if usable.any() else 0)
    weights = Weights(times[exposure.fitted])
    rises = (frame - level for frame in source.chosen(exposure.fitted))
    if not usable.all():
        rises = (np.where(usable, rise, 0) for rise in rises)
    sums = power_sums(rises, weights, usable.shape)
    dead = seen.dead | _odd_pixels(sums, weights, seen.noise, usable)
    if dead.sum() > _MOST_DEAD * view.inside.sum():
        raise InputError("Over 30% of the pixels are dead or erratic. Check --unit and --corners.")

    def on_target(fields: Array) -> Array:
        if dead.any() and not view.inside.all():
            fields = grid.nearest_filled(fields, ~view.inside | dead)
        return view.rectified(grid.filled(fields, dead))

    sums, rest = on_target(sums), on_target(rest)
    ambient, offsets, fixed, cold = _at_rest(rest, sums[0, 1], seen.noise, exposure, target)
    screen = Screen(target, metal, ambient)
    sums = lowered(sums, weights, offsets + (ambient - float(level)))
    noise = seen.noise * np.sqrt(rest.size / view.inside.sum())
    whole = seen.thumbnails[exposure.fitted].mean(1)
    mean_noise = max(grid.spread(np.diff(whole, 3)) / np.sqrt(20), noise / np.sqrt(rest.size))
    if np.ptp(np.diff(weights.times)) > 0.01 * weights.span / len(whole) or len(whole) < 12:
        mean_noise = noise / np.sqrt(rest.size)  # differences would show the heating itself
    fit = screen.balance(sums, weights, noise, mean_noise)
    absorbed = screen.smoothed(fit.absorbed, weights, noise, fixed)
    first = np.where(usable, next(source.chosen(exposure.fitted[:1])), 0).astype(float)
    first = on_target(first) - ambient - offsets
    before, dark, lit = weights.times[0] - times[exposure.around_opening]
    reflected = cold * _reflection(
        first, absorbed / screen.capacity, mean_noise, (dark + lit) / 2, 1.1 * before
    )
    if reflected.any():
        sums = lowered(sums, weights, reflected)
        fit = screen.balance(sums, weights, noise, mean_noise)
        absorbed = screen.smoothed(fit.absorbed, weights, noise, fixed)

    rise = float(weights.fitted_frame(sums, -1).max())
    peak = float(beam.denoised(absorbed).max())
    biot = peak * screen.thickness / (metal.conductivity_at(ambient + rise) * max(rise, 1e-9))
    if not absorbed.sum() > 0:
        raise InputError(
            "No flux explains this film. The method needs a thin screen, with a Biot number under "
            f"{THIN_BIOT}, and heat takes {crossing:.3g} s to cross this one. Check its properties."
        )
    scatter = {"noise": fit.mean_u / abs(absorbed.mean()), "numerics": _NUMERICS}
    if faults.rate_u:
        scatter["camera"] = screen.capacity * faults.rate_u / abs(absorbed.mean())
    if not fit.is_steady:  # the convection has then taken up a change of the flux or the camera
        scatter["misfit"] = math.hypot(1 - fit.usual_mean / fit.absorbed.mean(), fit.unsteady)
    if reflected.any():  # the shutter opened at some time between two frames
        cooling = (2 * fit.convection + screen.radiated().coef[1:2].sum()) / screen.capacity
        scatter["reflection"] = abs(cooling) * (dark - lit) / math.sqrt(12)
    flux_map = FluxMap("infrared", target, absorbed / absorptivity, scatter, THERMAL_SCALES)
    convection, convection_u = fit.convection, fit.convection_u
    if method == "paper":
        fields = (
            np.where(usable, frame, 0).astype(float) for frame in source.chosen(exposure.fitted)
        )
        each = (on_target(frame) - ambient for frame in fields)
        published, h = pixel_by_pixel(each, weights.times, screen)
        # The published fit errs by its bias, which its own residuals do not show.
        scatter = scatter | {"method": abs(1 - absorbed.sum() / published.sum())}
        flux = published / absorptivity
        flux_map = FluxMap("infrared, as published", target, flux, scatter, THERMAL_SCALES)
        convection, convection_u = float(np.nanmedian(h[absorbed > absorbed.max() / 2])), math.nan
    found = Infrared(
        map=flux_map,
        shutter_s=float(weights.times[0] - dark) if exposure.shutter_seen else math.nan,
        fitted_s=(float(weights.times[0]), float(weights.times[-1])),
        frames_fitted=len(weights.times),
        convection_w_m2_k=convection,
        convection_u_w_m2_k=convection_u,
        biot=biot,
        ambient_k=ambient,
        hottest_k=ambient + rise,
        noise_k=seen.noise,
        reflected_k=float(np.abs(reflected).max()),
        dead_pixels=int(dead.sum()),
        saturated_pixels=int(clipped.sum()),
        warnings=(),
    )
    warnings += view.warnings + _doubts(found, fit, screen, cold) + flux_map.warnings()
    return replace(found, warnings=tuple(warnings))

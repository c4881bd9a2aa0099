"""The thesis's correction of a day's photographs for back-scatter and air mass.

    luminance = constant + flux · gain · (1 + b·excess + c·ln(air mass) + d·ln²(air mass))

These are the thesis's five terms. It fits them for each gauge and day, where the first two with
flux in them are nearly proportional. Here all gauges share them, and each has only its own gain.
The fit is then well conditioned, and holds between the gauges too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...errors import InputError
from ..base import grid
from ..base.grid import Array, Mask
from ..base.target import Target
from ..gauges.method import Reading
from .backscatter import THESIS_TILES, Backscatter
from .beam_down import BeamDown, Heliostat, sun_at
from .method import Camera, Cleaned, NoSpotError, beam_alone, luminances, scaled

FEWEST_IMAGES = 8

_MOST_AIR_MASS = 10
_NODES = 33  # a side; the correction varies slowly over the target
_TERMS = ("backscatter", "ln_air_mass", "ln_air_mass_squared", "constant")


@dataclass(frozen=True)
class Split:
    """Morning against afternoon ratios at equal air mass: the rms over gauges, as a share."""

    before: float
    after: float


@dataclass(frozen=True)
class HeldOutDay:
    """A day corrected by the fit to the other days."""

    date: str  # by the sun
    split: Split
    within_5_percent: float  # the share of luminances that are foretold so well
    within_10_percent: float


@dataclass(frozen=True, eq=False)
class Ratios:
    """Flux over luminance, [image, gauge]. NaN where a gauge could not be used."""

    names: list[str]
    air_mass: Array
    morning: Mask
    before: Array
    after: Array


@dataclass(frozen=True, eq=False)
class DayFit:
    """The result of `DaySeries.fit`."""

    coefficients: dict[str, float]  # backscatter is 1 if the tiles do as their model says
    gains: dict[str, float]  # each gauge's, over their mean
    condition_number: float
    split: Split  # on the days that were fitted
    held_out: tuple[HeldOutDay, ...]
    ratios: Ratios
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Samples:
    """[image, gauge]"""

    flux: Array
    luminance: Array
    terms: Array  # [image, gauge, term]: excess, and the two of air mass
    air_mass: Array
    morning: Mask

    def corrected(self, coefficients: Array) -> Array:
        return np.asarray((self.luminance - coefficients[3]) / (1 + self.terms @ coefficients[:3]))

    def fit(self, images: Mask) -> tuple[Array, Array, float]:
        """The coefficients, each gauge's log gain, and the condition number."""
        used = np.isfinite(self.flux * self.luminance) & images[:, None]
        gauge, flux, seen = np.nonzero(used)[1], self.flux[used], self.luminance[used]
        terms, counts = self.terms[used], np.maximum(used.sum(0), 1)
        scales = np.array([1, 0.1, 0.1, 0.1 * np.median(seen)])
        # A dim reading is mostly the error of its zero.
        weights = seen / np.hypot(seen, 0.05 * np.percentile(seen, 90))

        def logs(coefficients: Array) -> Array:
            model = flux * np.maximum(1 + terms @ coefficients[:3], 1e-3)
            return np.asarray(np.log(np.maximum(seen - coefficients[3], 1e-3 * seen) / model))

        def gains(values: Array) -> Array:
            total = np.bincount(gauge, weights**2, len(counts)) + 1e-30
            return np.asarray(np.bincount(gauge, weights**2 * values, len(counts)) / total)

        def misses(coefficients: Array) -> Array:
            values = logs(coefficients)
            return np.asarray((values - gains(values)[gauge]) * weights)

        fit = scipy.optimize.least_squares(
            misses, [1, 0, 0, 0], x_scale=scales, loss="soft_l1", f_scale=0.03
        )
        columns = fit.jac / (np.linalg.norm(fit.jac, axis=0) + 1e-30)
        found = np.where(used.any(0), gains(logs(fit.x)), np.nan)
        return fit.x, found, float(np.linalg.cond(columns))

    def split(self, luminance: Array, images: Mask) -> float:
        gaps = []
        for logs in np.log(self.flux / np.where(luminance > 0, luminance, np.nan)).T:
            halves = []
            for half in (self.morning, ~self.morning):
                chosen = images & half & np.isfinite(logs)
                order = np.argsort(self.air_mass[chosen])
                halves.append((self.air_mass[chosen][order], logs[chosen][order]))
            if min(len(masses) for masses, _ in halves) < 2:
                continue
            low, high = max(m[0] for m, _ in halves), min(m[-1] for m, _ in halves)
            if low < high:
                masses = np.geomspace(low, high, 30)
                gaps.append(np.mean(np.interp(masses, *halves[0]) - np.interp(masses, *halves[1])))
        return float(np.sqrt(np.mean(np.square(gaps)))) if gaps else math.nan


class DaySeries:
    """Photographs through one or more days. `add` each, then `fit`, then `map` any of them.

    Only the luminance beside each gauge is kept, so a series may be of any length.
    """

    def __init__(
        self,
        target: Target,
        heliostats: Sequence[Heliostat],
        tiles: Backscatter = THESIS_TILES,
        *,
        background: Array | float | None = None,
    ) -> None:
        self._target, self._optics, self._tiles = target, BeamDown(target, heliostats), tiles
        self._background = background
        self._names = list(target.places)
        self._rows: list[tuple[int, list[float], list[float]]] = []
        self._coefficients: Array | None = None

    def _prepared(
        self, image: Array, readings: Mapping[str, Reading], saturated: Mask | None
    ) -> Cleaned:
        self._target.positions(list(readings))
        return beam_alone(image, self._target, readings, self._background, saturated=saturated)

    def add(
        self,
        time_ms: int,
        image: Array,
        readings: Mapping[str, Reading],
        saturated: Mask | None = None,
    ) -> None:
        """`time_ms` is the image's Unix time."""
        try:
            photograph = self._prepared(image, readings, saturated).photograph
        except NoSpotError:  # a cloud, or the field at rest
            return
        seen, _, faults = luminances(photograph, self._names)
        flux = [readings[n].flux if n in readings and n not in faults else 0 for n in self._names]
        self._coefficients = None
        self._rows.append((time_ms, [f if f > 0 else math.nan for f in flux], seen.tolist()))

    def _terms(self, times: Array, places: Array) -> tuple[Array, Array, Mask]:
        sun = sun_at(times, self._optics.plant)
        excess = self._optics.excess(sun.directions, places, self._tiles)
        logs = np.broadcast_to(np.log(sun.air_mass)[:, None], excess.shape)
        return np.stack([excess, logs, logs**2], -1), sun.air_mass, sun.morning

    def fit(self) -> DayFit:
        """Fits all days together, and judges the fit on each day with that day left out."""
        if len(self._rows) < FEWEST_IMAGES or not self._names:
            raise InputError(f"The fit needs gauges, and at least {FEWEST_IMAGES} images.")
        times, flux, seen = (np.array(column) for column in zip(*self._rows, strict=True))
        terms, air_mass, morning = self._terms(times, self._target.positions(self._names))
        daylight = air_mass < _MOST_AIR_MASS
        usable = daylight & np.isfinite(flux).any(1)
        if usable.sum() < FEWEST_IMAGES:
            raise InputError(
                f"Only {usable.sum()} images have both gauge readings and the sun well up, and "
                f"{FEWEST_IMAGES} are needed. Check the times' zone, and the plant's longitude."
            )
        samples = _Samples(np.where(usable[:, None], flux, np.nan), seen, terms, air_mass, morning)
        self._coefficients, gains, condition = samples.fit(usable)
        after = samples.corrected(self._coefficients)
        local = times + round(self._optics.plant.longitude_deg * 240_000)
        dates = local.astype("datetime64[ms]").astype("datetime64[D]")
        days = {str(date): usable & (dates == date) for date in np.unique(dates[usable])}
        held_out = tuple(
            _held_out(samples, date, day, usable & ~day)
            for date, day in days.items()
            if (usable & ~day).sum() >= FEWEST_IMAGES
        )
        splits = [[samples.split(one, day) for day in days.values()] for one in (seen, after)]
        known = np.isfinite(splits).all(0)
        split = Split(
            *(float(np.mean(s)) if len(s) else math.nan for s in np.array(splits)[:, known])
        )
        return DayFit(
            coefficients=dict(zip(_TERMS, self._coefficients.tolist(), strict=True)),
            gains=dict(zip(self._names, np.exp(gains - np.nanmean(gains)).tolist(), strict=True)),
            condition_number=condition,
            split=split,
            held_out=held_out,
            ratios=Ratios(
                self._names, air_mass, morning, samples.flux / seen, samples.flux / after
            ),
            warnings=tuple(
                _doubts(int((~daylight).sum()), held_out, condition, self._coefficients)
            ),
        )

    def map(
        self,
        time_ms: int,
        image: Array,
        readings: Mapping[str, Reading],
        saturated: Mask | None = None,
    ) -> Camera:
        """The image's map, with the fitted correction applied to every pixel."""
        if self._coefficients is None:
            self.fit()
        assert self._coefficients is not None
        cleaned = self._prepared(image, readings, saturated)
        photograph = cleaned.photograph
        x, y = (np.linspace(0, side, _NODES) for side in self._target.size)
        places = np.stack(np.meshgrid(x, y[::-1]), -1).reshape(-1, 2)
        terms, air_mass, _ = self._terms(np.array([time_ms]), places)
        if not air_mass[0] < _MOST_AIR_MASS:
            raise InputError("The sun is too low at this image's time for the correction.")
        looks = (1 + terms[0] @ self._coefficients[:3]).reshape(_NODES, _NODES)
        across, up = grid.axes((1, 1), photograph.luminance.shape)
        down, right = (
            np.maximum(1 - np.abs((_NODES - 1) * a[:, None] - np.arange(_NODES)), 0)
            for a in (1 - up, across)
        )
        # The constant comes from a few gauges. Over the whole target it would outweigh the spot.
        even = (photograph.luminance / (down @ looks @ right.T)).astype(np.float32)
        return scaled(replace(cleaned, photograph=replace(photograph, luminance=even)), readings)


def _held_out(samples: _Samples, date: str, day: Mask, others: Mask) -> HeldOutDay:
    coefficients, gains, _ = samples.fit(others)
    after = samples.corrected(coefficients)
    errors = np.abs(samples.flux * np.exp(gains) / after - 1)[day]
    errors = errors[np.isfinite(errors)]
    within = (float((errors < limit).mean()) if errors.size else math.nan for limit in (0.05, 0.1))
    split = Split(samples.split(samples.luminance, day), samples.split(after, day))
    return HeldOutDay(date, split, *within)


def _doubts(
    dark: int, held_out: tuple[HeldOutDay, ...], condition: float, coefficients: Array
) -> list[str]:
    found = []
    if dark:
        found.append(f"{dark} images are left out, since the sun was down or very low.")
    if not held_out:
        found.append("With one day, the correction cannot be judged on another. Add a second.")
    if condition > 100:
        found.append(
            f"The fit is ill-conditioned ({condition:.0f}), so its coefficients mean little one by "
            "one. Add images from both ends of the day."
        )
    if not 0.3 < coefficients[0] < 3:
        found.append(
            f"The back-scatter seen is {coefficients[0]:.2f} times the tile model's. Check the "
            "layout and that x is east, or measure these tiles with a goniometer."
        )
    worse = [day.date for day in held_out if day.split.after > day.split.before]
    if worse:
        found.append(f"The correction widens the split on {', '.join(worse)}. Do not rely on it.")
    return found

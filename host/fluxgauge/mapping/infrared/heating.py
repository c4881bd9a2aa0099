"""One pass through the frames in which the screen heats, and the balance of each cell."""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ..base import grid
from ..base.grid import Array, Integers, Mask
from ..base.target import Target
from .baseline import BASELINE_FRAMES, at_rest, odd_pixels, reflection
from .film import Exposure, Survey
from .screen_balance import Screen, Weights, lowered, power_sums
from .source import Source

_MOST_DEAD = 0.3


class Heating:
    """`arrived` says that the spot was in its place from the first fitted frame."""

    def __init__(
        self, source: Source, seen: Survey, exposure: Exposure, target: Target, arrived: bool = True
    ) -> None:
        self.source, self.exposure, view = source, exposure, source.view
        self.arrived = arrived
        self._usable = usable = view.inside & ~seen.dead
        closed = exposure.closed[-BASELINE_FRAMES:]
        rest = np.asarray(sum(self._values(closed))) / len(closed)
        self.level = np.float32(np.median(rest[usable]) if usable.any() else 0)
        self._places = view.moments(usable)
        self.weights = weights = Weights(source.times[exposure.fitted])
        sums, self.moments = self.summed(exposure.fitted, weights)
        self.dead = seen.dead | odd_pixels(sums, weights, seen.noise, usable)
        if self.dead.sum() > _MOST_DEAD * view.inside.sum():
            raise InputError(
                "Over 30% of the pixels are dead or erratic. Check --unit and --corners."
            )
        sums, rest = self._on_target(sums), self._on_target(rest)
        ambient, offsets, self._fixed, self.cold = at_rest(
            rest, sums[0, 1], seen.noise, exposure, target
        )
        self.screen = Screen(target, target.metal(), ambient)
        self._zero = offsets + (ambient - float(self.level))
        self._sums = lowered(sums, weights, self._zero)
        self._noise = seen.noise * np.sqrt(rest.size / view.inside.sum())
        whole, least = seen.thumbnails[exposure.fitted].mean(1), self._noise / np.sqrt(rest.size)
        self.mean_noise = float(least)
        # With few or uneven frames, differences would show the heating itself.
        if len(whole) >= 12:
            steps = np.diff(weights.times)
            even = np.lib.stride_tricks.sliding_window_view(steps, 3)
            even = np.ptp(even, axis=1) < 0.01 * np.median(steps)
            if even.sum() >= 9:
                self.mean_noise = max(grid.spread(np.diff(whole, 3)[even]) / np.sqrt(20), least)
        self.fit = self.screen.balance(self._sums, weights, self._noise, self.mean_noise)
        self.reflected: Array = np.zeros(1)
        self.reflection_u = 0.0
        if self.cold and arrived:
            self._take_out_reflection(offsets)

    def _values(self, numbers: Integers) -> Iterator[Array]:
        return (np.where(self._usable, f, 0).astype(float) for f in self.source.chosen(numbers))

    def summed(self, numbers: Integers, weights: Weights) -> tuple[Array, Array]:
        """The sums of each pixel over these frames, and of each frame over the screen."""
        rises = (frame - self.level for frame in self.source.chosen(numbers))
        if not self._usable.all():
            rises = (np.where(self._usable, rise, 0) for rise in rises)
        return power_sums(rises, weights, self._places)

    def _on_target(self, fields: Array) -> Array:
        view = self.source.view
        if self.dead.any() and not view.inside.all():
            fields = grid.nearest_filled(fields, ~view.inside | self.dead)
        return view.rectified(grid.filled(fields, self.dead))

    def _take_out_reflection(self, offsets: Array | float) -> None:
        screen, weights = self.screen, self.weights
        first = self._on_target(next(self._values(self.exposure.fitted[:1])))
        before, dark, lit = weights.times[0] - self.source.times[self.exposure.around_opening]
        self.reflected = reflection(
            first - screen.ambient - offsets,
            self.absorbed() / screen.capacity,
            self.mean_noise,
            (dark + lit) / 2,
            1.1 * before,
        )
        if self.reflected.any():
            self._zero = self._zero + self.reflected
            self._sums = lowered(self._sums, weights, self.reflected)
            self.fit = screen.balance(self._sums, weights, self._noise, self.mean_noise)
            # The shutter opened at some time between two frames.
            cooling = (
                2 * self.fit.convection + screen.radiated().coef[1:2].sum()
            ) / screen.capacity
            self.reflection_u = abs(cooling) * (dark - lit) / math.sqrt(12)

    def absorbed(self, convection: float | None = None) -> Array:
        """W/m² in each cell, with the convection that was fitted unless one is given."""
        flux = self.fit.absorbed if convection is None else self.fit.absorbed_with(convection)
        return self.screen.smoothed(flux, self.weights, self._noise, self._fixed)

    def during(self, numbers: Integers, convection: float) -> Array:
        """The same from a few frames."""
        weights = Weights(self.source.times[numbers])
        sums = lowered(self._on_target(self.summed(numbers, weights)[0]), weights, self._zero)
        fit = self.screen.balance(sums, weights, self._noise, self.mean_noise)
        return self.screen.smoothed(
            fit.absorbed_with(convection), weights, self._noise, self._fixed
        )

    @property
    def hottest_rise(self) -> float:
        return float(self.weights.fitted_frame(self._sums, -1).max())

    def rises(self) -> Iterator[Array]:
        """Each fitted frame on the target's grid, over the surroundings."""
        return (
            self._on_target(f) - self.screen.ambient for f in self._values(self.exposure.fitted)
        )

    def pictures(self, clipped: Mask) -> dict[str, Array | Mask]:
        found: dict[str, Array | Mask] = {
            "Rise in the last fitted frame [K]": self.weights.fitted_frame(self._sums, -1)
        }
        if self.reflected.any():
            found["Reflected light that was taken out [K]"] = self.reflected
        for caption, mask in (("Dead pixels", self.dead), ("Saturated pixels", clipped)):
            if mask.any():
                found[caption] = self.source.view.rectified(mask.astype(np.float32), 1) > 0.25
        return found

"""The heat balance of a thin screen, integrated over time (Eq. 6 of Pozzobon and Salvador).

Stored heat, plus all that has been conducted, radiated and convected away, grows in a straight line
whose slope is the absorbed flux. Each term is a polynomial in temperature, and a least-squares
slope is a weighted sum, so a few running sums of powers of each pixel stand for the whole film.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from fluxgauge_protocol.equations import SIGMA

from ..base import grid
from ..base.grid import Array
from ..base.materials import Material
from ..base.target import Target

_POWERS = 4
_BATCH_PIXELS = 1 << 21
_CACHED_PIXELS = 2048  # few enough for their batch to stay in the processor's cache
_CONVECTION, _CONVECTION_U = 10.0, 15.0  # W/m²/K, before anything is measured


class Weights:
    """Turn a series into its mean, its slope, and its second and third orthogonal terms."""

    def __init__(self, times: Array) -> None:
        self.times = times
        scaled = (times - times.mean()) / np.ptp(times)
        basis, triangle = np.linalg.qr(np.vander(scaled, 4, increasing=True))
        # Each coefficient is then that of its highest power of the scaled time.
        self.direct = (basis / np.diag(triangle)).T
        # The same for the series' running integral, by the trapezoid rule.
        later = np.cumsum(self.direct[:, ::-1], axis=1)[:, ::-1][:, 1:] * np.diff(times) / 2
        self.integrated = np.pad(later, ((0, 0), (0, 1))) + np.pad(later, ((0, 0), (1, 0)))
        self.all = np.r_[self.direct, self.integrated]
        self.span = float(np.ptp(times))

    def fitted_frame(self, sums: Array, number: int) -> Array:
        """The rise in one frame, by the cubic through all of them."""
        return np.tensordot(np.linalg.pinv(self.direct)[number], sums[0, :4], 1)


def power_sums(rises: Iterable[Array], weights: Weights, places: Array) -> tuple[Array, Array]:
    """Sums over time [power − 1, weight, row, column], and over the screen [frame, 6].

    `places` are of `View.moments`. A frame's sums are the means of its four powers, and its first
    moments in x and y. Memory holds a few frames, however many there are.
    """
    shape, places = places.shape[:2], places.reshape(-1, 3)
    pixels, areas = len(places), np.ascontiguousarray(places[:, 0])
    sums, moments = np.zeros((_POWERS, len(weights.all), pixels)), np.zeros((len(weights.times), 6))
    frames, done = iter(rises), 0
    while batch := list(itertools.islice(frames, max(_BATCH_PIXELS // pixels, 4))):
        values = np.reshape(batch, (len(batch), pixels))
        part = weights.all[:, done : done + len(batch)].astype(np.float32)
        own = moments[done : done + len(batch)]
        for first in range(0, pixels, _CACHED_PIXELS):
            some = slice(first, first + _CACHED_PIXELS)
            raised = values[:, some].copy()
            own[:, _POWERS:] += raised @ places[some, 1:]
            for power, total in enumerate(sums):
                total[:, some] += part @ raised
                own[:, power] += raised @ areas[some]
                raised *= values[:, some]
        done += len(batch)
    return sums.reshape(_POWERS, -1, *shape), moments


def lowered(sums: Array, weights: Weights, by: Array | float) -> Array:
    """The sums as they would be if every frame had been cooler by this much."""
    moved = sums.copy()
    for power in range(1, _POWERS + 1):
        for lower in range(power):
            known = sums[lower - 1] if lower else weights.all.sum(1)[:, None, None]
            moved[power - 1] += known * (math.comb(power, lower) * (-by) ** (power - lower))
    return moved


@dataclass(frozen=True, eq=False)
class Balance:
    absorbed: Array  # W/m², before any smoothing
    convection: float  # W/m²/K, for each face
    convection_u: float
    mean_u: float  # of the absorbed flux, averaged over the screen
    unsteady: float  # the cubic term of the balance over the linear one
    per_convection: Array  # what 1 W/m²/K more adds to `absorbed`

    def absorbed_with(self, convection: float) -> Array:
        return self.absorbed + (convection - self.convection) * self.per_convection

    @property
    def is_steady(self) -> bool:
        """Whether a steady flux and a believable convection explain the heating."""
        believable = self.convection + 3 * self.convection_u >= -1 and self.convection <= 150
        return self.unsteady <= 0.02 and believable


@dataclass(frozen=True)
class Screen:
    target: Target
    metal: Material
    ambient: float

    @property
    def thickness(self) -> float:
        return self.target.needed("thickness_m")

    @property
    def capacity(self) -> float:
        """J/m²/K, at the ambient temperature."""
        return self.metal.capacity_at(self.ambient) * self.thickness

    @property
    def conductance(self) -> float:
        """W/K, along the screen."""
        return self.metal.conductivity_at(self.ambient) * self.thickness

    def radiated(self) -> Polynomial:
        """W/m² from both faces, as a function of the rise."""
        emissivity = self.target.emissivity_front + self.target.emissivity_back
        return (Polynomial([self.ambient, 1.0]) ** 4 - self.ambient**4) * (emissivity * SIGMA)

    def balance(self, sums: Array, weights: Weights, noise: float, mean_noise: float) -> Balance:
        """`noise` [K] is that of a cell, and `mean_noise` that of the screen's mean."""

        def summed(polynomial: Polynomial, terms: slice) -> Array:
            coefficients = np.asarray(polynomial.coef[1:], float)
            return np.tensordot(coefficients, sums[: len(coefficients), terms], 1)

        direct, integrated = slice(1, 4), slice(5, 8)
        potential = summed(self.metal.conduction_potential(self.ambient), integrated)
        conducted = np.array([grid.laplacian(term, self.target.size) for term in potential])
        heat = summed(self.metal.heat_stored(self.ambient), direct) - conducted
        heat = heat * self.thickness + summed(self.radiated(), integrated)
        exposed = 2 * sums[0, integrated]  # multiplies h

        # Only the losses bend the line. Weighting by a blurred picture of the spot keeps the
        # Laplacian's noise out, and the weights' own noise from biasing the result.
        where = np.maximum(blurred(sums[0, 1], min(heat.shape[1:]) / 12), 0)
        where /= where.sum() + 1e-30
        bend, bend_per_h = (where * heat[1]).sum(), (where * exposed[1]).sum()
        shared = max(mean_noise**2 - noise**2 / where.size, 0)
        blur_noise = np.sqrt(noise**2 * np.square(where).sum() + shared)
        edge_noise = noise * np.linalg.norm(grid.laplacian(where, self.target.size))
        bend_u = math.hypot(
            self.capacity * blur_noise * np.linalg.norm(weights.direct[2]),
            self.conductance * edge_noise * np.linalg.norm(weights.integrated[2]),
        )
        certainty = (bend_per_h / bend_u) ** 2 + _CONVECTION_U**-2
        h = (-bend * bend_per_h / bend_u**2 + _CONVECTION / _CONVECTION_U**2) / certainty
        total = heat + h * exposed
        slope_u = self.capacity * mean_noise * np.linalg.norm(weights.direct[1])
        cubic = abs((where * total[2]).sum())
        cubic -= 4 * self.capacity * blur_noise * np.linalg.norm(weights.direct[3])
        return Balance(
            absorbed=total[0] / weights.span,
            convection=float(h),
            convection_u=float(certainty**-0.5),
            mean_u=math.hypot(slope_u, exposed[0].mean() * certainty**-0.5) / weights.span,
            per_convection=exposed[0] / weights.span,
            unsteady=float(max(cubic, 0) / (abs((where * total[0]).sum()) + 1e-30)),
        )

    def smoothed(self, absorbed: Array, weights: Weights, noise: float, fixed: float) -> Array:
        """Without the finest detail, if that is more noise than flux. The total is unchanged.

        The noise of each cosine mode is known, so the cut with the least error can be found from
        the data (Stein's estimate). `fixed` [K] is the part of a pixel's error that does not vary.
        """
        shape = absorbed.shape
        down, across = (grid.cosines(n) for n in shape)
        curvature = sum(
            np.expand_dims((2 * n / side * np.sin(np.arange(n) * np.pi / 2 / n)) ** 2, other)
            for n, side, other in zip(shape, self.target.size[::-1], (1, 0), strict=True)
        )
        spreading = self.conductance * np.asarray(curvature)
        own, conducted = (w[1] / weights.span for w in (weights.direct, weights.integrated))
        own = own * self.capacity
        variance = own @ own + spreading * (
            2 * own @ conducted + spreading * (conducted @ conducted)
        )
        variance = noise**2 * variance + (fixed * spreading) ** 2
        modes = down.T @ absorbed @ across
        energy, steep = modes**2, np.square(np.square(spreading / spreading.max()))

        def error(cut: float) -> float:
            kept = 1 / (1 + steep / cut**4)
            # A little extra weight on the noise, since its own level is only estimated.
            return float((np.square(1 - kept) * energy + 2.4 * kept * variance).sum())

        cut = min(np.geomspace(30 / max(shape) ** 2, 10, 24), key=error)
        return np.asarray(down @ (modes / (1 + steep / cut**4)) @ across.T)


def blurred(field: Array, sigma: float) -> Array:
    """By a Gaussian of `sigma` cells, mirrored at the edges."""
    down, across = (
        grid.cosines(n) * np.exp(-0.25 * (np.pi * sigma * np.arange(n) / n) ** 2)
        for n in field.shape
    )
    return np.asarray(down @ (down.T @ field @ across) @ across.T)

"""A beam shape fitted to a few gauges.

Eight readings cannot fix a shape: on two diagonals, they cannot even tell a wide beam from a tall
one. So the fit starts from what heliostat beams are like, and is repeated for many beams that the
readings allow. The spread of those is the uncertainty.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...errors import InputError
from ..base import grid
from ..base.grid import Array, Size
from ..base.result import NORMAL_95, FluxMap, MapResult
from ..base.target import Point, Target
from .rivals import rivals

FEWEST_GAUGES = 4

_DRAWS = 96
_MAP_CELLS = 240
# A beam is: log peak, x, y, log sigma, two of ellipticity, and the log of the exponent, which is
# zero for a Gaussian and higher for a flat top. Lengths are in the gauges' own spread.
_PRIOR_U = np.array([2.0, 1.5, 1.5, 1.0, 0.25, 0.25, 0.25])
_ROUNDNESS_U = 0.07  # of the ellipticity of a beam that looks round as far as the gauges can see
_IRREGULAR = 0.03  # how far a real beam is from any such shape, as a share of the flux at a gauge
_FLOOR = 0.002  # the same, as a share of the highest reading
_ADMITTED_COST = 6.0  # above the best beam's
_UNSEEN = 0.02  # of the power, for what happens between the gauges


@dataclass(frozen=True)
class Reading:
    """A gauge's corrected flux and its standard uncertainty [W/m²]."""

    flux: float
    flux_u: float = math.nan


@dataclass(frozen=True)
class BeamEstimate:
    """The power on the target [W], its standard uncertainty, and the centroid [m]."""

    power_w: float  # on the target
    power_u_w: float
    centroid_m: Point
    outline_m: tuple[Point, ...] = field(default=(), repr=False, compare=False)  # at half the peak


@dataclass(frozen=True)
class FittedGauge:
    flux_w_m2: float
    fitted_w_m2: float


@dataclass(frozen=True, eq=False, repr=False)
class Gauges(MapResult):
    """The result of `map_gauges`."""

    map: FluxMap
    gauges: dict[str, FittedGauge]
    centroid_u_m: Point
    peak_u_w_m2: float
    flatness: float  # the shape's exponent: 1 for a Gaussian, more for a flat top
    warnings: tuple[str, ...]


def _shape(beams: Array, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    """Flux [beam, place], and the terms that its derivatives need."""
    peak, x0, y0, width, stretch, shear, order = beams.T[:, :, None]
    up = (y - y0) * np.exp(stretch - width)
    right = (x - x0) * np.exp(-stretch - width) - 2 * shear * up
    half = (right * right + up * up) / 2 + 1e-12
    fall = half ** np.exp(order)
    return np.exp(peak - np.minimum(fall, 60)), right, up, fall


def _slopes(beams: Array, x: Array, y: Array) -> tuple[Array, Array]:
    flux, u, v, fall = _shape(beams, x, y)
    _, _, _, width, stretch, shear, order = beams.T[:, :, None]
    half = (u * u + v * v) / 2 + 1e-12
    pull = np.exp(order) * fall / half
    across = v - 2 * shear * u
    by = [
        np.ones_like(flux),
        pull * u * np.exp(-stretch - width),
        pull * across * np.exp(stretch - width),
        pull * 2 * half,
        pull * (u * (u + 2 * shear * v) - across * v),
        pull * 2 * u * v,
        -pull * half * np.log(half),
    ]
    return flux, np.stack(by, -1) * flux[..., None]


def _solved(
    start: Array, priors: Array, priors_u: Array, places: Array, data: Array, u: Array
) -> tuple[Array, Array]:
    """Levenberg-Marquardt for many problems at once. Gives the beams and their costs."""
    # Flux spans decades, so residuals are nearly logarithmic above the uncertainty's floor.
    knee = u / _IRREGULAR
    knee = np.sqrt(np.maximum(knee**2 - data.mean(0) ** 2, (_FLOOR / _IRREGULAR) ** 2))
    goal, scale = np.arcsinh(data / knee), np.hypot(knee, data.mean(0)) / u

    def cost(beams: Array) -> Array:
        misses = (goal - np.arcsinh(_shape(beams, *places.T)[0] / knee)) * scale
        return np.asarray(np.square(misses).sum(1) + np.square((beams - priors) / priors_u).sum(1))

    beams, damping = start.copy(), np.full(len(start), 0.01)
    costs = cost(beams)
    for _ in range(40):
        flux, slopes = _slopes(beams, *places.T)
        slopes *= (scale / np.hypot(knee, flux))[..., None]
        misses = (goal - np.arcsinh(flux / knee)) * scale
        normal = slopes.mT @ slopes + np.diag(priors_u**-2)
        pull = slopes.mT @ misses[..., None] + ((priors - beams) / priors_u**2)[..., None]
        step = np.linalg.solve(normal * (1 + damping[:, None, None] * np.eye(7)), pull)[..., 0]
        tried = beams + step / np.maximum(np.abs(step).max(1, keepdims=True) / 0.7, 1)
        gain = costs - cost(tried)
        better = gain > 0
        beams[better], costs[better] = tried[better], (costs - gain)[better]
        damping *= np.where(better, 0.15, 6)
        if np.percentile(np.abs(gain), 95) < 0.003:
            break
    return beams, costs


@functools.cache
def _draws(count: int) -> Array:
    """The same normal numbers every time, so that a result can be repeated."""
    half = np.random.default_rng(0).standard_normal((_DRAWS // 2, count))
    return np.asarray(np.r_[half, -half] / np.sqrt(np.square(half).mean(0)))


class _Fit:
    def __init__(self, positions: Array, flux: Array, flux_u: Array, size: Size) -> None:
        self.size, self.origin, self.top = size, positions.mean(0), float(flux.max())
        self.unit = float(np.sqrt(np.square(positions - self.origin).sum(1).mean() / 2))
        self.places, data = (positions - self.origin) / self.unit, flux / self.top
        u = np.hypot(np.nan_to_num(flux_u) / self.top, np.hypot(_IRREGULAR * data, _FLOOR))
        self.data, self.u = data, u
        weights = np.maximum(data, 0) ** 2
        prior = np.array([0.3, *(weights @ self.places / weights.sum()), -0.2, 0, 0, 0])
        starts = prior + np.outer([-0.9, -0.4, 0.1, 0.6], [-0.5, 0, 0, 1, 0, 0, 0])
        beams, costs = _solved(starts, prior, _PRIOR_U, self.places, data[None], u)
        best = beams[[costs.argmin()]]
        # A beam that is seen to be elongated one way may be so in a way that is not seen.
        prior_u = _PRIOR_U.copy()
        prior_u[4:6] = np.hypot(_ROUNDNESS_U, 0.6 * np.hypot(*best[0, 4:6]))
        (self.beam,), costs = _solved(best, prior, prior_u, self.places, data[None], u)
        # The cost has as many degrees of freedom as there are gauges, less the loose priors.
        self.misfit = float(np.sqrt(costs.min() / max(len(data) - 4, 1)))
        inflation = max(self.misfit, 1)
        draws = _draws(7 + len(data))
        priors = prior + draws[:, :7] * prior_u
        u = u * inflation
        others = data + draws[:, 7:] * u
        self.others = _solved(
            np.tile(self.beam, (_DRAWS, 1)), priors, prior_u, self.places, others, u
        )[0]
        self.powers, self.centroids = self._integrals(np.r_[[self.beam], self.others])
        # Taken about the best beam, and from the quantile, since the errors lean to one side.
        errors = np.abs(np.log(self.powers[1:] / self.powers[0]))
        spread = max(np.percentile(errors, 68), np.percentile(errors, 95) / 1.96)
        self.scatter = {"shape and readings": float(spread), "between gauges": _UNSEEN * inflation}

    def flux(self, x: Array, y: Array) -> Array:
        right, up = ((v.ravel() - o) / self.unit for v, o in zip((x, y), self.origin, strict=True))
        return np.asarray(self.top * _shape(self.beam[None], right, up)[0].reshape(x.shape))

    def outline(self) -> tuple[Point, ...]:
        _, x0, y0, width, stretch, shear, order = self.beam
        turn = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        radius = np.sqrt(2 * np.log(2) ** np.exp(-order))
        right, up = radius * np.cos(turn), radius * np.sin(turn)
        x = x0 + (right + 2 * shear * up) * np.exp(width + stretch)
        places = np.c_[x, y0 + up * np.exp(width - stretch)] * self.unit + self.origin
        return tuple((across, high) for across, high in places.tolist())

    def admitted(self, one_aim: bool) -> dict[str, tuple[float, float]]:
        """For each other kind of beam that fits, its least and most power over this beam's."""
        corners = (np.array([(0, 0), self.size]) - self.origin) / self.unit
        own = np.square((_shape(self.beam[None], *self.places.T)[0][0] - self.data) / self.u).sum()
        found: dict[str, list[float]] = {}
        for rival in rivals(self.places, self.data, self.u, corners):
            if rival.cost < own + _ADMITTED_COST and not (one_aim and "aim" in rival.kind):
                share = rival.power * self.top * self.unit**2 / self.powers[0]
                found.setdefault(rival.kind, []).append(float(share))
        distances = np.hypot(*self.places.T)
        if self.data[distances > 0.9 * distances.max()].max() > 0.5:  # no gauge sees the edge
            inside = np.mgrid[-1:1:40j, -1:1:40j].reshape(2, -1)
            inside = inside[:, np.hypot(*inside) <= 1] * distances.max()
            power = _shape(self.beam[None], *inside)[0].mean() * np.pi * distances.max() ** 2
            share = float(power * self.top * self.unit**2 / self.powers[0])
            found["an edge just beyond them"] = [min(share, 1.0), 1.0]
        # Each of them is as uncertain as this one, within its own kind.
        reach = math.exp(NORMAL_95 * min(math.hypot(*self.scatter.values()), 0.1))
        return {kind: (min(each) / reach, max(each) * reach) for kind, each in found.items()}

    def _integrals(self, beams: Array) -> tuple[Array, Array]:
        """Each beam's power on the target, and its centroid, from cells where the beam is."""
        reach = np.exp(beams[:, 3] + np.abs(beams[:, 4])) * (1 + np.abs(beams[:, 5]))
        reach = (reach * np.sqrt(2 * 11 ** np.exp(-beams[:, 6])))[:, None]
        ends = (np.array([(0, 0), self.size]) - self.origin) / self.unit
        low, high = (np.clip(beams[:, 1:3] + side * reach, *ends) for side in (-1, 1))
        shares = (np.indices((24, 24)).reshape(2, -1) + 0.5) / 24
        x, y = (low[:, k, None] + (high - low)[:, k, None] * shares[k] for k in (0, 1))
        flux = _shape(beams, x, y)[0]
        powers = flux.mean(1) * (high - low).prod(1) * self.top * self.unit**2
        centroids = np.transpose([(flux * x).sum(1), (flux * y).sum(1)] / flux.sum(1))
        return np.maximum(powers, 1e-30), centroids * self.unit + self.origin


def _fit(positions: ArrayLike, flux: ArrayLike, flux_u: ArrayLike | None, size: Size) -> _Fit:
    values = np.asarray(flux, float)
    u = np.abs(np.broadcast_to(np.asarray(0 if flux_u is None else flux_u, float), values.shape))
    places = np.asarray(positions, float).reshape(len(values), 2)
    known = np.isfinite(values) & np.isfinite(places).all(1) & ~np.isinf(u)
    values, u, places = values[known], u[known], places[known]
    if not grid.spans_an_area(places):
        raise InputError(
            f"A beam needs readings from {FEWEST_GAUGES} gauges that are not in a line, "
            f"and {len(values)} can be used."
        )
    lit = values > np.maximum(3 * np.nan_to_num(u), 0.003 * np.abs(values).max())
    if lit.sum() < 3:
        raise InputError("Fewer than three gauges see the beam, so its shape cannot be told.")
    with np.errstate(over="ignore"):
        return _Fit(places, values, u, size)


def estimate_beam(
    positions: ArrayLike, flux: ArrayLike, flux_u: ArrayLike | None, target: Target
) -> BeamEstimate | None:
    """Estimates the beam's power and centroid quickly, with no map.

    Args:
        positions: A row of x and y [m] for each gauge.
        flux: Each gauge's flux [W/m²]. A gauge with NaN is skipped.
        flux_u: Its standard uncertainty [W/m²].
        target: The target, from `read_target`.

    Returns:
        The estimate, or None if the readings do not fix the power within a factor of 1.65. That is
        so with under four gauges, with no beam, and in even light.
    """
    values = np.asarray(flux, float)
    if not np.isfinite(values).any() or _is_even(values):
        return None
    try:
        fit = _fit(positions, flux, flux_u, target.size)
    except InputError:
        return None
    share = math.hypot(*fit.scatter.values(), (target.uncertainty.gauges_percent or 0) / 100)
    if not share < 0.5:
        return None
    power, (x, y) = float(fit.powers[0]), fit.centroids[0].tolist()
    return BeamEstimate(power, share * power, (x, y), fit.outline())


def expected_flux(
    readings: Mapping[str, Reading], target: Target, names: list[str]
) -> dict[str, float]:
    """Returns what a beam that fits the readings puts at other points [W/m²].

    It is empty if the readings settle no beam.
    """
    flux, flux_u = np.transpose([(one.flux, one.flux_u) for one in readings.values()])
    try:
        fit = _fit(target.positions(list(readings)), flux, flux_u, target.size)
    except InputError:
        return {}
    places = (target.positions(names) - fit.origin) / fit.unit
    # The least that the beams which the readings allow put there, but for the odd one.
    least = fit.top * np.percentile(_shape(fit.others, *places.T)[0], 10, axis=0)
    return dict(zip(names, least.tolist(), strict=True))


def _is_even(flux: Array) -> bool:
    return bool(np.nanmin(flux) > 0.7 * np.nanmax(flux))


def _doubts(fit: _Fit, flux: Array) -> list[str]:
    found = []
    if _is_even(flux):
        found.append(
            "All gauges read nearly the same, so nothing shows how wide the beam is. "
            "Do not rely on the power."
        )
    if fit.misfit > 2.5:
        found.append(
            "No single smooth beam fits these readings. There may be two spots, a faulty gauge or "
            "a wrong position. The uncertainty is widened, but may still be too small."
        )
    if scipy.spatial.Delaunay(fit.places).find_simplex(fit.beam[1:3]) < 0:
        found.append("The beam's centre is outside the gauges, so the map is an extrapolation.")
    return found


def _as_reading(name: str, value: Reading | float) -> Reading:
    try:
        return value if isinstance(value, Reading) else Reading(float(value))
    except (TypeError, ValueError):
        raise InputError(f"The reading of {name} is {value!r}. Give a flux in W/m².") from None


def map_gauges(
    readings: Mapping[str, Reading | float], target: Target, *, one_aim: bool = False
) -> Gauges:
    """Fits a beam to the gauges' readings.

    Args:
        readings: By the names of the target's points. A bare number is a flux [W/m²] whose
            uncertainty is not known.
        target: The target, from `read_target`.
        one_aim: All heliostats are known to aim at one point. Otherwise the interval also holds any
            beam with two aim points that fits the readings.

    Returns:
        The map [W/m²], the fit at each gauge, and `warnings`.

    Raises:
        InputError: There are too few readings, or they show no beam.
    """
    given = {name: _as_reading(name, value) for name, value in readings.items()}
    names = [name for name, reading in given.items() if math.isfinite(reading.flux)]
    positions = target.positions(names)
    flux = np.array([given[name].flux for name in names])
    fit = _fit(positions, flux, [given[name].flux_u for name in names], target.size)
    cells = np.meshgrid(*grid.axes(target.size, grid.shape_for(target.size, _MAP_CELLS)))
    flux_map = FluxMap("gauges", target, fit.flux(*cells), fit.scatter, ("gauges",))
    low, high = (end / flux_map.power_w for end in flux_map.power_interval_w)
    unseen, admitted = [], fit.admitted(one_aim)
    for kind, (least, most) in admitted.items():
        if least < 0.9 * low or most > 1.1 * high:
            remedy = " If there is one aim point, give --one-aim." * ("aim" in kind)
            unseen.append(
                f"These gauges cannot tell this beam from one with {kind} and {least:.0%} to "
                f"{most:.0%} of its power, so the interval holds that too.{remedy}"
            )
    ends = [1.0, *(end for both in admitted.values() for end in both)]
    flux_map = replace(flux_map, admits=(min(ends), max(ends)))
    pairs = zip(names, flux.tolist(), fit.flux(*positions.T).tolist(), strict=True)
    x_u, y_u = np.sqrt(np.square(fit.centroids[1:] - fit.centroids[0]).mean(0)).tolist()
    peak_share = float(np.percentile(np.abs(fit.others[:, 0] - fit.beam[0]), 68))
    return Gauges(
        map=flux_map,
        gauges={name: FittedGauge(read, fitted) for name, read, fitted in pairs},
        centroid_u_m=(x_u, y_u),
        peak_u_w_m2=flux_map.beam.peak * math.hypot(peak_share, _IRREGULAR),
        flatness=float(np.exp(fit.beam[6])),
        warnings=(*_doubts(fit, flux), *unseen, *flux_map.warnings()),
    )

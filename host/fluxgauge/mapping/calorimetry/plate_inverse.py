"""The flux that makes the conduction model follow every thermocouple through one stage.

Heat spreads sideways, so a thermocouple's curve also tells of the flux between it and the next.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..base import grid
from ..base.grid import Array
from ..base.slab import relaxed
from .conduction import Plate, Steps, march
from .drift import TERMS_U, Drift
from .prior import Prior, roots
from .stage_data import StageData
from .unsteadiness import departures, shifted

_ROUNDS = 5
_CONDUCTIVITY_U = 0.1  # alloys and tempers differ by this much
_MOST_GROWTH = 4  # of the peak, over that of the first and smooth picture
_TRAIL_U = 0.3  # of the peak flux, all through the slew


@dataclass(frozen=True)
class Freedom:
    """What a fit allows beyond a steady beam on thermocouples that follow at once."""

    unsteady: bool = False  # the flux may change in time, and the thermocouples may lag
    waves: float = 1.0  # how large those changes may be, over what is usual under haze
    drifting: bool = False
    way: tuple[float, float] = (0.0, 0.0)  # a first guess at the drift's first two terms
    slew_s: float = 0.0  # for so long, the spot may have been anywhere


@dataclass(frozen=True, eq=False)
class StageFit:
    added: Array  # absorbed W/m²
    power_u: float  # W
    plate: Plate
    convection_u: float
    onset: float
    disagreement: float  # of the thermocouples with the model, as a share of their rise
    expected: Array  # each channel's signal over its noise, as the other channels foretell it
    measured: Array
    surprise: Array  # the difference of the two in standard deviations
    cost: float  # −2 log of the evidence for this model
    freedom: Freedom
    drift: Drift | None
    trail: Array  # J/m² that the spot left on its way, beyond what `added` gives

    @property
    def steady(self) -> bool:
        return not self.freedom.unsteady


class _Problem:
    """The stage, made linear about the present guess."""

    def __init__(self, data: StageData, earlier: Steps, weights: Array) -> None:
        self.data, self.earlier, self.weights = data, earlier, weights
        self.shape = weights.shape[1:]
        self._bases = grid.cosines(self.shape[0]), grid.cosines(self.shape[1])

    def temperatures(self, plate: Plate, added: Array, onset: float, drift: Drift | None) -> Array:
        """The model's rise, [bin, channel]."""
        under = self.earlier[-1][1] if self.earlier else 0
        later = drift.steps(under, added) if drift else [(onset, under + added)]
        steps = [*self.earlier, (onset, later[0][1]), *later[1:]]
        rises = np.array([rise.ravel() for rise in march(plate, steps, self.data.times)])
        return rises @ self.weights.reshape(len(self.weights), -1).T

    def _seen(self, curves: Array) -> Array:
        """[channel × shape, cell], from each mode's curve [bin, mode]."""
        down, across = self._bases
        modes = (self.data.projection @ curves).reshape(len(self.weights), -1, *self.shape)
        modes *= (down.T @ self.weights @ across)[:, None]
        return np.asarray(down @ modes @ across.T).reshape(-1, curves.shape[1])

    def response(self, plate: Plate, rise: float, start: float = 0, end: float = np.inf) -> Array:
        """What one W/m² in each cell adds to the data, in this part of the stage."""
        rates, elapsed = plate.mode_rates(self.shape, rise).ravel(), self.data.elapsed
        curves, now, built = np.zeros((len(elapsed), len(rates))), start, np.zeros(len(rates))
        for at in np.flatnonzero(elapsed > start):
            built = built * np.exp(-rates * (elapsed[at] - now))
            if now < (until := min(elapsed[at], end)):
                sun = plate.sun.mean(self.data.onset + now, self.data.onset + until)
                built += sun * relaxed(rates, until - now) * np.exp(-rates * (elapsed[at] - until))
            curves[at], now = built, elapsed[at]
        return self._seen(curves / plate.capacity)

    def moving(self, plate: Plate, rise: float, added: Array, drift: Drift) -> tuple[Array, Array]:
        """The response to a spot that drifts, and what each term of its way adds to the data."""
        moves = np.reshape(shifted(added, drift.size)[0], (2, -1)).T * max(drift.size)
        edges, total, slopes = drift.edges - self.data.onset, np.zeros(1), np.zeros(1)
        parts = zip(drift.movers(self.shape), drift.polynomials(drift.middles), strict=True)
        for at, ((down, across), shares) in enumerate(parts):
            still = self.response(plate, rise, edges[at], edges[at + 1]).reshape(-1, *self.shape)
            piece = (down.T @ still @ across).reshape(len(still), -1)
            total, slopes = total + piece, slopes + np.kron(shares, piece @ moves)
        return total, slopes

    def trails(self, plate: Plate, added: Array, seconds: float) -> tuple[Array, Array]:
        """Patches of heat [cell, patch] that a moving spot may have left, and what each shows."""
        elapsed, size = self.data.elapsed[:, None], plate.target.size
        curves = np.exp(-plate.mode_rates(self.shape).ravel() * elapsed) * (elapsed > 0)
        across, down = roots(size, self.shape, max(size) / 12)
        patches = np.kron(down, across) * _TRAIL_U * seconds * np.abs(added).max()
        return patches, self._seen(curves / plate.capacity) @ patches

    def disagreement(self, rise: Array, added: Array, plate: Plate) -> Array:
        """The covariance if each thermocouple's gain, losses and lag were all wrong by 100%."""
        elapsed = self.data.elapsed[:, None]
        lag = (elapsed > 0) * np.tensordot(self.weights, added) / plate.capacity * 10
        parts = [self.data.reduce(c) for c in (rise, rise * elapsed / elapsed[-1], lag)]
        blocks = sum(part[:, :, None] * part[:, None, :] for part in parts)
        return np.asarray(scipy.linalg.block_diag(*np.asarray(blocks)))


def _conducting(plate: Plate, factor: float) -> Plate:
    conductivity = tuple(factor * c for c in plate.metal.conductivity)
    return replace(plate, metal=replace(plate.metal, conductivity=conductivity))


def fit_stage(
    data: StageData,
    plate: Plate,
    convection_u: float,
    earlier: Steps,
    weights: Array,
    freedom: Freedom,
) -> StageFit:
    """`plate` and `convection_u` are what is known beforehand. `weights` are of `grid.sampling`."""
    problem = _Problem(data, earlier, weights)
    shape, size, first = problem.shape, plate.target.size, plate
    added, onset = np.zeros(shape), data.onset
    past = model = problem.temperatures(plate, added, onset, None)
    data.prepare(past)
    step = float(np.min(np.diff(data.times)))
    # The departures of convection, the logarithm of conductivity, and the onset from `first`.
    onset_known = freedom.slew_s or not data.has_baseline
    shifts_u = np.array([convection_u, _CONDUCTIVITY_U, step / (20 if onset_known else 1)])
    drift, rounds = None, _ROUNDS
    if freedom.drifting:  # its terms come after those three
        drift, rounds = (
            Drift(size, onset, data.times[-1], np.r_[freedom.way, 0 * TERMS_U[2:]]),
            _ROUNDS + 4,
        )
        shifts_u = np.r_[shifts_u, TERMS_U]
    shifts, slopes = 0 * shifts_u, np.zeros((data.projection[..., 0].size, len(shifts_u)))
    prior, most = Prior(size, shape), 0.0
    patches: Array = np.zeros((added.size, 0))
    shown: Array = slopes[:, :0]
    for turn in range(rounds):
        rise = model - past
        typical = max(float(np.abs(model[-1]) @ model[-1] / (np.abs(model[-1]).sum() + 1e-9)), 0)
        if drift:
            response, slopes[:, 3:] = problem.moving(plate, typical / 2, added, drift)
        else:
            response = problem.response(plate, typical / 2)
        if turn % 2:
            others = replace(plate, convection=plate.convection + 1), _conducting(plate, 1.02)
            curves = [problem.temperatures(other, added, onset, drift) - model for other in others]
            sooner = np.gradient(rise, data.times, axis=0)
            sooner[np.argmax(data.elapsed > 0)] = np.tensordot(weights, added) / plate.capacity
            curves = [curves[0], curves[1] / np.log(1.02), -sooner * (data.elapsed > 0)[:, None]]
            slopes[:, :3] = np.transpose([data.reduce(curve).ravel() for curve in curves])
        seen = data.reduce(data.values - model).ravel() + response @ added.ravel() + slopes @ shifts
        known = np.eye(len(seen)) + (slopes * shifts_u**2) @ slopes.T
        if turn and freedom.unsteady:
            bends = departures(data, plate, weights, added, freedom.waves, not freedom.slew_s)
            bent = np.array([data.reduce(each).ravel() for each in bends])
            known += bent.T @ bent
        if turn and freedom.slew_s:
            patches, shown = problem.trails(plate, added, freedom.slew_s)
            known += shown @ shown.T
        if turn:
            prior.learn(added, response, seen, known, problem.disagreement(rise, added, plate))
        else:
            prior.start(response, seen, known)
        inverse = np.linalg.inv(prior.covariance)
        gains = inverse @ (seen - response @ prior.mean)
        added = (prior.mean + prior.spread_to_cells(gains)).reshape(shape)
        # A model that does not suit the record must end as a bad fit, and not run away.
        most = most or _MOST_GROWTH * float(np.abs(added).max())
        added = np.clip(added, -most, most)
        shifts = shifts_u**2 * (slopes.T @ gains)
        shifts[:3] = np.clip(shifts[:3], [-first.convection - 5, -1, -3 * step], [500, 1, 3 * step])
        plate = replace(first, convection=first.convection + float(shifts[0]))
        plate, onset = _conducting(plate, float(np.exp(shifts[1]))), data.onset + float(shifts[2])
        shifts[3:] = np.clip(shifts[3:], -4 * shifts_u[3:], 4 * shifts_u[3:])
        drift = drift and replace(drift, terms=shifts[3:])
        model = problem.temperatures(plate, added, onset, drift) if turn + 1 < rounds else model

    explained = shifts_u[0] ** 4 * slopes[:, 0] @ inverse @ slopes[:, 0]
    measured, expected, surprise = _left_out_in_turn(seen, gains, inverse, data)
    return StageFit(
        added=added,
        power_u=prior.sum_u(inverse) * grid.cell_area(size, shape),
        plate=plate,
        convection_u=float(np.sqrt(max(shifts_u[0] ** 2 - explained, 1e-6))),
        onset=onset,
        disagreement=prior.disagreement,
        expected=expected,
        measured=measured,
        surprise=surprise,
        freedom=freedom,
        drift=drift,
        trail=(patches @ (shown.T @ gains)).reshape(shape),
        cost=float(gains @ (seen - response @ prior.mean) - np.linalg.slogdet(inverse)[1]),
    )


def _left_out_in_turn(
    seen: Array, gains: Array, inverse: Array, data: StageData
) -> tuple[Array, Array, Array]:
    channels, shapes, _ = data.projection.shape
    steady = data.reduce(np.outer(data.elapsed, np.ones(channels)))
    steady /= np.square(steady).sum(1, keepdims=True) + 1e-30  # gives each channel's mean K/s
    at = np.arange(channels)
    doubts = np.linalg.inv(inverse.reshape(channels, shapes, channels, shapes)[at, :, at])
    errors = np.einsum("cs,cst,ct->c", steady, doubts, gains.reshape(channels, shapes))
    measured = (steady * seen.reshape(channels, shapes)).sum(1)
    variances = np.einsum("cs,cst,ct->c", steady, doubts, steady)
    return measured, measured - errors, errors / np.sqrt(variances + 1e-30)

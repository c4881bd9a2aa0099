"""The power and the spot's place through a stage, from what a fitted map leaves unexplained."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..base.grid import Array
from .conduction import Plate, Steps, march
from .thermocouples import Channels, Onset
from .unsteadiness import answer, shifted

_MOST_BINS, _MOST_PIECES = 120, 40
_LOUDEST = 16  # channels, which show the course as well as all do
_ROUGHNESSES = (0.0003, 0.001, 0.003, 0.01, 0.03, 0.1)  # of the flux, from a piece to the next
_GAIN_U = 0.02  # of each thermocouple's rise against the model's


@dataclass(frozen=True, eq=False)
class Wander:
    edges: Array  # of the pieces in time
    factors: Array  # of the flux in each piece, over the model's
    factors_u: Array
    moves: Array  # [piece, x and y] in m
    times: Array  # these three are of the bins
    measured: Array  # [bin, channel] rises
    fitted: Array

    @property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def shares(self, until: float) -> Array:
        """Of each piece in the time from the start to `until`."""
        lengths = np.diff(np.minimum(self.edges, until))
        return np.asarray(lengths / lengths.sum())


def _binned(channels: Channels, start: float, end: float, most: int) -> tuple[Array, Array, Array]:
    """Times, values and weights of each bin."""
    rows = np.flatnonzero((channels.times >= start) & (channels.times <= end))
    bins = np.array_split(rows, min(most, len(rows))) if len(rows) else []
    times = np.array([channels.times[rows].mean() for rows in bins])
    values = np.array([channels.values[rows].mean(0) for rows in bins]).reshape(
        len(bins), len(channels.names)
    )
    weights = (
        np.sqrt([[len(rows)] for rows in bins]).reshape(-1, 1)
        / channels.noise
        * np.isfinite(values)
    )
    return times, np.nan_to_num(values), weights


def follow(
    channels: Channels,
    plate: Plate,
    convection_u: float,
    steps: Steps,
    flux: Array,
    weights: Array,
    span: tuple[Onset, float, float],
    settled: float,
) -> Wander:
    """`steps` end with this stage's, whose `flux` may change from the time `settled` on."""
    onset, start, end = span
    before = _binned(channels, start, onset.time - onset.blur, 6)
    after = _binned(channels, max(settled, onset.time + onset.blur) + 1e-9, end, _MOST_BINS)
    times, values, trust = (np.concatenate(pair) for pair in zip(before, after, strict=True))
    rises = np.array([rise.ravel() for rise in march(plate, steps, times)])
    model = rises @ weights.reshape(len(weights), -1).T
    edges = np.linspace(settled, end, min(_MOST_PIECES, max(len(after[0]) // 2, 1)) + 1)
    moves, width = shifted(flux, plate.target.size)
    fine = np.linspace(0, end - settled, 200)
    delays = np.maximum(times[:, None] - edges, 0)
    sun = plate.sun.at((edges[1:] + edges[:-1]) / 2)
    columns = []
    for field in (flux, width * moves[0], width * moves[1]):
        step = scipy.interpolate.make_interp_spline(fine, answer(plate, weights, field, fine), 1)
        columns.append(-np.diff(step(delays), axis=1) * sun[:, None])
    cooler = -np.cumsum(model * np.gradient(times)[:, None], 0) * plate.faces / plate.capacity
    # [bin, term, channel]
    design = np.concatenate([*columns, convection_u * cooler[:, None]], 1)
    loud = np.argsort(-np.ptp(model, axis=0) / channels.noise)[:_LOUDEST]
    rest = values - model
    both = np.concatenate([design, rest[:, None]], 1) * trust[:, None]
    for at in loud:  # each has an offset of its own, and a gain that is known only roughly
        own = np.c_[1e3 * trust[:, at], _GAIN_U * model[:, at] * trust[:, at]]
        vectors, sizes, _ = np.linalg.svd(own, full_matrices=False)
        both[..., at] -= vectors * (1 - (1 + sizes**2) ** -0.5) @ (vectors.T @ both[..., at])
    flat = both[..., loud].transpose(0, 2, 1).reshape(-1, both.shape[1])
    found, found_u = _smoothest(
        flat.T @ flat, int(np.count_nonzero(trust[:, loud])), len(edges) - 1
    )
    count = len(edges) - 1
    left = rest - np.tensordot(design, found, (1, 0))
    offsets = (left * trust**2).sum(0) / (np.square(trust).sum(0) + 1e-30)
    measured = np.where(trust > 0, values - offsets, np.nan)
    places = width * found[count : 3 * count].reshape(2, count).T
    fitted = values - left
    return Wander(edges, 1 + found[:count], found_u[:count], places, times, measured, fitted)


def _smoothest(products: Array, values: int, count: int) -> tuple[Array, Array]:
    """Flux and place are random walks, of the roughness that has the best evidence.

    `products` are those of the design's columns, with the data as the last. The noise's size is
    fitted too, so that misfit widens the result.
    """
    normal, pull, squares = products[:-1, :-1], products[:-1, -1], products[-1, -1]
    changes = np.diff(np.eye(count), axis=0)

    def solved(roughnesses: tuple[float, float], noise: float) -> tuple[float, float, Array, Array]:
        walks = [changes.T @ changes / r**2 + np.eye(count) / count for r in roughnesses]
        prior = scipy.linalg.block_diag(walks[0], walks[1], walks[1], 1)
        doubt = np.linalg.inv(normal / noise + prior)
        best = doubt @ pull / noise
        left = squares - 2 * best @ pull + best @ normal @ best
        logs = np.linalg.slogdet(doubt)[1] + np.linalg.slogdet(prior)[1]
        return (squares - best @ pull) / noise - logs, left, best, doubt

    noise = max(solved((_ROUGHNESSES[-1],) * 2, 1)[1] / max(values - count, 1), 1)
    flux = min(_ROUGHNESSES, key=lambda r: solved((r, 0.01), noise)[0])
    _, _, best, doubt = min((solved((flux, r), noise) for r in _ROUGHNESSES), key=lambda s: s[0])
    # The mean's own uncertainty is the map's, so this is that of the course about its mean.
    centred = np.eye(count) - 1 / count
    return best, np.sqrt(np.abs(np.diag(centred @ doubt[:count, :count] @ centred)))

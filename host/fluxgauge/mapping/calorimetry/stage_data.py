"""One stage of heating, reduced to a few numbers for each thermocouple."""

import numpy as np

from ...errors import InputError
from ..base.grid import Array
from ..base.slab import relaxed
from .thermocouples import FEWEST_SAMPLES, Channels, Onset

_BINS_BEFORE = 12
_BINS_AFTER = 60
_SHAPES = 6


class StageData:
    """The readings around an onset, in bins, and the curves in time that heating can give.

    `reduce` takes curves [bin, channel] to their parts along those shapes, in units of the noise.
    It is blind to each channel's offset, and to its drift where the baseline shows any.
    """

    def __init__(self, channels: Channels, onset: Onset, start: float, end: float) -> None:
        times = channels.times
        self.onset = onset.time
        before = np.flatnonzero((times >= start) & (times <= onset.time - onset.blur))
        after = np.flatnonzero((times > onset.time + onset.blur) & (times <= end))
        if len(after) < FEWEST_SAMPLES - 1:
            raise InputError(
                f"The stage that starts at {onset.time:g} s has only {len(after)} readings. "
                "Give a longer --window, or other times with --onset."
            )
        bins = np.array_split(after, min(_BINS_AFTER, len(after)))
        if len(before):
            bins = np.array_split(before, min(_BINS_BEFORE, len(before))) + bins
        self.has_baseline = len(before) > 2
        self.times = np.array([times[rows].mean() for rows in bins])
        self.elapsed = np.maximum(self.times - onset.time, 0)
        # A bin with a gap would be the mean at another time.
        self.values = np.array([_bin_mean(times[rows], channels.values[rows]) for rows in bins])
        counts = np.array([np.isfinite(channels.values[rows]).sum(0) for rows in bins])
        self._weights = np.where(np.isfinite(self.values), np.sqrt(counts), 0) / channels.noise
        self.values = np.nan_to_num(self.values)
        self.drifting = False
        self.misfit = np.ones(len(channels.names))  # scatter about those shapes, over the noise
        self.scatter = np.zeros(len(channels.names))  # the part of it that is not noise [K]
        self.projection: Array = np.zeros(0)  # [channel, shape, bin]

    def prepare(self, expected: Array) -> None:
        """Takes the temperatures that the earlier stages alone would have given."""
        residual = self.values - expected
        self.drifting = self._drifts(residual)
        blind = np.vander(self.times - self.onset, 1 + self.drifting, increasing=True)
        rates = np.r_[0, np.geomspace(0.1, 30, 12)] / self.elapsed[-1]
        curves = relaxed(rates, self.elapsed[:, None])
        curves = np.linalg.svd(curves / np.linalg.norm(curves, axis=0), full_matrices=False)[0]
        count = int(np.clip((self.elapsed > 0).sum() - 2, 2, _SHAPES))
        shapes = np.c_[curves[:, :count], self.elapsed > 0]
        self.projection = np.zeros((len(self.misfit), count + 1, len(self.times)))
        for channel, weights in enumerate(self._weights.T):
            fixed = _orthonormal(blind * weights[:, None])
            weighted = shapes * weights[:, None]
            free = _orthonormal(weighted - fixed @ (fixed.T @ weighted), weights.max())
            left = residual[:, channel] * weights
            left = left - fixed @ (fixed.T @ left) - free @ (free.T @ left)
            spare = np.count_nonzero(weights) - fixed.shape[1] - free.shape[1]
            if spare > 3:
                self.misfit[channel] = np.sqrt(max(left @ left / spare, 1))
                self.scatter[channel] = np.sqrt(self.misfit[channel] ** 2 - 1) / weights.max()
            self.projection[channel, : free.shape[1]] = free.T * weights / self.misfit[channel]

    def _drifts(self, residual: Array) -> bool:
        weights = np.square(self._weights * (self.elapsed == 0)[:, None])
        usable = np.count_nonzero(weights, axis=0) > 3
        if not usable.any():
            return False
        weights, residual = weights[:, usable], residual[:, usable]
        centred = self.times[:, None] - self.times @ weights / weights.sum(0)
        scores = (weights * centred * residual).sum(0) / np.sqrt((weights * centred**2).sum(0))
        count = len(scores)
        each = scores @ scores > count + 4 * np.sqrt(2 * count) + 8
        return bool(each or abs(scores.sum()) > 4 * np.sqrt(count))

    def reduce(self, curves: Array) -> Array:
        """[channel, shape]"""
        return np.asarray(np.einsum("csb,bc->cs", self.projection, curves))


def _bin_mean(times: Array, values: Array) -> Array:
    known = np.isfinite(values)
    count = np.maximum(known.sum(0), 1)
    centred = np.abs((times - times.mean()) @ known / count) <= 0.02 * np.ptp(times)
    return np.where(known.any(0) & centred, np.where(known, values, 0).sum(0) / count, np.nan)


def _orthonormal(columns: Array, scale: float | None = None) -> Array:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-7 * (scale or sizes[0])])

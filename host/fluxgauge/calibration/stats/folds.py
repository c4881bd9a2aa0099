"""Fits that leave groups of rows out, for held-out errors and for the covariance."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .solver import Floats, SingularError

Groups = NDArray[np.int64]

_NOTHING_LEFT = 1e-12  # of what the data say of a coefficient, once groups are left out


class Folds:
    """Least squares on any of the columns and any of the groups, from each group's sums alone."""

    def __init__(self, columns: pd.DataFrame, observed: Floats, groups: Groups) -> None:
        self._at = {name: at for at, name in enumerate(columns)}
        order = np.argsort(groups, kind="stable")
        self.labels, starts = np.unique(groups[order], return_index=True)
        table = np.column_stack([columns, observed])[order]
        self._scale = np.linalg.norm(table, axis=0).clip(1e-300)
        self._scale[-1] = 1
        self._sums = np.array([part.T @ part for part in np.split(table / self._scale, starts[1:])])

    def _part(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        at = [*(self._at[name] for name in names), -1]
        return self._sums[:, at][:, :, at], self._scale[at[:-1]]

    @staticmethod
    def _solve(sums: Floats) -> Floats:
        if np.linalg.eigvalsh(sums[..., :-1, :-1]).min() < _NOTHING_LEFT:
            raise SingularError
        return np.asarray(np.linalg.solve(sums[..., :-1, :-1], sums[..., :-1, -1:])[..., 0])

    def fit(self, names: Sequence[str], chosen: NDArray[np.bool_] | None = None) -> Floats:
        """The coefficients from the chosen groups, or from all."""
        sums, scale = self._part(names)
        return self._solve((sums if chosen is None else sums[chosen]).sum(axis=0)) / scale

    def refits(self, names: Sequence[str]) -> Floats:
        """A row of coefficients for each group, from all the others."""
        sums, scale = self._part(names)
        return self._solve(sums.sum(axis=0) - sums) / scale

    def squared_errors(self, names: Sequence[str]) -> Floats:
        """Each group's sum of squared errors, as predicted from all the others."""
        sums, scale = self._part(names)
        mix = np.column_stack([self.refits(names) * scale, -np.ones(len(sums))])
        return np.asarray(np.einsum("gi,gij,gj->g", mix, sums, mix))

    def covariance(self, names: Sequence[str]) -> Floats:
        """The jackknife's: the spread of the refits.

        Residuals stay alike for hours, so the textbook formula is several times too confident.
        """
        changes = self.refits(names) - self.fit(names)
        return np.asarray(changes.T @ changes * (len(changes) - 1) / len(changes))

    def position(self, groups: Groups) -> NDArray[np.intp]:
        """Where each of these groups, or the next one that was fitted, stands in `labels`."""
        return np.searchsorted(self.labels, groups).clip(max=len(self.labels) - 1)

    def alternately(self, columns: pd.DataFrame, groups: Groups, both_ways: bool = True) -> Floats:
        """Predictions for every second group from a fit to the others, and the reverse or NaN."""
        parity, predicted = np.arange(len(self.labels)) % 2, np.full(len(columns), np.nan)
        of_rows = self.position(groups) % 2
        for tested in (1, 0) if both_ways else (1,):
            fitted = columns.to_numpy() @ self.fit(list(columns.columns), parity != tested)
            predicted[of_rows == tested] = fitted[of_rows == tested]
        return predicted


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


@functools.cache
def coverage_factor(freedom: int) -> float:
    """Student's t for 95%. Importing scipy's would add a tenth to the time of a year's fit."""
    # With t = √freedom · tan(angle), the density is a power of the angle's cosine.
    angles = np.linspace(0, np.pi / 2, 20_001)
    shares = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1))
    return float(np.sqrt(freedom) * np.tan(np.interp(0.95 * shares[-1], shares, angles[1:])))

"""Grouped cross-validation and the grouped jackknife, for linear least squares.

Residuals stay alike for hours, so whole groups of rows, such as days, are left out together.

References:
    Efron and Tibshirani, An Introduction to the Bootstrap (1993), chapters 11 and 17.
"""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .solver import Floats, SingularError

Groups = NDArray[np.int64]  # a label for each row

_MIN_EIGENVALUE = 1e-12  # of the scaled normal equations. With less, a coefficient is not fixed.
_CONFIDENCE = 0.95
_INTEGRATION_POINTS = 20_001


class Folds:
    """Least squares on any of the columns and any of the groups.

    It keeps each group's normal equations alone, so a refit costs next to nothing. Each method
    raises SingularError if the groups that are fitted do not fix every coefficient.
    """

    def __init__(self, columns: pd.DataFrame, observed: Floats, groups: Groups) -> None:
        self._position_of = {name: at for at, name in enumerate(columns)}
        order = np.argsort(groups, kind="stable")
        self.labels, starts = np.unique(groups[order], return_index=True)
        table = np.column_stack([columns, observed])[order]
        self._scale = np.linalg.norm(table, axis=0).clip(1e-300)
        self._scale[-1] = 1
        self._sums = np.array([part.T @ part for part in np.split(table / self._scale, starts[1:])])

    def _cross_products(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """Returns each group's [X y]ᵀ[X y] for these columns, and the columns' scales."""
        at = [*(self._position_of[name] for name in names), -1]
        return self._sums[:, at][:, :, at], self._scale[at[:-1]]

    @staticmethod
    def _solve(sums: Floats) -> Floats:
        """Returns the scaled coefficients for one matrix of cross products, or for a stack."""
        if np.linalg.eigvalsh(sums[..., :-1, :-1]).min() < _MIN_EIGENVALUE:
            raise SingularError
        return np.asarray(np.linalg.solve(sums[..., :-1, :-1], sums[..., :-1, -1:])[..., 0])

    def fit(self, names: Sequence[str], chosen: NDArray[np.bool_] | None = None) -> Floats:
        """Returns the coefficients from the groups that are `chosen` in `labels`, or from all."""
        sums, scale = self._cross_products(names)
        return self._solve((sums if chosen is None else sums[chosen]).sum(axis=0)) / scale

    def refits(self, names: Sequence[str]) -> Floats:
        """Returns a row of coefficients for each group, fitted to all the other groups."""
        sums, scale = self._cross_products(names)
        return self._solve(sums.sum(axis=0) - sums) / scale

    def squared_errors(self, names: Sequence[str]) -> Floats:
        """Returns each group's sum of squared errors, as predicted from all the other groups."""
        sums, scale = self._cross_products(names)
        # With v = (coefficients, −1), the sum is vᵀ [X y]ᵀ[X y] v.
        vectors = np.column_stack([self.refits(names) * scale, -np.ones(len(sums))])
        return np.asarray(np.einsum("gi,gij,gj->g", vectors, sums, vectors))

    def covariance(self, names: Sequence[str]) -> Floats:
        """Returns the jackknife covariance of the coefficients, from the spread of the refits."""
        changes = self.refits(names) - self.fit(names)
        return np.asarray(changes.T @ changes * (len(changes) - 1) / len(changes))

    def position(self, groups: Groups) -> NDArray[np.intp]:
        """Returns where each group stands in `labels`, or the next one if it is absent."""
        return np.searchsorted(self.labels, groups).clip(max=len(self.labels) - 1)

    def predict_alternately(
        self, columns: pd.DataFrame, groups: Groups, both_ways: bool = True
    ) -> Floats:
        """Returns a two-fold cross-validation's prediction for each row of `columns`.

        The odd groups are predicted from a fit to the even ones. The even groups are predicted
        from the odd ones if `both_ways`, and are NaN otherwise.
        """
        parity, predicted = np.arange(len(self.labels)) % 2, np.full(len(columns), np.nan)
        parity_of_rows = self.position(groups) % 2
        for tested in (1, 0) if both_ways else (1,):
            fitted = columns.to_numpy() @ self.fit(list(columns.columns), parity != tested)
            predicted[parity_of_rows == tested] = fitted[parity_of_rows == tested]
        return predicted


def rms(values: Floats) -> float:
    """Returns the root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


@functools.cache
def coverage_factor(dof: int) -> float:
    """Returns Student's t for a two-sided 95% interval with so many degrees of freedom.

    Importing SciPy's would add a twentieth to the time of a year's fit.
    """
    # With t = √dof · tan(angle), the density is a power of the angle's cosine.
    angles = np.linspace(0, np.pi / 2, _INTEGRATION_POINTS)
    cumulative = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (dof - 1))
    angle = np.interp(_CONFIDENCE * cumulative[-1], cumulative, angles[1:])
    return float(np.sqrt(dof) * np.tan(angle))

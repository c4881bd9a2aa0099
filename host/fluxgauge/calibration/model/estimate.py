"""A regression's coefficients and their covariance, in the form that a calibration holds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..means import TERMS
from ..stats.folds import Folds, coverage_factor
from ..stats.solver import Floats, least_squares
from .regression import Regression, blocks

_LARGEST = 1e9  # that a node takes. Only a fit that is unfit anyway comes near it.


@dataclass(frozen=True)
class Estimate:
    """Of c0 to c3, or c0 to c6. A term that is not in use has a coefficient of exactly zero."""

    coefficients: Floats
    covariance: Floats
    coverage: float  # the factor from a standard error to the half-width of a 95% interval

    @classmethod
    def of(cls, fitted: Regression, terms: list[str], train: np.ndarray) -> "Estimate":
        columns, observed, groups = (
            fitted.columns[train],
            fitted.observed[train],
            fitted.groups[train],
        )
        if len(np.unique(groups)) <= 2:
            groups = blocks(columns)
        whole = np.array_equal(groups, fitted.groups)
        folds = fitted.folds if whole else Folds(columns[fitted.names], observed, groups)
        to_terms = np.equal.outer(terms, fitted.names).astype(float)
        return cls(
            to_terms @ least_squares(columns[fitted.names].to_numpy(), observed),
            to_terms @ folds.covariance(fitted.names) @ to_terms.T,
            coverage_factor(len(folds.labels) - 1),
        )

    def with_gain_variance(self, variance: float) -> "Estimate":
        """With c0's variance raised to at least this."""
        covariance = self.covariance.copy()
        covariance[0, 0] = max(covariance[0, 0], variance)
        return replace(self, covariance=covariance)

    @property
    def half_widths(self) -> Floats:
        return self.coverage * np.sqrt(np.diag(self.covariance))

    def fields(self) -> dict[str, Any]:
        edges = self.coefficients[:, None] + np.outer(self.half_widths, [-1, 1])
        covariance = self.covariance.clip(-_LARGEST, _LARGEST)
        square = len(self.coefficients) == len(TERMS)
        return {
            "coefficients": _rounded(self.coefficients),
            "covariance": [
                _rounded(row if square else row[: n + 1]) for n, row in enumerate(covariance)
            ],
            "intervals": [_rounded(pair) for pair in edges],
        }


def _rounded(values: Floats) -> list[float]:
    """To nine digits: more than single precision keeps, and short enough for a node's message."""
    return [float(f"{value:.9g}") for value in values]

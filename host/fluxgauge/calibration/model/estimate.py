"""The coefficients of the correction, with their jackknife covariance."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..means import ADDED_TERMS, EQ9_TERMS, Mask
from ..settings import FitSettings
from ..stats.folds import Folds, coverage_factor
from ..stats.solver import Floats, least_squares
from .regression import Regression
from .terms import two_hour_blocks

_MIN_JACKKNIFE_GROUPS = 3


@dataclass(frozen=True, eq=False)
class Estimate:
    """Of c0 to c3, or c0 to c6. A term that is not in use has a coefficient of exactly zero."""

    coefficients: Floats
    covariance: Floats
    coverage: float  # the factor from a standard error to the half-width of a 95% interval

    @property
    def half_widths(self) -> Floats:
        """Of each coefficient's 95% interval."""
        return self.coverage * np.sqrt(np.diag(self.covariance))

    def with_min_gain_variance(self, variance: float) -> Self:
        """Returns the estimate with c0's variance raised to at least this."""
        covariance = self.covariance.copy()
        covariance[0, 0] = max(covariance[0, 0], variance)
        return replace(self, covariance=covariance)


@dataclass(frozen=True)
class Estimates:
    plain: Estimate  # Eq. 9 alone, which every node can run
    extended: Estimate | None  # None if no added term is in use

    @property
    def applied(self) -> Estimate:
        return self.extended or self.plain


def _estimate(regression: Regression, terms: list[str], is_fitted: Mask) -> Estimate:
    """Returns the coefficients of `terms`, in that order, from the rows that are fitted."""
    columns, observed = (
        regression.columns[regression.names][is_fitted],
        regression.observed[is_fitted],
    )
    groups = regression.groups[is_fitted]
    if len(np.unique(groups)) < _MIN_JACKKNIFE_GROUPS:
        groups = two_hour_blocks(columns)
    is_unchanged = np.array_equal(groups, regression.groups)
    folds = regression.folds if is_unchanged else Folds(columns, observed, groups)
    selector = np.equal.outer(terms, regression.names).astype(float)  # [term, name in use]
    return Estimate(
        selector @ least_squares(columns.to_numpy(), observed),
        selector @ folds.covariance(regression.names) @ selector.T,
        coverage_factor(len(folds.labels) - 1),
    )


def estimate_coefficients(regression: Regression, settings: FitSettings) -> Estimates:
    """Returns the least-squares coefficients from all days, or by the paper from the even ones."""
    is_fitted = settings.is_screened | (regression.folds.position(regression.groups) % 2 == 0)
    terms = [*EQ9_TERMS, *ADDED_TERMS] if regression.is_extended else EQ9_TERMS
    applied, stability = _estimate(regression, terms, is_fitted), regression.terms.stability
    if stability.gain_steps or stability.reference_changes:  # a few days can agree by chance
        applied = applied.with_min_gain_variance((applied.coefficients[0] * stability.gain_u) ** 2)
    if not regression.is_extended:
        return Estimates(applied, None)
    # Eq. 9 alone makes up for an offset partly through c0, which a beam then shows.
    plain = _estimate(regression.as_plain_eq9(), EQ9_TERMS, is_fitted)
    bias = plain.coefficients[0] - applied.coefficients[0]
    return Estimates(plain.with_min_gain_variance(bias**2 + applied.covariance[0, 0]), applied)

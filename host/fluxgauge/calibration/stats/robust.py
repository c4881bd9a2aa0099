"""Estimates of scale and of a regression that outliers cannot pull.

References:
    Beaton and Tukey, Technometrics 16 (1974) 147-185, for the biweight.
    Holland and Welsch, Communications in Statistics 6 (1977) 813-827, for its tuning constant
    and for iteratively reweighted least squares.
"""

import math

import numpy as np

from .solver import Floats, least_squares

MIN_SCATTER_W_M2 = 0.2  # below any instrument's, so that exact data are not all outliers

_MAD_TO_SIGMA = 1.4826  # for a normal distribution
_BIWEIGHT_SIGMAS = 4.685  # gives 95% of the efficiency of least squares
_MIN_WEIGHT_ROOT = 1e-4  # keeps a system solvable in which a whole day is outlying
_BRIGHT_SHARE = 1 / 3  # of the top flux, above which a row counts as bright
_TOP_QUANTILE = 0.99  # of the flux. Higher values are taken as this one.
_MAX_ROWS = 10_000  # more would not make a median or a fit any better


def _thinned(values: Floats) -> Floats:
    """Returns about `_MAX_ROWS` evenly spaced rows. The step is odd, so it follows no cycle."""
    return values[:: math.ceil(len(values) / _MAX_ROWS) | 1]


def mad_sigma(values: Floats) -> float:
    """Returns the standard deviation about zero, from the median absolute deviation (MAD)."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(_thinned(values)))) if len(values) else 0.0


def scatter_by_flux(residuals: Floats, flux: Floats) -> Floats:
    """Returns each row's robust standard deviation [W/m²], as √(fixed² + (share · flux)²).

    The two parts come from the dim and the bright rows. One figure for all would be set by the
    quiet nights, and would make outliers of every noon.
    """
    level = np.clip(flux, 0, np.quantile(_thinned(flux), _TOP_QUANTILE))
    some_residuals, some_levels = _thinned(residuals), _thinned(level)
    is_bright = some_levels > _BRIGHT_SHARE * some_levels.max()
    if is_bright.all() or not is_bright.any():
        return np.full(len(flux), max(mad_sigma(some_residuals), MIN_SCATTER_W_M2))
    fixed = max(mad_sigma(some_residuals[~is_bright]), MIN_SCATTER_W_M2)
    added_variance = max(0.0, mad_sigma(some_residuals[is_bright]) ** 2 - fixed**2)
    share_squared = added_variance / np.median(some_levels[is_bright]) ** 2
    return np.asarray(np.sqrt(fixed**2 + share_squared * level**2))


def least_absolute_weights(residuals: Floats) -> Floats:
    """Returns the weights with which least squares minimises the absolute residuals."""
    floor = max(mad_sigma(residuals) / 4, 1e-9)  # or a row that fits exactly would get them all
    return np.asarray(1 / np.maximum(np.abs(residuals), floor))


def biweights(residuals: Floats, flux: Floats) -> Floats:
    """Returns Tukey's biweights, for a scatter that may grow with the flux."""
    scaled = residuals / (_BIWEIGHT_SIGMAS * scatter_by_flux(residuals, flux))
    return np.asarray(np.clip(1 - scaled**2, _MIN_WEIGHT_ROOT, 1) ** 2)


def biweight_regression(design: Floats, observed: Floats, flux: Floats, rounds: int = 4) -> Floats:
    """Returns the coefficients of Tukey's biweight regression. Columns may be dependent.

    The biweight has local minima, so its `rounds` follow as many of least absolute deviations.
    The scatter may grow with `flux`.
    """
    design, observed, flux = _thinned(design), _thinned(observed), _thinned(flux)
    coefficients = least_squares(design, observed, unique=False)
    for _ in range(rounds):
        weights = least_absolute_weights(observed - design @ coefficients)
        coefficients = least_squares(design, observed, weights, unique=False)
    for _ in range(rounds):
        weights = biweights(observed - design @ coefficients, flux)
        coefficients = least_squares(design, observed, weights, unique=False)
    return coefficients


def log_loss(residuals: Floats, floor: float) -> Floats:
    """Returns each residual's Cauchy loss, log √(residual² + floor²).

    In a sum of these every row counts, and none counts much. `floor` is the noise of a good fit.
    """
    return np.asarray(np.log(residuals * residuals + floor**2) / 2)

"""A fit that outliers cannot pull, used to find them."""

import numpy as np

from .solver import Floats, least_squares

_MAD_TO_SIGMA = 1.4826
_BIWEIGHT_LIMIT = 4.685
SMALLEST_SCATTER = 0.2  # W/m²: below any instrument's, so that exact data are not all outliers
_MOST_ROWS = 10_000


def _thinned(values: Floats) -> Floats:
    return values[:: -(-len(values) // _MOST_ROWS) | 1]


def spread(values: Floats) -> float:
    """A standard deviation about zero that the largest values do not affect."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(_thinned(values)))) if len(values) else 0.0


def scatter(residuals: Floats, flux: Floats) -> Floats:
    """The usual size of the residual at each flux.

    It is taken from the dim and the bright rows apart. One figure for all would be set by the
    quiet nights, and would make outliers of every noon.
    """
    level = np.clip(flux, 0, np.quantile(_thinned(flux), 0.99))
    some, their_level = _thinned(residuals), _thinned(level)
    bright = their_level > their_level.max() / 3
    if bright.all() or not bright.any():
        return np.full(len(flux), max(spread(some), SMALLEST_SCATTER))
    dim = max(spread(some[~bright]), SMALLEST_SCATTER)
    growth = max(0.0, spread(some[bright]) ** 2 - dim**2) / np.median(their_level[bright]) ** 2
    return np.asarray(np.sqrt(dim**2 + growth * level**2))


def weights(residuals: Floats, flux: Floats, settled: bool) -> Floats:
    """Those of least absolute deviations, or once the fit has `settled`, Tukey's biweight."""
    if not settled:
        return np.asarray(1 / np.maximum(np.abs(residuals), max(spread(residuals) / 4, 1e-9)))
    scaled = residuals / (_BIWEIGHT_LIMIT * scatter(residuals, flux))
    return np.asarray(np.clip(1 - scaled**2, 1e-4, 1) ** 2)


def biweight(design: Floats, observed: Floats, flux: Floats, rounds: int = 8) -> Floats:
    """Tukey's biweight estimate. The scatter may grow with `flux`, and columns may be dependent."""
    design, observed, flux = _thinned(design), _thinned(observed), _thinned(flux)
    coefficients = least_squares(design, observed, unique=False)
    for number in range(2 * rounds):
        given = weights(observed - design @ coefficients, flux, settled=number >= rounds)
        coefficients = least_squares(design, observed, given, unique=False)
    return coefficients

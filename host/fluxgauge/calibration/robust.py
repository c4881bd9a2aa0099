"""A fit that outliers cannot pull, used to find them."""

import numpy as np

from .solver import Floats, least_squares

_MAD_TO_SIGMA = 1.4826
_BIWEIGHT_LIMIT = 4.685
_SMALLEST_SCATTER = 0.2  # W/m²: below any instrument's, so that exact data are not all outliers
_MOST_ROWS = 10_000


def spread(values: Floats) -> float:
    """A standard deviation about zero that the largest values do not affect."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(values))) if len(values) else 0.0


def scatter(residuals: Floats, flux: Floats) -> Floats:
    """The usual size of the residual at each flux.

    It is taken from the dim and the bright rows apart. One figure for all would be set by the
    quiet nights, and would make outliers of every noon.
    """
    level = np.clip(flux, 0, np.quantile(flux, 0.99))
    bright = level > level.max() / 3
    if bright.all() or not bright.any():
        return np.full(len(flux), max(spread(residuals), _SMALLEST_SCATTER))
    dim = max(spread(residuals[~bright]), _SMALLEST_SCATTER)
    growth = max(0.0, spread(residuals[bright]) ** 2 - dim**2) / np.median(level[bright]) ** 2
    return np.asarray(np.sqrt(dim**2 + growth * level**2))


def stride(rows: int) -> int:
    """Of so many rows, `biweight` takes one in this number."""
    return -(-rows // _MOST_ROWS)


def biweight(design: Floats, observed: Floats, rounds: int = 12) -> Floats:
    """Tukey's biweight estimate, started from least absolute deviations.

    The first column is the gauge's own flux. Rows where that is wildly off, as under a
    concentrated beam, have the leverage to capture any start, so they are left out of it.
    """
    every = stride(len(observed))
    design, observed = design[::every], observed[::every]
    gap = observed - design[:, 0]
    gap = np.abs(gap - np.median(gap))
    near = gap <= max(6 * spread(gap), 500.0)
    design, observed = design[near], observed[near]

    coefficients = least_squares(design, observed)
    for _ in range(rounds):
        size = np.maximum(np.abs(observed - design @ coefficients), _SMALLEST_SCATTER)
        coefficients = least_squares(design, observed, 1 / size)
    for _ in range(rounds):
        residuals = observed - design @ coefficients
        scaled = residuals / (_BIWEIGHT_LIMIT * scatter(residuals, observed))
        coefficients = least_squares(design, observed, np.clip(1 - scaled**2, 1e-4, 1) ** 2)
    return coefficients

"""The Type A parts of `flux_u`: how single rows scatter, when their own day is held out."""

import math
from dataclasses import dataclass

import numpy as np

from ..means import DAYLIGHT_W_M2
from ..screening.limits import ScreeningLimits
from ..stats import robust
from ..stats.folds import rms
from ..stats.solver import Floats, SingularError
from .regression import Regression
from .validation import EvaluationSet

_COVERED_SHARE = 0.97  # of the daylight rows, within twice the standard deviation
_WINSORISED_QUANTILE = 0.98  # a few wild rows would widen all the others, and still not be covered
_MIN_FIXED_W_M2 = 0.5
_MAX_RELATIVE = 0.5
_COPPER_CAPACITY_J_M2_K = 1e4  # of a face 3 mm thick, where no transient showed the gauge's own
_MIN_TRANSIENT_ROWS = 20
_MAX_TRANSIENT_SHARE = 0.25  # with more, transients are the usual state, and count as scatter


@dataclass(frozen=True)
class Scatter:
    """Standard deviations of a single row."""

    fixed_w_m2: float
    relative: float  # a fraction of the flux
    transient_rate: float  # K/s, beyond which the water's change is a transient
    transient_j_m2_k: float  # the error in W/m² for each K/s of one


def fixed_and_relative(residuals: Floats, flux: Floats) -> tuple[float, float]:
    """Returns `fixed` [W/m²] and `relative`, for a deviation of √(fixed² + (relative · flux)²).

    The line through the variances of the dimmest half and the brightest quarter gives them. They
    are then widened until twice that deviation holds 97% of the daylight rows.
    """
    order = np.argsort(flux)
    dim, bright = order[: len(order) // 2], order[-len(order) // 4 :]

    def variance(rows: np.ndarray) -> float:
        sizes = np.abs(residuals[rows])
        return rms(np.minimum(sizes, np.quantile(sizes, _WINSORISED_QUANTILE))) ** 2

    dim_square, bright_square = np.mean(flux[dim] ** 2), np.mean(flux[bright] ** 2)
    added_variance = max(variance(bright) - variance(dim), 0)
    slope = added_variance / (bright_square - dim_square) if bright_square > dim_square else 0.0
    fixed = math.sqrt(max(variance(dim) - slope * dim_square, _MIN_FIXED_W_M2**2))
    relative = min(math.sqrt(slope), _MAX_RELATIVE)
    sigmas = (np.abs(residuals) / np.hypot(fixed, relative * flux))[flux > DAYLIGHT_W_M2]
    widening = max(1.0, np.quantile(sigmas, _COVERED_SHARE) / 2) if len(sigmas) else 1.0
    return widening * fixed, widening * relative


def _heat_capacity(regression: Regression, is_corrected: bool) -> float:
    """Returns how wrong the flux may be for each K/s of an unusual transient [J/m²/K].

    `is_corrected` says whether the model has a term for the water's rate.
    """
    names = list(dict.fromkeys([*regression.names, "water_rate"]))
    at, folds = names.index("water_rate"), regression.folds
    try:
        capacity, u = folds.fit(names)[at], math.sqrt(folds.covariance(names)[at, at])
    except SingularError:
        return _COPPER_CAPACITY_J_M2_K
    if is_corrected:
        return math.hypot(capacity, u)
    # Slow changes hardly show it, so the estimate can only raise the usual figure.
    return max(_COPPER_CAPACITY_J_M2_K, abs(capacity) - 2 * u)


def measure_scatter(
    model: Regression, full: Regression, rows: EvaluationSet, rate: Floats, limits: ScreeningLimits
) -> Scatter:
    """Returns the scatter that a model leaves in rows at the logger's rate.

    Args:
        model: `full`, or its plain Eq. 9.
        full: The regression with all the terms that were chosen. It alone can measure the heat that
            the gauge stores, which a transient shows in either model.
        rows: Single rows.
        rate: Of the water's temperature in those rows [K/s].
        limits: They give the slowest transient.
    """
    # The ground's heat is a known part of each residual. It comes with the daylight and does not
    # grow with a beam, so it is taken out here, and joins the fixed part at the end.
    errors, flux = -rows.held_out_residuals(model), rows.reference
    residuals = errors - rows.ground_heat
    is_corrected, max_rate = "water_rate" in model.names, model.terms.max_water_rate
    if not is_corrected:
        # Second differences show the rate's noise alone, which must not pass for a transient.
        above_noise = 2 * robust.mad_sigma(np.diff(rate, 2))
        max_rate = max(limits.water_transient_k_per_minute / 60, above_noise)
    is_transient = np.abs(rate) > max_rate
    is_usual = ~is_transient | (is_transient.mean() >= _MAX_TRANSIENT_SHARE)
    fixed, relative = fixed_and_relative(residuals[is_usual], flux[is_usual])
    capacity = _heat_capacity(full, is_corrected)
    if is_transient.sum() >= _MIN_TRANSIENT_ROWS:
        expected = rms(np.hypot(fixed, relative * flux[is_transient]))
        excess = math.sqrt(max(rms(residuals[is_transient]) ** 2 - expected**2, 0))
        capacity = max(capacity, excess / rms(rate[is_transient]))
    ground_w_m2 = rows.ground_heat[flux > DAYLIGHT_W_M2]
    if ground_w_m2.any():  # it is a bias, so twice the sum must hold it with the scatter on top
        fixed += np.quantile(ground_w_m2, _COVERED_SHARE) / 2
    return Scatter(fixed, relative, max_rate, capacity)

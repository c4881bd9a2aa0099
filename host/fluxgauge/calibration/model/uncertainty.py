"""The parts of `flux_u`, beside the coefficients' covariance."""

import math
from contextlib import suppress

import numpy as np

from .. import water_rate
from ..means import DAYLIGHT
from ..result import Rmse
from ..stats import robust
from ..stats.folds import rms
from ..stats.solver import Floats, SingularError
from . import geometry
from .effects import Findings
from .regression import Regression
from .validation import Judged, ages

# Far above the fitted range, as fractions: a thermopile's departure from a straight line, and how
# much of the gain in sunlight may be a loss at grazing incidence that nobody looked for.
NONLINEARITY = 0.01
UNCHECKED_GRAZING = 0.012
DAYS_OF_USE = 30
# The heat that a gauge's face stores [J/m²/K], where no transient showed it: 3 mm of copper.
_USUAL_CAPACITY = 1e4
_FEWEST_TRANSIENT_ROWS = 20


class Budget:
    """Gives the fields of a calibration that make up its `flux_u`."""

    def __init__(self, full: Regression, found: Findings, rmse: Rmse, reference_u: float) -> None:
        self._full = full
        self._sample = Judged(full, full.layout.prepared.sample)
        self._gain_u = math.hypot(reference_u, *_gain_doubts(full, found, rmse))

    def scatter(self, fitted: Regression) -> dict[str, float]:
        """For one model, from single rows that are each predicted without their own day."""
        residuals, flux = self._sample.residuals(fitted), self._sample.reference
        rate, corrected = self._sample.table["water_rate"].to_numpy(), "water_rate" in fitted.names
        limit = fitted.layout.prepared.fastest_water
        if not corrected:
            limit = max(water_rate.TRANSIENT, 2 * robust.spread(np.diff(rate, 2)))  # above noise
        transient = np.abs(rate) > limit
        calm = ~transient if transient.mean() < 0.25 else np.ones(len(rate), bool)
        fixed, relative = _fixed_and_relative(residuals[calm], flux[calm])
        capacity = _capacity(self._full, corrected)
        if transient.sum() >= _FEWEST_TRANSIENT_ROWS:
            usual = rms(np.hypot(fixed, relative * flux[transient]))
            beyond = math.sqrt(max(rms(residuals[transient]) ** 2 - usual**2, 0))
            capacity = max(capacity, beyond / rms(rate[transient]))
        relative = min(1.0, math.hypot(relative, self._gain_u))
        return _rounded(
            u_fixed=fixed, u_relative=relative, transient_rate=limit, u_transient=capacity
        )

    def shared(self) -> dict[str, float]:
        """For both models."""
        grazing = 0 if self._full.layout.sun else UNCHECKED_GRAZING
        return _rounded(
            u_extrapolated=min(1, math.hypot(NONLINEARITY, grazing, _unused_offsets(self._full))),
            u_one_water=rms(self._sample.table["water_rise"].to_numpy()) / 2,
        )


def _rounded(**fields: float) -> dict[str, float]:
    return {name: float(f"{value:.5g}") for name, value in fields.items()}


def _gain_doubts(full: Regression, found: Findings, rmse: Rmse) -> list[float]:
    """What may be wrong with the gain beyond its scatter, as standard uncertainties of the flux."""
    prepared = full.layout.prepared
    doubts = [_unseen_geometry(full), found.hourly_swing / 2]
    # Each of these is half of the error that is feared, so that twice flux_u holds it.
    doubts += [abs(trend.size) * DAYS_OF_USE / 2 for trend in found.of_kind("trend")]
    if found.days_since_step < 2:
        doubts.append(abs(found.of_kind("step")[-1].size) / 2)
    if prepared.second_gain and prepared.second_gain.doubtful:
        doubts.append(prepared.second_gain.share / 2)
    doubts.append(found.rival_gain / 2)
    if rmse.forward and ages(rmse):
        lit = full.observed[full.observed > DAYLIGHT]
        doubts.append(math.sqrt(rmse.forward**2 - rmse.test**2) / rms(lit))
    return doubts


def _fixed_and_relative(residuals: Floats, flux: Floats) -> tuple[float, float]:
    """Such that twice the standard deviation holds at least 97% of the daylight rows."""
    order = np.argsort(flux)
    dim, bright = order[: len(order) // 2], order[-len(order) // 4 :]
    # A few wild rows would widen all the others, and still not be covered.
    dim_size, bright_size = (
        rms(np.minimum(size := np.abs(residuals[rows]), np.quantile(size, 0.98)))
        for rows in (dim, bright)
    )
    rise = np.mean(flux[bright] ** 2) - np.mean(flux[dim] ** 2)
    growth = max(bright_size**2 - dim_size**2, 0) / rise if rise > 0 else 0.0
    fixed = math.sqrt(max(dim_size**2 - growth * np.mean(flux[dim] ** 2), 0.25))
    relative = min(math.sqrt(growth), 0.5)
    scaled = (np.abs(residuals) / np.hypot(fixed, relative * flux))[flux > DAYLIGHT]
    factor = max(1.0, np.quantile(scaled, 0.97) / 2) if len(scaled) else 1.0
    return factor * fixed, factor * relative


def _capacity(fit: Regression, corrected: bool) -> float:
    """How wrong the flux may be for each K/s of an unusual transient [J/m²/K]."""
    names = list(dict.fromkeys([*fit.names, "water_rate"]))
    at = names.index("water_rate")
    try:
        size, variance = fit.folds.fit(names)[at], fit.folds.covariance(names)[at, at]
    except SingularError:
        return _USUAL_CAPACITY
    if corrected:
        return math.hypot(size, math.sqrt(variance))
    # Slow changes hardly show it, so the estimate can only raise the usual figure.
    return max(_USUAL_CAPACITY, abs(size) - 2 * math.sqrt(variance))


def _unused_offsets(fit: Regression) -> float:
    """The share by which the gain would differ with offsets that did not earn their place."""
    offsets = ["constant", *(["wind"] if "wind_term" in fit.names else [])]
    with suppress(SingularError):
        names = list(dict.fromkeys([*fit.names, *offsets]))
        return float(abs(fit.folds.fit(names)[0] / fit.folds.fit(fit.names)[0] - 1))
    return 0.0


def _unseen_geometry(fit: Regression) -> float:
    """The share of the gain that tilt and grazing loss may still hide.

    On clear days a tilt to the north, a grazing loss and the gain can stand in for one another.
    So the fit with all of them is weighed against what mountings and coatings are usually like.
    """
    blind = geometry.unchecked(fit.observed)
    if not fit.layout.sun:
        return blind
    names = [*(name for name in fit.names if name not in geometry.TERMS), *geometry.TERMS]
    try:
        full, covariance = fit.folds.fit(names), fit.folds.covariance(names)
    except SingularError:
        return blind
    weight = np.linalg.solve(covariance[-3:, -3:] + np.diag(geometry.USUAL**2), covariance[-3:, 0])
    gain, variance = full[0] - weight @ full[-3:], covariance[0, 0] - weight @ covariance[-3:, 0]
    used = fit.folds.fit(fit.names)[0]
    # They are told apart by the split into direct and diffuse light, which is only a correlation.
    # Its errors make a tilt look smaller than it is, and the jackknife cannot see them.
    hidden = math.hypot(2.5 * (gain - used), math.sqrt(max(variance, 0))) / abs(used)
    hidden = max(hidden, blind / 2)
    if len(fit.folds.labels) < 6:
        hidden = max(hidden, blind)
    found = any(name in fit.names for name in geometry.TERMS)
    return hidden if found else min(hidden, math.hypot(blind, UNCHECKED_GRAZING / 2))

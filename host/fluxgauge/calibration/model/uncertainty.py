"""The uncertainty budget: the parts of `flux_u`, beside the coefficients' covariance.

Each Type B line is a relative standard uncertainty of the flux. An error that is only bounded
enters as half of its bound, so that the expanded uncertainty (k = 2) covers it. Lines add in
quadrature.

References:
    JCGM 100:2008, Guide to the expression of uncertainty in measurement, 4.2, 4.3 and 5.1.2.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..means import DAYLIGHT_W_M2
from ..preparation.campaign import Campaign
from ..preparation.ground import WARM_GROUND
from ..result import Rmse
from ..settings import FitSettings
from ..stats.folds import rms
from ..stats.solver import SingularError, least_squares
from . import geometry
from .effects import Effects
from .regression import Regression
from .scatter import Scatter, measure_scatter
from .validation import EvaluationSet, is_ageing

DAYS_OF_USE = 30  # for which a trend is allowed for

# Assumptions for flux far above the fitted range: a thermopile's departure from a straight line,
# and how much of the gain in sunlight may be a loss at grazing incidence that nobody looked for.
_NONLINEARITY_U = 0.01
_UNCHECKED_GRAZING_U = 0.012
_HOSE_WARMING_K = 2.0  # in ten metres of black hose in the sun

# The split into direct and diffuse light is only a correlation. Its errors make a tilt look this
# many times smaller than it is, and the jackknife cannot see them. Empirical.
_TILT_ATTENUATION = 2.5
_MIN_GROUPS_FOR_GEOMETRY = 6


@dataclass(frozen=True)
class Budget:
    gain: dict[str, float]  # Type B lines that hold at any flux
    extrapolated: dict[str, float]  # those that hold for the flux above the fitted range
    plain: Scatter  # of Eq. 9 alone
    applied: Scatter  # of the model that is applied
    one_water_k: float  # how far one water temperature is from the mean of two


def _gain_with_prior_geometry(regression: Regression) -> tuple[float, float]:
    """Returns c0 and its variance with every term of the geometry, each under a Gaussian prior.

    Raises:
        SingularError: The data do not fix those terms.
    """
    names = [*(name for name in regression.names if name not in geometry.TERMS), *geometry.TERMS]
    sizes, covariance = regression.folds.fit(names), regression.folds.covariance(names)
    prior = np.diag(np.square([geometry.TILT_SD, geometry.TILT_SD, geometry.GRAZING_SD]))
    own = slice(-len(geometry.TERMS), None)
    # The update of a Kalman filter, with the prior as an observation that those terms are zero.
    weights = np.linalg.solve(covariance[own, own] + prior, covariance[own, 0])
    return sizes[0] - weights @ sizes[own], max(covariance[0, 0] - weights @ covariance[own, 0], 0)


def geometry_u(regression: Regression) -> float:
    """Returns the share of the gain that a tilt and a grazing loss may still hide.

    On clear days a tilt towards the noon sun, a grazing loss and the gain can stand in for one
    another. So c0 is compared with that of a fit which has them all.
    """
    unchecked = geometry.unchecked_tilt_u(regression.observed)
    if not regression.terms.sun:
        return unchecked
    try:
        gain, variance = _gain_with_prior_geometry(regression)
    except SingularError:
        return unchecked
    used = regression.folds.fit(regression.names)[0]
    hidden = math.hypot(_TILT_ATTENUATION * (gain - used), math.sqrt(variance)) / abs(used)
    has_few_days = len(regression.folds.labels) < _MIN_GROUPS_FOR_GEOMETRY
    hidden = max(hidden, unchecked if has_few_days else unchecked / 2)
    if any(name in regression.names for name in geometry.TERMS):
        return hidden
    # If nothing was found, looking cannot have left much more doubt than not looking.
    return min(hidden, math.hypot(unchecked, _UNCHECKED_GRAZING_U / 2))


def _gain_lines(
    campaign: Campaign, regression: Regression, effects: Effects, rmse: Rmse
) -> dict[str, float]:
    """Returns what may be wrong with the gain, beyond its scatter and the reference's constant."""
    lines = {
        "geometry": geometry_u(regression),
        "hour_of_day": effects.hourly_variation / 2,
        "rejected_gain": effects.rejected_gain / 2,
    }
    for trend in effects.of_kind("trend"):
        lines["trend"] = abs(trend.size) * DAYS_OF_USE / 2 * trend.is_of_the_gauge
    if effects.step_is_unconfirmed:
        lines["unconfirmed_step"] = abs(effects.of_kind("step")[-1].size) / 2
    if (two_gains := campaign.screening.two_gains) and two_gains.mostly_higher:
        lines["two_gains"] = two_gains.share / 2
    if rmse.forward and is_ageing(rmse):
        daylight = regression.observed[regression.observed > DAYLIGHT_W_M2]
        lines["forecast"] = math.sqrt(rmse.forward**2 - rmse.test**2) / rms(daylight)
    return lines


def _unused_offsets_u(regression: Regression) -> float:
    """Returns the share by which c0 would differ if the thermocouples' offsets were fitted too.

    An offset that is not fitted is partly taken up by c0. In sunlight the two errors cancel, and
    under a beam they do not.
    """
    with suppress(SingularError):
        names = list(dict.fromkeys([*regression.names, *regression.terms.offsets]))
        return float(
            abs(regression.folds.fit(names)[0] / regression.folds.fit(regression.names)[0] - 1)
        )
    return 0.0


def warm_ground_u(campaign: Campaign, regression: Regression) -> float:
    """Returns the share by which c0 moves, if the ground's heat is off by its uncertainty."""
    if not campaign.ground_heat.u_w_m2:
        return 0.0
    error_w_m2 = campaign.ground_heat.u_w_m2 * campaign.fitted[WARM_GROUND].to_numpy()
    shifts = least_squares(regression.columns[regression.names].to_numpy(), error_w_m2)
    return float(abs(shifts[0] / regression.coefficients["gauge_flux"]))


def one_water_sensor_u(campaign: Campaign, regression: Regression) -> float:
    """Returns the share of the gain that may be the sun's heat on a hose, past the one sensor."""
    if campaign.has_two_water_sensors:
        return 0.0
    c, usual = regression.coefficients, campaign.fitted[["wind", "t_water"]].mean()
    convection = c["water_above_air"] + c.get("wind_term", 0.0) * usual["wind"]
    loss_w_m2_k = abs(convection + 4 * c["sky_term"] * usual["t_water"] ** 3)
    return float(loss_w_m2_k * _HOSE_WARMING_K / geometry.noon_flux(regression.observed) / 2)


def _extrapolated_lines(campaign: Campaign, regression: Regression) -> dict[str, float]:
    """Returns the budget's entries for flux above the fitted range, by name.

    Each is an error that c0 has taken up, and that cancels in sunlight but not under a beam.
    """
    return {
        "nonlinearity": _NONLINEARITY_U,
        "grazing_loss": 0 if regression.terms.sun else _UNCHECKED_GRAZING_U,
        "unused_offsets": _unused_offsets_u(regression),
        "warm_ground": warm_ground_u(campaign, regression),
        "one_water_sensor": one_water_sensor_u(campaign, regression),
    }


def uncertainty_budget(
    campaign: Campaign, regression: Regression, effects: Effects, rmse: Rmse, settings: FitSettings
) -> Budget:
    """Returns the named lines that are not zero, and the scatter of each model."""
    rows = EvaluationSet.of(regression, campaign.logged)
    rate = campaign.logged["water_rate"].to_numpy()

    def scatter_of(model: Regression) -> Scatter:
        return measure_scatter(model, regression, rows, rate, settings.limits)

    applied = scatter_of(regression)
    plain = scatter_of(regression.as_plain_eq9()) if regression.is_extended else applied
    gain = {"reference": settings.reference_u} | _gain_lines(campaign, regression, effects, rmse)
    extrapolated = _extrapolated_lines(campaign, regression)
    return Budget(
        gain={name: u for name, u in gain.items() if u},
        extrapolated={name: u for name, u in extrapolated.items() if u},
        plain=plain,
        applied=applied,
        one_water_k=rms(campaign.logged["water_rise"].to_numpy()) / 2,
    )

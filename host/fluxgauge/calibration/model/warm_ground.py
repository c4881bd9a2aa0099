"""A stage for a gauge that sees the ground: how much heat that adds at a clear noon.

For a gauge that faces the sun, that heat rises and falls with the light, and the data hardly tell
the two apart. So the estimate is Bayesian: what the data say is weighed against what ground usually
does. `preparation.ground` has the physics.
"""

import math
from dataclasses import replace

import pandas as pd

from fluxgauge_protocol.equations import SIGMA

from ..means import design_matrix
from ..preparation.campaign import Campaign
from ..preparation.ground import WARM_GROUND, GroundHeat, sky_view
from ..settings import FitSettings
from ..stats.folds import Folds
from ..stats.solver import SingularError
from .terms import two_hour_blocks

# What the ground radiates beyond the air's level at a clear noon, if it is 10 ± 5 K warmer.
_PRIOR_W_M2, _PRIOR_SD_W_M2 = 60.0, 30.0
_MIN_DATA_SD_W_M2 = 20.0  # the estimate of the sunshine on the ground is crude. Empirical.
_USUAL_EMISSIVITY = 0.95  # c3 over the Stefan-Boltzmann constant, for a gauge that sees only sky
_MIN_JACKKNIFE_DAYS = 3


def _inverse_regression(campaign: Campaign) -> tuple[float, float, float]:
    """Returns c3 over σ, and the ground's heat at a clear noon with its uncertainty [W/m²].

    The signal is what is predicted here. The other way round, the term of the ground would serve
    as a second, quiet pyranometer, and get the wrong sign.

    Raises:
        SingularError: The data do not fix every term.
    """
    means, days = campaign.fitted, campaign.minutes.days
    names = ["reference", "constant", *campaign.minutes.steady_loss_terms]
    columns = pd.DataFrame(design_matrix(means, names), columns=names)
    groups = days.of(means.index) if len(days) >= _MIN_JACKKNIFE_DAYS else two_hour_blocks(means)
    folds = Folds(columns, means["gauge_flux"].to_numpy(), groups)
    signal_by_term = dict(zip(names, folds.fit(names), strict=True))
    gain, at = signal_by_term["reference"], names.index(WARM_GROUND)
    u_w_m2 = math.sqrt(folds.covariance(names)[at, at]) / abs(gain)
    return -signal_by_term["sky_term"] / gain / SIGMA, signal_by_term[WARM_GROUND] / gain, u_w_m2


def estimate_ground_heat(campaign: Campaign, settings: FitSettings) -> Campaign:
    """Returns the campaign with its `ground_heat`.

    There is none if the pyrgeometer is in the gauge's plane, and so measures the ground too. c3
    shows that: it is then near σ, and not smaller by the sky's view factor.
    """
    if not (campaign.minutes.ground and settings.is_screened):
        return campaign
    view = sky_view(settings.tilt)
    prior, prior_sd = (1 - view) * _PRIOR_W_M2, (1 - view) * _PRIOR_SD_W_M2
    try:
        c3_over_sigma, measured, measured_u = _inverse_regression(campaign)
    except SingularError:
        return replace(campaign, ground_heat=GroundHeat(prior, prior_sd))
    if c3_over_sigma > _USUAL_EMISSIVITY * (1 + view) / 2 and not campaign.minutes.sky_estimated:
        return campaign
    measured_sd = math.hypot(measured_u, (1 - view) * _MIN_DATA_SD_W_M2)
    weight = prior_sd**2 / (prior_sd**2 + measured_sd**2)  # of the measurement
    posterior = max(0.0, prior + weight * (measured - prior))
    return replace(campaign, ground_heat=GroundHeat(posterior, prior_sd * math.sqrt(1 - weight)))

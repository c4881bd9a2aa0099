"""The stages that build the regression: outliers, changes in time, odd days, and its terms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..daily import DailyResponse, fit_daily_response
from ..preparation.campaign import Campaign
from ..screening.residuals import flag_outliers
from ..settings import FitSettings
from . import geometry
from .geometry import Sun
from .regression import Regression
from .stability import Stability, find_stability
from .terms import Terms


def fit_days(campaign: Campaign, settings: FitSettings) -> DailyResponse | None:
    """Returns the gauge's response on each day, or None for the paper's method."""
    if not settings.is_screened:
        return None
    return fit_daily_response(campaign.fitted, campaign.minutes.loss_terms, campaign.minutes.days)


def drop_outliers(
    campaign: Campaign, response: DailyResponse | None, settings: FitSettings
) -> Campaign:
    """Returns the campaign without the ten-minute means that are far from their day's response."""
    if response is None:
        return campaign
    flux, reference = response.flux(campaign.fitted), campaign.fitted["reference"].to_numpy()
    return campaign.without("outlier", flag_outliers(flux, reference, settings.limits))


def _geometry_sizes(campaign: Campaign, stability: Stability, sun: Sun) -> "pd.Series[float]":
    """Returns the coefficients of the geometry's terms that the data support.

    Their effect moves with the season and so can hide a trend, which is therefore always allowed.
    """
    trend_from = stability.trend_from or int(campaign.fitted.index[0])
    terms = Terms.of(campaign, replace(stability, trend_from=trend_from), sun)
    sizes = Regression.of(terms, campaign.fitted).with_best_options().coefficients
    return sizes[sizes.index.isin(geometry.TERMS)]


def detect_changes(
    campaign: Campaign, response: DailyResponse | None, sun: Sun | None
) -> Stability:
    """Returns the steps, the trend and the odd days. With no `response`, there are none.

    A tilt makes clear days differ from cloudy ones, which must not pass for a change. So if the sun
    shows one, the search is made again with the reference turned into the gauge's plane.
    """
    if response is None:
        return Stability(int(campaign.fitted.index[-1]))
    stability = find_stability(response, campaign.evaluated)
    if sun is None or not len(sizes := _geometry_sizes(campaign, stability, sun)):
        return stability
    fitted, evaluated = (
        means.assign(reference=means["reference"] + sun.terms(means)[sizes.index] @ sizes)
        for means in (campaign.fitted, campaign.evaluated)
    )
    response = fit_daily_response(fitted, campaign.minutes.loss_terms, campaign.minutes.days)
    return find_stability(response, evaluated)


def drop_odd_days(campaign: Campaign, stability: Stability, settings: FitSettings) -> Campaign:
    """Returns the campaign without the days that stand apart, unless too many do."""
    days = campaign.minutes.days
    if len(stability.odd_days) > settings.limits.odd_day_share * len(days):
        return campaign
    return campaign.without("odd_day", np.isin(days.of(campaign.fitted.index), stability.odd_days))


def select_model(
    campaign: Campaign, stability: Stability, sun: Sun | None, settings: FitSettings
) -> Regression:
    """Returns the regression with the terms that the campaign supports, or with Eq. 9's alone."""
    regression = Regression.of(Terms.of(campaign, stability, sun), campaign.fitted)
    return regression.with_best_options() if settings.is_screened else regression

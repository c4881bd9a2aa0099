"""The last stage of a fit: puts what the others found into a calibration and its evidence."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fluxgauge_protocol import correction

from .findings import Finding
from .means import EQ9_TERMS
from .model.diagnosis import Diagnosis
from .model.effects import Effects
from .model.estimate import Estimate, Estimates
from .model.scatter import Scatter
from .model.stability import Stability
from .model.uncertainty import Budget
from .model.validation import Validation
from .preparation.campaign import Campaign
from .result import Calibration, Pair, ScreeningChoices
from .screening.flags import RULES
from .settings import FitSettings
from .stats.solver import Floats

# More than single precision keeps, and short enough for a node's message.
_COEFFICIENT_DIGITS, _UNCERTAINTY_DIGITS = 9, 5
_MAX_COVARIANCE = 1e9  # that a node takes. Only a fit that is unfit anyway comes near it.
_RANGE_MARGIN = 0.1  # of each range, so that noise at its edge raises no flag
_SHOWN = ["reference", "gauge_flux", "t_water", "t_air", "t_sky", "wind"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """As `fluxgauge.Fit` describes it, but the calibration has no warnings or notes in words."""

    calibration: Calibration
    findings: tuple[Finding, ...]
    means: pd.DataFrame
    daily_gain: pd.DataFrame
    flags: pd.DataFrame


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.{_COEFFICIENT_DIGITS}g}") for value in values]


def _rounded_u(values: dict[str, float]) -> dict[str, float]:
    return {name: float(f"{value:.{_UNCERTAINTY_DIGITS}g}") for name, value in values.items()}


def _fit_fields(estimate: Estimate, scatter: Scatter, budget: Budget) -> dict[str, Any]:
    """Returns the fields that the plain and the extended model each have of their own."""
    rows = estimate.covariance.clip(-_MAX_COVARIANCE, _MAX_COVARIANCE)
    is_plain = len(rows) == len(EQ9_TERMS)  # the extended model sends only the lower triangle
    intervals = estimate.coefficients[:, None] + np.outer(estimate.half_widths, [-1, 1])
    uncertainties = {
        "u_fixed": scatter.fixed_w_m2,
        "u_relative": min(1.0, math.hypot(scatter.relative, *budget.gain.values())),
        "transient_rate": scatter.transient_rate,
        "u_transient": scatter.transient_j_m2_k,
    }
    return _rounded_u(uncertainties) | {
        "coefficients": _rounded(estimate.coefficients),
        "covariance": [_rounded(row if is_plain else row[: n + 1]) for n, row in enumerate(rows)],
        "intervals": [_rounded(pair) for pair in intervals],
    }


def _model_fields(estimates: Estimates, budget: Budget) -> dict[str, Any]:
    """Returns the coefficients and the uncertainties of both models."""
    fields = _fit_fields(estimates.plain, budget.plain, budget)
    if estimates.extended:
        extended = _fit_fields(estimates.extended, budget.applied, budget)
        fields["extended"] = extended | {"extends": fields["coefficients"]}
    extrapolated = min(1.0, math.hypot(*budget.extrapolated.values()))
    lines = {
        "relative": _rounded_u({"scatter": budget.applied.relative} | budget.gain),
        "extrapolated": _rounded_u(budget.extrapolated),
    }
    shared = {"u_extrapolated": extrapolated, "u_one_water": budget.one_water_k}
    return fields | _rounded_u(shared) | {"budget": lines}


def _typical_weather(campaign: Campaign) -> dict[str, Pair]:
    """Returns the mean and the standard deviation of what stands in for missing weather."""
    rows = campaign.logged
    weather = {"sky_below_air": rows["t_air"] - rows["t_sky"]}
    if campaign.minutes.has_wind:
        weather["wind"] = rows["wind"]
    return {name: (round(v.mean(), 3), round(v.std(), 3)) for name, v in weather.items()}


def _ranges(campaign: Campaign) -> dict[str, Pair]:
    """Returns the least and the most of each condition that the fit saw, with a margin."""
    inputs = (campaign.logged[n] for n in ("gauge_flux", "t_water", "t_air", "wind", "t_sky"))
    ranges = {}
    for name, values in zip(correction.RANGE_NAMES, correction.conditions(*inputs), strict=True):
        margin = _RANGE_MARGIN * (values.max() - values.min())
        low = max(values.min() - margin, 0 if name == "wind" else -np.inf)
        ranges[name] = (round(low, 2), round(values.max() + margin, 2))
    if not campaign.minutes.has_wind:
        del ranges["wind"]
    return ranges


def _campaign_fields(campaign: Campaign) -> dict[str, Any]:
    """Returns the fields that say what was fitted, and in what conditions."""
    minutes, series = campaign.minutes, campaign.minutes.series
    screened = {RULES[name].reason: rows for name, rows in campaign.flags.rows_by_rule().items()}
    return {
        "name": series.name,
        "serial": series.serial,
        "sensitivity": series.sensitivity,
        "sources": series.sources,
        "period": (series.table.index.min().isoformat(), series.table.index.max().isoformat()),
        "days": len(minutes.days),
        "rows": int(campaign.fitted["rows"].sum()),
        "excluded": {**series.dropped, **minutes.incomplete, **screened},
        "clock_offset_s": minutes.clock.offsets[-1] / 1000,
        "sky_estimated": minutes.sky_estimated,
        "typical": _typical_weather(campaign),
        "ranges": _ranges(campaign),
        "water_rise": campaign.screening.water_rise if campaign.has_two_water_sensors else None,
    }


def _screening_choices(settings: FitSettings) -> ScreeningChoices | None:
    """Returns the limits that were changed and the rules that were off, or None for none."""
    limits, skipped = settings.limits.changed(), tuple(sorted(settings.skipped))
    return ScreeningChoices(limits=limits, skipped=skipped) if limits or skipped else None


def _dated(table: pd.DataFrame, zoned: bool) -> pd.DataFrame:
    """Returns the table with times in place of Unix milliseconds."""
    times = pd.DatetimeIndex(table.index.to_numpy(np.int64).view("datetime64[ms]"), name="time")
    return table.set_axis(times.tz_localize("UTC") if zoned else times)


def assemble(
    campaign: Campaign,
    stability: Stability,
    estimates: Estimates,
    validation: Validation,
    effects: Effects,
    budget: Budget,
    diagnosis: Diagnosis,
    settings: FitSettings,
) -> Outcome:
    """Returns the calibration with its findings and tables.

    Raises:
        ValidationError: No node could run these coefficients.
    """
    evidence = {
        "method": settings.method,
        "reference_uncertainty": settings.reference_u,
        "rmse": validation.rmse,
        "levels": validation.levels,
        "alternatives": validation.alternatives,
        "changes": effects.changes,
        "geometry": effects.geometry,
        "mounting": effects.mounting,
        "screening": _screening_choices(settings),
        "verdict": diagnosis.verdict,
        "findings": [finding.code for finding in diagnosis.findings],
    }
    fields = _model_fields(estimates, budget) | _campaign_fields(campaign) | evidence
    means = campaign.evaluated[_SHOWN].assign(flux=validation.fitted, held_out=validation.held_out)
    tables = means, stability.daily_gain, campaign.flags.table()
    dated = (_dated(table, campaign.minutes.series.zoned) for table in tables)
    return Outcome(Calibration.model_validate(fields), diagnosis.findings, *dated)

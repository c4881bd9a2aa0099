"""Cross-validation: how well a regression predicts rows that it has not seen."""

import itertools
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..means import ADDED_TERMS, DAYLIGHT_W_M2
from ..preparation.campaign import Campaign
from ..result import Level, Rmse
from ..settings import FitSettings
from ..stats.folds import Folds, Groups, rms
from ..stats.solver import Floats, SingularError
from . import geometry
from .regression import Regression
from .stability import TREND

TARGET_RMSE_W_M2 = 10.0  # as in the paper

_AGEING_FACTOR = 1.5  # of the forward error over the held-out one. Empirical.
_MIN_FORWARD_GROUPS = 4
_FORWARD_PARTS = 3  # of the days, the last of which is predicted
_BAND_EDGES_W_M2 = (0.0, DAYLIGHT_W_M2, 200.0, 400.0, 600.0, 800.0, 1000.0)
_TOP_BAND_STEP_W_M2 = 100


@dataclass(frozen=True, eq=False)
class EvaluationSet:
    """Rows on which regressions are scored against the reference."""

    columns: pd.DataFrame  # every term
    groups: Groups
    reference: Floats
    campaign_part: Floats  # what the campaign terms add to a prediction [W/m²]
    # These two are there in all sunlight, and not in the campaign alone. The correction knows
    # nothing of the sun, so they count as its error.
    grazing_part: Floats  # which is a part of `campaign_part`
    ground_heat: Floats  # which is in every prediction

    @classmethod
    def of(cls, regression: Regression, table: pd.DataFrame) -> Self:
        columns, groups = regression.terms.columns(table), regression.terms.groups(table)
        return cls(
            columns,
            groups,
            table["reference"].to_numpy(),
            regression.campaign_part(columns),
            regression.part(columns, [geometry.GRAZING]),
            regression.terms.ground_heat.flux(table),
        )

    def scored(self, regression: Regression, predicted: Floats) -> Floats:
        """Returns a regression's prediction as it is to be compared with the reference.

        One that has no campaign terms of its own is given their part.
        """
        added = 0 if regression.campaign_terms else self.campaign_part
        return predicted + added - self.grazing_part

    def held_out_residuals(self, regression: Regression) -> Floats:
        """Returns each row's residual [W/m²] when its own group is left out of the fit."""
        folds, names = regression.folds, regression.names
        coefficients = folds.refits(names)[folds.position(self.groups)]
        predicted = (self.columns[names].to_numpy() * coefficients).sum(axis=1)
        return self.reference - self.scored(regression, predicted)


@dataclass(frozen=True, eq=False)
class Validation:
    """The arrays have the flux [W/m²] in each of the campaign's evaluated means."""

    fitted: Floats
    held_out: Floats
    rmse: Rmse
    unexplained_rmse: float  # held out, and without the grazing loss and the warm ground
    levels: tuple[Level, ...]
    alternatives: dict[str, float]


def daylight_rmse(predicted: Floats, observed: Floats) -> float:
    """Returns the RMSE over the rows that have a prediction, and over 50 W/m² observed."""
    errors = (predicted - observed)[observed > DAYLIGHT_W_M2]
    return rms(errors[~np.isnan(errors)])


def is_ageing(rmse: Rmse) -> bool:
    """Returns whether later days are predicted clearly worse than alternate ones."""
    return (rmse.forward or 0) > max(TARGET_RMSE_W_M2, _AGEING_FACTOR * rmse.test)


def _errors_by_level(predicted: Floats, observed: Floats) -> tuple[Level, ...]:
    """Returns the bias and the RMSE in each band of the observed flux that has rows."""
    step, levels = _TOP_BAND_STEP_W_M2, []
    top = max(np.ceil(observed.max() / step) * step, _BAND_EDGES_W_M2[-1] + step)
    for low, high in itertools.pairwise((*_BAND_EDGES_W_M2, top)):
        inside = (observed.clip(min=0) >= low) & (observed < high) & ~np.isnan(predicted)
        if inside.any():
            errors = (predicted - observed)[inside]
            percent = 100 * rms(errors) / observed[inside].mean() if low else None
            figures = {"bias": errors.mean(), "rmse": rms(errors), "percent": percent}
            levels.append(Level(low=low, high=high, means=len(errors), **figures))
    return tuple(levels)


def _forward_rmse(regression: Regression, rows: EvaluationSet) -> float | None:
    """Returns the RMSE in the last third of the days since the last step, from the days before.

    As on a node, the gain stays as it was when the fitted days ended. It is None if there are too
    few days.
    """
    stability, times = regression.terms.stability, regression.columns.index.to_numpy()
    last_step = max([0, *stability.gain_steps, *stability.offset_steps])
    recent = np.unique(regression.groups[times > last_step])
    if min(len(recent), len(regression.terms.days)) < _MIN_FORWARD_GROUPS:
        return None
    first_tested = recent[-(len(recent) // _FORWARD_PARTS)]
    is_tested, columns = rows.groups >= first_tested, rows.columns
    if not (rows.reference[is_tested] > DAYLIGHT_W_M2).any():
        return None
    if stability.trend_from is not None:
        last_fitted = times[regression.groups < first_tested][-1]
        columns = columns.assign(**{TREND: rows.reference * stability.trend_days(last_fitted)})
    folds, names = regression.folds, regression.names
    try:
        predicted = columns[names].to_numpy() @ folds.fit(names, folds.labels < first_tested)
    except SingularError:
        return None
    return daylight_rmse((predicted - rows.grazing_part)[is_tested], rows.reference[is_tested])


def _alternative_rmses(
    regression: Regression, rows: EvaluationSet, both_ways: bool
) -> dict[str, float]:
    """Returns the held-out RMSE of the factory constant and of other corrections, by name."""
    eq9, offsets = regression.terms.eq9, regression.terms.offsets
    models = {
        "linear": ["gauge_flux", "constant"],
        "cubic": ["gauge_flux", "constant", "square", "cube"],
        "eq9_without_wind": [name for name in eq9 if name != "wind_term"],
        "eq9": eq9,
        "eq9_with_water_rate": [*eq9, "water_rate"],
        "eq9_with_offsets": [*eq9, *offsets],
        "eq9_with_both": [*eq9, *offsets, "water_rate"],
    }
    if "wind_term" not in eq9:
        del models["eq9_without_wind"]

    def with_powers(columns: pd.DataFrame) -> pd.DataFrame:
        signal = columns["gauge_flux"]
        return columns[[*eq9, *ADDED_TERMS]].assign(square=signal**2, cube=signal**3)

    observed = regression.observed - regression.campaign_part(regression.columns)
    folds = Folds(with_powers(regression.columns), observed, regression.groups)
    tested, is_held_out = (
        with_powers(rows.columns),
        both_ways | (folds.position(rows.groups) % 2 == 1),
    )
    signal = tested["gauge_flux"].to_numpy()
    rmses = {"factory": daylight_rmse(signal[is_held_out], rows.reference[is_held_out])}
    for name, terms in models.items():
        with suppress(SingularError):  # as when the water's temperature never changed
            predicted = folds.predict_alternately(tested[terms], rows.groups, both_ways)
            predicted += rows.campaign_part - rows.grazing_part
            rmses[name] = daylight_rmse(predicted, rows.reference)
    return rmses


def cross_validate(campaign: Campaign, regression: Regression, settings: FitSettings) -> Validation:
    """Returns the regression's errors on the campaign's evaluated means.

    The odd days are predicted from the even ones, and the even from the odd. The paper's method
    fits the even days alone, and tests on the odd ones.
    """
    rows, all_days = EvaluationSet.of(regression, campaign.evaluated), settings.is_screened
    folds, columns = regression.folds, rows.columns[regression.names]
    is_fitted = all_days | (np.arange(len(folds.labels)) % 2 == 0)
    fitted = rows.scored(regression, columns.to_numpy() @ folds.fit(regression.names, is_fitted))
    held_out = rows.scored(regression, folds.predict_alternately(columns, rows.groups, all_days))
    alternatives = _alternative_rmses(regression, rows, all_days)
    was_fitted = all_days | np.isnan(held_out)
    rmse = Rmse(
        uncorrected=alternatives["factory"],
        train=daylight_rmse(fitted[was_fitted], rows.reference[was_fitted]),
        test=daylight_rmse(held_out, rows.reference),
        forward=_forward_rmse(regression, rows) if all_days else None,
        plain=alternatives["eq9"] if regression.is_extended else None,
    )
    levels = _errors_by_level(held_out, rows.reference)
    unexplained = daylight_rmse(held_out + rows.grazing_part - rows.ground_heat, rows.reference)
    return Validation(fitted, held_out, rmse, unexplained, levels, alternatives)

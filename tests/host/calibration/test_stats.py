"""Cross-validation, model selection and change points, each alone."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from fluxgauge.calibration.stats import changes, robust, selection
from fluxgauge.calibration.stats.folds import Folds, coverage_factor


@pytest.mark.parametrize("dof", [1, 2, 3, 9, 364, 3650])
def test_the_coverage_factor_is_students(dof):
    assert coverage_factor(dof) == pytest.approx(stats.t.ppf(0.975, dof), rel=1e-5)


def test_the_covariance_is_the_spread_of_refits_that_each_lack_a_day():
    random = np.random.default_rng(0)
    design, days = random.normal(size=(200, 3)), random.integers(0, 8, 200)
    observed = design.sum(1) + random.normal(size=200)
    moves = [sm.OLS(observed[days != day], design[days != day]).fit().params for day in range(8)]
    moves -= sm.OLS(observed, design).fit().params
    scale = np.array([1, 1, 1e9])
    covariance = Folds(pd.DataFrame(design * scale), observed, days).covariance([0, 1, 2])
    np.testing.assert_allclose(covariance * np.outer(scale, scale), moves.T @ moves * 7 / 8)


def test_a_held_out_day_is_predicted_from_the_other_days_alone():
    days, columns = np.arange(4), pd.DataFrame({"constant": np.ones(4)})
    folds = Folds(columns, np.array([10.0, 20, 10, 20]), days)
    np.testing.assert_allclose(folds.predict_alternately(columns, days), [20, 10, 20, 10])
    np.testing.assert_allclose(folds.predict_alternately(columns, days, False), [np.nan, 10] * 2)


@pytest.mark.parametrize(("max_size", "chosen"), [(np.inf, ["real"]), (1.0, [])])
def test_a_term_is_chosen_only_if_it_predicts_other_days_and_has_a_likely_size(max_size, chosen):
    random = np.random.default_rng(0)
    columns = pd.DataFrame(random.normal(size=(400, 3)), columns=["base", "real", "noise"])
    observed = (columns["base"] + 2 * columns["real"]).to_numpy() + random.normal(size=400)
    options = {name: selection.Option((name,), max_size=max_size) for name in ("real", "noise")}
    assert (
        selection.choose(Folds(columns, observed, np.arange(400) // 40), ["base"], options)
        == chosen
    )


def test_a_step_a_trend_and_an_odd_day_are_told_apart():
    days = np.arange(30.0)
    values = 0.1 * (days >= 12) - 0.002 * days + 0.05 * (days == 22)
    found = changes.find(days, values, np.full(30, 0.002), 0.01)
    assert found.steps == {12: pytest.approx(0.1)} and found.odd_days == [22]
    assert (found.trend, found.trend_from) == (pytest.approx(-0.002), 0)


def test_a_fifth_of_wild_rows_do_not_pull_the_biweight():
    x = np.linspace(0, 100, 200)
    y = 3 * x + 5 + np.random.default_rng(0).normal(size=200) + 500 * (np.arange(200) % 5 == 0)
    assert robust.biweight_regression(np.vander(x, 2), y, 0 * x) == pytest.approx([3, 5], rel=0.05)

import re

import numpy as np
import pytest
import statsmodels.api as sm

from fluxgauge.calibration.stats.solver import SingularError, least_squares


@pytest.mark.parametrize("name", ["Norris", "NoInt1", "NoInt2", "Longley"])
def test_the_solver_meets_nists_certified_values_to_nine_digits(shared, name):
    text = (shared / "nist" / f"{name}.dat").read_text()
    certified = dict(re.findall(r"^\s+(B\d)\s+(\S+)\s+\S+\s*$", text, re.M))
    data = np.loadtxt(text.splitlines()[60:], ndmin=2)
    design = sm.add_constant(data[:, 1:]) if "B0" in certified else data[:, 1:]
    expected = [float(value) for value in certified.values()]
    np.testing.assert_allclose(least_squares(design, data[:, 0]), expected, rtol=1e-9)


def test_columns_a_billion_times_apart_are_solved_as_statsmodels_solves_them_scaled():
    random = np.random.default_rng(0)
    plain, weights = random.normal(size=(200, 4)), random.uniform(0.1, 1, 200)
    observed, scale = plain.sum(axis=1) + random.normal(size=200), np.array([1e3, 1, 10, 1e9])
    expected = sm.WLS(observed, plain, weights).fit().params / scale
    np.testing.assert_allclose(
        least_squares(plain * scale, observed, weights), expected, rtol=1e-12
    )


def test_dependent_columns_are_refused():
    column = np.arange(10.0)
    with pytest.raises(SingularError):
        least_squares(np.column_stack([column, 3e9 * column]), column)

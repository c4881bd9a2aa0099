import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from fluxgauge.calibration.apply import correct
from fluxgauge.errors import InputError
from fluxgauge.fitting.fit import fit
from fluxgauge_protocol import flags
from support import campaigns
from support.campaigns import PAPER, SIGMA, eq9, exact, physical, series


def fitted(table, **options):
    return fit(series(table), **options).calibration


def error_on_new_days(calibration):
    later = physical(6, seed=1)
    errors = (correct(series(later), calibration)["flux"] - later["truth"])[later["truth"] > 50]
    return np.sqrt((errors.resample("10min").mean() ** 2).mean())


def warned(calibration, words):
    return any(words in warning for warning in calibration.warnings)


def daily(table, start, end):
    return table.index[table.index.indexer_between_time(start, end)]


def test_the_papers_method_is_least_squares_on_ten_minute_means_of_alternate_days():
    table = physical(6)
    inputs = table["gauge_flux"], (table["t_water_in"] + table["t_water_out"]) / 2, table["t_air"]
    terms = [
        eq9(unit, *inputs, table["wind"], table["t_sky"]) for unit in np.diag([1, 1, 1, SIGMA])
    ]
    means = pd.concat([*terms, table["reference"]], axis=1).resample("10min", closed="right").mean()
    train = means[(means.index - campaigns.START).days % 2 == 0].to_numpy()
    expected = sm.OLS(train[:, 4], train[:, :4]).fit().params * [1, 1, 1, SIGMA]
    np.testing.assert_allclose(fitted(table, method="paper").coefficients, expected, rtol=1e-7)


def test_a_gauge_with_physics_of_its_own_is_brought_from_80_to_under_6():
    calibration = fitted(physical())
    assert calibration.rmse.uncorrected > 80 and error_on_new_days(calibration) < 6
    assert (calibration.verdict, calibration.clock_offset_s) == ("good", 0)
    others = calibration.alternatives
    assert others["eq9"] < others["eq9_without_wind"] < others["cubic"] < others["factory"]


def shade_gauge(table):
    table.loc[daily(table, "09:00", "09:25"), "gauge_flux"] -= 450


def shade_reference(table):
    table.loc[daily(table, "14:00", "14:25"), "reference"] *= 0.2


def stick_reference(table):
    table.loc["2025-03-22 08:00":"2025-03-22 16:00", "reference"] = 512.0


def stick_air(table):
    table.loc["2025-03-22":"2025-03-23", "t_air"] = 290.0


def stop_water(table):
    table.loc["2025-03-23 09:00":"2025-03-23 15:00", "t_water_out"] += 3


def pulse_water(table):
    table.loc[daily(table, "11:00", "11:12"), ["t_water_in", "t_water_out"]] += 3


def aim_mirror(table):
    table.loc[daily(table, "11:00", "12:30"), "gauge_flux"] *= 60


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (shade_gauge, "shadow on the gauge"),
        (shade_reference, "shadow on the reference"),
        (stick_reference, "stuck reference"),
        (stick_air, "stuck t_air"),
        (stop_water, "low flow"),
        (pulse_water, "water transient"),
        (aim_mirror, "concentrated flux on the gauge"),
    ],
)
def test_a_fault_is_screened_out_under_its_name_and_does_no_harm(spoil, reason):
    table = physical()
    clean = fitted(table)
    spoil(table)
    calibration = fitted(table)
    assert calibration.excluded[reason] > 80 > clean.excluded.get(reason, 0)
    assert calibration.rows + sum(calibration.excluded.values()) == len(table)
    assert error_on_new_days(calibration) < error_on_new_days(clean) + 0.5


def test_cloud_edges_go_and_the_cloudy_day_stays():
    table = exact()
    passing = daily(table, "10:00", "14:00")
    passing = passing[passing.minute < 30]
    loss = 0.6 * table.loc[passing, "truth"]
    table.loc[passing, "reference"] -= loss
    table.loc[passing, "gauge_flux"] -= loss / PAPER[0]
    calibration = fitted(table)
    assert calibration.excluded["cloud edge"] > 60 and calibration.rows > 0.97 * len(table)


@pytest.mark.parametrize("minutes", [3, -17, 60, -360])
def test_a_clock_offset_is_found_reported_and_allowed_for(minutes):
    table = physical()
    table["reference"] = table["reference"].shift(minutes)
    calibration = fitted(table)
    assert calibration.clock_offset_s == pytest.approx(60 * minutes, abs=30)
    assert warned(calibration, "ahead of" if minutes > 0 else "behind")
    assert error_on_new_days(calibration) < error_on_new_days(fitted(physical())) + 0.2


@pytest.mark.slow
def test_intervals_hold_the_true_coefficients_in_95_percent_of_campaigns_with_slow_noise():
    held = []
    for seed in range(200):
        tens = exact(10, seed, slow_noise=4.0).resample("10min", closed="right", label="right")
        low, high = np.transpose(fitted(tens.mean()).intervals)
        held.append((low <= PAPER) & (high >= PAPER))
    shares = np.mean(held, axis=0)
    print("share of campaigns in which each interval holds:", shares)
    assert ((shares >= 0.90) & (shares <= 0.99)).all()


def test_water_that_follows_the_air_is_named_with_what_to_change():
    table = exact()
    water = table["t_air"] + 3 + np.random.default_rng(0).normal(0, 0.05, len(table))
    table["t_water_in"] = table["t_water_out"] = water
    losses = eq9(PAPER, 0, water, table["t_air"], table["wind"], table["t_sky"])
    table["gauge_flux"] = (table["truth"] - losses) / PAPER[0]
    assert warned(fitted(table), "c1 cannot be told from c3. Run the cooling water")


def test_unphysical_coefficients_are_warned_of():
    table = exact()
    assert warned(fitted(table.assign(gauge_flux=table["gauge_flux"] / 2)), "c0 is 2.14")
    too_cold = (3 * table["t_sky"] ** 4 - 2 * table["t_water_in"] ** 4) ** 0.25
    assert warned(fitted(table.assign(t_sky=too_cold)), "c3 is 0.33 times")


def test_with_no_anemometer_the_term_is_dropped_and_no_record_is_flagged_for_it():
    table = physical().drop(columns="wind")
    calibration = fitted(table)
    assert calibration.coefficients[2] == 0 and warned(calibration, "With no wind speed")
    corrected = correct(series(table), calibration)
    assert corrected["flux"].notna().all() and not (corrected["flags"] & flags.NO_WIND).any()


def test_flux_u_holds_the_references_uncertainty_and_new_conditions_are_flagged():
    calibration = fitted(exact(), reference_uncertainty=0.03)
    rows = exact().iloc[[720] * 3].assign(gauge_flux=[500, 1e5, 500], wind=[3, 3, 40])
    corrected = correct(series(rows.assign(water_rate=0.0)), calibration)
    assert list(corrected["flags"]) == [0, flags.FLUX_EXTRAPOLATED, flags.CONDITIONS_EXTRAPOLATED]
    # Beside the reference's 3% stand a tilt that was not checked, and far up the gauge's linearity.
    within, above = (corrected["flux_u"] / corrected["flux"]).iloc[:2]
    assert 0.03 < within < 0.035 and np.hypot(within, 0.01) < above < 0.04


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda table: table.iloc[:100], "at least four hours"),
        (lambda table: table[table["truth"] < 20], "Include daylight"),
        (lambda table: table.assign(gauge_flux=-table["gauge_flux"]), "polarity"),
        (lambda table: table.assign(t_air=np.nan), "no t_air"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_with_the_cause(spoil, said):
    with pytest.raises(InputError, match=said):
        fitted(spoil(exact(4)))

"""The faults of real gauges: each is corrected, or named with an uncertainty that covers it."""

import json

import numpy as np
import pandas as pd
import pytest

from fluxgauge import InputError, correct, fit
from fluxgauge.calibration import water_rate
from fluxgauge_protocol import flags
from support import campaigns, trials
from support.campaigns import SIGMA, series
from support.marks import only


def said(calibration, words):
    return [warning for warning in calibration.warnings if words in warning]


def judged(kinds, seed=0, located=False, **more):
    campaign = trials.campaign(kinds, seed, **more)
    calibration = campaign.fit(located)
    return campaign, calibration, trials.outcome(campaign, calibration)


@pytest.mark.parametrize("seed", only([2], [0, 2, 4]))
@pytest.mark.parametrize("kind", ["clean", "offsets", "chiller", "recoat", "summer_time"])
def test_later_days_are_as_good_as_by_a_fit_that_knew_the_fault(kind, seed):
    campaign, calibration, result = judged([kind], seed)
    assert result.rmse <= 1.3 * trials.informed_rmse(campaign) + 0.5
    assert abs(result.beam_error) < 0.01 and result.covered > 0.9 and result.median_u < 15
    assert calibration.verdict == ("caution" if kind in ("recoat", "summer_time") else "good")


def test_terms_that_a_gauge_does_not_need_are_left_out():
    calibration = fit(series(campaigns.exact(10, slow_noise=2.0))).calibration
    assert calibration.extended is None and "extended" not in calibration.model_message()


def test_the_plain_coefficients_are_a_sound_eq9_whose_uncertainty_owns_up():
    campaign, calibration, _ = judged(["offsets"], shadow_minutes=0)
    rows = campaign.fitted
    water = (rows["t_water_in"] + rows["t_water_out"]) / 2
    inputs = rows["gauge_flux"], water, rows["t_air"], rows["wind"], rows["t_sky"]
    terms = pd.concat([campaigns.eq9(unit, *inputs) for unit in np.diag([1, 1, 1, SIGMA])], axis=1)
    tens = terms.assign(reference=rows["reference"]).resample("10min").mean().to_numpy()
    expected = np.linalg.lstsq(tens[:, :4], tens[:, 4])[0] * [1, 1, 1, SIGMA]
    np.testing.assert_allclose(calibration.coefficients, expected, rtol=0.05)
    plain = trials.outcome(campaign, calibration.plain())
    assert 0.015 < abs(plain.beam_error) < 2 * plain.beam_u and plain.covered > 0.9


def test_a_script_that_changes_the_coefficients_gets_eq9_with_them():
    changed = judged(["offsets"])[1].model_copy(update={"coefficients": campaigns.PAPER})
    table = campaigns.exact(1)
    np.testing.assert_allclose(correct(series(table), changed)["flux"], table["truth"], atol=1e-6)


def test_the_largest_calibration_fits_a_nodes_message():
    message = json.dumps(judged(["offsets", "chiller"])[1].model_message(), separators=(",", ":"))
    assert len(message) < 2048 - 350  # the signature, and the longest id and serial number


def test_a_step_is_sized_and_dated_even_in_the_middle_of_a_day():
    _, calibration, result = judged([], recoat_day=9.55, recoat_gain=0.08)
    (step,) = calibration.changes
    assert (step.kind, step.date, step.size) == (
        "step",
        "2025-03-29",
        pytest.approx(0.08, abs=0.005),
    )
    assert abs(pd.Timestamp(step.time) - pd.Timestamp("2025-03-29 13:12Z")) < pd.Timedelta("20min")
    assert said(calibration, "on 2025-03-29") and abs(result.beam_error) < 0.01


def test_a_step_on_the_last_day_is_followed_with_a_wide_uncertainty():
    _, calibration, result = judged([], recoat_day=15, recoat_gain=0.1)
    assert (
        said(calibration, "Only one day") and abs(result.beam_error) < 0.02 < 0.05 < result.beam_u
    )


def test_a_step_in_the_offset_is_dated_and_cured():
    _, calibration, result = judged([], offset_day=12.2, offset_mv=0.03)
    assert [(c.kind, c.date) for c in calibration.changes] == [("offset", "2025-04-01")]
    assert result.rmse < 6


def test_a_trend_is_given_with_its_cost_in_a_month_which_flux_u_covers():
    _, calibration, result = judged([], dust_per_day=0.003)
    (trend,) = calibration.changes
    assert (trend.kind, trend.size) == ("trend", pytest.approx(-0.003 / (1 - 0.003 * 16), rel=0.15))
    assert said(calibration, f"{-30 * trend.size:.1%} off in a month")
    assert calibration.rmse.forward > calibration.rmse.test
    assert result.covered > 0.95 and abs(result.beam_error) < 2 * result.beam_u


def test_tilt_is_measured_and_kept_out_of_the_gain():
    campaign, calibration, result = judged([], 1, True, tilt_east=-2, tilt_north=2.5)
    found = calibration.geometry
    assert (found.tilt_east, found.tilt_north) == pytest.approx((-2, 2.5), abs=0.7)
    assert said(calibration, "north and") and abs(result.beam_error) < 0.01
    assert result.rmse < trials.outcome(campaign, campaign.fit()).rmse


def test_a_grazing_loss_is_measured_and_kept_out_of_the_gain():
    campaign, calibration, result = judged([], 3, True, grazing_loss=0.05)
    assert calibration.geometry.grazing_loss == pytest.approx(0.05, abs=0.01)
    assert (
        abs(result.beam_error) < 0.01 < 0.02 < trials.outcome(campaign, campaign.fit()).beam_error
    )
    assert result.covered > 0.9


def test_without_a_position_the_geometry_is_said_to_be_unchecked_and_flux_u_allows_for_it():
    _, calibration, result = judged([], 3, tilt_north=-3)
    assert calibration.geometry is None and "were not checked" in calibration.notes[0]
    assert 0.02 < abs(result.beam_error) < 2 * result.beam_u and result.covered > 0.85


def test_a_wrong_position_is_named_and_times_need_a_zone():
    rows = series(trials.campaign([], 0).fitted)
    assert said(fit(rows, latitude=24.4, longitude=-54).calibration, "does not fit the sun")
    with pytest.raises(InputError, match="--utc-offset"):
        fit(series(rows.table.tz_localize(None)), latitude=24.4, longitude=0)
    with pytest.raises(InputError, match="both --latitude and --longitude"):
        fit(rows, latitude=24.4)


@pytest.mark.parametrize("minutes", [60, -60, 10])
def test_a_clock_step_is_dated(minutes):
    _, calibration, result = judged([], 2, clock_day=9.1, clock_minutes=minutes)
    assert [(c.kind, c.date, c.size) for c in calibration.changes] == [
        ("clock", "2025-05-09", 60 * minutes)
    ]
    assert result.rmse < 5


@pytest.mark.parametrize("minutes", [2, 8])
def test_thermal_lag_is_not_called_a_clock_error(minutes):
    _, calibration, result = judged([], 2, response_minutes=minutes)
    assert calibration.clock_offset_s == 0 and not said(calibration, "clock is")
    assert said(calibration, "thermal lag") and result.covered > 0.85


def test_a_beam_for_ten_hours_a_day_is_recognised():
    _, calibration, result = judged(["beam"], 2)
    assert said(calibration, "concentrated flux") and abs(result.beam_error) < 0.02


def test_a_beam_in_all_of_the_daylight_is_unfit():
    _, calibration, _ = judged([], beam=trials.BEAM, lit_hours=(5.5, 18.5))
    assert calibration.verdict == "unfit"


@pytest.mark.parametrize(
    ("share", "hours"), [(0.15, (8, 16)), (0.08, (9, 15)), (0.6, (8, 16)), (2, (7.5, 16.5))]
)
def test_stray_light_in_most_of_the_day_does_not_win_by_majority(share, hours):
    _, calibration, result = judged([], stray_light=share, lit_hours=hours)
    assert said(calibration, "stray light") and abs(result.beam_error) < 0.02


@pytest.mark.parametrize("factor", only([0.02, 60], [0.02, 0.4, 3, 60]))
def test_an_unusual_but_steady_sensitivity_is_usable(factor):
    rows = trials.campaign([], 0).fitted
    usual, odd = (
        fit(series(rows.assign(gauge_flux=rows["gauge_flux"] * f))).calibration for f in (1, factor)
    )
    assert odd.verdict == "caution" and odd.rmse.test == pytest.approx(usual.rmse.test, rel=0.05)
    assert factor * odd.running.coefficients[0] == pytest.approx(
        usual.running.coefficients[0], rel=0.002
    )


def test_swapped_water_and_air_are_unfit():
    rows = campaigns.exact(6)
    swapped = rows.assign(
        t_air=rows["t_water_in"], t_water_in=rows["t_air"], t_water_out=rows["t_air"]
    )
    assert fit(series(swapped)).calibration.verdict == "unfit"


def test_dew_is_named_and_is_in_the_stated_error():
    _, calibration, result = judged(["dew"], 2)
    assert said(calibration, "Dew") and calibration.rmse.test > 10 and result.covered > 0.85


def test_a_steady_night_and_a_thermostat_are_not_stuck_sensors():
    rows = campaigns.exact(6)
    night = rows["truth"] == 0
    for name in ("t_air", "t_sky", "wind"):
        rows[name] = rows[name].round(0)
    rows["t_water_in"] = rows["t_water_out"] = 295.0
    losses = campaigns.eq9(campaigns.PAPER, 0, 295.0, rows["t_air"], rows["wind"], rows["t_sky"])
    rows["gauge_flux"] = ((rows["truth"] - losses) / campaigns.PAPER[0]).round(0)
    assert (rows["gauge_flux"][night].diff() == 0).mean() > 0.5
    excluded = fit(series(rows)).calibration.excluded
    assert sum(count for reason, count in excluded.items() if "stuck" in reason) < 0.03 * len(rows)


def test_water_that_the_sun_warms_is_not_low_flow():
    rows = campaigns.exact(6)
    rise = 3e-3 * rows["gauge_flux"] * campaigns.PAPER[0]
    calibration = fit(
        series(
            rows.assign(
                t_water_in=rows["t_water_in"] - rise / 2, t_water_out=rows["t_water_out"] + rise / 2
            )
        )
    ).calibration
    assert "low flow" not in calibration.excluded and said(calibration, "warms by 3.0 K")


def test_a_transient_that_the_fit_never_saw_is_flagged_and_covered():
    calibration = judged([])[1]
    later = trials.campaign([], 0, chiller_swing=2.0).later
    corrected = correct(series(later), calibration)
    flagged = corrected["flags"] & flags.TRANSIENT > 0
    errors = (corrected["flux"] - later["truth"]).abs()
    assert flagged.mean() > 0.8 and errors[flagged].mean() > 15
    assert (errors < 2 * corrected["flux_u"]).mean() > 0.85


@pytest.mark.parametrize("step_s", [1, 10, 60, 600])
def test_the_waters_rate_comes_from_neighbouring_rows_in_any_order_and_not_across_a_gap(step_s):
    seconds = np.append(np.arange(200), np.arange(5000, 5200)) * step_s
    water = 290 + np.where(seconds < 200 * step_s, 1e-4 * seconds, 20 - 2e-6 * seconds)
    order = np.random.default_rng(0).permutation(400)
    found = water_rate.derived(1000 * seconds[order], water[order])
    np.testing.assert_allclose(found, np.repeat([1e-4, -2e-6], 200)[order], rtol=1e-5)
    assert np.isnan(water_rate.derived(np.array([0]), np.array([290.0]))).all()

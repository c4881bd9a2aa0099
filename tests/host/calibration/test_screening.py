"""Each screening rule alone, on a few hundred numbers whose answer is plain to see."""

import re
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fluxgauge.calibration.daily import fit_daily_response
from fluxgauge.calibration.days import Days
from fluxgauge.calibration.screening import light, residuals, sensors
from fluxgauge.calibration.screening.flags import RULES, Flags
from fluxgauge.calibration.screening.limits import ScreeningLimits
from fluxgauge.calibration.screening.two_gains import find_two_gains

LIMITS = ScreeningLimits()
MINUTE = np.arange(600)
TIMES = MINUTE * 60_000
STEADY = np.full(600, 500.0)


def between(first, last):
    return (first <= MINUTE) & (last >= MINUTE)


def span(mask):
    return (MINUTE[mask][0], MINUTE[mask][-1], mask.sum()) if mask.any() else None


def test_a_cloud_edge_needs_both_instruments_to_change_fast():
    cloud = STEADY - 150 * (MINUTE >= 100)
    assert span(sensors.flag_cloud_edge(TIMES, cloud, cloud, LIMITS)) == (99, 100, 2)
    assert not sensors.flag_cloud_edge(TIMES, cloud, STEADY, LIMITS).any()
    lax = replace(LIMITS, cloud_edge_w_m2_per_minute=200)
    assert not sensors.flag_cloud_edge(TIMES, cloud, cloud, lax).any()


def test_a_chillers_usual_rate_is_no_transient():
    assert sensors.max_water_rate(np.zeros(600), LIMITS) == pytest.approx(0.1 / 60)
    cycling = 0.003 * np.sin(MINUTE / 3) + 0.02 * between(50, 52)
    limit = sensors.max_water_rate(cycling, LIMITS)
    assert span(sensors.flag_water_transient(cycling, limit)) == (50, 52, 3)


def test_added_light_is_a_beam_by_its_strength_and_stray_by_its_length():
    flux = STEADY + 3000 * between(20, 25) + 600 * between(100, 200) + 600 * between(300, 310)
    flux -= 400 * between(400, 480)
    too_bright, too_dark = light.light_mismatch(flux, STEADY, 0 * MINUTE, LIMITS)
    assert span(light.flag_beam(TIMES, too_bright, flux, LIMITS)) == (18, 27, 10)
    assert span(light.flag_stray_light(TIMES, too_bright, LIMITS)) == (98, 202, 105)
    assert span(light.flag_long_shadow(TIMES, too_dark, LIMITS)) == (398, 482, 85)


@pytest.mark.parametrize(("water_above_air", "expected"), [(-2.0, True), (3.0, False)])
def test_dew_forms_and_dries_only_on_a_face_that_is_cooler_than_the_air(water_above_air, expected):
    flux, water = 30.0 * between(100, 200) - 30 * between(300, 330), np.full(600, water_above_air)
    dew = residuals.flag_dew(TIMES, flux, np.zeros(600), water, 2.0, LIMITS)
    assert (dew[150], dew[315], dew[250]) == (expected, expected, False)


def test_a_shadow_is_deep_and_on_the_instrument_that_reads_low():
    shaded = STEADY - 300 * between(100, 110) - 50 * between(300, 310)
    differing = residuals.differs(shaded, STEADY, np.ones(600, bool), LIMITS)
    assert differing.sum() == 22
    assert span(residuals.flag_shadow(TIMES, shaded, STEADY, differing, 0.3)) == (98, 112, 15)
    assert not residuals.flag_shadow(TIMES, STEADY, shaded, differing, 0.3).any()


def test_an_outlier_is_beyond_five_times_the_scatter():
    errors = np.where(MINUTE % 2, 4.0, -4.0)  # a MAD of 4 is a scatter of 5.9
    errors[[100, 200]] = 25, 35
    assert span(residuals.flag_outliers(STEADY + errors, STEADY, LIMITS)) == (200, 200, 1)


def two_gains_in(gain_by_hour):
    times = np.arange(8 * 144) * 600_000
    hour, random = times / 3_600_000 % 24, np.random.default_rng(0)
    reference = 900 * np.sin(np.pi * (hour - 6) / 12).clip(0)
    signal = reference * gain_by_hour(hour) + random.normal(size=len(hour))
    columns = {"reference": reference, "gauge_flux": signal, "wind": random.normal(size=len(hour))}
    means = pd.DataFrame(columns, times)
    found = find_two_gains(
        means, fit_daily_response(means, ["wind"], Days.from_daylight(times, reference))
    )
    return found, found and found.wrong_means / 3_600_000 % 24


def test_a_gain_that_rises_and_falls_again_is_added_light():
    found, hours = two_gains_in(lambda hour: 1 + 0.15 * ((hour > 8) & (hour < 16)))
    assert found.lower_is_true and found.share == pytest.approx(0.15, abs=0.02)
    assert hours.min() > 7.9 and hours.max() < 16.1


def test_a_lower_gain_in_the_early_morning_alone_is_a_thin_shadow():
    found, hours = two_gains_in(lambda hour: 1 - 0.12 * (hour < 9))
    assert not found.lower_is_true and np.quantile(hours, 0.9) < 9


def test_a_gain_that_follows_the_hour_smoothly_is_one_gain():
    assert two_gains_in(lambda hour: 1 + 0.02 * (hour - 12))[0] is None


def flags(skipped=()):
    return Flags.none_yet(pd.DataFrame({"reference": STEADY, "rows": 6.0}, TIMES), skipped)


def test_a_row_counts_for_its_first_rule_and_the_gauges_own_errors_are_still_evaluated():
    found = flags().applied({"dew": between(0, 9), "beam": between(5, 19)})
    assert found.rows_by_rule() == {"dew": 60, "beam": 60}
    assert span(~found.to_fit) == (0, 19, 20) and span(~found.to_evaluate) == (5, 19, 15)
    assert list(found.table().sum().loc[["dew", "beam", "outlier"]]) == [10, 10, 0]


def test_a_rule_that_is_off_or_would_leave_too_little_takes_nothing():
    found = flags(["dew"]).applied({"dew": between(0, 9), "low_flow": between(0, 500)})
    assert found.to_fit.all() and found.overruled == ("low_flow",)


def test_the_manual_has_every_rule_and_every_limit_with_its_default():
    text = (Path(__file__).parents[3] / "docs" / "science.md").read_text("utf-8")
    table = text[text.index("### The screening rules") : text.index("### A gauge that sees")]
    assert {name: float(value) for name, value in re.findall(r"`(\w+)` ([\d.]+)", table)} == asdict(
        LIMITS
    )
    assert [rule for rule in RULES if f"`{rule}`" not in table] == []

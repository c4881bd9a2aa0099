"""Gauges as they are really mounted: tilted, under cloud, or beside a dirty reference."""

import json

import numpy as np
import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge.calibration import drift
from support import campaigns, mounted, trials
from support.campaigns import SENSITIVITY
from support.sites import make_site

BONDVILLE = ("--latitude", 40.052, "--longitude", -88.373)


@pytest.fixture
def played(shared, cli, tmp_path):
    def play(name, *options):
        folder, saved = shared / "faults" / "mounted" / name, tmp_path / "cal.json"
        reading = "--sensitivity", SENSITIVITY, "--utc-offset", -6
        cli("fit", folder / "fit.csv.gz", *reading, *options, "-o", saved)
        cli("correct", folder / "later.csv.gz", "--calibration", saved, "-o", tmp_path / "flux.csv")
        rows = pd.read_csv(tmp_path / "flux.csv", index_col="time", parse_dates=True)
        truth = pd.read_csv(folder / "truth.csv.gz").set_axis(rows.index)
        flux, beam = truth["flux [W/m2]"], truth["beam"] > 0
        return trials.Outcome(
            fg.read_calibration(saved),
            trials.daylight_rmse(rows["flux"], flux),
            ((rows["flux"] - flux).abs() < 2 * rows["flux_u"])[flux > 50].mean(),
            rows["flux_u"][flux > 50].median(),
            rows["flux"][beam].mean() / flux[beam].mean() - 1,
            rows["flux_u"][beam].mean() / flux[beam].mean(),
        )

    return play


@pytest.mark.parametrize(
    ("name", "plane", "rmse"),
    [
        ("upright", (), 3.9),
        ("upright", ("--tilt", 90, "--azimuth", 180), 3.9),
        ("overcast", (), 10.5),
    ],
)
def test_little_direct_sun_on_a_level_plane_is_no_fault(played, name, plane, rmse):
    result = played(name, *BONDVILLE, *plane)
    assert result.calibration.verdict == "good" and result.rmse < rmse
    assert abs(result.beam_error) < 0.011


def test_a_gauge_that_leans_down_is_told_to_give_its_tilt_and_is_right_with_it(played):
    assert "give its --tilt" in played("leaning-down").calibration.warnings[0]
    result = played("leaning-down", "--tilt", 115)
    assert [code for code in result.calibration.findings if code != "geometry_unchecked"] == [
        "warm_ground"
    ]
    assert abs(result.beam_error) < 0.04 and not result.wrong


def test_a_seized_anemometer_is_named_and_nothing_else_is_blamed(played):
    result = played("seized-in-fit", *BONDVILLE)
    (warning,) = result.calibration.warnings
    assert "anemometer" in warning and result.rmse < 7 and abs(result.beam_error) < 0.01


def test_a_step_names_both_instruments_until_the_user_says_which(played):
    (warning,) = played("dirty-reference", *BONDVILLE).calibration.warnings
    assert "the gauge was cleaned" in warning and "the reference got dirty" in warning
    result = played("dirty-reference", *BONDVILLE, "--changed", "reference")
    (step,) = result.calibration.changes
    assert (step.instrument, step.size) == ("reference", pytest.approx(-0.06, abs=0.003))
    assert abs(result.beam_error) < 0.01 and result.rmse < 6


@pytest.mark.parametrize(
    "dirt", [lambda day: 0.05 * (day < 7), lambda day: 0.004 * day], ids=["cleaned", "dusty"]
)
def test_the_reference_is_right_when_it_is_cleanest(dirt):
    campaign = trials.campaign([], 1)
    rows = campaign.fitted
    rows = rows.assign(reference=rows["reference"] * (1 - dirt(np.arange(len(rows)) / 1440)))
    result = trials.outcome(campaign, fg.fit(rows, changed="reference").calibration)
    assert abs(result.beam_error) < 0.01 and result.beam_u < 0.025


def test_one_water_temperature_is_said_and_allowed_for(played):
    result = played("tank", *BONDVILLE)
    assert any("Measure it at the gauge" in note for note in result.calibration.notes)
    assert not result.wrong


def test_no_second_gain_is_seen_where_tilt_and_grazing_bend_the_gain(shared):
    site = fg.load_site(shared / "heliostats")
    gauge = site.gauge("g8")
    options = fg.ReadOptions(columns=gauge.columns, sensitivity=gauge.sensitivity, utc_offset=0)
    rows = fg.read_series(shared / "heliostats" / "calibration.csv", options)
    for position in ({}, site.position):
        assert not {"two_gains", "rejected_gain"} & set(
            fg.fit(rows, **position).calibration.findings
        )


def test_a_level_reference_cannot_calibrate_an_upright_gauge():
    rows = mounted.campaign(90, 180, 0, level=("t_sky", "reference")).fitted
    calibration = fg.fit(rows, tilt=90).calibration
    assert calibration.verdict == "unfit" and "in the gauge's plane" in calibration.warnings[0]


def test_the_site_files_plane_is_used_by_fit_push_and_drift(tmp_path, cli):
    campaign = mounted.campaign(90, 180, 0)
    site = make_site(tmp_path, gauges=["g1"], tilt=90, azimuth=180)
    fg.import_series(site, "g1", campaign.fitted)
    result = cli("fit", "--site", tmp_path, "--gauge", "g1", "--json").json
    assert result["mounting"]["sky_view"] == 0.5
    calibration = fg.Calibration.model_validate_json(json.dumps(result))
    assert abs(trials.outcome(campaign, calibration).beam_error) < 0.02
    assert fg.push(site, "g1", calibration, wait=0).comparison.candidate < 10
    assert drift.assess(campaigns.series(campaign.later), calibration).state == "ok"


PLANES = [(40, 180), (90, 180), (90, 90), (90, 270), (90, 0), (115, 180)]


@pytest.mark.slow
def test_tilted_gauges_under_every_sky(shared):
    rows = []
    for level in (("t_sky",), ()):
        for (tilt, azimuth), seed in ((plane, seed) for plane in PLANES for seed in range(7)):
            sky = trials.measured_skies(shared)[seed - 5] if seed >= 5 else None
            campaign = mounted.campaign(tilt, azimuth, seed, sky, level)
            for told in ({}, {"tilt": tilt}):
                result = trials.outcome(campaign, fg.fit(campaign.fitted, **told).calibration)
                figures = result.calibration.verdict, result.rmse, 100 * abs(result.beam_error)
                rows.append((bool(level), bool(told), *figures, 100 * result.beam_u, result.wrong))
    table = pd.DataFrame(rows, columns=["level", "told", "verdict", "rmse", "beam", "u", "wrong"])
    summary = {"rmse": "median", "beam": ["median", "max"], "u": "median", "wrong": ["sum", "size"]}
    print(
        table.groupby(["level", "told"]).agg(summary).round(1),
        table.groupby(["level", "told"])["verdict"].value_counts(),
    )
    assert not (table["wrong"] & (table["verdict"] == "good")).any()
    assert table["wrong"][table["told"]].mean() < 0.05

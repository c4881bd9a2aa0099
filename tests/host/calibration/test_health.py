"""The checks of each sensor, on a gauge with physics of its own."""

import functools

import numpy as np
import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge.calibration.health import checks
from fluxgauge_protocol import flags
from support import campaigns, trials

DAY = 1440
NOON = DAY + 720  # of the second day


@functools.cache
def calibration():
    return fg.fit(campaigns.series(campaigns.physical(6))).calibration


def later():
    return campaigns.physical(3, seed=4)


def corrected(table):
    return fg.correct(campaigns.series(table), calibration())


def failed(result):
    return checks.names(int(np.bitwise_or.reduce(result["checks"])))


def covered(result, truth):
    return np.mean(np.abs(result["flux"] - truth) < 2 * result["flux_u"])


def frozen(table, name, rows, value=None):
    values = table[name].to_numpy().copy()
    values[rows] = values[rows.start] if value is None else value
    return table.assign(**{name: values})


def under_beam(table, rows, flux, rise_k):
    """A beam that flickers by 1%, on water that it warms by `rise_k`."""
    beam = np.zeros(len(table))
    beam[rows] = flux * np.random.default_rng(0).normal(1, 0.01, rows.stop - rows.start)
    return table.assign(
        gauge_flux=table["gauge_flux"] + beam / calibration().coefficients[0],
        t_water_out=table["t_water_out"] + rise_k * beam / flux,
        truth=table["truth"] + beam,
    )


@pytest.mark.parametrize(
    ("name", "value", "hours", "check", "flag"),
    [
        ("t_air", None, 1, "air_stuck", flags.AIR_FAULT),
        ("t_air", None, 30, "air_stuck", flags.AIR_FAULT),
        ("t_water_in", None, 2, "water_in_stuck", flags.WATER_FAULT),
        ("t_sky", None, 2, "sky_stuck", flags.NO_SKY),
        ("wind", 2.7, 2, "wind_stuck", flags.NO_WIND),
        ("wind", 0.0, 20, "wind_stuck", flags.NO_WIND),
    ],
)
def test_a_stuck_input_counts_as_missing_from_its_first_row(name, value, hours, check, flag):
    table, rows = later(), slice(NOON, NOON + 60 * hours)
    result = corrected(frozen(table, name, rows, value))
    assert failed(result) == [check]
    assert list(np.flatnonzero(result["checks"])) == list(range(rows.start, rows.stop))
    assert (result["flags"].iloc[rows] & flag > 0).all()
    assert covered(result.iloc[rows], table["truth"].iloc[rows]) > 0.9


@pytest.mark.parametrize("check", ["gauge_stuck", "gauge_dead", "gauge_clipped"])
def test_a_failed_thermopile_gives_no_flux(check):
    rows = slice(NOON, NOON + 15)
    table = under_beam(later(), slice(NOON - 15, NOON + 30), 2e5, 4)
    value = {
        "gauge_stuck": None,
        "gauge_dead": np.random.default_rng(0).normal(0, 1, 15),
        "gauge_clipped": 2.5e5,
    }[check]
    result = corrected(frozen(table, "gauge_flux", rows, value))
    assert failed(result) == [check]
    assert list(np.flatnonzero(result["flux"].isna())) == list(range(rows.start, rows.stop))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("count", [4, 60])
def test_a_loggers_ceiling_is_found_between_clouds_that_leave_no_two_rows_alike(seed, count):
    table, rows = later(), slice(NOON, NOON + count)
    signal = table["gauge_flux"].to_numpy().copy()
    signal[NOON - 20 : NOON + count + 20] = np.random.default_rng(seed).uniform(0, 9e4, count + 40)
    signal[rows] = 92_000
    result = corrected(table.assign(gauge_flux=(signal / 0.092).round() * 0.092))
    assert list(np.flatnonzero(result["checks"] == checks.GAUGE_CLIPPED)) == list(
        range(NOON, rows.stop)
    )


@pytest.mark.parametrize(("offset", "minutes"), [(9.2, 360), (0, 45)])
def test_a_gauge_that_goes_flat_in_sunshine_is_dead(offset, minutes):
    rows = slice(NOON - 60, NOON - 60 + minutes)
    result = corrected(
        frozen(later(), "gauge_flux", rows, np.random.default_rng(0).normal(offset, 0.3, minutes))
    )
    assert failed(result) == ["gauge_dead"] and result["flux"].iloc[rows].isna().all()


def test_a_rounded_thermometer_that_sunshine_does_not_move_is_stuck():
    table = later().round({"t_air": 1})[: NOON + 180]
    assert failed(corrected(frozen(table, "t_air", slice(NOON - 180, None)))) == ["air_stuck"]


def test_an_anemometer_that_stops_dead_in_a_breeze_is_seized():
    table = frozen(later().assign(wind=lambda t: t["wind"] + 4), "wind", slice(DAY, DAY + 120), 0.2)
    assert failed(corrected(table)) == ["wind_stuck"]


def test_a_trickle_of_water_is_flagged_and_widens_the_uncertainty():
    table = later()
    rise = 0.006 * table["truth"]
    # The body lies nearer to the outlet than the mean of the two thermocouples does.
    loss = 25 * 0.8 * rise
    table = table.assign(
        t_water_out=table["t_water_out"] + rise, gauge_flux=table["gauge_flux"] - loss
    )
    result, sunny = corrected(table), (table["truth"] > 300).to_numpy()
    assert failed(result) == ["low_flow"] and (result["checks"][sunny] > 0).mean() > 0.95
    assert covered(result[sunny], table["truth"][sunny]) > 0.95


@pytest.mark.parametrize(
    "ordinary",
    [
        lambda t: under_beam(t, slice(NOON, NOON + 90), 1e6, 25),
        lambda t: t.round({"t_air": 1, "t_water_in": 1, "t_water_out": 1, "wind": 1, "t_sky": 1}),
        lambda t: t.round({"gauge_flux": -1, "reference": 0}),
        lambda t: t.assign(t_water_in=293.15, t_water_out=293.65),
        lambda t: t.assign(wind=t["wind"] * (np.abs(np.arange(len(t)) - DAY) / 60 - 5).clip(0, 1)),
    ],
    ids=["1 MW/m2", "rounded", "coarse signal", "thermostat", "calm night"],
)
def test_no_check_fires_on_what_is_ordinary(ordinary):
    assert failed(corrected(ordinary(later()))) == []


@pytest.mark.parametrize(
    "seeds", [range(1), pytest.param(range(1, 7), marks=pytest.mark.slow)], ids=["one", "all"]
)
@pytest.mark.parametrize("kind", ["clean", "chiller", "dew", "beam"])
def test_no_check_fires_in_the_trials_whose_sensors_work(kind, seeds, request):
    for seed in seeds:
        measured = seed >= 5 and trials.measured_skies(request.getfixturevalue("shared"))[seed - 5]
        played = trials.campaign([kind], seed, measured or None)
        fitted = played.fit()
        for table in (played.fitted, played.later, played.under_beam):
            # Lyngby's month lacks its last 33 hours, and the trials fill them with one value.
            assert failed(fg.correct(campaigns.series(table[: -2 * DAY]), fitted)) == []


def test_the_newest_row_of_a_fast_logger_is_no_transient():
    table = later()[NOON : NOON + 1].iloc[[0] * 600]
    random = np.random.default_rng(0)
    noisy = {n: table[n] + random.normal(0, 0.03, 600) for n in ("t_water_in", "t_water_out")}
    table = table.assign(**noisy).set_axis(pd.date_range("2025-06-01", periods=600, freq="s"))
    newest = [corrected(table[:count])["flags"].iloc[-1] for count in range(120, 600, 8)]
    assert not np.bitwise_or.reduce(newest) & flags.TRANSIENT


def test_millivolts_alone_give_a_flux_and_say_how_poor_it_is(tmp_path, cli):
    table, out = later(), tmp_path / "flux.csv"
    others = ["Tw_in (K)", "Tw_out (K)", "Tair (K)", "Wind (m/s)", "Tsky (K)", "RH (%)"]
    log = campaigns.write_csv(table, tmp_path / "log.csv", drop=others)
    fg.write_calibration(tmp_path / "cal.json", calibration())
    known = ("--calibration", tmp_path / "cal.json", "--sensitivity", campaigns.SENSITIVITY)
    assert "less accurate" in cli("correct", log, *known, "-o", out).err
    result = pd.read_csv(out)
    assert set(
        result["flags"].str.contains("no_wind|no_sky|water_fault|air_fault", regex=False)
    ) == {True}
    assert covered(result, table["truth"].to_numpy()) > 0.9 and result["flux_u"].max() < 200


@pytest.mark.parametrize(
    ("folder", "check"),
    [("frozen-later", "air_stuck"), ("seized-later", "wind_stuck"), ("low-flow-later", "low_flow")],
)
def test_the_mounted_campaigns_whose_sensor_fails_after_the_fit(shared, folder, check):
    folder = shared / "faults" / "mounted" / folder
    fitted, rows = (
        fg.read_series(folder / f"{n}.csv.gz", campaigns.KNOWN) for n in ("fit", "later")
    )
    result, truth = (
        fg.correct(rows, fg.fit(fitted).calibration),
        pd.read_csv(folder / "truth.csv.gz"),
    )
    fault = truth["fault"].to_numpy(bool)
    assert failed(result) == [check] and (result["checks"][fault] > 0).mean() > 0.99
    assert (result["checks"][~fault] > 0).mean() < 0.01
    assert covered(result[fault], truth["flux [W/m2]"][fault].to_numpy()) > 0.95

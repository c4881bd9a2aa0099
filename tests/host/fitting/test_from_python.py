"""What a user of pandas and notebooks expects."""

import datetime
import functools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import fluxgauge as fg
from fluxgauge import instants
from fluxgauge.mapping import Target, map_gauges
from support import campaigns
from support.campaigns import SENSITIVITY, SIGMA
from support.sites import make_site, stored

TEMPERATURES = ["t_water_in", "t_water_out", "t_air", "t_sky"]


@functools.cache
def rows():
    return campaigns.physical(5)


@functools.cache
def fitted():
    return fg.fit(rows())


@pytest.mark.parametrize(
    "form",
    [
        fg.Series,
        lambda table: table.reset_index(),
        lambda table: table.convert_dtypes(),
        lambda t: t.drop(columns="t_sky").assign(longwave=SIGMA * t["t_sky"] ** 4),
        lambda t: t.drop(columns="gauge_flux").assign(gauge_mv=t["gauge_flux"] / 5, sensitivity=5),
    ],
    ids=["by position", "a column of times", "nullable", "longwave", "millivolts"],
)
def test_each_form_of_a_table_gives_the_same(form):
    expected = fitted().calibration
    assert fg.fit(form(rows())).calibration.coefficients == pytest.approx(expected.coefficients)
    np.testing.assert_allclose(
        fg.correct(form(rows()), expected)["flux"], fg.correct(rows(), expected)["flux"], atol=1e-6
    )


def test_one_water_temperature_and_humidity_will_do_and_the_table_is_not_changed():
    table = rows().drop(columns=["t_water_out", "t_sky"]).rename(columns={"t_water_in": "t_water"})
    before = table.copy()
    assert {"one_water_sensor", "sky_estimated"} <= set(fg.fit(table).calibration.findings)
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("names", [TEMPERATURES, ["t_sky"], ["t_air"]])
def test_celsius_is_refused(names):
    table = rows().assign(**{name: rows()[name] - 273.15 for name in names})
    for call in (fg.fit, lambda given: fg.correct(fg.Series(given), fitted().calibration)):
        with pytest.raises(fg.InputError, match=f"{names[0]} .* cannot be kelvin"):
            call(table)


def test_impossible_values_and_missing_times_cost_only_their_rows():
    table = rows().copy()
    table.iloc[700, table.columns.get_indexer(["t_water_in", "t_water_out"])] = np.inf
    table.iloc[800, table.columns.get_loc("t_air")] = -9999
    table.index = table.index.where(np.arange(len(table)) != 900)
    excluded = fg.fit(table).calibration.excluded
    assert (excluded["no t_water"], excluded["no t_air"], excluded["no time"]) == (1, 1, 1)
    with pytest.raises(fg.InputError, match="Row 900 has no time"):
        fg.correct(table, fitted().calibration)


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (lambda table: table.to_numpy(), {}, "Give a pandas DataFrame"),
        (lambda table: table.reset_index(drop=True), {}, "indexed by time"),
        (lambda table: table.assign(wind="calm"), {}, "wind holds values that are not numbers"),
        (lambda table: table.drop(columns=["t_sky", "humidity"]), {}, "or longwave, or humidity"),
        (None, {"limits": {"sparse_share": 2}}, "Too little daylight is left"),
        (None, {"tilt": -5}, "--tilt is -5"),
        (None, {"azimuth": 180}, "Give --tilt too"),
        (None, {"changed": "both"}, "gauge, reference"),
        (None, {"skip": ["clouds"]}, "cloud_edge"),
        (None, {"limits": {"dew": 3}}, "dew_w_m2"),
        (None, {"limits": {"dew_w_m2": np.nan}}, "Give a number above 0"),
    ],
)
def test_a_mistake_is_named(change, options, said):
    with pytest.raises(fg.InputError, match=said):
        fg.fit(change(rows()) if change else rows(), **options)


def test_the_flags_say_why_each_row_went_and_a_rule_can_be_changed_or_switched_off():
    table = rows().copy()
    table.loc["2025-03-22 11:00":"2025-03-22 11:20", "gauge_flux"] += 5000
    usual = fg.fit(table)
    assert usual.flags.loc["2025-03-22 11:00":"2025-03-22 11:20", "beam"].all()
    assert usual.flags.sum(axis=1).max() == 1
    assert usual.flags.sum().sum() == sum(usual.calibration.excluded.values())
    for choice in ({"skip": ["beam"]}, {"limits": {"beam_w_m2": 10_000}}):
        other = fg.fit(table, **choice)
        assert not other.flags["beam"].any()
        assert other.calibration.screening.model_dump(exclude_defaults=True).popitem()[1]


def test_the_papers_method_says_that_it_does_not_use_the_position():
    notes = fg.fit(rows(), method="paper", latitude=24.4, longitude=0).calibration.notes
    assert "does not use the position" in notes[0] and "--latitude" not in notes[0]


def test_flags_are_decoded():
    corrected = fg.correct(rows()[700:702].assign(wind=np.nan), fitted().calibration)
    assert "no_wind" in corrected["flags"].map(fg.flag_names).iloc[0]
    assert fg.flag_names(0b101, 1 << 7) == ["uncalibrated", "no_sky", "wind_stuck"]


def test_the_sky_comes_from_a_pyrgeometers_columns():
    net = pd.Series([SIGMA * (270.0**4 - 290.0**4)])
    assert fg.sky_temperature(net, 290.0)[0] == pytest.approx(270)


def test_results_are_short_to_print_and_can_be_plotted():
    places = {f"g{n}": (1 + 0.3 * np.cos(n) * (n > 0), 1 + 0.3 * np.sin(n)) for n in range(7)}
    flux = {
        name: 1e4 * np.exp(-(np.hypot(x - 1, y - 1) ** 2) / 0.1) for name, (x, y) in places.items()
    }
    beam = map_gauges(flux, Target(width_m=2, height_m=2, points=places))
    assert beam.map.power_w == pytest.approx(1e4 * np.pi * 0.1, rel=0.03)
    for result in (fitted(), fitted().calibration, fg.Series(rows()), beam, beam.map):
        assert len(repr(result)) < 250
    assert "good" in repr(fitted()) and "power 31" in repr(beam)
    top, _, bottom = fitted().plot().axes
    assert [line.get_label() for line in top.lines] == [
        "factory constant",
        "reference",
        "corrected",
    ]
    flagged = fitted().flags.sum()
    assert [len(line.get_xdata()) for line in bottom.lines] == list(flagged[flagged > 0])
    assert beam.plot().axes[0].images[0].get_array().max() == pytest.approx(10, rel=0.03)
    pyplot.close("all")


@pytest.fixture
def site(tmp_path):
    made = make_site(tmp_path, gauges=["g1"])
    fg.import_series(made, "g1", fg.Series(rows()[:600], sensitivity=SENSITIVITY))
    return made


def test_a_time_may_be_text_a_timestamp_or_milliseconds_but_not_seconds(site):
    text = "2025-03-20T09:00"
    forms = text, pd.Timestamp(text), pd.Timestamp("2025-03-20T11:00+02:00"), np.datetime64(text)
    for start in (*forms, datetime.datetime(2025, 3, 20, 9), instants.parse(text)):
        assert len(pd.concat(fg.gauge_tables(site, start=start))) == 60
    fg.add_run(site, "early", "2025-03-20T07:00", pd.Timestamp("2025-03-20T07:30"))
    assert len(pd.concat(fg.gauge_tables(site, run="early"))) == 30
    with pytest.raises(fg.InputError, match="looks like Unix seconds"):
        list(fg.gauge_tables(site, start=pd.Timestamp(text).timestamp()))


def test_pruning_an_empty_list_of_gauges_deletes_nothing(site):
    assert fg.prune(site, None, "2025-03-21", gauge_ids=[]).rows == {}
    assert len(stored(site)) == 600

"""The daylight that is taken off a beam, and the gauges that are left out of it."""

import shutil

import numpy as np
import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge import instants
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from fluxgauge.web.alerts import Alerts
from fluxgauge.web.present import Watcher
from support.beam_site import PLACES, POWER, beam_site, lit, write
from support.sites import T0, record


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return beam_site(tmp_path)


def at(seq):
    """When this record's period begins."""
    return T0 + 10_000 * seq


def play(site, strength, daylight, reference=None, changes=lambda n, node: {}):
    """Each is a list, with a value for every record."""
    rows = zip(range(len(strength)), strength, daylight, strict=True)
    write(site, (lit(n, node, s, d) | changes(n, node) for n, s, d in rows for node in PLACES))
    known = [(n, q) for n, q in enumerate([] if reference is None else reference) if q is not None]
    write(site, (record(n, "weather", reference=q, flags=0) for n, q in known), schema.WEATHER)


def on_the_page(site, monkeypatch, seq):
    monkeypatch.setattr(instants, "now", lambda: at(seq + 1) + 500)
    monkeypatch.setattr("fluxgauge.store.base.CLOCK_SLACK_MS", 0)
    with open_store(site) as store:
        return Watcher(site, store, Alerts(site, store)).present().beam


def measured(site, first, beyond, **options):
    fg.add_run(site, "run", at(first), at(beyond))
    return fg.measure_run(site, "run", one_aim=True, **options)


@pytest.mark.parametrize("share", [1.0, 0.9, 0.15], ids=["open", "lattice", "shade"])
def test_a_weak_beam_in_rising_daylight_that_the_pyranometer_overstates(site, share):
    sun = np.linspace(700, 760, 90)
    play(site, [0] * 30 + [0.06] * 30 + [0] * 30, share * sun, sun * 1.03)
    found = measured(site, 30, 60)
    assert found.daylight == "before and after the run"
    assert found.beam.map.power_w == pytest.approx(0.06 * POWER, rel=0.03)


def test_a_cloud_during_the_run_is_followed_by_a_pyranometer_that_agrees(site):
    sun = np.r_[[900] * 40, [300] * 10, [900] * 40].astype(float)
    play(site, [0] * 30 + [0.2] * 30 + [0] * 30, 0.95 * sun, sun)
    assert measured(site, 30, 60).beam.map.power_w == pytest.approx(0.2 * POWER, rel=0.03)


def test_with_no_pyranometer_the_gauges_show_a_cloud_during_the_run(site):
    clear = np.r_[[1] * 40, [0] * 15, [1] * 35]
    play(site, np.r_[[0] * 30, [0.15] * 30, [0] * 30] * clear, 200 + 700 * clear)
    assert measured(site, 30, 60).beam.map.power_w == pytest.approx(0.075 * POWER, rel=0.05)


def test_with_no_pyranometer_clouds_in_the_pauses_widen_the_interval_and_are_said(site):
    play(site, [0] * 30 + [0.2] * 30 + [0] * 30, [200] * 27 + [900] * 36 + [200] * 27)
    found = measured(site, 30, 60)
    assert found.beam.map.power_interval_w[0] < 0.2 * POWER
    assert "The daylight is known only to" in found.warnings[0]


def test_the_run_before_is_not_taken_for_daylight(site):
    play(site, [0] * 6 + [0.01] * 30 + [0] * 2 + [0.06] * 12, [100] * 50)
    fg.add_run(site, "too weak to be seen", at(6), at(36))
    found = measured(site, 38, 50)
    assert found.daylight == "before the run"
    assert found.beam.map.power_w == pytest.approx(0.06 * POWER, rel=0.03)


def test_a_shadow_on_a_part_of_the_target_is_daylight_too(site):
    def shaded(n, node):
        return {"flux": lit(n, node, 0.5 * (30 <= n < 60), 150)["flux"]} if node > "g5" else {}

    play(site, [0] * 30 + [0.5] * 30 + [0] * 30, [850] * 90, [850] * 90, shaded)
    assert measured(site, 30, 60).beam.map.power_w == pytest.approx(0.5 * POWER, rel=0.03)


def test_a_record_that_lies_partly_outside_does_not_count(site):
    play(site, [0] * 30 + [0.1, 1, 1, 0.9] + [0] * 30, [0] * 64)
    fg.add_run(site, "run", at(30) + 9000, at(33) + 9000)
    found = fg.measure_run(site, "run", one_aim=True)
    assert found.gauges["g1"].flux == pytest.approx(lit(0, "g1")["flux"]) and not found.warnings
    assert found.beam.map.power_w == pytest.approx(POWER, rel=0.02)


def test_a_run_that_holds_no_whole_record_says_so_and_its_interval_holds(site):
    play(site, [0] * 30 + [0.3, 0.4] + [0] * 30, [0] * 62)
    fg.add_run(site, "run", at(30) + 7000, at(31) + 4000)
    found = fg.measure_run(site, "run")
    assert "No record lies wholly inside" in found.warnings[-1]
    assert found.beam.map.power_interval_w[1] > POWER


def test_a_run_that_only_the_end_of_one_record_reaches_says_that_the_rest_is_missing(site):
    play(site, [0] * 30 + [0.2], [0] * 31)
    fg.add_run(site, "run", at(30) + 8000, at(60))
    found = fg.measure_run(site, "run")
    assert "No gauge has more than 1% of the run" in found.warnings[-1]
    low, high = found.beam.map.power_interval_w
    assert low < 0.02 * POWER and high > POWER


def test_a_short_run_is_found_in_a_record_of_a_quarter_of_an_hour(site):
    def slowly(n, node):
        return {"t": T0 + 900_000 * (n + 1), "period_ms": 900_000}

    play(site, [0] * 4 + [0.2] + [0] * 4, [100] * 9, changes=slowly)
    fg.add_run(site, "run", T0 + 3_660_000, T0 + 3_840_000)
    found = fg.measure_run(site, "run")
    assert found.daylight == "before and after the run"
    assert found.beam.map.power_interval_w[0] < POWER < found.beam.map.power_interval_w[1]


def test_the_pages_power_stays_when_the_weather_node_pauses(site, monkeypatch):
    play(site, [0] * 30 + [1] * 30, [900] * 60, [900] * 50 + [None] * 10)
    before, after = (on_the_page(site, monkeypatch, seq).estimate for seq in (45, 59))
    assert [before.power_w, after.power_w] == pytest.approx([POWER] * 2, rel=0.02)
    assert after.power_u_w > before.power_u_w


def test_the_pages_power_stays_when_a_far_gauge_is_shaded(site, monkeypatch):
    def shaded(n, node):
        return {"flux": lit(n, node, 1, 900)["flux"] - 226} if (n, node) == (59, "g6") else {}

    play(site, [0] * 30 + [1] * 30, [900] * 60, [900] * 60, shaded)
    assert on_the_page(site, monkeypatch, 59).estimate.power_w == pytest.approx(POWER, rel=0.08)


def test_the_page_says_when_the_daylight_is_in_the_power(site, monkeypatch):
    play(site, [1] * 30, [900] * 30)
    beam = on_the_page(site, monkeypatch, 29)
    assert (
        beam.daylight == "included" and beam.estimate.power_w - 2 * beam.estimate.power_u_w < POWER
    )


@pytest.mark.parametrize("dead", ["g1", "g8"])
def test_a_dead_gauge_whose_water_shows_nothing_is_left_out_by_name(site, dead, cli):
    def silent(n, node):
        return {"flux": 0.4, "gauge_mv": 0.0004} if node == dead else {}

    centre = {"g1": (1.04, 0.97), "g8": (1.2, 0.8)}[dead]
    write(
        site,
        (lit(n, g, 10.0 * (n >= 30), 0, centre) | silent(n, g) for n in range(60) for g in PLACES),
    )
    found = measured(site, 30, 60)
    assert found.left_out == {dead: ("gauge_dead",)}
    assert found.beam.map.power_w == pytest.approx(10 * POWER, rel=0.03)
    assert dead not in cli("map", "gauges", "--target", "target.toml", "--json").json["gauges"]


def test_a_gauge_that_a_narrow_beam_misses_is_not_dead(site):
    def signal(row):
        return row | {"gauge_mv": row["flux"] / row["sensitivity"]}

    write(site, (signal(lit(n, g, n >= 30, 0, (1.35, 1.25))) for n in range(60) for g in PLACES))
    found = measured(site, 30, 60)
    assert abs(found.gauges["g7"].flux) < 5 and not found.left_out


@pytest.mark.slow
def test_thirty_heliostats_with_exact_marks(shared, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    cli("init")
    shutil.copytree(shared / "heliostats", ".", dirs_exist_ok=True, copy_function=shutil.copyfile)
    for gauge in PLACES:
        cli("import", "calibration.csv", "--gauge", gauge)
    cli("fit", "--since", "2026-10-05", "--until", "2026-10-14", "-o", "fits")
    cli("push", "fits")
    cli("follow", "--once")
    site, truth = fg.load_site("."), pd.read_csv("truth.csv")
    names = truth["morning"] + " " + truth["heliostat"]
    for name, start, end in zip(names, truth["start"], truth["end"], strict=True):
        fg.add_run(site, name, instants.parse(start), instants.parse(end))
    found = [fg.measure_run(site, name, one_aim=True) for name in names]
    power, low, high = np.transpose(
        [(f.beam.map.power_w, *f.beam.map.power_interval_w) for f in found]
    )
    error = power / truth["power_w"] - 1
    print(f"The error runs from {error.min():+.1%} to {error.max():+.1%}.")
    print(f"The interval's median half-width is {np.median((high - low) / power) / 2:.1%}.")
    assert len(error) == 30 and error.abs().max() < 0.04
    assert ((low < truth["power_w"]) & (truth["power_w"] < high)).all()
    assert not any(gauge.checks for run in found for gauge in run.gauges.values())

"""A run's figures, against beams whose power follows from their formula."""

import math

import numpy as np
import pytest

import fluxgauge as fg
from fluxgauge.derived.rebuild import summarize
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support.beam_site import CENTRE, PEAK, PLACES, POWER, SIGMA, beam_site, lit, write
from support.marks import only
from support.sites import T0, make_site, record

SEQS = range(60, 120)  # ten minutes, after ten without the beam
START, END = T0 + 600_000, T0 + 1_200_000


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = beam_site(tmp_path)
    fg.add_run(made, "noon", START, END, mirror_m2=8)
    return made


def weather(site, seqs=range(120), **values):
    rows = (record(n, "weather", wind=None, t_sky=None, flags=0, **values) for n in seqs)
    write(site, rows, schema.WEATHER)


def report(cli, *more):
    return cli("run", "report", "noon", "--json", *more).json


def holds(interval, truth):
    return interval[0] < truth < interval[1]


def test_each_gauges_figures_keep_the_error_that_its_records_share(tmp_path, cli):
    site = make_site(tmp_path)
    flux = [1000.0, 3000.0] * 30
    write(site, (record(n, flux=q, flux_u=40, flags=0) for n, q in zip(SEQS, flux, strict=True)))
    write(site, [record(59, flux=9e4), record(120, flux=9e4)])
    fg.add_run(site, "noon", START, END)
    found = report(cli, "--site", tmp_path, "--dni", 800, "-o", tmp_path / "noon.html")
    expected = {"flux": 2000, "flux_u": 40, "peak": 3000, "minimum": 1000, "variation": 0.5}
    expected |= {"concentration": 2.5, "records": 60, "coverage": 1}
    assert {key: found["gauges"]["g1"][key] for key in expected} == pytest.approx(expected)
    assert found["gauges"]["g2"]["flux"] is None and found["power_w"] is None
    assert found["warnings"] == ["g2 has no flux in this run."] and "no map" in found["notes"][0]


def test_the_beam_under_a_cloud_is_measured_without_the_daylight(site, cli):
    strength = {n: 0.4 if 80 <= n < 100 else 1.0 for n in SEQS}  # the mean is 0.8
    write(site, (lit(n, node, strength[n], 700) for n in SEQS for node in PLACES))
    for n in SEQS:
        weather(site, [n], reference=700, dni=900 * strength[n])
    found = report(cli, "--one-aim")
    assert found["daylight"] == "reference" and found["warnings"] == []
    assert found["power_w"] == pytest.approx(0.8 * POWER, rel=0.02)
    assert found["map"]["budget_w"]["gauges"] > 0.02 * found["power_w"]  # not over √8 or √60
    assert found["energy_j"] == pytest.approx(0.8 * POWER * 600, rel=0.02)
    assert found["centroid_m"] == pytest.approx(CENTRE, abs=0.005)
    assert found["aperture_share"] == pytest.approx(1 - math.exp(-0.125 / SIGMA**2), abs=0.02)
    assert found["dni_w_m2"] == pytest.approx(720, rel=0.002)
    assert found["peak_concentration"] == pytest.approx(PEAK / 900, rel=0.03)
    assert found["optical_efficiency"] == pytest.approx(POWER / 900 / 8, rel=0.02)
    course = [step["power_w"] for step in found["course"]]
    np.testing.assert_allclose(course, [POWER * strength[n] for n in SEQS], rtol=0.03)


@pytest.mark.parametrize(("before", "daylight"), [(60, "before the run"), (0, "included")])
def test_with_no_reference_the_interval_still_holds_the_beam_alone(site, cli, before, daylight):
    seqs = range(60 - before, 120)
    write(site, (lit(n, node, float(n in SEQS), 700) for n in seqs for node in PLACES))
    found = report(cli)
    assert found["daylight"] == daylight and holds(found["power_interval_w"], POWER)
    assert found["optical_efficiency"] is None and "--dni" in found["notes"][0]


def test_gauges_in_the_shade_do_not_have_the_reference_taken_off(site, cli):
    write(site, (lit(n, node, float(n in SEQS)) for n in range(120) for node in PLACES))
    weather(site, reference=900)
    assert report(cli)["power_w"] == pytest.approx(POWER, rel=0.02)


def test_a_gauge_that_misses_the_cloud_is_widened_and_named(site, cli):
    records = (lit(n, node, 0.3 if n >= 100 else 1) for n in SEQS for node in PLACES)
    write(site, (r for r in records if r["node"] != "g1" or r["seq"] < 100))
    found, truth = report(cli), (2 + 0.3) / 3
    g1 = found["gauges"]["g1"]
    assert abs(g1["flux"] - truth * lit(0, "g1")["flux"]) < 2 * g1["flux_u"]
    assert g1["coverage"] == pytest.approx(2 / 3) and len(g1["gaps"]) == 1
    assert holds(found["power_interval_w"], truth * POWER)
    assert "g1 has a flux for 67%" in found["warnings"][0]


def test_an_outage_of_all_gauges_may_hide_anything_from_no_beam_up(site, cli):
    write(site, (lit(n, node) for n in SEQS[:30] for node in PLACES))
    found = report(cli)
    assert holds(found["energy_interval_j"], POWER * 300)
    assert holds(found["energy_interval_j"], POWER * 600)
    assert "No gauge has more than 50%" in found["warnings"][-1]


@pytest.mark.parametrize("reach", only([0.25], [0.1, 0.25, 0.4]))
def test_the_interval_holds_for_a_beam_that_jumps_between_two_aims(site, cli, reach):
    aims = (1 - reach, 1 - reach / 2), (1 + reach, 1 + reach / 2)
    write(site, (lit(n, node, 0) for n in range(60) for node in PLACES))
    write(site, (lit(n, node, centre=aims[n >= 90]) for n in SEQS for node in PLACES))
    assert holds(report(cli, "--one-aim")["power_interval_w"], 0.99 * POWER)


def test_runs_are_compared_in_one_page_in_which_text_stays_text(site, cli, tmp_path):
    write(site, (lit(n, node, 1 + (n >= 60)) for n in range(120) for node in PLACES))
    name = "<script>alert(1)</script> $x^2$"
    fg.add_run(site, name, T0, START, note="<img src=x>")
    first, second = cli("run", "report", name, "noon", "-o", "r.html", "--json").json["runs"]
    assert second["gauges"]["g1"]["flux"] == pytest.approx(2 * first["gauges"]["g1"]["flux"])
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "2 runs compared" in page and "&lt;script&gt;" in page
    assert "<script" not in page and "<img src=x" not in page and "://" not in page


def test_a_run_with_no_records_and_an_output_on_the_sites_keys_are_refused(site, cli):
    assert "no flux" in cli("run", "report", "noon", ok=False).err
    assert "keys" in cli("run", "report", "noon", "-o", "site.keys", ok=False).err


@pytest.mark.parametrize("daylight", [850, 0])
def test_the_dashboards_power_is_without_the_daylight_that_the_gauges_see(site, daylight):
    write(site, (lit(n, node, n % 2, daylight) for n in range(4) for node in PLACES))
    weather(site, range(4), reference=850)
    summarize(site)
    with open_store(site) as store:
        power = store.read(schema.BEAM, {"site": site.name}, None, None)["power"]
    np.testing.assert_allclose(power, [np.nan, POWER] * 2, rtol=0.03)

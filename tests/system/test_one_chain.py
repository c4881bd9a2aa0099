"""One day goes into three sites: by real nodes, by a followed logger, and by files.

The logger's file holds what the nodes measured. At 08:00 every gauge is given a calibration. At
10:00 g2 is swapped, and its node is not installed again. At 11:00 g7 dies. From 12:00 to 12:30 a
beam is on. From 14:00 g3's water hardly flows.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge import instants
from fluxgauge.derived.rebuild import summarize
from fluxgauge.derived.summaries import Summaries
from fluxgauge.measurement.chain import Chain
from fluxgauge.simulator import instruments, weather
from fluxgauge.simulator.faults import Faults
from fluxgauge.simulator.nodes import has_micropython
from fluxgauge.simulator.plant import Plant
from fluxgauge.site.editing import swap_gauge
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from fluxgauge.web.alerts import Alerts
from fluxgauge.web.chart import Chart
from fluxgauge.web.present import Watcher
from support import campaigns
from support.beam_site import CENTRE, PEAK, PLACES, POWER, SIGMA, beam_site
from support.campaigns import SENSITIVITY
from support.sites import stored

HOUR, PERIOD = 3_600_000, 180_000
START = instants.parse("2025-03-20")
PUSH, SWAP, RUN = START + 8 * HOUR, START + 10 * HOUR, (START + 12 * HOUR, START + 25 * HOUR // 2)
END = START + 24 * HOUR
NEW_SENSITIVITY = 700.0
SAMPLING = {"sample_seconds": 180, "record_seconds": 180, "weather_max_age_seconds": 400}
OWN = {"gauge_mv": "mV", "t_water_in": "K", "t_water_out": "K", "t_air": "K", "water_rate": "K/s"}
SHARED = {"reference": "W/m2", "wind": "m/s", "t_sky": "K"}
POINTS = "".join(f"{name} = {list(place)}\n" for name, place in PLACES.items())
ROUTES = ("node", "followed", "imported")


def felt():
    """What each instrument feels, by the minute, with each gauge's true flux."""
    sky = weather.generated(1, 0, weather.Climate(clearness=1.0, cumulus=0.0)).table
    random, minute = np.random.default_rng(0), np.arange(len(sky))
    water = instruments.cooling_water(sky, random)
    found = {"weather": instruments.weather_station(sky, random)}
    physics = replace(
        instruments.SimulatedGauge.drawn(np.random.default_rng(1)), sensitivity=SENSITIVITY
    )
    for name, place in PLACES.items():
        peak = PEAK * math.exp(-(math.dist(place, CENTRE) ** 2) / (2 * SIGMA**2))
        beam = Faults(beam=peak * ((minute > 720) & (minute <= 750)), lit_hours=(0, 24))
        found[name] = physics.channels(sky, water, random, beam)
    found["g2"].loc[601:, "gauge_mv"] *= SENSITIVITY / NEW_SENSITIVITY
    found["g3"].loc[841:, "t_water_out"] += 4
    found["g7"].loc[660:, "gauge_mv"] = 0.0
    return found


def push_to_all(site):
    table = campaigns.physical(6)
    fitted = fg.fit(campaigns.series(table)).calibration
    for gauge in site.gauges:
        assert fg.push(site, gauge.id, fitted, force=True, wait=60).state == "applied"


def by_nodes(folder):
    site = beam_site(folder, sampling=SAMPLING)
    flash = folder / "flash"
    with (
        fg.Bridge(site) as bridge,
        Plant(site, felt(), START, flash, not has_micropython()) as plant,
    ):
        bridge.connection.wait()
        plant.power_on(END)
        list(plant.run(PUSH))
        plant.settle()
        push_to_all(site)
        list(plant.run(END))
        plant.settle()
    # The user notes the swap only afterwards.
    swap_gauge(folder, "g2", "SN-new", NEW_SENSITIVITY, SWAP)
    return site


def logged(site):
    """What the nodes measured, as one logger's table."""
    columns = {f"{n} [{u}]": stored(site, "weather", schema.WEATHER)[n] for n, u in SHARED.items()}
    for gauge in PLACES:
        rows = stored(site, gauge)
        columns |= {f"{gauge}_{name} [{unit}]": rows[name] for name, unit in OWN.items()}
    return pd.DataFrame(columns).tz_localize(None)


def logger_site(folder):
    beam_site(folder, sampling=SAMPLING)
    text = (folder / "site.toml").read_text()
    for gauge in PLACES:
        columns = ", ".join(f'{name} = "{gauge}_{name}"' for name in OWN)
        text = text.replace(
            f'id = "{gauge}"', f'id = "{gauge}"\nlogger = "cr"\ncolumns = {{ {columns} }}'
        )
    shared = ", ".join(f'{name} = "{name}"' for name in SHARED)
    text += (
        f'\n[[loggers]]\nid = "cr"\npath = "log.csv"\nutc_offset = 0\ncolumns = {{ {shared} }}\n'
    )
    (folder / "site.toml").write_text(text.replace("loggers = []", ""))
    return fg.load_site(folder)


def by_follower(folder, table):
    """The file grows in pieces of every size, and the swap is noted at once."""
    site, before_push = logger_site(folder), (PUSH - START) // PERIOD
    for rows in (5, 6, before_push, before_push + 1, 200, 241, 242, 243, 260, len(table)):
        table[:rows].to_csv(folder / "log.csv")
        with fg.Following(fg.load_site(folder), once=True) as following:
            following.wait()
        if rows == before_push:
            push_to_all(site)
        if rows == 200:
            swap_gauge(folder, "g2", "SN-new", NEW_SENSITIVITY, SWAP)
    return site


def by_import(folder, table):
    """In two files, and the swap is noted before the second."""
    site, before_push = logger_site(folder), (PUSH - START) // PERIOD
    for part in (table[:before_push], table[before_push:]):
        part.to_csv(folder / "part.csv")
        for gauge in site.gauges:
            series = fg.read_series(folder / "part.csv", site.loggers[0].reading(gauge))
            fg.import_series(site, gauge.id, series)
        if len(part) == before_push:
            push_to_all(site)
            swap_gauge(folder, "g2", "SN-new", NEW_SENSITIVITY, SWAP)
            site = fg.load_site(folder)
    return site


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    table = logged(by_nodes(folder / "node"))
    by_follower(folder / "followed", table)
    by_import(folder / "imported", table)
    found = {route: fg.load_site(folder / route) for route in ROUTES}
    for site in found.values():
        fg.add_run(site, "noon", *RUN)
    return found


def exported(site):
    rows = pd.concat(fg.gauge_tables(site)).set_index("node", append=True).swaplevel()
    return rows[["result_flux", "result_flux_u", "result_flags", "result_rev", "checks"]]


def test_each_record_has_the_same_result_by_every_route(sites):
    node, followed, imported = (exported(sites[route]) for route in ROUTES)
    assert len(node) == 8 * 480
    pd.testing.assert_frame_equal(followed, imported, atol=1e-6)
    # A node rounds what it sends, and is the only one that can bear an old serial number.
    swapped = node["checks"] & 1 << 10 > 0
    assert list(node[swapped].index.unique("node")) == ["g2"] and swapped.sum() == 14 * 20
    pd.testing.assert_frame_equal(
        node.assign(checks=node["checks"] & ~(1 << 10)), imported, atol=0.1
    )


def test_those_results_are_right(sites):
    rows, truth = exported(sites["node"]), felt()
    for gauge in PLACES:
        own = rows.loc[gauge][:-1]
        error = own["result_flux"] - truth[gauge]["truth"][3::3].to_numpy()
        assert (error.abs() < 2 * own["result_flux_u"])[error.notna()].mean() > 0.85
    assert list(rows.loc["g2", "result_rev"]) == [0] * 160 + [1] * 40 + [0] * 280
    assert list(rows.loc["g3", "checks"] > 0) == [False] * 280 + [True] * 200
    assert list(rows.loc["g7", "result_flux"].isna()) == [False] * 219 + [True] * 261


@pytest.mark.parametrize("route", ROUTES)
def test_every_output_gives_the_same_flux_and_uncertainty(sites, route, monkeypatch):
    site, rows = sites[route], exported(sites["imported"])
    during = rows.query("'2025-03-20 12:00Z' < time <= '2025-03-20 12:30Z'")
    means = during.groupby("node")[["result_flux", "result_flux_u"]].mean()
    report = fg.measure_run(site, "noon").gauges
    np.testing.assert_allclose([(g.flux, g.flux_u) for g in report.values()], means, atol=0.1)

    monkeypatch.setattr(instants, "now", lambda: END + 1000)
    with open_store(site) as store:
        chain, summaries, piece = Chain(site, store), Summaries(site), dict.fromkeys(PLACES, RUN)
        minutes = summaries.rows(chain, piece, summaries.inputs(chain, piece))[schema.SUMMARY]
        lines, as_recorded = Chart(site, store).lines(["g2", "g3"], *RUN)
        tiles = [one.result for one in Watcher(site, store, Alerts(site, store)).present().readings]
    for_grafana = pd.DataFrame(minutes).groupby("node")[["flux", "flux_u"]].mean()
    np.testing.assert_allclose(for_grafana, means, atol=0.1)
    for gauge, line in lines.items():
        np.testing.assert_allclose(line["flux"][-10:], during.loc[gauge, "result_flux"], atol=0.1)
    newest = rows.groupby("node").tail(1)[["result_flux", "result_flux_u"]]
    shown = np.array([(tile.flux, tile.flux_u) for tile in tiles], float)
    np.testing.assert_allclose(shown, newest, atol=0.1)
    assert not as_recorded and tiles[2].checks == ("low_flow",)


@pytest.mark.parametrize("route", ROUTES)
def test_every_output_gives_the_same_power(sites, route, cli, tmp_path):
    site, expected = sites[route], fg.measure_run(sites["imported"], "noon")
    same = pytest.approx([expected.beam.map.power_w, expected.beam.map.power_u_w], rel=1e-3)
    assert expected.beam.map.power_w == pytest.approx(POWER, rel=0.04)

    at_site = ("--site", site.folder, "--json")
    mapping = ("map", "gauges", "--target", site.folder / site.target, *at_site)
    report = cli("run", "report", "noon", *at_site).json
    mapped = cli(*mapping, "--run", "noon", "--series", tmp_path / "s.csv", "--every", 180).json
    for found in (report, mapped):
        assert [found["power_w"], found["power_u_w"]] == same
        assert "g7 is left out of the map: it gives no signal (gauge_dead)." in found["warnings"]

    for name in ("run.csv", "run.parquet"):
        cli("export", "--run", "noon", "-o", tmp_path / name, *at_site)
        (tmp_path / "t.toml").write_text(f"[target]\nwidth_m = 2\nheight_m = 2\n[points]\n{POINTS}")
        from_file = cli(
            "map", "gauges", tmp_path / name, "--target", tmp_path / "t.toml", "--json"
        ).json
        assert {
            name: gauge["flux_w_m2"] for name, gauge in from_file["gauges"].items()
        } == pytest.approx(
            {name: gauge.flux for name, gauge in expected.gauges.items() if name != "g7"}, abs=0.1
        )
        assert (
            "includes the daylight" in from_file["warnings"][0] and "g7" in from_file["warnings"][1]
        )

    summarize(site, *RUN)
    with open_store(site) as store:
        for_grafana = store.read(schema.BEAM, {"site": site.name}, *RUN)[["power", "power_u"]]
    course = [(step.beam.power_w, step.beam.power_u_w) for step in expected.steps]
    np.testing.assert_allclose(for_grafana, course, rtol=1e-3)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "s.csv").iloc[:, 1:3], course, rtol=1e-3)


@pytest.mark.parametrize("route", ROUTES)
def test_the_page_had_that_power_while_the_beam_was_on(sites, route, monkeypatch):
    step = fg.measure_run(sites["imported"], "noon").steps[4]
    monkeypatch.setattr(instants, "now", lambda: step.end + 1000)
    with open_store(site := sites[route]) as store:
        beam = Watcher(site, store, Alerts(site, store)).present().beam
    # Only the pause before the beam had come by then.
    assert beam.daylight == "before the run" and "g7" in beam.left_out[0]
    assert beam.estimate.power_w == pytest.approx(step.beam.power_w, rel=0.01)

"""The whole loop on real MicroPython, on Mosquitto with TLS and access rules, and on InfluxDB."""

import numpy as np
import pytest

from fluxgauge import instants
from fluxgauge.plant.grafana_api import provision_grafana
from fluxgauge.plant.grafana_content import GrafanaContent
from fluxgauge.simulator.demo import run_demo
from fluxgauge.simulator.demo_site import simulated_gauges
from fluxgauge.simulator.nodes import has_micropython
from fluxgauge.simulator.weather import generated
from fluxgauge.site.keys import secret
from fluxgauge.site.revisions import Registry
from fluxgauge.site.stores import sqlite_path
from support import campaigns, queries
from support.grafana import Grafana, basic
from support.servers import eventually, missing
from support.stack import Stack

DAYS = 5
RECORDS = DAYS * 144


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    if not has_micropython():
        missing("needs MicroPython, which has no wheel for this computer")
    folder, sampling = tmp_path_factory.mktemp("plant"), {"record_seconds": 1}
    with (
        Grafana() as grafana,
        Stack(folder, simulated_gauges()[:2], grafana.url, sampling=sampling) as running,
    ):
        grafana.authorization = basic("admin", secret(running.site, "grafana_password"))
        running.story = run_demo(running.site, generated(DAYS))
        running.history = running.table("gauge")
        yield running


def test_every_record_of_the_real_firmware_is_in_influxdb_once(stack):
    assert stack.story.runtime == "micropython"
    test, days = (rows for _, rows in stack.history.groupby("period_ms"))
    assert RECORDS + 6 * 6 < len(days) / 2 < RECORDS + 14 * 6  # until some time in the morning
    assert len(test) == 2 * 80  # forty minutes of 30 s records
    assert stack.story.made == stack.story.stored == 1.5 * len(stack.history)
    for _, rows in stack.history.groupby(["node", "boot"]):
        assert list(rows["seq"]) == list(range(len(rows)))
    assert not sqlite_path(stack.site).exists()


def test_a_refit_from_influxdb_is_pushed_and_applied(stack):
    summary = stack.story.summary()
    assert summary["gauges"] == {"total": 2, "updated": 2}
    assert summary["rmse"]["uncorrected"] > 50 and summary["rmse"]["corrected"] < 10
    for gauge in stack.site.gauges:
        calibration = Registry(stack.site).current(gauge).calibration
        rows = stack.history.query(f"node == '{gauge.id}' and rev == 1")
        assert len(rows) == len(stack.history) / 2 - 3 * 144
        water = (rows["t_water_in"] + rows["t_water_out"]) / 2
        inputs = rows["gauge_mv"] * gauge.sensitivity, water, rows.t_air, rows.wind, rows.t_sky
        expected = campaigns.by_model(calibration, rows["model"], *inputs, rows["water_rate"])
        np.testing.assert_allclose(rows["flux"], expected, atol=0.01)


def test_the_dashboards_show_the_story(stack):
    board = next(b for b in GrafanaContent(stack.site).dashboards() if b["title"] == "Calibration")
    span = instants.now() - 7 * instants.DAY_MS, instants.now()
    pushed = stack.history.query("rev == 1")["time"].min()
    assert queries.marks(board, stack.read, *span) == [(pushed, "g1"), (pushed, "g2")]
    residual = queries.shown(board["panels"][0], stack.read, *span, interval="10m").abs()
    assert residual[residual.index < pushed].mean().min() > 50
    later = (residual.index >= pushed) & (residual.index < stack.story.run.found.run.start)
    assert residual[later].mean().max() < 10


def test_the_story_is_not_played_over_itself(stack, cli):
    assert "--live" in cli("demo", "--site", stack.folder, ok=False).err
    assert Registry(stack.site).numbers("g1") == [1]


def test_the_demo_runs_on_in_real_time_and_the_doctor_finds_no_fault(stack, cli):
    began = instants.now()
    live = stack.run("live", "demo", "--live").says("Running in real time")
    provision_grafana(stack.site)
    links = eventually(
        lambda: (
            (said := cli("doctor", "--site", stack.folder, "--json", ok=None).json)["ok"]
            and said["links"]
        )
    )
    assert {link["link"]: link["state"] for link in links} == dict.fromkeys(
        [
            "site file",
            "keys",
            "broker",
            "accounts",
            "store",
            "dates",
            "bridge",
            "nodes",
            "weather",
            "set-aside",
            "grafana",
        ],
        "ok",
    )
    for rule in GrafanaContent(stack.site).rule_group()["rules"]:
        assert queries.firing(rule, stack.read, instants.now()) == set(), rule["title"]
    assert live.stop()["records"]["stored"] >= 3
    fresh = stack.table("gauge").query(f"time > {began}")
    assert set(fresh["node"]) == {"g1", "g2"} and set(fresh["rev"]) == {1}
    assert set(fresh["period_ms"]) == {1000} and fresh["flux"].between(1500, 9000).all()

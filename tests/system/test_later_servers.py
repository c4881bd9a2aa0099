"""A site on InfluxDB 3 Core, as the shim in front of 1.6 imitates it."""

import json

import pandas as pd
import pytest

from fluxgauge import instants
from fluxgauge.bridge.service import Bridge
from fluxgauge.derived.follower import Follower
from fluxgauge.derived.summaries import Summaries
from fluxgauge.plant.templates import shipped
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support.influx import TOKEN, Influx, LaterVersion
from support.servers import eventually
from support.sites import make_site, record


@pytest.fixture
def later(tmp_path):
    with Influx(tmp_path / "influx") as real, LaterVersion(real, "3.10.1") as front:
        yield front


@pytest.fixture
def site(later, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLUXGAUGE_INFLUX_TOKEN", TOKEN)
    return make_site(tmp_path, store={"kind": "influxdb", "url": later.url})


@pytest.mark.slow
def test_an_export_is_whole_when_a_value_is_missing(site, cli):
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(n, wind=None if n == 5 else 2.0) for n in range(25_000)])
    cli("export", "-o", "all.parquet")
    rows = pd.read_parquet("all.parquet")
    assert list(rows["seq"]) == list(range(25_000)) and rows["wind"].count() == 24_999


def test_a_minutes_summary_is_written_once_it_is_whole(site, later, monkeypatch):
    start = instants.now() // 60_000 * 60_000
    with open_store(site) as store:
        follower = Follower(Summaries(site), store, contested=False)
        for seq in range(9):
            monkeypatch.setattr(instants, "now", lambda t=start + 10_000 * (seq + 1): t)
            store.write(schema.GAUGE, [record(seq, t=instants.now(), flux=10.0 * seq)])
            follower.touch("g1", [instants.now()])
            list(follower.catch_up())
    assert later.query("SELECT flux FROM summary", site.database)[0]["values"][0][1] == 25


def test_a_gauge_that_is_silent_for_days_stays_in_the_node_list(site, later):
    board = json.loads((shipped("json") / "gauge.json").read_text())
    (listing,) = (v["query"] for v in board["templating"]["list"] if v["name"] == "node")
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(0, t=instants.now() - 3 * instants.DAY_MS)])
    with Bridge(site):
        eventually(lambda: ["node", "g1"] in later.query(listing, site.database)[0]["values"], 20)


def test_doctor_says_what_to_set_for_the_calibration_dashboard(site, cli):
    with open_store(site) as store:
        times = [instants.now() - days * instants.DAY_MS for days in (6, 0)]
        store.write(schema.GAUGE, [record(n, t=t) for n, t in enumerate(times)])
    assert "--query-file-limit" in cli("doctor", ok=None).out

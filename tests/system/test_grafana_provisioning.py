"""`fluxgauge grafana provision` over HTTP, against the stand-in, with a real InfluxDB behind it."""

import copy
import json
import sys

import pytest

from fluxgauge.site.creation import create_site
from support.grafana import Grafana
from support.influx import ORG, TOKEN, Influx, LaterVersion
from support.ports import free_port

KEY = "glsa_not-a-real-token"


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as real, LaterVersion(real, "v2.9.1") as front:
        real.query('CREATE DATABASE "flux"')
        yield front


@pytest.fixture
def grafana():
    with Grafana("/under/a-path") as server:
        server.authorization = f"Bearer {KEY}"
        yield server


@pytest.fixture
def provision(cli, tmp_path, influx, grafana, monkeypatch):
    monkeypatch.setenv("FLUXGAUGE_GRAFANA_TOKEN", KEY)
    monkeypatch.setenv("FLUXGAUGE_INFLUX_READER_TOKEN", TOKEN)

    def run(name="tower", ok=True, **changes):
        store = {"kind": "influxdb", "url": influx.url, "org": ORG, "database": "flux"}
        path = tmp_path / f"{name}.toml"
        path.unlink(missing_ok=True)
        create_site(path, name, (), {"store": store, "grafana": {"url": grafana.url}} | changes)
        result = cli("grafana", "provision", "--site", path, "--json", ok=ok)
        assert KEY not in result.out + result.err and TOKEN not in result.out + result.err
        return result

    return run


def state(grafana):
    kept = grafana.sources, grafana.folders, grafana.boards, grafana.rules, grafana.groups
    return copy.deepcopy(kept)


def test_it_makes_the_source_the_folder_the_dashboards_and_the_alerts(provision, grafana):
    said = provision().json
    (source,), (folder,) = grafana.sources.values(), grafana.folders
    assert said["warnings"] == [] and said["url"] == f"{grafana.url}/dashboards/f/{folder}"
    assert source["access"] == "proxy" and TOKEN not in json.dumps(source["jsonData"])
    boards = [saved["dashboard"] for saved in grafana.boards.values()]
    assert [board["title"] for board in boards] == ["Target", "Gauge", "Calibration", "Fleet"]
    assert {board["templating"]["list"][0]["current"]["value"] for board in boards} == {
        source["uid"]
    }
    assert {rule["data"][0]["datasourceUid"] for rule in grafana.rules.values()} == {source["uid"]}
    assert len(grafana.rules) == 9 and grafana.groups == {(folder, "gauges"): 30}


def test_a_second_run_changes_nothing_but_what_has_changed(provision, grafana):
    provision()
    first = state(grafana)
    provision()
    assert state(grafana) == first
    del grafana.rules[next(iter(grafana.rules))], grafana.boards[next(iter(grafana.boards))]
    provision(alerts={"water_max_c": 41})
    assert state(grafana)[:3] == first[:3]
    (changed,) = (rule for uid, rule in grafana.rules.items() if rule != first[3][uid])
    assert changed["data"][-1]["model"]["conditions"][0]["evaluator"]["params"] == [41]


def test_two_sites_share_one_grafana(provision, grafana):
    for name in ("a" * 31 + "1", "a" * 31 + "2"):
        provision(name)
    assert [len(kept) for kept in state(grafana)] == [2, 2, 8, 18, 2]


def test_a_source_that_cannot_read_is_a_warning(provision, grafana):
    said = provision(grafana={"url": grafana.url, "store_url": f"http://127.0.0.1:{free_port()}"})
    assert "store_url" in said.err and len(grafana.boards) == 4


def test_what_provisioning_files_made_is_left_alone(provision, grafana):
    provision()
    next(iter(grafana.sources.values()))["readOnly"] = True
    assert "provisioning files" in provision(ok=False).err


@pytest.mark.parametrize(
    ("answer", "named"),
    [
        ((401, {"message": "Unauthorized"}), "grafana_token"),
        ((403, {"message": "denied"}), "Admin role"),
        ((500, {"message": f"database is locked {KEY}"}), "database is locked"),
        ((200, b"<html>Log in</html>", {"Content-Type": "text/html"}), "not Grafana"),
        ((200, b"{broken"), "not Grafana"),
    ],
)
def test_a_refusal_is_explained(provision, grafana, answer, named):
    grafana.fault = lambda request: answer
    assert named in provision(ok=False).err


def test_what_is_missing_is_named(provision, monkeypatch):
    assert (
        "no answer" in provision(ok=False, grafana={"url": f"http://127.0.0.1:{free_port()}"}).err
    )
    assert "[grafana]" in provision(ok=False, grafana=None).err
    assert "influxdb" in provision(ok=False, store={}).err
    monkeypatch.delenv("FLUXGAUGE_GRAFANA_TOKEN")
    assert "grafana_token is missing" in provision(ok=False).err
    monkeypatch.setitem(sys.modules, "grafana_client.api", None)
    assert "pip install" in provision(ok=False).err

"""`fluxgauge doctor` names the link that is broken, and no other."""

import shutil

import pytest
import tomlkit

from fluxgauge import instants
from fluxgauge.bridge.service import Bridge
from fluxgauge.plant import broker_checks
from fluxgauge.site.keys import secret
from fluxgauge.site.node_sections import Gauge
from support.grafana import Grafana
from support.servers import eventually
from support.sites import client, make_site, record, topic
from support.stack import Stack

GAUGES = [Gauge(id="g1", serial="SN-g1", sensitivity=900)]


@pytest.fixture
def broken(cli):
    """What it says of each broken link."""

    def run(folder):
        result = cli("doctor", "--site", folder, "--json", ok=None)
        said = {f["link"]: f["detail"] for f in result.json["links"] if f["state"] == "broken"}
        assert result.code == bool(said) and result.json["broken"] == list(said)
        return said

    return run


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("plant"), GAUGES) as running:
        yield running


def test_with_the_servers_up_it_misses_only_the_bridge(stack, broken):
    assert list(broken(stack.folder)) == ["bridge"]


def test_wrong_passwords_are_named_and_not_shown(stack, broken, monkeypatch):
    for name in ("BROKER", "INFLUX"):
        monkeypatch.setenv(f"FLUXGAUGE_{name}_PASSWORD", "not-the-one")
    said = broken(stack.folder)
    assert list(said) == ["broker", "store"] and "not-the-one" not in str(said)
    assert "broker_password" in said["broker"] and "influx_password" in said["store"]


def test_servers_that_are_down_are_named(tmp_path, broken):
    said = broken(Stack(tmp_path, GAUGES).folder)
    assert list(said) == ["broker", "store"]
    assert "cannot be reached" in said["broker"] and "no answer" in said["store"]


def test_a_gauge_added_since_provisioning_has_no_account(stack, broken):
    text = (stack.folder / "site.toml").read_text()
    added = '\n[[gauges]]\nid = "g2"\nserial = "2"\nsensitivity = 900\n'
    (stack.folder / "grown.toml").write_text(text + added)
    assert "refuses the account of g2" in broken(stack.folder / "grown.toml")["accounts"]


@pytest.mark.parametrize(
    ("rules", "link", "named"),
    [
        ("pattern readwrite #", "accounts", "lets g1 write as weather"),
        ("user fluxgauge\ntopic #", "accounts", "does not let g1 write"),
        ("user fluxgauge\ntopic fluxgauge/v1/other/#", "broker", "passes none"),
    ],
)
def test_wrong_access_rules_are_found(tmp_path, broken, monkeypatch, rules, link, named):
    monkeypatch.setattr(broker_checks, "_ECHO_WAIT_S", 5 if "pattern" in rules else 1)
    stack = Stack(tmp_path, GAUGES)
    (stack.plant / "mosquitto" / "acl").write_text(rules + "\n")
    with stack.broker:
        assert named in broken(tmp_path)[link]


def test_a_grafana_that_lacks_the_dashboards_is_named(stack, broken, monkeypatch):
    monkeypatch.setenv("FLUXGAUGE_GRAFANA_TOKEN", "token")
    with Grafana() as grafana:
        grafana.authorization = "Bearer token"
        text = (stack.folder / "site.toml").read_text() + f'\n[grafana]\nurl = "{grafana.url}"\n'
        (stack.folder / "watched.toml").write_text(text)
        assert "grafana provision" in broken(stack.folder / "watched.toml")["grafana"]


def test_a_bad_site_file_or_a_lost_keys_file_is_the_only_finding(tmp_path, broken):
    assert list(broken(tmp_path)) == ["site file"]
    make_site(tmp_path)
    (tmp_path / "site.keys").unlink()
    assert list(broken(tmp_path)) == ["keys"]


def test_it_follows_a_node_from_never_seen_to_well(tmp_path, broken):
    site = make_site(tmp_path, gauges=["g1"], weather=None)

    def comes_to(link, text):
        eventually(lambda: list(said := broken(tmp_path)) == [link] and text in said[link])

    with Bridge(site), client(site, ()) as node:
        comes_to("nodes", "Never seen: g1")
        node.send(topic("g1", "status"), {"v": 1, "boot": 7, "link": 1, "t": 0, "rev": 0})
        comes_to("nodes", "no record of the present: g1")
        node.send(topic("g1", "record"), record(0, t=instants.now(), flags=1 << 4))
        comes_to("nodes", "sensor has failed on g1")
        node.send(topic("g1", "record"), record(1, t=instants.now(), flags=1 << 1))
        comes_to("weather", "No fresh wind")
        node.send(topic("g1", "record"), record(2, t=instants.now(), flags=0))
        eventually(lambda: not broken(tmp_path))
        node.send(topic("g1", "gone"), {"v": 1, "boot": 7, "link": 1})
        comes_to("nodes", "Offline: g1")


def test_a_volume_from_an_earlier_site_of_the_same_name_is_named(stack, broken, tmp_path):
    Stack(tmp_path, GAUGES, store=stack.site.store.model_dump(exclude_none=True))
    assert "earlier site of the same name" in broken(tmp_path)["store"]


def test_changed_accounts_are_named_and_can_be_applied(stack, broken, cli, tmp_path):
    shutil.copy(stack.folder / "site.keys", tmp_path)
    site = tomlkit.parse((stack.folder / "site.toml").read_text())
    site["store"].update(database="second", username="writer2", reader="reader2")
    (tmp_path / "site.toml").write_text(tomlkit.dumps(site))
    assert "fluxgauge store accounts" in broken(tmp_path)["store"]
    cli("store", "accounts", "--site", tmp_path)
    assert "store" not in broken(tmp_path)
    reader = "reader2", secret(stack.site, "influx_reader_password")
    assert stack.influx.query("SELECT * FROM probe", "second", reader)

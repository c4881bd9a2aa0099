"""What the provisioned Mosquitto and InfluxDB let each account do."""

import shutil
from contextlib import contextmanager

import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.errors import BrokerError
from fluxgauge.messaging.connection import Connection
from fluxgauge.site.keys import Keys, secret
from fluxgauge.site.node_sections import Gauge
from support.servers import eventually
from support.sites import client, record, topic
from support.stack import Stack

WEATHER = "fluxgauge/v1/test/weather"
SENT_BY_NODES = ("record", "status", "gone", "ask_time")
SENT_TO_NODES = ("receipt", "calibration", "settings", "time")
NODES = ("g1", "g10", "weather")
EVERY_TOPIC = [WEATHER, *(topic(n, k) for n in NODES for k in SENT_BY_NODES + SENT_TO_NODES)]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    gauges = [Gauge(id=name, serial=f"SN-{name}", sensitivity=900) for name in NODES[:2]]
    with Stack(tmp_path_factory.mktemp("plant"), gauges) as running:
        yield running


@contextmanager
def logged_in(site, name, filters=()):
    password = secret(site, "station_password") if name[0] == "_" else None
    heard = []
    account = name, password or Keys(site).broker_password(name)
    with Connection(site, filters, heard.append, account) as connection:
        connection.wait()
        yield connection, heard


@pytest.mark.parametrize(
    ("account", "allowed"),
    [
        ("g1", [topic("g1", kind) for kind in SENT_BY_NODES]),
        ("weather", [WEATHER, *(topic("weather", kind) for kind in SENT_BY_NODES)]),
        ("_station", [WEATHER]),
    ],
)
def test_an_account_is_refused_on_every_topic_that_is_not_its_own(stack, account, allowed):
    with client(stack.site, ["#"]) as host, logged_in(stack.site, account) as (node, _):
        for name in EVERY_TOPIC:
            node.publish(name, b"try")
        node.publish(allowed[0], b"end")
        eventually(lambda: host.heard and host.heard[-1].payload == b"end")
    assert [message.topic for message in host.heard[:-1]] == allowed


def test_a_node_hears_only_the_weather_and_what_is_sent_to_it(stack):
    with client(stack.site, ()) as host, logged_in(stack.site, "g1", ["#"]) as (_, heard):
        for name in EVERY_TOPIC:
            host.send(name, b"try")
        host.send(WEATHER, b"end")
        eventually(lambda: heard and heard[-1].payload == b"end")
    assert [m.topic for m in heard[:-1]] == [WEATHER, *(topic("g1", k) for k in SENT_TO_NODES)]


def test_a_node_cannot_store_records_as_another_node_or_as_weather(stack):
    with Bridge(stack.site) as bridge, logged_in(stack.site, "g1") as (node, _):
        bridge.connection.wait()
        with client(stack.site, ()) as host:
            host.connection = node
            host.send(topic("g10", "record"), record(0, node="g10"))
            host.send(topic("g1", "record"), record(1, node="g10"))
            host.send(topic("g1", "record"), record(2, role="weather", reference=900))
            host.send(topic("g1", "record"), record(3))
            eventually(lambda: bridge.counters.stored)
    assert stack.table("gauge")[["node", "seq"]].to_numpy().tolist() == [["g1", 3]]
    assert stack.table("weather") is None and bridge.counters.set_aside == 2


@pytest.mark.parametrize(
    ("change", "account", "named"),
    [
        ({"username": None}, None, "refused the connection"),
        ({}, ("g1", "a guess"), "refused the connection"),
        ({"tls_ca": None}, None, "give tls_ca"),
        ({"tls_name": "another.name"}, None, "certificate is not accepted"),
    ],
)
def test_there_is_no_way_in_without_tls_and_a_password(stack, change, account, named):
    site = stack.site.model_copy(update={"broker": stack.site.broker.model_copy(update=change)})
    with Connection(site, (), print, account) as link, pytest.raises(BrokerError, match=named):
        link.wait()


def test_another_sites_authority_is_not_trusted(stack, tmp_path):
    other = Stack(tmp_path, ())
    shutil.copy(stack.folder / "site.keys", tmp_path)
    site = stack.site.model_copy(update={"folder": other.folder})
    with Connection(site, (), print) as link, pytest.raises(BrokerError, match="not accepted"):
        link.wait()


def test_grafanas_account_cannot_write_and_nobody_reads_without_one(stack):
    reader = "grafana", secret(stack.site, "influx_reader_password")
    write = stack.influx.request("POST", "/write?db=fluxgauge_test", "probe nonce=1i", reader)
    read = stack.influx.request("GET", "/query?q=SHOW+DATABASES", account=("grafana", "a guess"))
    assert (write[0], read[0]) == (403, 401)

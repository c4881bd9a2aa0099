import json
import sqlite3
import time
from contextlib import closing

import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.errors import BrokerError
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from fluxgauge.upkeep.site_status import overview
from support.servers import Mosquitto, eventually
from support.sites import T0, client, make_site, record, signed, stored, topic

RECORD = topic("g1", "record")


@pytest.fixture(params=["embedded", "mosquitto"])
def site(request, tmp_path):
    if request.param == "embedded":
        yield make_site(tmp_path)
    else:
        with Mosquitto(tmp_path / "broker") as broker:
            yield make_site(tmp_path, broker)


@pytest.fixture
def bridge(site):
    with Bridge(site) as running:
        running.connection.wait()
        yield running


@pytest.fixture
def node(site, bridge):
    with client(site) as connected:
        yield connected


def test_a_record_is_stored_whole_and_once_however_often_it_comes(site, node):
    for seq in (0, 1, 1, 0, 2):
        node.send(RECORD, record(seq))
    eventually(lambda: node.receipted() == {0, 1, 2})
    rows = stored(site)
    assert list(rows["seq"]) == [0, 1, 2]
    sent = record(0)
    assert rows.index[0].timestamp() * 1000 == sent["t"]
    assert all(rows.iloc[0][key] == sent[key] for key in sent.keys() - {"v", "role", "t"})


def test_two_boots_with_one_time_are_both_kept(site, node):
    node.send(RECORD, record(0))
    node.send(RECORD, record(1, boot=8, t=record(0)["t"]))
    eventually(lambda: node.receipted() == {0, 1})
    assert sorted(stored(site)["boot"]) == [7, 8]


def test_bad_messages_are_set_aside_and_counted_and_stop_nothing(site, bridge, node, cli):
    bad = [b"", b"\xff\xfe", b"[]", b"[" * 2000, b"x" * 100_000, b'{"v":1}', b'{"v":2}']
    bad += [json.dumps(record(9, node="g2")).encode()]
    bad += [b"junk %d" % n for n in range(200)]
    for payload in bad:
        node.send(RECORD, payload)
    node.send(topic("g1", "status"), b"{}")
    node.send(RECORD, record(0))
    eventually(lambda: node.receipted() == {0} and bridge.counters.set_aside == len(bad) + 1)
    assert len(stored(site)) == 1
    listed = cli("set-aside", "--site", site.folder, "--json").json["messages"]
    assert sum(entry["count"] for entry in listed) == len(bad) + 1


@pytest.mark.parametrize("fault", [{"t_air": 21.0}, {"flux": float("nan")}, {"t": "noon"}])
def test_a_record_that_can_never_be_stored_does_not_block_its_node(site, bridge, node, fault):
    node.send(RECORD, record(3, **fault))
    eventually(lambda: node.receipted() == {3} and bridge.counters.set_aside == 1)
    assert stored(site).empty


def test_an_unknown_node_keeps_its_records_and_they_can_be_replayed(site, bridge, node, cli):
    node.send(topic("g3", "record"), record(0, node="g3"))
    eventually(lambda: bridge.counters.set_aside == 1)
    assert not node.messages("g3", "receipt")
    with open(site.folder / "site.toml", "a") as file:
        file.write('\n[[gauges]]\nid = "g3"\nserial = "SN-g3"\nsensitivity = 900\n')
    result = cli("set-aside", "--replay", "--site", site.folder, "--json").json
    assert result == {"replayed": 1, "messages": []}
    assert len(stored(site, "g3")) == 1


def test_no_receipt_is_sent_while_the_store_fails(site, bridge, node):
    with closing(sqlite3.connect(site.data_folder / "series.db", isolation_level=None)) as database:
        database.execute("ALTER TABLE gauge RENAME TO away")
        node.send(RECORD, record(0))
        eventually(lambda: bridge.counters.not_stored == 1)
        database.execute("ALTER TABLE away RENAME TO gauge")
    node.send(RECORD, record(1))
    assert eventually(node.receipted) == {1}


def test_weather_from_any_publisher_is_stored(site, bridge, node):
    node.send("fluxgauge/v1/test/weather", {"v": 1, "t": T0, "wind": 3.5, "reference": 800})
    eventually(lambda: bridge.counters.stored == 1)
    row = stored(site, schema.EXTERNAL, schema.WEATHER).iloc[0]
    assert (row["wind"], row["reference"]) == (3.5, 800)


def test_the_time_is_told_with_the_nonce_and_a_signature(site, node):
    before = time.time() * 1000
    node.send(topic("g1", "ask_time"), b"not a question")
    node.send(topic("g1", "ask_time"), {"v": 1, "nonce": 99})
    reply = eventually(lambda: [m.payload for m in node.heard if m.topic == topic("g1", "time")])[0]
    assert reply == signed(site, "g1", "time", reply[80:-1])
    told = json.loads(reply)["msg"]
    assert told["nonce"] == 99
    assert before - 1 <= told["t"] <= time.time() * 1000


def test_a_late_last_will_does_not_mark_a_newer_boot_offline(site, node):
    def state():
        with open_store(site) as store:
            return next((n.state, n.rev) for n in overview(site, store).nodes if n.node == "g1")

    status = {"v": 1, "boot": 8, "link": 1, "t": T0, "rev": 0}
    node.send(topic("g1", "status"), status)
    node.send(topic("g1", "gone"), {"v": 1, "boot": 7, "link": 1})
    node.send(topic("g1", "status"), status | {"rev": 3})
    eventually(lambda: state() == ("online", 3))
    node.send(topic("g1", "gone"), {"v": 1, "boot": 8, "link": 1})
    eventually(lambda: state() == ("offline", 3))


def test_the_bridge_waits_for_its_broker_and_subscribes_again_after_a_restart(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    broker.command()  # skips if there is none
    site = make_site(tmp_path, broker)
    with Bridge(site) as bridge:
        for seq in (0, 1):
            eventually(lambda: bridge.connection.problem)
            with broker, client(site) as node:
                eventually(lambda: bridge.connection.problem is None)
                node.send(RECORD, record(seq))
                assert eventually(node.receipted) == {seq}


def test_a_port_in_use_is_named(tmp_path):
    site = make_site(tmp_path)
    other = site.model_copy(update={"data": "other"})
    with Bridge(site), pytest.raises(BrokerError, match=f"127.0.0.1:{site.broker.port}"):
        Bridge(other).__enter__()


def test_a_retained_message_reaches_only_those_who_subscribe(site, node):
    node.connection.retain(topic("g1", "calibration"), b"for g1")
    node.connection.retain(topic("g2", "calibration"), b"for g2")
    with client(site, [topic("g2", "calibration")]) as other:
        eventually(lambda: other.heard)
        assert [message.payload for message in other.heard] == [b"for g2"]

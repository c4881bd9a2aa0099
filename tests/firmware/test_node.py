"""The whole firmware on MicroPython, with real Mosquitto and the real bridge."""

import json
import socket
import ssl
import struct
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest

from fluxgauge.errors import FluxgaugeError
from fluxgauge.nodes.push import rollback
from fluxgauge.nodes.sampling import configure
from fluxgauge.site.revisions import Registry
from fluxgauge_protocol import flags
from support import campaigns, certificates
from support.bench import FELT, Bench, online, settled
from support.campaigns import PAPER, SENSITIVITY
from support.servers import Mosquitto, eventually
from support.sites import T0, client, signed, stored, topic

WEATHER = "fluxgauge/v1/test/weather"
FAST = {"sample_ms": 100, "record_ms": 100}


@pytest.fixture
def bench(tmp_path, lib):
    with ExitStack() as stack:
        yield Bench(tmp_path, lib, stack)


def status(node):
    return node.ask(status=True)


@pytest.mark.parametrize("cpython", [False, True])
def test_the_node_applies_eq9_and_falls_back_with_flags(bench, cpython):
    bench.bridge()
    node = online(bench.node(cpython=cpython).power_on())
    bench.run(node, 10)
    assert bench.calibrate().state == "applied"
    with client(bench.site) as station:
        station.send(WEATHER, {"v": 1, "t": T0 + 20_000, "wind": 3.0, "t_sky": 270.0})
        bench.run(node, 10, weather=T0 + 20_000)
    bench.run(node, 130)
    bench.run(node, 10, faults={"t_water_in.open": True})
    bench.run(node, 10, faults={"adc.ohms": None})
    settled(node)
    rows = stored(bench.site)
    factory, fresh, stale, one_water, broken = (rows.iloc[at] for at in (0, 1, -3, -2, -1))

    assert (factory["rev"], factory["n"]) == (0, 10)
    assert flags.names(factory["flags"]) == ["uncalibrated", "no_wind", "no_sky"]
    assert factory["flux"] == pytest.approx(0.5 * SENSITIVITY, abs=0.5)
    assert (fresh["rev"], fresh["flags"]) == (1, 0)
    expected = campaigns.eq9(PAPER, 0.5 * SENSITIVITY, 300.1, 295, 3, 270)
    assert fresh["flux"] == pytest.approx(expected, abs=1)
    assert flags.names(stale["flags"]) == ["no_wind", "no_sky"]
    assert np.isnan(stale["wind"]) and stale["flux_u"] > 2 * fresh["flux_u"]
    assert {"water_fault", "thermocouple_open"} <= set(flags.names(one_water["flags"]))
    assert one_water["flux"] == pytest.approx(stale["flux"], abs=5)
    assert {"gauge_fault", "thermopile_open"} <= set(flags.names(broken["flags"]))
    assert np.isnan(broken[["gauge_mv", "flux", "flux_u"]].astype(float)).all()


def test_a_pending_calibration_is_taken_on_return_and_kept_through_a_power_cut(bench):
    assert bench.calibrate().state == "pending"
    node = bench.node().power_on()
    eventually(lambda: node.ask()["rev"] == 1)
    node.power_off()
    bench.broker.kill()
    assert node.power_on().state["rev"] == 1

    # Filed while the broker is down, so only the bridge can bring it.
    assert bench.calibrate(u_fixed=9.0).state == "pending"
    bench.broker.start()
    bench.bridge()
    eventually(lambda: Registry(bench.site).states("g1") == {1: "replaced", 2: "running"})


def test_rollback_walks_back_with_new_revisions(bench, cli):
    bench.bridge()
    node = online(bench.node().power_on())
    for c0 in (1.01, 1.02, 1.03):
        bench.calibrate(coefficients=(c0, *PAPER[1:]))
    assert [rollback(bench.site, "g1", wait=60).restores for _ in range(2)] == [2, 1]
    assert "no earlier" in cli("rollback", "g1", "--site", bench.folder, ok=False).err
    history = cli("history", "--site", bench.folder, "--json").json["revisions"]
    assert [entry["coefficients"][0] for entry in history] == [1.01, 1.02, 1.03, 1.02, 1.01]
    assert [entry["state"] for entry in history] == ["replaced"] * 4 + ["running"]
    assert node.ask()["rev"] == 5
    shown = lambda: cli("status", "--site", bench.folder, "--json").json["nodes"][0]  # noqa: E731
    eventually(lambda: (shown()["state"], shown()["rev"]) == ("online", 5))
    node.power_off()
    eventually(lambda: shown()["state"] == "offline")


def test_push_gives_the_nodes_reason_for_a_refusal(bench):
    online(bench.node(serial="another").power_on())
    pushed = bench.calibrate()
    assert (pushed.state, pushed.reason) == ("refused", "wrong_gauge")
    assert "this gauge is another" in pushed.detail


def test_huge_and_forged_messages_are_skipped_and_counted_and_free_nothing(bench):
    with client(bench.site, ()) as other:
        other.connection.retain(topic("g1", "calibration"), bytes(3_000_000))
        node = online(bench.node().power_on())
        assert eventually(lambda: status(node)["refused"])["reason"] == "too_large"
        bench.run(node, 20)
        boot = json.loads((node.folder / "state.json").read_text())["boot"]
        receipt = {"v": 1, "boot": boot, "seqs": [[0, 99]]}
        other.send(topic("g1", "receipt"), signed(bench.site, "g1", "receipt", receipt, b"k" * 32))
        eventually(lambda: status(node)["ignored"] == 2)
    assert node.state["backlog"] == 2
    assert bench.calibrate().state == "applied"


@pytest.mark.parametrize("hours", [3, pytest.param(24, marks=pytest.mark.slow)])
def test_after_hours_offline_every_record_arrives_and_live_ones_go_first(bench, hours):
    node, missed = bench.node(), 360 * hours
    node.faults = {"wifi.up": False}
    node.power_on()
    for _ in range(hours):  # On a slow machine, a day outlasts the wait for the node's answer.
        bench.run(node, 3600)
    assert node.state["backlog"] == missed
    with client(bench.site, [topic("g1", "record")]) as watcher:
        bench.bridge()
        node.ask(faults={"wifi.up": True})
        eventually(lambda: len(watcher.heard) > 100, 120)
        bench.run(node, 10)
        settled(node)
        order = eventually(lambda: len(watcher.heard) > missed and watcher.messages("g1", "record"))
    seqs = [message["seq"] for message in order]
    assert seqs.index(missed) < seqs.index(missed - 140)
    rows = stored(bench.site)
    assert list(rows["seq"]) == list(range(missed + 1)) and set(rows["n"]) == {10}
    assert list(rows.index.as_unit("ms").asi8) == [T0 + 10_000 * (n + 1) for n in range(missed + 1)]


def test_records_made_before_the_clock_was_set_are_stored_at_their_true_time(bench):
    began = time.time()
    node = bench.node(real_time=True, installed=T0, **FAST).power_on()
    eventually(lambda: node.ask()["made"] > 10)
    assert not status(node)["clock_set"]
    bench.bridge()
    eventually(lambda: status(node)["clock_set"] and len(stored(bench.site)) > 20)
    rows = stored(bench.site)
    assert rows["seq"].iloc[0] == 0 and not (rows["flags"] & flags.CLOCK_UNSET).any()
    assert began - 1 < rows.index[0].timestamp() < rows.index[-1].timestamp() < time.time() + 1


def test_ntp_sets_the_clock_when_no_host_does(bench):
    server = bench.stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    server.bind(("127.0.0.1", 0))
    server.settimeout(60)

    def answer():
        question, sender = server.recvfrom(48)
        seconds = struct.pack("!II", 1_900_000_000 + 2_208_988_800, 0)
        server.sendto(b"\x24\x00" + bytes(22) + question[40:] + bytes(16), sender)  # a refusal
        server.sendto(b"\x24\x02" + bytes(22) + question[40:] + bytes(8) + seconds, sender)

    threading.Thread(target=answer, daemon=True).start()
    ntp = {"address": "127.0.0.1", "port": server.getsockname()[1]}
    node = bench.node(real_time=True, ntp=ntp).power_on()
    eventually(lambda: status(node)["clock_set"], 100)
    assert node.state["t"] == pytest.approx(1_900_000_000_000, abs=100_000)


def test_sampling_is_changed_remotely_and_kept(bench):
    bench.bridge()
    node = online(bench.node().power_on())
    assert (
        configure(bench.site, "g1", sample_seconds=0.1, record_seconds=0.1, wait=60).state
        == "applied"
    )
    node.power_off()
    bench.run(online(node.power_on()), 5)
    settled(node)
    rows = stored(bench.site)
    assert set(rows["period_ms"]) == {100} and len(rows) >= 55
    assert {key: status(node)[key] for key in ("settings_rev", "reset", "rssi")} == {
        "settings_rev": 1,
        "reset": "power",
        "rssi": -61,
    }
    online(bench.node("weather", felt=[800, 2, -80, 300, 300, 299, 40]).power_on())
    assert configure(bench.site, "weather", sample_seconds=0.1, wait=60).state == "refused"


def test_after_three_crashes_the_node_is_in_safe_mode_and_can_be_reached(bench):
    node = bench.node(real_time=True, **FAST)
    (node.folder / "signals.bin").write_bytes(b"")  # its first reading raises
    for _ in range(3):
        with pytest.raises(FluxgaugeError, match="stopped"):
            node.power_on(after_reset=True)
            eventually(lambda: not node.ask())
        node.power_off()
    said = status(online(node.power_on(after_reset=True)))
    assert said["safe_mode"] and said["reset"].startswith("crash: ValueError") and said["fed"]
    assert configure(bench.site, "g1", wait=60).state == "applied"
    with pytest.raises(FluxgaugeError, match="stopped"):
        eventually(lambda: not node.ask())
    node.power_off()
    node.load([FELT], T0, real_time=True)
    assert not status(node.power_on(after_reset=True))["safe_mode"]


class TestTls:
    @pytest.fixture
    def secured(self, bench):
        authority, lines = certificates.issue(bench.folder / "tls", "broker.test")
        broker = bench.stack.enter_context(Mosquitto(bench.folder / "secured", lines))

        def node(name="broker.test", trusted=authority, **settings):
            where = {"address": "127.0.0.1", "port": broker.port, "tls_name": name}
            made = bench.node(broker=where, **settings)
            (made.folder / "ca.der").write_bytes(ssl.PEM_cert_to_DER_cert(trusted.read_text()))
            return made.power_on()

        return broker, node

    @staticmethod
    def failures(node):
        return (node.folder / "console.log").read_text().splitlines()

    def test_a_wrong_name_or_authority_is_refused(self, bench, secured):
        other = certificates.issue(bench.folder / "other", "broker.test")[0]
        for wrong, said in (({"name": "other.test"}, "does not match"), ({"trusted": other}, "CA")):
            node = secured[1](**wrong)
            eventually(
                lambda node=node, said=said: node.ask() and said in "".join(self.failures(node))
            )
            assert not node.ask()["online"]
            node.power_off()

    def test_a_frozen_broker_costs_no_sample_in_the_handshake_or_after(self, bench, secured):
        broker, make_node = secured
        broker.freeze()
        node = make_node(keepalive_s=1)
        for _ in ("in the handshake", "once connected"):
            before = len(self.failures(node))
            # A wait that blocked would stop the node from answering here, and its clock with it.
            while len(self.failures(node)) < before + 2:
                bench.run(node, 10)
                time.sleep(0.02)
            assert "does not answer" in self.failures(node)[before]
            broker.thaw()
            online(node)
            broker.freeze()
        bench.run(node, 700)  # long enough that all before it is on flash
        made = node.state["made"] - 64
        node.power_off()
        bench.bridge()
        settled(bench.node().power_on())
        rows = stored(bench.site).iloc[:made]
        assert list(rows["seq"]) == list(range(made)) and set(rows["n"]) == {10}

"""`node update`, with real Mosquitto and the real bridge."""

import base64
import json
import threading
from contextlib import ExitStack

import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.nodes import update as updating
from fluxgauge.simulator.nodes import SimulatedNode
from fluxgauge.simulator.plant import simulated_setup
from fluxgauge.site.site_file import load_site
from support import interpreter
from support.bench import FELT, Bench, online
from support.marks import soak
from support.servers import Mosquitto, eventually
from support.sites import T0, client, stored, topic
from support.supervised import Supervised, changed_image, older_image

SAMPLING = {"sample_seconds": 0.2, "record_seconds": 0.2}


@pytest.fixture
def bench(tmp_path, lib, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLUXGAUGE_WIFI_PASSWORD", "old-secret")
    with ExitStack() as stack:
        yield Bench(
            tmp_path, lib, stack, weather=None, sampling=SAMPLING, hardware={"wifi_ssid": "field"}
        )


def started(bench, name="g1", **faults):
    node = bench.node(name, real_time=True)
    node.faults = faults
    supervised = Supervised(node, bench.site, image=older_image("esp32"))
    bench.stack.callback(supervised.kill)
    return online(supervised.start())


def states(results):
    return [(one["node"], one["state"]) for one in results.json["nodes"]]


def test_nodes_are_updated_in_turn_and_lose_nothing_to_a_broken_link(bench, cli):
    bench.bridge()
    first, _ = started(bench), started(bench, "g2")
    assert bench.calibrate().state == "applied"
    boot, broken = first.ask(status=True) and stored(bench.site)["boot"].max(), []

    def break_the_link(node, share):
        if share > 0.4 and not broken:
            broken.append(share)
            first.ask(faults={"wifi.up": False})
            threading.Timer(1.5, lambda: first.ask(faults={"wifi.up": True})).start()
        assert node != "g1" or not broken or share >= broken[0], "it began again"

    (done,) = updating.update(bench.site, "g1", progress=break_the_link)
    assert (done.state, len(broken)) == ("updated", 1) and not done.firmware.startswith("old")
    assert states(cli("node", "update", "--json")) == [("g1", "current"), ("g2", "updated")]
    assert (first.ask(status=True)["rev"], first.ask(status=True)["reset"]) == (1, "reset")
    eventually(lambda: first.ask()["backlog"] < 2)
    before = stored(bench.site).query(f"boot == {boot}")
    assert list(before["seq"]) == list(range(len(before)))
    assert before.index.to_series().diff().iloc[-10:].max().total_seconds() < 2, "it kept sampling"
    eventually(lambda: cli("status").out.count(done.firmware) == 2)


@pytest.mark.parametrize(
    ("module", "old", "new", "reason"),
    [
        soak(
            "clock.py",
            "import time",
            "import time\nraise ImportError('no_such_module')",
            "no_such_module",
        ),
        ("sampler.py", "self.count += 1", "self.count += 1 // 0", "ZeroDivisionError"),
        soak("sampler.py", "self.count += 1", "while True: pass", "it hung"),
        soak("net/mqtt.py", 'b"MQTT"', 'b"TTQM"', "no receipt came in time"),
    ],
    ids=["fails to import", "crashes", "hangs", "cannot connect"],
)
def test_a_bad_image_is_rolled_back_and_stops_the_rest(
    bench, cli, monkeypatch, module, old, new, reason
):
    bench.bridge()
    node = started(bench)
    bad = changed_image("esp32", f"fluxgauge_node/{module}", old, new)
    monkeypatch.setattr(updating, "image_of", lambda *_: bad)
    done = cli("node", "update", "--trial", 5, "--json", ok=False)
    assert states(done) == [("g1", "rolled_back"), ("g2", "not_tried")]
    assert reason in done.json["nodes"][0]["detail"]
    assert node.ask(status=True)["firmware"].startswith("old")
    eventually(lambda: "g1 went back from an update" in cli("status").out)


def test_a_new_wifi_password_is_never_readable_and_a_wrong_one_is_taken_back(
    bench, cli, monkeypatch
):
    bench.bridge()
    node = started(bench, **{"wifi.password": "old-secret"})
    monkeypatch.setenv("FLUXGAUGE_WIFI_PASSWORD", "new-secret")
    assert states(cli("node", "update", "g1", "--trial", 5, "--json", ok=False)) == [
        ("g1", "rolled_back")
    ]
    node.node.faults = {"wifi.password": "new-secret"}  # from its next boot
    with client(bench.site, [topic("g1", "update")]) as watcher:
        assert states(cli("node", "update", "g1", "--json")) == [("g1", "updated")]
    pieces = {
        m["msg"]["at"]: m["msg"]["data"]
        for m in watcher.messages("g1", "update")
        if "at" in m["msg"]
    }
    sent = b"".join(base64.b64decode(pieces[at]) for at in sorted(pieces))
    assert b"fluxgauge_node" in sent and b"secret" not in sent
    assert (
        json.loads((node.node.folder / "settings.json").read_text())["wifi"]["password"]
        == "new-secret"
    )


@pytest.mark.slow
def test_a_node_moves_to_another_broker(bench, cli):
    node, other = started(bench), bench.stack.enter_context(Mosquitto(bench.folder / "other"))
    path = bench.folder / "site.toml"
    path.write_text(path.read_text().replace(str(bench.broker.port), str(other.port)))
    with Bridge(load_site(path)):
        via = f"127.0.0.1:{bench.broker.port}"
        assert states(cli("node", "update", "g1", "--via", via, "--json")) == [("g1", "updated")]
    bench.broker.kill()
    assert node.ask()["online"]


def test_a_released_node_and_an_absent_one_are_told_apart(bench, cli):
    lib = interpreter.released_library(bench.folder / "released")
    old = SimulatedNode(bench.folder / "g1", lib, simulated_setup(bench.site, "g1"))
    old.load([FELT], T0, real_time=True)
    bench.stack.callback(old.power_off)
    online(old.power_on())
    done = cli("node", "update", "--json", ok=False)
    assert states(done) == [("g1", "needs_usb"), ("g2", "offline")]

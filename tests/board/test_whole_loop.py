"""The image on 32 bits and in a board's heap, with TLS, accounts, a real bridge and InfluxDB."""

import json
import subprocess

import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.errors import BrokerError
from fluxgauge.messaging.connection import Connection
from fluxgauge.nodes.board_settings import stored_settings
from fluxgauge.nodes.bytecode import image_for
from fluxgauge.nodes.push import push
from fluxgauge.simulator.nodes import MICROPYTHON, SimulatedNode
from fluxgauge.simulator.plant import simulated_setup
from fluxgauge.site.node_sections import Gauge
from fluxgauge.site.revisions import history
from fluxgauge_protocol import updates
from support import campaigns, interpreter
from support.bench import FELT, online
from support.servers import Mosquitto, eventually
from support.sites import T0, make_site, signed, stored, topic
from support.stack import Stack
from support.supervised import Supervised, older_image

HEAP = "128K"  # of which the chip models and the simulator's own code take about 25
SAMPLING = {"sample_seconds": 0.2, "record_seconds": 0.2}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = interpreter.compiled_library(tmp_path_factory.mktemp("compiled"))
    (folder / "run.py").write_text("from fluxgauge_simboard import power_on\npower_on.run()\n")
    return folder


def test_the_interpreter_has_a_boards_arithmetic():
    asked = [*MICROPYTHON, "-c", "import sys; print(sys.maxsize, 1 + 1e-10 == 1)"]
    assert subprocess.check_output(asked, text=True).split() == ["2147483647", "True"]


@pytest.mark.parametrize("board", ["pico_w", "esp32"])
def test_a_node_measures_is_updated_and_lives_through_new_keys(
    compiled, tmp_path, cli, monkeypatch, board
):
    monkeypatch.chdir(tmp_path)
    gauge = Gauge(id="g1", serial="SN-g1", sensitivity=campaigns.SENSITIVITY)
    with Stack(
        tmp_path, [gauge], sampling=SAMPLING, hardware={"board": board}, weather=None
    ) as stack:
        site = stack.site
        plain = SimulatedNode(tmp_path / "g1", compiled, simulated_setup(site, "g1"))
        plain.command = [*MICROPYTHON, "-X", f"heapsize={HEAP}", str(compiled / "run.py")]
        plain.load([FELT], T0, real_time=True)
        node = Supervised(plain, site, image=older_image(board))
        stack.callback(node.kill)

        def reload_broker():
            cli("provision")
            stack.broker.kill()
            stack.broker.start()

        def updated():
            eventually(
                lambda: (
                    cli("node", "update", "--json", ok=None).json["nodes"][0]["state"] != "offline"
                )
            )
            assert cli("node", "update", "--json").json["nodes"][0]["state"] == "current"
            return node.ask(status=True)

        with Bridge(site):
            online(node.start())
            calibration = campaigns.calibration(coefficients=campaigns.PAPER, ranges={})
            assert push(site, "g1", calibration, force=True, wait=60).state == "applied"
            first = updated()
            old = json.loads((plain.folder / "settings.json").read_text())["broker"]
            cli("keys", "rotate")
            assert "g1 still hold" in cli("keys", "rotate", "--finish", ok=False).err
            reload_broker()
            second = updated()
        authority = (tmp_path / "ca.pem").read_text()
        cli("keys", "rotate", "--finish")
        reload_broker()
        with Bridge(site):
            third = updated()
            assert (tmp_path / "ca.pem").read_text() != authority
            assert first["key"] != second["key"] == third["key"]
            assert (third["rev"], third["refused"]) == (1, None)
            assert [entry["state"] for entry in history(site)] == ["running"]
            with (
                pytest.raises(BrokerError, match="refused"),
                Connection(site, (), print, (old["username"], old["password"])) as thief,
            ):
                thief.wait()

            row = stored(site).iloc[-1]
            signal, water = (
                row["gauge_mv"] * campaigns.SENSITIVITY,
                (row["t_water_in"] + row["t_water_out"]) / 2,
            )
            wind, below = (calibration.typical[name][0] for name in ("wind", "sky_below_air"))
            true = campaigns.eq9(
                campaigns.PAPER, signal, water, row["t_air"], wind, row["t_air"] - below
            )
            assert row["flux"] == pytest.approx(true, abs=0.01)
            assert "Memory" not in (plain.folder / "console.log").read_text()

            cli("keys", "revoke", "g1")
            eventually(lambda: (node.ask(status=True)["refused"] or {}).get("reason") == "forged")
            assert (
                cli("node", "update", "--json", ok=False).json["nodes"][0]["state"] == "needs_usb"
            )
            reload_broker()
            eventually(
                lambda: "refused the connection" in (plain.folder / "console.log").read_text()
            )


def test_the_running_heap(compiled, tmp_path):
    """Without the chip models and TLS, with a calibration and an update under way."""
    with Mosquitto(tmp_path / "broker") as broker:
        site, image = make_site(tmp_path, broker, sampling=SAMPLING), image_for("esp32")
        settings = stored_settings(site, "g1", image) | {"image": "image.a"}
        (tmp_path / "image.a").write_bytes(image)
        (tmp_path / "settings.json").write_text(json.dumps(settings))
        push(site, "g1", campaigns.calibration(), force=True, wait=0)
        body = updates.offer_body(settings["update"] + 1, "esp32", "00" * 16, image, b"sealed")
        offer = topic("g1", "update"), signed(site, "g1", "update", body)
        (compiled / "heap.py").write_bytes((interpreter.ON_NODE / "heap.py").read_bytes())
        with Bridge(site) as bridge:
            bridge.connection.wait()
            bridge.connection.retain(*offer)
            used = interpreter.call(compiled, tmp_path, "heap", "in_use", heap=HEAP)
    print(used)
    assert used["updating"] <= 70_000

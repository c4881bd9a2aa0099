"""`node install` and `node check`, through real mpremote onto real LittleFS."""

import json
import shutil
import subprocess

import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.nodes import check
from fluxgauge.nodes.board_settings import node_setup
from fluxgauge.nodes.bytecode import ARCHITECTURES, compiled, image_for
from fluxgauge.nodes.push import push
from fluxgauge.nodes.usb import UsbBoard
from fluxgauge.site.site_file import load_site
from support import campaigns, interpreter
from support.servers import Mosquitto, eventually
from support.sites import client, make_site, stored
from support.usb_port import UsbPort

FELT = {"gauge_mv": 0.5, "t_water_in": 300.0, "t_water_out": 300.2, "t_air": 295.0}
FILL = """
import os
for name in ("settings.json", "state.json", "calibration.a", "calibration.b", "journal"):
    os.rename("fluxgauge/" + name, name)
for name in ("boot", "main"):
    os.rename("fluxgauge/fluxgauge_node/root/%s.mpy" % name, name + ".py")
number = 1
while os.statvfs("/")[3] > 30:
    with open("journal/%d.j1" % number, "wb") as file:
        file.write(bytes(4000))
    number += 1
print([os.statvfs("/")[3], number])
"""
SECTIONS = {
    "hardware": {"board": "pico_w", "wifi_ssid": "plant"},
    "sampling": {"sample_seconds": 0.1, "record_seconds": 0.1},
}


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLUXGAUGE_WIFI_PASSWORD", "wifi-secret")
    with Mosquitto(tmp_path / "broker") as broker:
        yield make_site(tmp_path, broker, **SECTIONS)


@pytest.fixture
def port(site, lib, tmp_path):
    with UsbPort(tmp_path / "board", lib, node_setup(site, "g1").settings, FELT) as plugged:
        yield plugged


def test_an_installed_node_runs_and_an_upgrade_keeps_journal_and_calibration(site, port, cli):
    result = cli("node", "install", "g1", "--port", port.name)
    assert "wifi-secret" not in result.out + result.err
    assert "cannot reach a broker at 127.0.0.1" in result.err
    node = port.boot()
    try:
        with Bridge(site):
            eventually(lambda: len(stored(site)))
            assert push(site, "g1", campaigns.calibration(), force=True, wait=60).state == "applied"
        with client(site) as watcher:  # with no bridge, a record comes twice once it is on flash
            seqs = lambda: [m["seq"] for m in watcher.messages("g1", "record")]  # noqa: E731
            unsent = eventually(lambda: {seq for seq in seqs() if seqs().count(seq) > 1})
    finally:
        node.kill()
        node.wait()
    boot = stored(site)["boot"].iloc[0]

    assert "holds records" in cli("node", "install", "g2", "--port", port.name, ok=False).err
    assert cli("node", "install", "g1", "--port", port.name, "--json").json["upgraded"]
    node = port.boot()
    try:
        with Bridge(site):
            eventually(
                lambda: (
                    unsent
                    <= set(stored(site).query("boot == @boot", local_dict={"boot": boot})["seq"])
                )
            )
            later = eventually(lambda: list(stored(site).query(f"boot > {boot}")["rev"]))
    finally:
        node.kill()
        node.wait()
    assert set(later) == {1}


def test_a_damaged_copy_is_found_and_not_put_in_place(site, port, cli):
    port.spoil = lambda data: data.replace(b"SN-g1", b"SN-g7")
    assert (
        "settings.json was damaged"
        in cli("node", "install", "g1", "--port", port.name, ok=False).err
    )
    assert UsbBoard(port.name).ask("import json, os; print(json.dumps(os.listdir()))") == [
        "fluxgauge.new"
    ]
    assert "has no firmware" in cli("node", "check", "--port", port.name, ok=False).err


def test_check_reads_each_sensor_and_names_each_miswiring(site, port, cli):
    cli("node", "install", "g1", "--port", port.name)
    sound = cli("node", "check", "--port", port.name, "--json", ok=None).json
    assert sound["values"] == pytest.approx(FELT, abs=0.05)
    assert (sound["problems"], sound["rssi"]) == ([], -61)
    assert sound["heap"] > 0 and sound["handshake_ms"] >= 0

    port.wired["felt"] = {
        "gauge_mv": 0.005,
        "t_water_in": 295.4,
        "t_water_out": 295.4,
        "t_air": 295,
    }
    tests = "--shorted", "--bath-c", 21.85, "--seconds", 3, "--report", "report.md", "--json"
    bench = cli("node", "check", "--port", port.name, *tests, ok=False).json
    offsets = {one["sensor"]: one["offset"] for one in bench["offsets"]}
    assert offsets["gauge_flux"] == pytest.approx(4.6, abs=0.4)
    assert (offsets["t_water_in"], offsets["t_air"]) == pytest.approx((0.4, 0), abs=0.05)
    _, unequal = bench["problems"]
    assert unequal.startswith("Water less air reads ")
    assert float(unequal.split()[4]) == pytest.approx(0.4, abs=0.05)
    report = (site.folder / "report.md").read_text("utf-8")
    assert "The shorted input reads" in report and "wifi-secret" not in report
    port.wired["felt"] = FELT

    for faults, named in (
        (
            {"adc.ohms": None, "t_air.open": True, "t_water_out.present": False},
            ["CS (GPIO 14)", "thermopile is open", "t_air: the thermocouple is open"],
        ),
        (
            {"wiring.bias": 0, "t_water_in.reversed": True, "wifi.rssi": -88},
            ["AIN1 is at 0.00 V", "one is reversed", "Wi-Fi is weak"],
        ),
        ({"adc_ready.unwired": True}, ["DRDY (GPIO 20)"]),
        ({f"{chip}.present": False for chip in ("adc", *list(FELT)[1:])}, ["No chip answers"]),
    ):
        port.wired["faults"] = faults
        problems = check.check(port.name).problems
        assert len(problems) == len(named), problems
        assert all(part in problem for part, problem in zip(named, problems, strict=True)), problems


def test_a_port_with_no_board_is_named(site, cli, tmp_path):
    assert "no-board" in cli("node", "install", "g1", "--port", tmp_path / "no-board", ok=False).err


@pytest.mark.parametrize("board", ARCHITECTURES)
def test_the_image_is_made_for_each_board_and_leaves_the_simulation_out(board):
    about = json.loads((image := image_for(board))[:64])
    starts = dict(line.decode().split() for line in image.split(b"\n")[1 : about["modules"] + 1])
    assert about["board"] == board
    assert {name.split("/")[1] for name in starts} == {"fluxgauge_node", "fluxgauge_protocol"}
    assert "/fluxgauge_node/drivers/ads1220.mpy" in starts
    assert {image[int(at) : int(at) + 2] for at in starts.values()} == {b"M\x06"}


def test_a_released_node_with_a_full_journal_is_upgraded_and_keeps_it(site, port, cli, tmp_path):
    """Release 0.1.0 fills 55 of a Pico W's 212 blocks, and a full journal 120 more."""
    old, board = tmp_path / "old" / "fluxgauge", UsbBoard(port.name)
    for source in interpreter.released_library(tmp_path / "released").rglob("*.py"):
        name = source.relative_to(tmp_path / "released").as_posix()
        if "simboard" not in name:
            ((name, code),) = compiled({name: source.read_text("utf-8")}, "pico_w", True).items()
            (old / name).parent.mkdir(parents=True, exist_ok=True)
            (old / name).write_bytes(source.read_bytes() if "/root/" in name else code)
    (old / "settings.json").write_text(json.dumps(node_setup(site, "g1").settings))
    shutil.copytree(interpreter.ROOT / "tests/formats/1/node", old, dirs_exist_ok=True)
    board.copy(old)
    free, written = board.ask(FILL)
    assert free <= 30
    assert cli("node", "check", "--port", port.name, "--json").json["firmware"] == "0.1.0"
    assert cli("node", "install", "g1", "--port", port.name, "--json").json["upgraded"]
    files, segments = board.ask(
        "import json, os; print(json.dumps([os.listdir(), os.listdir('journal')]))"
    )
    assert len(segments) == written > 100 and "0.j1" in segments
    assert "calibration.a" in files and "fluxgauge" not in files
    assert cli("node", "check", "--port", port.name, "--json").json["firmware"] != "0.1.0"


def test_an_authority_that_would_outlast_a_picos_watchdog_is_refused(site, cli, tmp_path):
    made = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-384 -subj /CN=slow"
    subprocess.run([*made.split(), "-keyout", "ca.key", "-out", "ca.pem"], check=True)
    text = (tmp_path / "site.toml").read_text().replace("[broker]", '[broker]\ntls_ca = "ca.pem"')
    (tmp_path / "site.toml").write_text(text)
    assert "384 bits" in cli("node", "install", "g1", "--port", "none", ok=False).err


def test_init_names_the_pico_and_a_file_that_names_no_board_still_means_an_esp32(cli, tmp_path):
    cli("init", tmp_path / "new")
    assert load_site(tmp_path / "new").hardware.board == "pico_w"
    (tmp_path / "old.toml").write_text('name = "old"\n')
    assert load_site(tmp_path / "old.toml").hardware.board == "esp32"

"""`node install` and `node check`, through real mpremote onto real LittleFS."""

import struct

import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.nodes import check
from fluxgauge.nodes.board_settings import node_setup
from fluxgauge.nodes.bytecode import ARCHITECTURES, compile_firmware
from fluxgauge.nodes.push import push
from fluxgauge.nodes.usb import UsbBoard
from support import campaigns
from support.servers import Mosquitto, eventually
from support.sites import client, make_site, stored
from support.usb_port import UsbPort

FELT = {"gauge_mv": 0.5, "t_water_in": 300.0, "t_water_out": 300.2, "t_air": 295.0}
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
    sound = cli("node", "check", "--port", port.name, "--json").json
    assert sound["values"] == pytest.approx(FELT, abs=0.05)
    assert (sound["problems"], sound["rssi"]) == ([], -61)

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
def test_the_firmware_compiles_for_each_board_and_leaves_the_simulation_out(tmp_path, board):
    compile_firmware(tmp_path, board)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "fluxgauge_node",
        "fluxgauge_protocol",
    ]
    compiled = list(tmp_path.rglob("*.mpy"))
    assert tmp_path / "fluxgauge_node/drivers/ads1220.mpy" in compiled
    assert {struct.unpack_from("cB", path.read_bytes()) for path in compiled} == {(b"M", 6)}

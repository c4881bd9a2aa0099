"""The firmware on MicroPython, when it and the site's folder disagree."""

import shutil
from contextlib import ExitStack

import pytest

import fluxgauge as fg
from fluxgauge.bridge.service import Bridge
from support.bench import Bench, online, settled
from support.campaigns import PAPER
from support.servers import eventually
from support.sites import stored


@pytest.fixture
def bench(tmp_path, lib, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        yield Bench(tmp_path, lib, stack)


def calibrate(bench, c0):
    return bench.calibrate(coefficients=(c0, *PAPER[1:]))


def fall_behind(bench, node):
    """The node runs revision 3, and the folder is put back as it was at revision 1."""
    calibrate(bench, 1.01)
    shutil.copytree("site-data", "copy")
    calibrate(bench, 1.02)
    assert calibrate(bench, 1.03).rev == 3 == node.ask()["rev"]
    shutil.rmtree("site-data")
    shutil.copytree("copy", "site-data")


def test_a_revision_that_the_folder_lacks_is_reported(bench, cli, doctor):
    fall_behind(bench, online(bench.node().power_on()))
    bench.bridge()
    eventually(lambda: "runs revision 3" in doctor()["nodes"]["detail"], 20)
    states = {entry["rev"]: entry["state"] for entry in fg.history(bench.site)}
    assert states == {1: "replaced", 3: "unknown"}
    drift = cli("drift", "--gauge", "g1", ok=None)
    assert "revision 3" in drift.out + drift.err
    assert calibrate(bench, 1.04).rev == 4
    assert [entry["state"] for entry in fg.history(bench.site)] == ["replaced", "running"]


def test_a_push_while_the_node_is_offline_still_ends_above_its_revision(bench):
    node = online(bench.node().power_on())
    fall_behind(bench, node)
    node.power_off()
    bench.broker.kill()
    assert calibrate(bench, 1.04).state == "pending"
    bench.broker.start()
    bench.bridge()
    node.power_on()
    eventually(lambda: node.ask()["rev"] == 4, 20)
    eventually(lambda: fg.history(bench.site)[-1]["state"] == "running")
    assert fg.history(bench.site)[-1]["coefficients"][0] == 1.04


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"sensitivity": 800.0}, "sensitivity of 800"),
        ({"serial": "other"}, "serial number other"),
        ({"key": "11" * 32}, "rejects the host's signatures"),
    ],
)
def test_a_node_that_differs_from_the_site_file_is_named(bench, cli, doctor, settings, said):
    bench.bridge()
    node = bench.node(**settings).power_on()
    eventually(lambda: bench.run(node, 10) and said in doctor()["nodes"]["detail"], 20)
    assert doctor()["nodes"]["state"] == "broken"
    shown = cli("status", ok=None)
    assert said in shown.out + shown.err


def test_a_renamed_node_loses_neither_its_backlog_nor_its_calibration(bench, cli):
    node = online(bench.node().power_on())
    calibrate(bench, 1.01)
    bench.run(node, 100)  # with no bridge, so that it all waits in the journal
    node.power_off()
    cli("gauge", "rename", "g1", "south")
    bench.site = fg.load_site(".")
    (bench.folder / "g1").rename(bench.folder / "south")
    with Bridge(bench.site) as bridge:
        bridge.connection.wait()
        node = online(bench.node("south").power_on())
        settled(node)
        eventually(lambda: node.ask()["rev"])
    assert len(stored(bench.site, "south")) + len(stored(bench.site, "g1")) >= 7
    assert fg.history(bench.site)[-1]["coefficients"][0] == 1.01

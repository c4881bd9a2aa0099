"""Wrong files, wrong clocks and wrong commands."""

import socket
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.site.site_file import load_site
from fluxgauge.site.stores import open_store
from fluxgauge.store import database, schema
from fluxgauge.store.sqlite import SqliteStore
from support import campaigns
from support.servers import Mosquitto, eventually
from support.sites import T0, client, make_site, record, running, stored, topic

IMPORT = ("--gauge", "g1", "--utc-offset", "0")


def write(site, rows, table=schema.GAUGE):
    with open_store(site) as store:
        store.write(table, rows)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "name",
    [
        "site.keys",
        "site.toml",
        "../link.csv",
        "site-data/series.db",
        "site-data/series.db-wal",
        "site-data/calibrations/g1/0001.json",
        "site-data/calibrations/g1/0002.json",
    ],
)
def test_no_output_replaces_a_file_of_the_site(site, cli, tmp_path, name):
    log = campaigns.write_csv(campaigns.exact(3), tmp_path / "log.csv")
    write(site, [record(0)])
    running(site, "g1", campaigns.calibration())
    (tmp_path / "link.csv").symlink_to(site.folder / "site.keys")
    before, known = contents(site.folder), ("--sensitivity", campaigns.SENSITIVITY)
    for command in (
        ("fit", log, *known, "-o", name),
        ("fit", log, *known, "--report", name),
        ("correct", log, *known, "--coefficients", "1,8,3,5e-8", "-o", name),
        ("export", "-o", name),
        ("backup", name),
    ):
        assert "is not replaced" in cli(*command, ok=False).err
    assert contents(site.folder) == before


def test_an_import_that_replaces_rows_says_so_and_can_be_undone(site, cli, tmp_path):
    right = campaigns.write_csv(campaigns.exact(2)[:2000], tmp_path / "right.csv")
    wrong = campaigns.write_csv(campaigns.exact(2, seed=1)[1500:], tmp_path / "wrong.csv")
    cli("import", right, *IMPORT)
    before = stored(site), stored(site, schema.IMPORTED, schema.WEATHER)
    again = cli("import", right, *IMPORT, "--json")
    assert again.json["stored"] == {"g1": 2000} and "Replaced" not in again.err
    assert "Replaced 500 stored records of g1" in cli("import", wrong, *IMPORT).err
    assert "wrong.csv" in cli("import", "--undo").out
    pd.testing.assert_frame_equal(stored(site), before[0])
    pd.testing.assert_frame_equal(stored(site, schema.IMPORTED, schema.WEATHER), before[1])
    cli("import", "--undo")
    assert stored(site).empty and "no import" in cli("import", "--undo", ok=False).err


def test_undo_leaves_the_records_that_a_node_sent_since(site, cli, tmp_path):
    table = campaigns.exact(1)
    cli("import", campaigns.write_csv(table, tmp_path / "log.csv"), *IMPORT)
    write(site, [record(0, t=table.index[700].value // 10**6 + 1)])
    cli("import", "--undo")
    assert list(stored(site)["boot"]) == [7]


def test_an_export_that_is_cut_anywhere_gives_no_wrong_row(site, cli, tmp_path):
    write(site, [record(n, flux=211.437, flux_u=115.875) for n in range(3)])
    cli("export", "-o", tmp_path / "all.csv")
    text = (tmp_path / "all.csv").read_bytes()
    last = text.rindex(b"\n", 0, -1) + 1
    other = make_site(tmp_path / "other")
    for end in (text.rindex(b"211.437") + 2, *range(last + 1, len(text) - 1, 7), len(text) - 2):
        (tmp_path / "cut.csv").write_bytes(text[:end])
        assert "cut short" in cli("import", tmp_path / "cut.csv", "--site", other.folder).err
        pd.testing.assert_frame_equal(stored(other), stored(site)[:2])


def test_rows_from_a_clock_that_ran_ahead_hide_nothing(site, cli, doctor):
    now, month = round(time.time() * 1000), 30 * 86_400_000
    write(site, [record(0, t=now + month, flux=1.0), record(1, t=now, flux=2.0)])
    write(site, [{"bridge": "b", "t": now + month, "running": 0, "connected": 0}], schema.BRIDGE)
    write(site, [{"bridge": "b", "t": now, "running": 1, "connected": 1}], schema.BRIDGE)
    seen = cli("status", "--json", ok=None).json
    assert seen["nodes"][0]["flux"] == 2 and seen["bridges"][0]["running"]
    shown = cli("status", ok=None)
    assert "dated in the future" in shown.out + shown.err
    assert doctor()["dates"]["state"] == "warning"
    cli("store", "prune", "--since", pd.Timestamp(now + 10**6, unit="ms", tz="UTC").isoformat())
    assert doctor()["dates"]["state"] == "ok" and list(stored(site)["flux"]) == [2]


def test_the_embedded_broker_refuses_a_huge_message_at_its_header(site):
    connect = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x"
    publish_100_mib = b"\x30\x80\x80\x80\x32\x00\x01t"
    with Bridge(site) as bridge, socket.create_connection(("127.0.0.1", site.broker.port)) as raw:
        raw.settimeout(10)
        raw.sendall(connect)
        assert raw.recv(4) == b"\x20\x02\x00\x00"
        raw.sendall(publish_100_mib)
        with suppress(ConnectionResetError):
            assert raw.recv(1) == b""
        bridge.connection.wait()
        with client(site) as node:
            node.send(topic("g1", "record"), record(0))
            assert eventually(node.receipted) == {0}


@pytest.mark.parametrize("fault", [{"boot": 0}, {"t": T0 // 1000}, {"t": T0 * 1000}])
def test_a_record_with_boot_0_or_a_time_in_another_unit_is_set_aside(site, fault):
    with Bridge(site) as bridge, client(site) as node:
        bridge.connection.wait()
        node.send(topic("g1", "record"), record(0, **fault))
        node.send(topic("g1", "record"), record(1))
        eventually(lambda: 1 in node.receipted())
    assert bridge.counters.set_aside == 1 and list(stored(site)["seq"]) == [1]


def test_a_repeated_identity_is_stored_as_the_specification_says(site):
    with Bridge(site) as bridge, client(site) as node:
        bridge.connection.wait()
        for sent in (record(0), record(0, flux=2.0), record(0, t=T0, flux=1.0), record(1)):
            node.send(topic("g1", "record"), sent)
        eventually(lambda: 1 in node.receipted())
    assert list(stored(site)["flux"][:2]) == [1, 2]


def test_a_second_serve_is_named(site, cli):
    with Bridge(site):
        said = cli("serve", ok=False).err
    assert "already running" in said and "embedded = false" not in said


def test_a_locked_store_is_named(site, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_LOCK_WAIT_S", 0.1)
    write(site, [record(0)])
    log = campaigns.write_csv(campaigns.exact(1), tmp_path / "log.csv")
    with closing(sqlite3.connect("site-data/series.db", isolation_level=None)) as browser:
        browser.execute("BEGIN IMMEDIATE")
        said = cli("import", log, *IMPORT, ok=False).err
    assert "another program has kept it locked" in said and "disk" not in said


@pytest.mark.parametrize("data", ["site-data", "elsewhere"])
def test_two_bridges_with_separate_stores_are_named(tmp_path, monkeypatch, doctor, data):
    with Mosquitto(tmp_path / "broker") as broker:
        site = make_site(tmp_path, broker)
        monkeypatch.chdir(tmp_path)
        Path("other.toml").write_text(Path("site.toml").read_text().replace("site-data", data))
        with Bridge(site, "east"), Bridge(load_site("other.toml"), "west"):
            if data == "elsewhere":
                eventually(lambda: "west, serves this site" in doctor()["bridge"]["detail"], 30)
            else:
                eventually(lambda: "east, west" in doctor()["bridge"]["detail"], 30)
                assert doctor()["bridge"]["state"] == "ok"


def test_ctrl_c_in_an_import_says_what_is_stored_and_how_to_go_on(site, cli, tmp_path, monkeypatch):
    log, usual = (
        campaigns.write_csv(campaigns.exact(1), tmp_path / "log.csv"),
        SqliteStore.write_frame,
    )

    def interrupted(*arguments):
        usual(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SqliteStore, "write_frame", interrupted)
        stopped = cli("import", log, *IMPORT, ok=False)
    assert stopped.code == 130 and "Run the same import" in stopped.err
    cli("import", log, *IMPORT)
    assert len(stored(site)) == len(stored(site, schema.IMPORTED, schema.WEATHER)) == 1440

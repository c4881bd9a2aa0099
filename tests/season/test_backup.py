"""`backup`, `restore` and `store prune`."""

import shutil
import threading
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import fluxgauge as fg
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support import campaigns
from support.servers import eventually
from support.sites import T0, client, make_site, record, running, stored, topic


@pytest.fixture
def filled(site):
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(n, node) for n in range(5000) for node in ("g1", "g2")])
    running(site, "g1", campaigns.calibration())
    return site


def test_a_backup_under_load_holds_every_record_that_had_a_receipt(filled, tmp_path):
    site, over, promised = filled, threading.Event(), []
    with fg.Bridge(site) as bridge, client(site, [topic("g1", "receipt")]) as node:
        bridge.connection.wait()

        def load():
            seq = 5000
            while not over.wait(0.002):
                node.send(topic("g1", "record"), record(seq := seq + 1))

        (sender := threading.Thread(target=load)).start()
        try:
            for number in range(4):
                eventually(lambda: len(node.receipted()) > 50 + max(map(len, promised), default=0))
                promised.append(node.receipted())
                fg.backup(site.folder, tmp_path / f"{number}.zip")
        finally:
            over.set()
            sender.join()
    for number, seqs in enumerate(promised):
        restored = fg.load_site(fg.restore(tmp_path / f"{number}.zip", tmp_path / str(number)).path)
        assert seqs <= set(stored(restored)["seq"])
    assert fg.history(restored) == fg.history(site)
    with fg.Bridge(restored) as bridge, client(site) as node:  # which checks the old key's receipts
        bridge.connection.wait()
        node.send(topic("g1", "record"), record(10**6))
        assert eventually(node.receipted) == {10**6}


def test_a_backup_and_the_restored_keys_are_private(site, cli, tmp_path):
    cli("backup", tmp_path / "b.zip")
    cli("restore", tmp_path / "b.zip", tmp_path / "new")
    for path in (tmp_path / "b.zip", tmp_path / "new" / "site.keys"):
        assert path.stat().st_mode & 0o077 == 0
    assert "not an empty folder" in cli("restore", tmp_path / "b.zip", ".", ok=False).err


def test_files_outside_the_sites_folder_come_along(filled, cli, tmp_path):
    for name in ("site.keys", "site-data"):
        shutil.move(name, tmp_path / f"far-{name}")
    text = Path("site.toml").read_text().replace('"site.keys"', '"../far-site.keys"')
    Path("site.toml").write_text(text.replace('"site-data"', f'"{tmp_path / "far-site-data"}"'))
    cli("backup", "b.zip")
    restored = fg.load_site(fg.restore("b.zip", tmp_path / "deep" / "new").path)
    assert restored.data_folder.is_relative_to(tmp_path / "deep" / "new")
    assert len(stored(restored)) == 5000
    assert (restored.folder / restored.keys).read_text() == (tmp_path / "far-site.keys").read_text()


def test_a_damaged_backup_makes_no_site(filled, cli, tmp_path):
    cli("backup", "b.zip")
    whole = Path("b.zip").read_bytes()
    middle = len(whole) // 2
    with zipfile.ZipFile("b.zip") as good, zipfile.ZipFile("edited.zip", "w") as edited:
        for name in good.namelist():
            edited.writestr(name, good.read(name) + b"\n" * (name == "site.keys"))
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for data in (b"", whole[:middle], flipped, Path("edited.zip").read_bytes()):
        Path("bad.zip").write_bytes(data)
        assert "damaged" in cli("restore", "bad.zip", tmp_path / "new", ok=False).err
        assert not (tmp_path / "new").exists()


def test_with_influxdb_it_says_what_it_leaves_to_the_server(tmp_path, cli):
    make_site(tmp_path, store={"kind": "influxdb", "url": "http://127.0.0.1:1"})
    assert "influxd backup" in cli("backup", tmp_path / "b.zip", "--site", tmp_path).err
    assert "influxd backup" in cli("restore", tmp_path / "b.zip", tmp_path / "new").err


def test_prune_deletes_the_span_and_a_dry_run_deletes_nothing(filled, cli):
    until = ("--until", pd.Timestamp(T0 + 40_000_000, unit="ms", tz="UTC").isoformat())
    assert "span" in cli("store", "prune", ok=False).err
    assert cli("store", "prune", *until, "--dry-run", "--json").json["rows"] == {"gauge": 8000}
    assert len(stored(filled)) == 5000
    size = Path("site-data/series.db").stat().st_size
    cli("store", "prune", *until, "--gauge", "g1", "--compact")
    assert list(stored(filled)["seq"]) == list(range(4000, 5000))
    assert len(stored(filled, "g2")) == 5000
    assert Path("site-data/series.db").stat().st_size < 0.7 * size


def test_doctor_warns_of_a_disk_that_will_fill(filled, doctor, monkeypatch):
    a_month = Path("site-data/series.db").stat().st_size / 5000 * 8640 * 30
    for free, state in ((a_month, "warning"), (20 * a_month, "ok")):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: SimpleNamespace(free=free))
        assert doctor()["disk"]["state"] == state
